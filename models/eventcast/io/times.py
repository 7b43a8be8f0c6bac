"""The time column or columns of a table, whatever they are written as."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eventcast.arrays import Bools
from eventcast.data.clock import FIRST_INSTANT, LAST_INSTANT, Clock
from eventcast.data.times import WrittenTimes
from eventcast.data.zones import clock_named
from eventcast.errors import InputError, quoted
from eventcast.io.dates import without_words
from eventcast.io.numeric_times import DESCRIPTIONS, numbers_in, numeric_times
from eventcast.io.options import NUMERIC_TIMES, ReadOptions
from eventcast.io.parts import period_codes, times_of_day, wall_from_year, year_first
from eventcast.io.table import CellError, Column, distinct, first_true, is_text
from eventcast.io.text_times import iso_times, patterned_times, text_times

_MICROSECONDS = {"s": 1_000_000, "ms": 1000, "us": 1}
_LAST_YEAR = 9999


@dataclass(frozen=True)
class Times:
    written: WrittenTimes
    description: str
    numbered: bool = False
    zone: str | None = None  # that a typed column names
    worded: str | None = None  # the first cell that was read without the words around its time

    def kept(self, mask: Bools) -> Self:
        written = self.written
        with_offset = mask[written.absolute] if len(written.marked) else slice(None)
        marks = written.marked[with_offset], written.offsets[with_offset]
        return replace(self, written=WrittenTimes(written.microseconds[mask], written.absolute[mask], *marks))

    def check_range(self) -> None:
        counts = self.written.microseconds
        if (bad := (counts < FIRST_INSTANT) | (counts > LAST_INSTANT)).any():
            raise CellError(bad.argmax(), "the time is outside the years 1 to 9999; correct it, or remove the row")


def read_times(columns: dict[str, Column], options: ReadOptions) -> Times:
    """The form of a model's training files is tried where it fits, and never forced."""
    for column in columns.values():
        if column.null_count:
            raise CellError(first_true(column.is_null()), "there is no time; fill it in, or remove the row")
    if options.time_format or options.day_first is not None:
        return _read(columns, options)
    form, day_first = options.fallback("time_format"), options.fallback("day_first")
    if form in NUMERIC_TIMES:  # any number fits one of these, so the numbers' own size comes first
        with suppress(CellError):
            times = _read(columns, options)
            if options.card and times.numbered == options.card["numbered"]:
                return times
    if form or day_first is not None:
        with suppress(CellError):
            return _read(columns, replace(options, time_format=form, day_first=day_first))
    return _read(columns, options)


def _read(columns: dict[str, Column], options: ReadOptions) -> Times:
    (name, first), *rest = (columns if options.as_format_1 else year_first(columns)).items()
    if not rest:
        return _single(first, name, options)
    years = None if pa.types.is_temporal(first.type) else numbers_in(first)
    if years is not None and years.max() <= _LAST_YEAR:
        wall = wall_from_year({name: first, **dict(rest)}, by_position=options.as_format_1)
        return Times(WrittenTimes.plain(wall), "parts of a date")
    if pa.types.is_temporal(first.type) or years is not None:
        dates = _single(first, "date", options)
        if dates.numbered:
            raise CellError(0, "the first of two time columns must hold dates")
        local = Clock(dates.zone).wall(dates.written.microseconds)
        first = pa.chunked_array([local.astype("datetime64[us]").astype("datetime64[D]")]).cast(pa.string())
    days = pc.replace_substring_regex(first, r"[T ]00?:00(:00(\.0+)?)?$", "")
    clocks = times_of_day(dict(rest), options.as_format_1)
    return _single(pc.binary_join_element_wise(days, clocks, " "), "date", options)


def read_time(text: str, clock: Clock, flag: str, day_first: bool | None = None) -> int:
    """The instant that one typed time means on `clock`, spelled in any way a file may. `flag` names it in errors."""
    options = ReadOptions(day_first=day_first, card={"numbered": clock.numbered})
    try:
        times = read_times({"date": pa.chunked_array([[text.encode(errors="replace").decode().strip()]])}, options)
        times.check_range()
    except CellError as error:
        raise InputError(f"{flag}: {str(error).split(', or give its pattern')[0]}") from None
    if times.numbered != clock.numbered:
        wanted = "a step number, as in the data" if clock.numbered else "a time such as 2024-03-01T14:00"
        raise InputError(f"{flag} must be {wanted}, not {quoted(text)}")
    written = times.written
    if clock.timezone is None and len(written.offsets):  # a plain clock shows local time
        return int(written.marked[0] + written.offsets[0])
    return int(written.on(clock)[0])


def _single(column: Column, name: str, options: ReadOptions) -> Times:
    try:
        return _bare(column, name, options)
    except CellError as error:
        if not is_text(column) or without_words(cell := column[error.index].as_py()) == cell:
            raise
    cells, codes = distinct(column)
    bare = pa.array([without_words(text) for text in cells.to_pylist()], pa.string())
    return replace(_bare(pa.chunked_array([bare.take(codes)]), name, options), worded=cell)


def _bare(column: Column, name: str, options: ReadOptions) -> Times:
    if pa.types.is_temporal(column.type):
        return _typed(column)
    if options.time_format and "%" in options.time_format:
        # The pattern may be meant for the other file.
        text, pattern = column.cast(pa.string()), options.time_format
        if pattern.startswith("%Y-%d") or (written := iso_times(text)) is None:
            return Times(patterned_times(text, pattern), pattern)
        return Times(written, "ISO 8601")
    if not options.as_format_1 and not options.time_format:
        column = period_codes(column, name)
    if (numbers := numbers_in(column)) is not None:
        written, kind = numeric_times(numbers, name, options)
        return Times(written, DESCRIPTIONS[kind], numbered=kind == "steps")
    text = column.cast(pa.string())
    if (written := iso_times(text)) is not None:
        return Times(written, "ISO 8601")
    written, description = text_times(text, options.day_first)
    return Times(written, description + " with offsets" * bool(len(written.offsets)))


def _typed(column: Column) -> Times:
    if pa.types.is_date(column.type):
        column = column.cast(pa.timestamp("s"), safe=False)
    ticks, unit, zone = column.cast(pa.int64()).to_numpy(), column.type.unit, column.type.tz
    if unit != "ns":
        ticks = np.clip(ticks, FIRST_INSTANT // _MICROSECONDS[unit] - 1, LAST_INSTANT // _MICROSECONDS[unit] + 1)
    written = WrittenTimes.plain(ticks // 1000 if unit == "ns" else ticks * _MICROSECONDS[unit], zone is not None)
    if zone is None:
        return Times(written, "timestamps")
    return Times(written, f"timestamps in {zone}", zone=clock_named(zone).timezone)

"""The time column or columns of a table, whatever they are written as."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eventcast.arrays import Array
from eventcast.errors import InputError, quoted
from eventcast.files.numeric_times import DESCRIPTIONS, numeric_times, wall_from_parts
from eventcast.files.options import ReadOptions
from eventcast.files.table import CellError, Column, first_true, is_text
from eventcast.files.text_times import iso_times, patterned_times, text_times
from eventcast.history.clock import FIRST_INSTANT, LAST_INSTANT, Clock
from eventcast.history.times import WrittenTimes
from eventcast.history.zones import clock_named

_MICROSECONDS = {"s": 1_000_000, "ms": 1000, "us": 1}
_NUMBER = r"^[+-]?\d+([.,]\d+)?([eE][+-]?\d+)?$"


@dataclass(frozen=True)
class Times:
    written: WrittenTimes
    description: str
    numbered: bool = False
    zone: str | None = None  # that a typed column names


def read_times(columns: dict[str, Column], options: ReadOptions) -> Times:
    for column in columns.values():
        if column.null_count:
            raise CellError(first_true(column.is_null()), "there is no time; fill it in, or remove the row")
    name, *_ = columns
    times = _single(columns[name], name, options) if len(columns) == 1 else _joined(list(columns.values()), options)
    counts = times.written.microseconds
    if (bad := (counts < FIRST_INSTANT) | (counts > LAST_INSTANT)).any():
        raise CellError(int(bad.argmax()), "the time is outside the years 1 to 9999; correct it, or remove the row")
    return times


def read_time(text: str, clock: Clock, flag: str, day_first: bool | None = None) -> int:
    """The instant that one typed time means on `clock`, spelled in any way a file may. `flag` names it in errors."""
    options = ReadOptions(day_first=day_first, card={"numbered": clock.numbered})
    try:
        times = read_times({"date": pa.chunked_array([[text.encode(errors="replace").decode().strip()]])}, options)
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
    if pa.types.is_temporal(column.type):
        return _typed(column)
    if options.time_format and "%" in options.time_format:
        # The pattern may be meant for the other file.
        text, pattern = column.cast(pa.string()), options.time_format
        if pattern.startswith("%Y-%d") or (written := iso_times(text)) is None:
            return Times(patterned_times(text, pattern), pattern)
        return Times(written, "ISO 8601")
    if (numbers := _numbers(column)) is not None:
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


def _numbers(column: Column) -> Array | None:
    """None unless the column is mostly numbers. Whole ones stay integers, which keeps every nanosecond."""
    if not is_text(column):
        return None if pa.types.is_boolean(column.type) else np.asarray(column.to_numpy())
    if pc.mean(pc.match_substring_regex(column[:100], _NUMBER)).as_py() < 0.5:
        return None
    if (odd := first_true(pc.invert(pc.match_substring_regex(column, _NUMBER)))) >= 0:
        raise CellError(odd, f"{quoted(column[odd].as_py())} is not a number, as the other times are; correct it")
    if (odd := first_true(pc.match_substring_regex(column, r"^\d{1,3},\d{3}$"))) >= 0 and pc.all(
        pc.match_substring_regex(column, r"^\d{1,3}(,\d{3})?$")
    ).as_py():
        raise CellError(odd, f"the comma in {quoted(column[odd].as_py())} could mean two things; use a point or none")
    if not pc.any(pc.match_substring_regex(column, "[.,eE+]")).as_py():
        with suppress(pa.ArrowInvalid):
            return np.asarray(column.cast(pa.int64()).to_numpy())
    return np.asarray(pc.replace_substring(column, ",", ".").cast(pa.float64()).to_numpy())


def _joined(columns: list[Column], options: ReadOptions) -> Times:
    first, second = _numbers(columns[0]) if not pa.types.is_temporal(columns[0].type) else None, columns[1]
    if len(columns) == 2 and (first is None or first.max() > 9999):
        dates = columns[0]
        if pa.types.is_temporal(dates.type) or first is not None:
            wall = _single(dates, "date", options)
            if wall.numbered:
                raise CellError(0, "the first of two time columns must hold dates")
            local = Clock(wall.zone).wall(wall.written.microseconds)
            dates = pa.chunked_array([local.astype("datetime64[us]").astype("datetime64[D]")]).cast(pa.string())
        dates = pc.replace_substring_regex(dates, r"[T ]00?:00(:00(\.0+)?)?$", "")
        return _single(pc.binary_join_element_wise(dates, _times_of_day(second), " "), "date", options)
    parts = []
    for column in columns[:6]:
        if pa.types.is_temporal(column.type) or (numbers := _numbers(column)) is None or (numbers % 1).any():
            raise CellError(0, "year, month, day, hour, minute and second must be whole numbers, in that order")
        parts.append(np.clip(numbers, -1, 10_000).astype(np.int64))
    joined, invalid = wall_from_parts(parts)
    if joined is None:
        raise CellError(invalid, f"{', '.join(str(part[invalid]) for part in parts)} is not a date; correct it")
    return Times(WrittenTimes.plain(joined), "parts of a date")


def _times_of_day(column: Column) -> Column:
    """Whole numbers are hours, or like 930 for half past nine."""
    text = column.cast(pa.string())
    if not pc.all(pc.match_substring_regex(text, r"^\d{1,4}$")).as_py():
        return text
    if pc.max(text.cast(pa.int32())).as_py() <= 24:
        return pc.binary_join_element_wise(text, "00", ":")
    return pc.replace_substring_regex(pc.utf8_lpad(text, 4, "0"), r"^(\d\d)", r"\1:")

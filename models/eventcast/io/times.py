"""The time column or columns of a table, whatever they are written as: typed, text or numbers."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Self, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eventcast.arrays import Array, Bools, Ints
from eventcast.data.clock import DAY, FIRST_INSTANT, HOUR, LAST_INSTANT, SECOND, Clock
from eventcast.data.times import UNIX_MILLISECONDS_FROM, WrittenTimes
from eventcast.data.zones import clock_named, parse_offset
from eventcast.errors import InputError, quoted
from eventcast.io.dates import DOTTED_CLOCK, MOMENT, REGIONS, WITH_COLONS, ZONES, day_numbers, without_words
from eventcast.io.names import folded
from eventcast.io.options import NUMERIC_TIMES, ReadOptions
from eventcast.io.parts import numbers_in, period_codes, times_of_day, wall_from_parts, wall_from_year, year_first
from eventcast.io.table import CellError, Column, distinct, first_true, is_text

_TICKS = {"s": 1_000_000, "ms": 1000, "us": 1}
_LAST_YEAR = 9999
T = TypeVar("T")
_NO_OFFSET = np.iinfo(np.int64).min
_BATCH = 500_000
_ADVICE = "write it like 2024-03-01 14:00, or give its pattern with --time-format"
ORDERS = {"dmy": "day first", "mdy": "month first"}
UNIX_FROM = 1e8  # 1973, in seconds. Smaller numbers count steps.
DESCRIPTIONS = {
    "unix": "Unix seconds",
    "unix-ms": "Unix milliseconds",
    "unix-us": "Unix microseconds",
    "unix-ns": "Unix nanoseconds",
    "excel": "spreadsheet day numbers",
    "steps": "step numbers",
    "digits": "dates with no separators",
}
_MICROSECONDS = {"unix": SECOND, "unix-ms": 1000, "unix-us": 1, "unix-ns": 1e-3, "excel": DAY, "steps": SECOND}
_EXCEL_1910, _EXCEL_1970, _EXCEL_2064 = 3_654, 25_569, 60_000
_NAMES_OF_STEPS = ("step", "timestep", "t")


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
        ticks = np.clip(ticks, FIRST_INSTANT // _TICKS[unit] - 1, LAST_INSTANT // _TICKS[unit] + 1)
    written = WrittenTimes.plain(ticks // 1000 if unit == "ns" else ticks * _TICKS[unit], zone is not None)
    if zone is None:
        return Times(written, "timestamps")
    return Times(written, f"timestamps in {zone}", zone=clock_named(zone).timezone)


def iso_times(column: Column) -> WrittenTimes | None:
    """ISO 8601 with no offsets, which Arrow reads ten times as fast as `text_times` would."""
    try:
        column[:10].cast(pa.timestamp("us"))  # failing is slow, so fail early
        return WrittenTimes.plain(column.cast(pa.timestamp("us")).cast(pa.int64()).to_numpy())
    except pa.ArrowInvalid:
        return None


def text_times(column: Column, day_first: bool | None) -> tuple[WrittenTimes, str]:
    """Also says how the dates were read. Each distinct date, time of day and zone is parsed once."""
    if (odd := first_true(pc.match_substring_regex(column, r"\n|.{65}"))) >= 0:
        raise CellError(odd, f"cannot read the time {quoted(column[odd].as_py())}; {_ADVICE}")
    batches = [_split(column[start : start + _BATCH]) for start in range(0, len(column), _BATCH)]
    dates, clocks, zones, fractions = (
        pa.chunked_array([chunk for batch in batches for chunk in batch[part].chunks]) for part in range(4)
    )
    del batches
    readings, date_codes = _parsed(column, dates, lambda text: day_numbers(text) or None)
    order = _order(column, readings, date_codes, day_first)
    days = np.array([reading.get("plain", reading.get(order)) for reading in readings], np.int64)
    seconds, clock_codes = _parsed(column, clocks, _seconds)
    wall = days[date_codes] * DAY + np.array(seconds)[clock_codes] * SECOND + fractions.to_numpy()
    return _written(wall, _offsets(column, zones, wall)), ORDERS.get(order, "dates")


def _offsets(column: Column, zones: Column, wall: Ints) -> Ints:
    def parse(name: str) -> int | Clock | None:
        if not name:
            return _NO_OFFSET
        if name.lower() in ZONES:
            return ZONES[name.lower()] * HOUR
        with suppress(InputError):
            return clock_named(REGIONS.get(name.lower(), name)) if (offset := parse_offset(name)) is None else offset
        return None

    known, codes = _parsed(column, zones, parse)
    offsets = np.array([0 if isinstance(zone, Clock) else zone for zone in known], np.int64)[codes]
    for code, zone in enumerate(known):
        if isinstance(zone, Clock):
            offsets[codes == code] = wall[codes == code] - zone.instants(wall[codes == code])
    return np.asarray(offsets)


def patterned_times(column: Column, pattern: str) -> WrittenTimes:
    def parse(text: str) -> datetime | None:
        try:
            return datetime.strptime(text, pattern)
        except (ValueError, re.error):
            return None

    if not re.search("%[YyGcx]", pattern):
        raise InputError(f"--time-format {quoted(pattern)} has no year; add %Y")
    moments, codes = _parsed(column, column, parse, f"it does not match --time-format {quoted(pattern)}")
    wall = np.array([moment.replace(tzinfo=None) for moment in moments], "datetime64[us]").view(np.int64)
    offsets = np.array([moment.utcoffset() for moment in moments], "timedelta64[us]").view(np.int64)  # NaT if none
    return _written(wall[codes], offsets[codes])


def _split(column: Column) -> tuple[Column, Column, Column, Column]:
    if not pc.all(pc.string_is_ascii(column)).as_py():
        column = pc.utf8_normalize(column, "NFKC")
    if pc.any(pc.match_substring_regex(column[:100], r"^\d{8}T\d{4}|T\d\d(Z|$)|\d ?[aApP][mM]$")).as_py():
        column = pc.replace_substring_regex(column, r"^(\d{8}T\d\d)(\d\d)(\d\d)", r"\1:\2:\3")
        column = pc.replace_substring_regex(column, r"(?i)(T\d\d)(Z|$)|( \d\d?)( ?[ap]m)$", r"\1\3:00\2\4")
    if pc.any(pc.match_substring_regex(column[:100], DOTTED_CLOCK)).as_py():
        for pattern, replacement in WITH_COLONS:
            column = pc.replace_substring_regex(column, pattern, replacement)
    date, clock, fraction, half, zone = pc.extract_regex(column, MOMENT).flatten()
    # The mark says that there is a fraction, which only seconds may have.
    clock = pc.binary_join_element_wise(clock, pc.if_else(pc.equal(fraction, ""), "", "."), half, "")
    microseconds = pc.utf8_slice_codeunits(pc.utf8_rpad(fraction, 6, "0"), 0, 6).cast(pa.int32())
    return date, clock, zone, microseconds


def _parsed(
    column: Column, parts: Column, parse: Callable[[str], T | None], advice: str = _ADVICE
) -> tuple[list[T], Array]:
    texts, codes = distinct(parts)
    results = []
    for code, text in enumerate(texts):
        if (result := parse(text.as_py())) is None:
            index = int(np.argmax(codes == code))
            raise CellError(index, f"cannot read the time {quoted(column[index].as_py())}; {advice}")
        results.append(result)
    return results, codes


def _seconds(text: str) -> int | None:
    if not (match := re.fullmatch(r"(\d+):([0-5]\d)(?::([0-5]\d|60)\.?)?(?:([ap]).*)?", text.lower())):
        return None if text else 0
    hour, rest = int(match[1]), int(match[2]) * 60 + int(match[3] or 0)
    if match[4]:
        return (hour % 12 + 12 * (match[4] == "p")) * 3600 + rest if hour <= 12 else None
    return hour * 3600 + rest if hour * 3600 + rest <= 86_400 else None


def _written(wall: Ints, offsets: Ints) -> WrittenTimes:
    absolute = offsets != _NO_OFFSET
    if absolute.all():
        return WrittenTimes.with_offsets(wall - offsets, offsets)
    wall[absolute] -= offsets[absolute]
    return WrittenTimes(wall, absolute, wall[absolute], offsets[absolute])


def _order(column: Column, readings: list[dict[str, int]], codes: Array, day_first: bool | None) -> str:
    """The one order that fits every date of the column."""
    open_dates = {code: reading for code, reading in enumerate(readings) if "plain" not in reading}
    if not open_dates:
        return "plain"

    def fault(code: int, message: str) -> CellError:
        index = int(np.argmax(codes == code))
        return CellError(index, f"{quoted(column[index].as_py())} {message}")

    def days(order: str) -> list[int]:
        """Empty if some date cannot be read so."""
        found = [reading.get(order) for reading in open_dates.values()]
        return [] if None in found else [day for day in found if day is not None]

    # Where dots are used, the day comes first.
    choices = (
        ["dmy"]
        if day_first or (day_first is None and days("dotted"))
        else ["mdy"]
        if day_first is False
        else ["dmy", "mdy"]
    )
    fitting = [order for order in choices if days(order)]
    if not fitting:
        order = max(choices, key=lambda order: sum(order in reading for reading in open_dates.values()))
        because = "as other rows are" if day_first is None else f"as --{ORDERS[order].replace(' ', '-')} asks"
        code = next(code for code, reading in open_dates.items() if order not in reading)
        raise fault(code, f"cannot be read {ORDERS[order]}, {because}; {_ADVICE}")
    if days("ymd") and np.ptp(days("ymd")) < min(np.ptp(days(order)) for order in fitting) and day_first is None:
        raise fault(min(open_dates), "may begin with the year; give --time-format, --day-first or --month-first")
    if len(fitting) == 2 and days("dmy") != days("mdy"):
        code = next(code for code, reading in open_dates.items() if reading["dmy"] != reading["mdy"])
        raise fault(
            code, "could have the day or the month first, as could every row; give --day-first or --month-first"
        )
    return fitting[0]


def numeric_times(numbers: Array, name: str, options: ReadOptions) -> tuple[WrittenTimes, str]:
    """Also gives the key in DESCRIPTIONS of what the numbers are."""
    if (bad := ~np.isfinite(numbers)).any():
        raise CellError(int(bad.argmax()), f"{numbers[bad.argmax()]} is not a time")
    numbered = None if options.card is None else bool(options.card["numbered"])
    if options.time_format in NUMERIC_TIMES:
        kind = str(options.time_format)
    elif numbered or (numbered is None and folded(name) in _NAMES_OF_STEPS and np.abs(numbers).max() < UNIX_FROM):
        kind = "steps"
    elif (wall := _digit_dates(numbers, folded(name))) is not None:
        return WrittenTimes.plain(wall), "digits"
    else:
        kind = _kind(numbers, folded(name), known_to_be_dates=numbered is False)
    if numbers.dtype == np.float32 and np.abs(numbers).max() > 2**24:
        message = (
            "32-bit floats cannot hold times this large (Unix times fall 128 s apart); keep them as 64-bit numbers"
        )
        raise CellError(int(np.abs(numbers).argmax()), message)
    return WrittenTimes.plain(_scaled(numbers, kind), absolute=kind != "excel"), kind


def _kind(numbers: Array, name: str, known_to_be_dates: bool) -> str:
    size = np.median(np.abs(numbers))
    if size >= UNIX_FROM:
        as_seconds, as_milliseconds = numbers < 4e9, numbers > 1e12
        if as_seconds.any() and as_milliseconds.any() and ((as_seconds & (numbers > 1e9)) | as_milliseconds).all():
            odd = min(as_seconds, as_milliseconds, key=np.count_nonzero)
            raise CellError(int(odd.argmax()), "Unix seconds are mixed with a smaller unit; write all times in one")
        return NUMERIC_TIMES[sum(size >= UNIX_MILLISECONDS_FROM * 1000**power for power in range(3))]
    earliest = _EXCEL_1910 if name in ("date", "datetime") else _EXCEL_1970
    if numbers.min() < earliest or numbers.max() > _EXCEL_2064:
        return "steps"
    if known_to_be_dates:
        return "excel"
    message = "could be a spreadsheet's day number or a step number; give --time-format excel or --time-format steps"
    raise CellError(0, f"{numbers[0]} {message}")


def _scaled(numbers: Array, kind: str) -> Ints:
    scale = _MICROSECONDS[kind]
    if kind == "excel":
        numbers = numbers.astype(np.float64) - _EXCEL_1970
    if (bad := (numbers < FIRST_INSTANT / scale) | (numbers > LAST_INSTANT / scale)).any():
        raise CellError(int(bad.argmax()), f"{numbers[bad.argmax()]} is out of range for {DESCRIPTIONS[kind]}")
    if numbers.dtype.kind != "f":
        return numbers.astype(np.int64) * int(scale) if scale >= 1 else numbers.astype(np.int64) // 1000
    microseconds = numbers.astype(np.float64) * scale
    tick = 1
    if kind == "excel":  # a fraction of a day is rounded when it is written out
        tick = SECOND if np.abs(microseconds / SECOND - np.rint(microseconds / SECOND)).max() < 0.05 else 1000
    return np.rint(microseconds / tick).astype(np.int64) * tick


def _digit_dates(numbers: Array, name: str) -> Ints | None:
    """202403, 20240301, 2024030114 and so on, if every number is a valid one. 2024 only in a column named so."""
    digits = len(str(int(numbers.max())))
    if digits not in (6, 8, 10, 12, 14) and not (digits == 4 and name in ("year", "date")):
        return None
    scale = 10 ** (digits - 4)
    if numbers.min() < (1000 if digits == 4 else 1900) * scale or numbers.max() >= 2100 * scale or (numbers % 1).any():
        return None
    whole = numbers.astype(np.int64)
    return wall_from_parts([whole // scale, *(whole // 10**shift % 100 for shift in range(digits - 6, -1, -2))])[0]

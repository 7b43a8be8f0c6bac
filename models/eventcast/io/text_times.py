"""A column of times that are written as text."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eventcast.arrays import Array, Ints
from eventcast.data.clock import DAY, HOUR, SECOND, Clock
from eventcast.data.times import WrittenTimes
from eventcast.data.zones import clock_named, parse_offset
from eventcast.errors import InputError, quoted
from eventcast.io.dates import DOTTED_CLOCK, MOMENT, REGIONS, WITH_COLONS, ZONES, day_numbers
from eventcast.io.table import CellError, Column, distinct, first_true

T = TypeVar("T")
_NO_OFFSET = np.iinfo(np.int64).min
_BATCH = 500_000
_ADVICE = "write it like 2024-03-01 14:00, or give its pattern with --time-format"
ORDERS = {"dmy": "day first", "mdy": "month first"}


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

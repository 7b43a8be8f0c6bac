"""A column of times that are written as numbers: Unix times, 20240301, spreadsheet days or step numbers."""

from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eventcast.arrays import Array, Ints
from eventcast.data.clock import DAY, FIRST_INSTANT, LAST_INSTANT, SECOND
from eventcast.data.times import UNIX_MILLISECONDS_FROM, WrittenTimes
from eventcast.errors import quoted
from eventcast.io.names import folded
from eventcast.io.options import NUMERIC_TIMES, ReadOptions
from eventcast.io.table import CellError, Column, first_true, is_text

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
_NUMBER = r"^[+-]?\d+([.,]\d+)?([eE][+-]?\d+)?$"
_NAMES_OF_STEPS = ("step", "timestep", "t")


def numbers_in(column: Column) -> Array | None:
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


def wall_from_parts(parts: list[Ints]) -> tuple[Ints | None, int]:
    """From year, month, day, hour, minute and second, as far as they go; or None and the first invalid row."""
    starts = [np.array([start]) for start in (1, 1, 1, 0, 0, 0)]
    year, month, day, hour, minute, second = parts + starts[len(parts) :]
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1)
    seconds = hour * 3600 + minute * 60 + second
    valid = (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == months)
    valid &= (hour >= 0) & (seconds <= 86_400) & (minute >= 0) & (minute < 60) & (second >= 0) & (second < 60)
    return (dates.astype(np.int64) * DAY + seconds * SECOND, -1) if valid.all() else (None, int(valid.argmin()))

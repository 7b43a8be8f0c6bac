"""Times that are spread over columns: a year with its quarter, week or month, and a date with its hour."""

import re
from contextlib import suppress
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from eventcast.arrays import Array, Ints
from eventcast.data.clock import DAY, SECOND
from eventcast.errors import quoted
from eventcast.io import names
from eventcast.io.dates import CLOCK, month_number
from eventcast.io.table import CellError, Column, distinct, first_true, is_text, matching, sample, share

_NUMBER = r"^[+-]?\d+([.,]\d+)?([eE][+-]?\d+)?$"
IN_ORDER = ("year", "month", "day", "hour", "minute", "second")
SLOT_MINUTES = {24: 60, 48: 30, 96: 15, 144: 10, 288: 5}  # by the number of slots in a day
LABELLED = re.compile(r"(q|qtr|quarter|w|wk|kw|week|m|month)[ .]{0,2}0?(\d\d?)", re.IGNORECASE)  # Q1, W05, M12
_LABELS = {"q": "quarter", "qtr": "quarter", "quarter": "quarter", "m": "month", "month": "month"}
_MONTHS_IN = {"half": 6, "quarter": 3}
_NOT_WHOLE = "year, month, day, hour, minute and second must be whole numbers, in that order"


def year_first(columns: dict[str, Column]) -> dict[str, Column]:
    """From the longest part to the shortest, if all are called after parts and one is the year."""
    parts = {name: names.part_named(name) or "" for name in columns}
    if "" in parts.values() or "year" not in parts.values():
        return columns
    year, *rest = sorted(columns, key=lambda name: list(names.PARTS).index(parts[name]))
    years = pc.replace_substring_regex(columns[year], "^[FC]Y ?", "") if is_text(columns[year]) else columns[year]
    return {year: years, **{name: columns[name] for name in rest}}


def period_codes(column: Column, name: str) -> Column:
    """202405 in a column called after weeks as 2024-W05, and 20241 likewise as 2024-Q1. Others stay as they are."""
    for called, pattern, replacement in (
        (r"(year|iso)?(week|wk)|yyyyww", r"^((?:19|20)\d\d)[-/]?([0-5]\d)$", r"\1-W\2"),
        (r"(year)?(quarter|qtr)|yyyyq", r"^((?:19|20)\d\d)[-/.]?0?([1-4])$", r"\1-Q\2"),
    ):
        if re.fullmatch(called, names.folded(name)) and matching(column, pattern).all():
            return pc.replace_substring_regex(column.cast(pa.string()), pattern, replacement)
    return column


def wall_from_year(columns: dict[str, Column], by_position: bool) -> Ints:
    """The first column is the year. `by_position`, the others are month, day and so on whatever they are called."""
    (_, year), (name, column), *rest = columns.items()
    years, numbers = _whole(year), _period_numbers(column)
    part = "month" if by_position else _period_kind(name, column, numbers, years)
    later = [numbers for _, other in rest for numbers in _clock_parts(other)]
    if part in ("week", "day of year"):
        weekdays = later.pop(0) if later and part == "week" else np.ones_like(numbers)
        parts = _counted_days(years, numbers, weekdays, part)
    elif months := _MONTHS_IN.get(part):
        if (bad := (numbers < 1) | (numbers * months > 12)).any():
            raise CellError(bad.argmax(), f"a year has no {part} {numbers[bad.argmax()]}; correct it")
        parts = [years, months * (numbers - 1) + 1]
    else:
        parts = [years, numbers]
    parts = [*parts, *later][: len(IN_ORDER)]
    wall, invalid = wall_from_parts(parts)
    if wall is None:
        raise CellError(invalid, f"{', '.join(str(part[invalid]) for part in parts)} is not a date; correct it")
    return wall


def _whole(column: Column) -> Ints:
    if pa.types.is_temporal(column.type) or (numbers := numbers_in(column)) is None or (numbers % 1).any():
        raise CellError(0, _NOT_WHOLE)
    return np.asarray(np.clip(numbers, -1, 10_000).astype(np.int64))


def _clock_parts(column: Column) -> list[Ints]:
    """One number, or the hour, minute and second of a clock."""
    if not matching(column, r"^\d\d?:\d\d(:\d\d)?$").all():
        return [_whole(column)]
    pieces = pc.split_pattern(pc.binary_join_element_wise(column, "0", ":"), ":")
    return [_whole(pc.list_element(pieces, place)) for place in range(3)]


def _period_numbers(column: Column) -> Ints:
    """Of cells such as 3, Q3, W03 or March."""
    if share(column, lambda cell: LABELLED.fullmatch(cell) or month_number(cell)) < 0.5:
        return _whole(column)
    cells, codes = distinct(column)
    numbers = []
    for code, cell in enumerate(cells.to_pylist()):
        label = LABELLED.fullmatch(cell)
        if (number := int(label[2]) if label else month_number(cell)) is None:
            raise CellError(np.argmax(codes == code), f"{quoted(cell)} is not a quarter, a month or a week; correct it")
        numbers.append(number)
    return np.asarray(np.array(numbers, np.int64)[codes])


def _period_kind(name: str, column: Column, numbers: Ints, years: Ints) -> str:
    """By the cells' labels, or else the column's name, or else how far the numbers go."""
    first = sample(column)[0]
    if label := LABELLED.fullmatch(first):
        return _LABELS.get(label[1].lower(), "week")
    if month_number(first):
        return "month"
    if part := names.part_named(name):
        return "day of year" if part == "day" else part
    if numbers.max() == 4 and years.min() < years.max():
        return "quarter"
    return "month" if numbers.max() <= 12 else "week" if numbers.max() <= 53 else "day of year"


def _counted_days(years: Ints, numbers: Ints, weekdays: Ints, part: str) -> list[Ints]:
    """Year, month and day, from an ISO week with its weekday or from a day of the year."""
    triples, firsts, codes = np.unique([years, numbers, weekdays], axis=1, return_index=True, return_inverse=True)
    days = []
    for (year, number, weekday), row in zip(triples.T.tolist(), firsts, strict=True):
        try:
            day = (
                date.fromisocalendar(year, number, weekday)
                if part == "week"
                else date(year, 1, 1) + timedelta(number - 1)
            )
        except (ValueError, OverflowError):
            day = None
        if day is None or (part != "week" and day.year != year):
            what = f"ISO week {number} with a day {weekday}" if part == "week" else f"day {number}"
            raise CellError(row, f"{year} has no {what}; correct it, or add a column of dates")
        days.append(day.timetuple()[:3])
    return list(np.array(days)[codes.ravel()].T)


def date_parts_of(wall: Ints) -> dict[str, list[Any]]:
    """The numbers that a column of each part of these times might hold."""
    times = pd.DatetimeIndex(wall.astype("datetime64[us]"))
    iso_year, week, weekday = times.isocalendar().to_numpy(np.int64).T
    return {
        "year": [times.year, iso_year, times.year % 100],
        "quarter": [times.quarter],
        "month": [times.month],
        "week": [week],
        "day of year": [times.day_of_year],
        "day": [times.day, weekday - 1, weekday],
        "weekday": [weekday - 1, weekday, weekday % 7, weekday % 7 + 1],
        "hour": [times.hour, times.hour + 1],
        "minute": [times.minute],
    }


def times_of_day(columns: dict[str, Column], as_format_1: bool) -> Column:
    """As text, from a clock, a slot's number, or hour, minute and second. 930 is half past nine."""
    (name, column), *rest = columns.items()
    text = column.cast(pa.string())
    if rest:
        pieces = [pc.utf8_lpad(pa.array(_whole(other)).cast(pa.string()), 2, "0") for other in columns.values()]
        return pc.binary_join_element_wise(*pieces, ":")
    if share(text, CLOCK.match) < 0.5:
        text = pc.replace_substring_regex(text, r"(?i)^(?:h|he|hour)[ _]?(\d+)$|^(\d+)(?: ?h|\.0)$", r"\1\2")
    if not matching(text, r"^\d{1,4}$").all():
        return text
    numbers = text.cast(pa.int64()).to_numpy()
    minutes = _slot_starts(numbers, name) if not as_format_1 else None
    if minutes is not None:
        return pa.chunked_array(
            [pa.array([f"{hour:02}:{minute:02}" for hour in range(24) for minute in range(60)]).take(minutes)]
        )
    if numbers.max() <= 24:
        return pc.binary_join_element_wise(text, "00", ":")
    return pc.replace_substring_regex(pc.utf8_lpad(text, 4, "0"), r"^(\d\d)", r"\1:")


def _slot_starts(numbers: Ints, name: str) -> Ints | None:
    """Minutes into the day, if the numbers count its slots and are not hours of the clock."""
    slots = np.unique(numbers)
    first = min(int(slots[0]), 1)
    if slots[-1] <= 24:
        return 60 * (numbers - 1) if first and names.folded(name) in names.HOUR_ENDING else None
    if len(slots) < 24 or (np.diff(slots) > 1).any():
        return None
    if (count := int(slots[-1]) + 1 - first) not in SLOT_MINUTES:
        message = f"{count} slots do not divide a day; if the clocks changed, write the times with their offsets"
        raise CellError(numbers.argmax(), message)
    return SLOT_MINUTES[count] * (numbers - first)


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

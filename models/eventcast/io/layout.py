"""Which columns of a table hold the time."""

import re

import numpy as np
import pyarrow as pa

from eventcast.errors import InputError, listed
from eventcast.io import names
from eventcast.io.dates import CLOCK, has_date, is_clock_interval, is_interval, is_number, looks_like_date, month_number
from eventcast.io.options import ReadOptions
from eventcast.io.parts import IN_ORDER, LABELLED, SLOT_MINUTES
from eventcast.io.table import Column, Table, is_text, matching, sample, share
from eventcast.io.times import UNIX_FROM

_DOTTED_CLOCK = re.compile(r"([01]?\d|2[0-4])(\.[0-5]\d\.[0-5]\d|h[0-5]\d)")
_TIMELY = re.compile(r"time|date|_at$", re.IGNORECASE)
_CLOCK_NAMES = (*names.TIME_OF_DAY, "starttime", "start", "clock", "uhrzeit", "zeit", "heure", "hora", "ora", "tid")
_SURE_HOURS = ("hour", "hourofday", "hourending", "hourbeginning")
_PERIOD_NAMES = ("quarter", "yearquarter", "yearweek", "yyyyww", "yyyyq")
_RANGES = {
    "year": (1000, 9999),
    "half": (1, 2),
    "quarter": (1, 4),
    "month": (1, 12),
    "week": (0, 53),
    "day of year": (1, 366),
}
_RANGES |= {"day": (1, 31), "weekday": (1, 7), "hour": (0, 24), "minute": (0, 59), "second": (0, 59)}
_HEAD = 5_000  # rows, enough to see a few days of slots
Columns = dict[str, Column]


class NoTimeError(InputError):
    """No column looks like one of times."""


def time_columns(table: Table, role: str, options: ReadOptions) -> list[str]:
    """One column, or several that make a time together."""
    columns = _without_end(table.columns, options)
    present = list(columns)
    named = [found for name in names.TIME if (found := names.find([name], present))]
    given = list(dict.fromkeys(found for name in options.time_column if (found := names.find([name], present))))
    # Of a model's several names, another kind of file may happen to have one.
    by_chance = options.is_remembered("time_column") and named and len(given) < len(options.time_column)
    if given and not (by_chance and not holds_days(columns[given[0]])):
        return given
    dated = [name for name in present if holds_dates(columns[name])]
    if not dated and not (options.as_format_1 and _by_content(columns, [], options)):
        dated = [name for name in present if share(columns[name], is_interval) >= 0.5]
    if joined := _date_and_clock(columns, dated, role, options):
        return joined
    if named and (len(named) == 1 or named[0] in dated or _holds_unix_times(columns[named[0]])):
        if not holds_clocks(columns[named[0]]):
            return named[:1]
        return [*(dated if len(dated) == 1 else _parts(columns, options)[:3]), named[0]]
    if len(named) > 1 or len(dated) > 1:
        lasting = ", and the end of events with --end-column" if role == "events" else ""
        raise table.error(
            f"{listed(named or dated)} could each be the time; name one, or two, with --time-column{lasting}"
        )
    if chosen := _by_content(columns, dated, options):
        return chosen
    advice = "Name one with --time-column, or if there is no header, name them all with --{role}-header"
    if sum(any(map(month_number, names.words(name))) for name in present) > 2:
        advice = "The columns are dates with no year; add it to their names, or add a column called year"
    found = f"no column is called time or holds dates; there are {listed(present)}"
    raise NoTimeError(f"{table.name}: {found}. {advice.format(role=role)}")


def is_guess(time: list[str], options: ReadOptions) -> bool:
    return not names.find([*options.time_column, *names.TIME, *names.START], time)


def _without_end(columns: Columns, options: ReadOptions) -> Columns:
    """An end beside a start is no rival for the time."""
    present = list(columns)
    ends = [names.find([name], present) for name in names.names_in(options.end_column, present)]
    starts = [name for name in present if names.is_start(name) and not options.as_format_1]
    usual = [name for name in present if names.folded(name) in names.END]
    for start in starts:
        if holds_dates(columns[start]) or not any(map(holds_dates, columns.values())):
            ends += [*usual, *names.ends_of(start, present)]
        else:
            ends += [name for name in usual if holds_clocks(columns[name])]
    kept = [names.find([name], present) for name in options.time_column]
    return {name: column for name, column in columns.items() if name not in ends or name in kept}


def _date_and_clock(columns: Columns, dated: list[str], role: str, options: ReadOptions) -> list[str]:
    """A column of hours completes a date only if the date lacks them. Otherwise it is a variable."""
    present = list(columns)
    day = names.find(["date", "day"], present)
    hour = names.find(names.TIME_OF_DAY, present)
    if day and hour and has_no_clock(columns[day]):
        is_hour = names.folded(hour) == "hour" and holds_days(columns[day]) and _holds_hours(columns[hour])
        if holds_clocks(columns[hour]) and (
            options.as_format_1 or holds_days(columns[day]) or not _parts(columns, options)
        ):
            return [day, hour]
        if is_hour:
            return [day, hour, *_minutes(columns, options)]
    if options.as_format_1:
        return []
    dotted = [name for name in present if share(columns[name], _DOTTED_CLOCK.fullmatch) > 0.9]
    days = [name for name in dated if name not in dotted or len(dated) == 1]
    if not day or not holds_days(columns[day]):
        day = days[0] if len(days) == 1 else None
    if not day or not has_no_clock(columns[day]) or any(not has_no_clock(columns[name]) for name in days):
        return []
    # A series with one row a date needs no time of day, so a clock there is something measured.
    head = columns[day][:_HEAD]
    is_daily = role == "series" and len(head.unique()) == len(head)
    for name in [name for name in present if name == hour or not is_daily]:
        if name != day and _is_time_of_day(name, columns[name], columns[day], name in dotted, role):
            return [day, name, *(_minutes(columns, options) if names.part_named(name) == "hour" else [])]
    return []


def _is_time_of_day(name: str, column: Column, dates: Column, is_dotted: bool, role: str) -> bool:
    title = names.folded(names.without_remark(name))
    counts_slots = title in (*names.PARTS["hour"], *names.SLOT)
    if title not in _CLOCK_NAMES and not counts_slots:
        return is_dotted
    if is_dotted or holds_clocks(column) or share(column, is_clock_interval) > 0.5:
        return True
    if title in _CLOCK_NAMES and _holds_hours_and_minutes(column):
        return True
    if title in _SURE_HOURS or (role == "events" and title in names.PARTS["hour"] and not title.endswith("s")):
        return _holds_hours(column) or _runs_through_days(column, dates)
    return _runs_through_days(column, dates)


def _holds_hours_and_minutes(column: Column) -> bool:
    """As in 18.30. With only .00 and .50 they may as well be decimal hours."""
    if not is_text(column) or not matching(column[:_HEAD], r"^([01]?\d|2[0-4])\.[0-5]\d$").all():
        return False
    minutes = {cell[-2:] for cell in column[:_HEAD].to_pylist()}
    return minutes != {"00", "50"}


def _runs_through_days(column: Column, dates: Column) -> bool:
    """Whether numbers count up within each date. A heart rate called hr, or hours worked, do not."""
    filled = matching(column[:_HEAD], r"(?i)^(h|he|hour)?[ _]?\d{1,4}(h|\.0)?$")
    if filled.mean() < 0.9:
        return False
    by_date: dict[object, set[int]] = {}
    cells = column[:_HEAD].filter(filled).cast(pa.string()).to_pylist()
    for date, cell in zip(dates[:_HEAD].filter(filled).to_pylist(), cells, strict=True):
        by_date.setdefault(date, set()).add(int(re.findall(r"\d+", cell)[0]))
    if max(map(max, by_date.values())) > max(SLOT_MINUTES):  # 930 is half past nine
        by_date = {date: {clock // 100 * 60 + clock % 100 for clock in clocks} for date, clocks in by_date.items()}
    gaps = np.concatenate([np.diff(sorted(numbers)) for numbers in by_date.values()])
    numbers = set().union(*by_date.values())
    in_a_day = max(numbers) <= 24 or min(numbers) <= 1
    return len(gaps) >= 2 * len(by_date) and in_a_day and (gaps == np.median(gaps)).mean() > 0.8


def _minutes(columns: Columns, options: ReadOptions) -> list[str]:
    minute = names.find(["minute"], list(columns))
    if options.as_format_1 or not minute or share(columns[minute], re.compile(r"[0-5]?\d").fullmatch) < 0.9:
        return []
    return [minute]


def _by_content(columns: Columns, dated: list[str], options: ReadOptions) -> list[str]:
    """The time, where no column has one of the usual names."""
    present = list(columns)
    if dated:
        clocks = [name for name in present if holds_clocks(columns[name])]
        return dated + clocks if len(clocks) == 1 and has_no_clock(columns[dated[0]]) else dated
    unix = [name for name in present if _TIMELY.search(name) and _holds_unix_times(columns[name])]
    if len(unix) == 1:
        return unix
    single = names.find([*names.PERHAPS_TIME, *names.START, *_PERIOD_NAMES], present)
    if chosen := _parts(columns, options) or ([single] if single else []):
        return chosen
    worded = [name for name in present if is_text(columns[name]) and share(columns[name], has_date) > 0.9]
    return (worded or [name for name in present if names.counts_time(name) and _counts_up(columns[name])])[:1]


def _counts_up(column: Column) -> bool:
    gaps = np.diff(np.unique(_numbers(column)))
    return len(gaps) > 1 and bool(np.isclose(gaps, gaps[0]).all())


def _parts(columns: Columns, options: ReadOptions) -> list[str]:
    """A year and its finest run of parts."""
    present = list(columns)
    if options.as_format_1:
        found = {part: name for part in IN_ORDER if (name := names.find([part], present))}
    else:
        found = {
            part: name
            for part, spellings in names.PARTS.items()
            if (name := names.find(spellings, present)) and _may_be_part(part, name, columns[name])
        }
        labelled = [name for name in present if share(columns[name], LABELLED.fullmatch) > 0.9]
        if (period := names.find(["period"], present)) and (
            period in labelled or _may_be_part("week", period, columns[period])
        ):
            found["period"] = period
        years = columns[found["year"]][:_HEAD] if "year" in found else None
        if years is not None and len(years.unique()) == len(years) > 2:
            found = {part: name for part, name in found.items() if part == "year" or names.folded(name) == part}
    clock = IN_ORDER[3:]
    runs = [IN_ORDER, ("year", "day of year", *clock), ("year", "week", "weekday"), ("year", "week", "day")]
    runs += [("year", "quarter"), ("year", "half"), ("year", "period")]
    candidates = [[found[part] for part in run[: _leading(run, found)]] for run in runs]
    is_monthly = len(candidates[0]) == 2
    if is_monthly and "week" in found and np.max(_numbers(columns[found["week"]]), initial=0) > 6:
        del candidates[0]
    return max(candidates, key=len)


def _leading(run: tuple[str, ...], found: dict[str, str]) -> int:
    return next((place for place, part in enumerate(run) if part not in found), len(run))


def _may_be_part(part: str, name: str, column: Column) -> bool:
    """A short name such as kw, q or min is as likely a measurement's, so the cells must fit."""
    if names.folded(name) == part and part in IN_ORDER:
        return True
    if share(column, lambda cell: LABELLED.fullmatch(cell) or month_number(cell)) > 0.5:
        return part in ("quarter", "month", "week")
    lowest, highest = _RANGES[part]
    numbers = _numbers(column)
    fits = [number.is_integer() and lowest <= number <= highest for number in numbers]
    return bool(numbers) and all(fits)


def _numbers(column: Column) -> list[float]:
    cells = column[:_HEAD].drop_null().cast(pa.string()).to_pylist()
    return [float(cell) for cell in cells if re.fullmatch(r"(?i)-?\d+(\.\d+)?(e\+?\d\d?)?", cell)]


def holds_dates(column: Column) -> bool:
    return bool(pa.types.is_temporal(column.type)) or (is_text(column) and share(column, looks_like_date) >= 0.5)


def holds_days(column: Column) -> bool:
    """Dates, also with no separators."""
    return holds_dates(column) or share(column, re.compile(r"\d{8}").fullmatch) > 0.5


def holds_clocks(column: Column) -> bool:
    return share(column, CLOCK.match) > 0.5


def holds_numbers(column: Column) -> bool:
    return share(column, is_number) > 0.5


def has_no_clock(dates: Column) -> bool:
    without_offsets = (re.split(r"[+-]\d\d:?\d\d$", cell)[0] for cell in sample(dates))
    return not any(re.search(r"[1-9]\d?:\d\d|:\d?[1-9]", cell) for cell in without_offsets)


def _holds_hours(column: Column) -> bool:
    return share(column, re.compile(r"[01]?\d|2[0-4]").fullmatch) > 0.9


def _holds_unix_times(column: Column) -> bool:
    return share(column, lambda cell: re.fullmatch(r"\d+(\.\d*)?(e\+?\d+)?", cell) and float(cell) >= UNIX_FROM) > 0.5

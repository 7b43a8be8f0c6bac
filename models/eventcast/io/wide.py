"""Tables with times across the columns: a column for each date, for each month of a year, or each slot of a day."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eventcast.errors import listed
from eventcast.io import names
from eventcast.io.dates import DATE_WITHIN, holds_date, is_number, looks_like_date, month_number
from eventcast.io.layout import has_no_clock, holds_clocks, holds_dates, holds_days, holds_numbers
from eventcast.io.options import ReadOptions
from eventcast.io.parts import LABELLED, SLOT_MINUTES
from eventcast.io.table import Column, Table, concatenated, distinct, flags, is_text, matching, share

Slots = dict[str, tuple[str, str]]  # by a column's name: its variable, or "", and its time
_YEAR = re.compile(r"(?<![\d.,-])(?:(?:1[89]|20)\d\d(?:[01]\d)?|4\d{4})(?!\d|[.,-]\d)")  # or 202403, or Excel's day
_STEP = re.compile(r"(?i)(?:d|t|w|m|day|wk|week|month|period|step)[ _]?(\d{1,5})")
_AMOUNT = re.compile(r"\W*\d[^:/]*")
_FLAGGED = r"^(:|-?[\d.]+) [bcdefnprsuz]{1,3}$"  # as Eurostat marks what is provisional or estimated
_FEWEST_DATES, _MOST_LABELS = 3, 40
_TO = r" ?(?:[-\u2013]|to|bis) ?\d"
_CLOCK = re.compile(rf"(?:\D+)?(\d\d?)(?:[:.h](\d\d)(?::00[.0]*)?|(?= ?[ap]m|{_TO})) ?([ap]m)?(?:{_TO}.*| .+)?")
_FOUR_DIGITS = re.compile(r"^([01]\d|2[0-4])([0-5][05])$")
_NUMBERED = re.compile(r"(?:h|hh|he|hr|hour|hour ?ending|stunde|heure|hora|slot|period|sp)?[ _]?(\d{1,3})h?")
_FEWEST_CLOCKS = 4
_MINUTES = 24 * 60


def dates_among(titles: Sequence[str]) -> Slots:
    """Such as `1/22/20`, `2020 [YR2020]`, `sales_2020Q1` or `Week 3`. None unless the titles are mostly so."""
    slots, plain = {}, 0
    seasons = [season for title in titles if (season := re.search(r"(\d{4})[-/](?:\d\d)?(\d\d)\b", title))]
    are_seasons = all((int(season[1]) + 1) % 100 == int(season[2]) for season in seasons)  # 2023/24 starts in 2023
    for title in filter(str.strip, titles):
        text = names.without_remark(title).strip(" *").removesuffix(".0")
        text = re.sub(r"(?<=\d{4})[-/]\d+", "", text) if are_seasons else text
        if holds_date(text):
            slots[title] = "", text
        elif step := _STEP.fullmatch(text):
            slots[title] = "", step[1]
        elif time := DATE_WITHIN.search(text) or _YEAR.search(text):
            words = (part.strip(" _-.,:") for part in text.split(time[0]))
            slots[title] = " ".join(word for word in words if len(word) > 2), time[0]  # not FY, nor an estimate's E
        elif is_number(text) or (plain := plain + 1) > _MOST_LABELS:
            return {}
    by_variable: dict[str, list[str]] = {}
    for variable, written in slots.values():
        by_variable.setdefault(variable, []).append(written)
    runs = {variable for variable, times in by_variable.items() if _is_run(times)}
    slots = {title: slot for title, slot in slots.items() if slot[0] in runs}
    labels = [title for title in titles if title.strip() and title not in slots]
    return {} if len(labels) > _MOST_LABELS + len(slots) or any(map(is_number, labels)) else slots


def _is_run(times: list[str]) -> bool:
    gaps = np.diff([int(time) for time in times if time.isdigit()])
    return len(set(times)) >= _FEWEST_DATES and bool((gaps > 0).all() or (gaps < 0).all())


def with_times_above(titles: Sequence[str], above: Sequence[str]) -> Sequence[str]:
    """A header of two rows as one: a year may stand over its months, or a date over its variables."""
    if any(map(is_number, titles)) or len(titles) < _FEWEST_DATES:
        return titles
    joined, times = [], [""]
    for title, over in zip(titles, [*above, *[""] * len(titles)], strict=False):
        found = DATE_WITHIN.search(over) or _YEAR.search(over)
        times.append(found[0] if found else "" if over.strip() else times[-1])
        is_under = times[-1] and re.fullmatch(r"[^\W\d]\D*|Q[1-4]", title.strip())
        joined.append(f"{title.strip()} {times[-1]}" if is_under else title)
    spans = [time for time, title, own in zip(times[1:], joined, titles, strict=True) if title != own]
    if not spans or len(spans) < 2 * len(set(spans)) or names.find([*names.TIME, *names.PARTS["year"]], titles):
        return titles
    slots = dates_among(joined)
    return [new if new in slots else own for new, own in zip(joined, titles, strict=True)]


def dates_across(table: Table, options: ReadOptions) -> Slots:
    """Years and numbers may also be the names of variables, beside a column of times."""
    slots = dates_among(list(table.columns))
    wanted = options.variables
    if (
        not slots
        or names.find(wanted, list(slots))
        or not any(share(table.columns[name], _AMOUNT.fullmatch) for name in slots)
    ):
        return {}
    if all(not variable and looks_like_date(time) for variable, time in slots.values()):
        return slots
    others = {name: column for name, column in table.columns.items() if name not in slots}
    is_keyed = any(len(column.unique()) == len(column) and not holds_dates(column) for column in others.values())
    for place, (name, column) in enumerate(others.items()):
        usual = [*names.TIME, *names.PERHAPS_TIME, *options.time_column]
        is_called = names.find(usual, [name]) or names.counts_time(name) or names.part_named(name)
        if (holds_dates(column) and (is_called or not place or not is_keyed)) or (is_called and holds_numbers(column)):
            return slots if _completes(slots, name, column) else {}
    return slots


def _completes(slots: Slots, name: str, column: Column) -> bool:
    """Whether a column holds the months of the years across, or the times of day of the dates."""
    if not all(re.fullmatch(r"\d{4}", time) for _, time in slots.values()):
        return holds_clocks(column) or (names.part_named(name) == "hour" and holds_numbers(column))
    is_labelled = share(column, lambda cell: month_number(cell) or LABELLED.fullmatch(cell)) > 0.9
    is_numbered = share(column, re.compile(r"\d\d?").fullmatch) > 0.9
    return is_labelled or (is_numbered and names.part_named(name) in ("quarter", "month", "week"))


def stack_dates(table: Table, slots: Slots, options: ReadOptions) -> None:
    """Each row becomes an id. A blank cell is a step with no row, as in a pivot table."""
    labels = [name for name in table.columns if name not in slots]
    rest = [name for name in labels if _completes(slots, name, table.columns[name])][:1]
    table.keys = _keys(
        table, [name for name in labels if name not in rest and not names.find(options.inputs, [name])], rest
    )
    label = "step" if _STEP.fullmatch(next(iter(slots))) else "date"
    if label in table.columns:
        table.columns = {f"{name} (1)" if name == label else name: column for name, column in table.columns.items()}
        table.keys = [f"{name} (1)" if name == label else name for name in table.keys]
    table.time = [label, *rest]
    _stack(table, slots, label, options)
    _drop_blanks(table)
    for name in table.stacked:
        if is_text(table.columns[name]) and (flagged := matching(table.columns[name], _FLAGGED)).any():
            table.note("flags_dropped", f"{flagged.sum():,} values are read without their flags, such as p or e")
            table.columns[name] = pc.replace_substring_regex(table.columns[name], _FLAGGED, r"\1")


def _drop_blanks(table: Table) -> None:
    table.keep(np.any([flags(table.columns[name].is_valid()) for name in table.stacked], axis=0))


def _keys(table: Table, candidates: list[str], given: list[str]) -> list[str]:
    """The first few columns that tell the rows apart: text, or else whole numbers that come before the dates."""

    def count(columns: list[str]) -> int:
        codes = [distinct(table.columns[name])[1] for name in [*given, *columns]]
        return np.unique(codes, axis=1).shape[1] if codes else 1

    texts = [name for name in candidates if is_text(table.columns[name]) and not holds_numbers(table.columns[name])]
    leading = [name for name, own in zip(candidates, table.columns, strict=False) if name == own]
    codes = [name for name in leading if share(table.columns[name], str.isdigit) == 1]
    keys: list[str] = []
    for name in [*filter(None, [names.find(names.ID, candidates)]), *texts, *codes]:
        if count([*keys, name]) > count(keys) or not (keys or given):
            keys.append(name)
    for name in keys[:-1]:
        if count([other for other in keys if other != name]) == count(keys):
            keys.remove(name)
    return keys


def stack_slots(table: Table, options: ReadOptions) -> None:
    """Give each slot of a day, or each part of a year, a row of its own, if the table is of this kind."""
    time, wanted = table.time, options.variables
    others = [name for name in table.columns if name not in time]
    parts = [names.part_named(name) for name in time]
    is_date = len(time) == 1 and holds_days(table.columns[time[0]]) and has_no_clock(table.columns[time[0]])
    if parts == ["year"]:
        slots = _parts_of_year(others)
    elif parts == ["year", "month"] and not options.as_format_1:
        days = {title: day[1] for title in others if (day := re.fullmatch(r"(?i)(?:d|day)?[ _]?0?(\d\d?)", title))}
        slots = days if list(days.values()) == [str(day) for day in range(1, 32)] else {}
    elif is_date or set(parts) == {"year", "month", "day"}:
        slots = _clocks(others) or _numbered(others)
    else:
        return
    if slots and not names.find(wanted, others if options.as_format_1 else list(slots)):
        table.time = [*time, f"{next(iter(slots))} to {list(slots)[-1]}"]
        _stack(table, {title: ("", slot) for title, slot in slots.items()}, table.time[-1], options)
        if len(slots) == 31:  # of which a month may lack the last
            _drop_blanks(table)


def _stack(table: Table, slots: Slots, label: str, options: ReadOptions) -> None:
    """`label` names the new column of times."""
    wanted = options.variables
    unnamed = wanted[0] if len(wanted) == 1 else "value"
    cells = {slot: table.columns.pop(title) for title, slot in slots.items()}
    if len(cells) < len(slots):
        raise table.error(f"two of the columns {listed(list(slots), 5)} are for the same time; remove one")
    times, variables = (list(dict.fromkeys(slot[part] for slot in cells)) for part in (1, 0))
    count, width = len(table.rows), len(times)
    options.limits.check(
        table.name, rows=count * width, cells=count * width * (len(table.columns) + 1 + len(variables))
    )
    options.limits.check(table.name, variables=len(variables))
    rows, places = np.divmod(np.arange(count * width), width)
    table.rows = table.rows[rows]
    table.columns = {name: column.take(rows) for name, column in table.columns.items()}
    table.columns[label] = pa.chunked_array([pa.array(times).take(places)])
    blank = pa.chunked_array([pa.nulls(count, pa.string())])
    for variable in variables:
        name = variable if variable and (len(variables) > 1 or len(wanted) != 1) else unnamed
        while name in table.columns:
            name += "s"
        table.columns[name] = concatenated([cells.get((variable, time), blank) for time in times]).take(
            places * count + rows
        )
        table.stacked.append(name)
    advice = "" if options.card else "; if they are separate variables, name them in --columns"
    message = f"the {len(slots)} columns {listed(list(slots), 2)} are times of {listed(table.stacked)}"
    table.note("slots_stacked", f"{message}, each counted from its start{advice}")


def _clocks(titles: Sequence[str]) -> dict[str, str]:
    """Columns called 00:30, 0030, 9 am or 00:00-01:00."""
    minutes = {}
    whole_day = sum(map(bool, map(_FOUR_DIGITS.fullmatch, titles))) in SLOT_MINUTES  # else they may be years
    for title in titles:
        written = _FOUR_DIGITS.sub(r"\1:\2", title) if whole_day else title
        if match := _CLOCK.fullmatch(names.without_remark(written).lower()):
            hour = int(match[1]) % 12 + 12 * (match[3] == "pm") if match[3] else int(match[1])
            minutes[title] = 60 * hour + int(match[2] or 0)
    if len(minutes) < _FEWEST_CLOCKS:
        return {}
    *earlier, last = minutes
    if minutes[last] == 0 and minutes[earlier[0]] < minutes[earlier[-1]]:  # the midnight that ends the day
        minutes[last] = _MINUTES
    minutes = dict(sorted(minutes.items(), key=lambda item: item[1]))
    starts = np.array(list(minutes.values()))
    gaps = np.diff(starts)
    if gaps[0] <= 0 or (gaps != gaps[0]).any() or starts[-1] > _MINUTES:
        return {}
    # Ages such as 0-4 and 5-9 are evenly spaced too, but an hour starts where the one before ends.
    bare = [re.findall(r"\d+", title) for title in minutes if re.fullmatch(r"\D*\d+ ?[-\u2013] ?\d+", title)]
    if len(bare) > 1 and (int(bare[0][1]) != int(bare[1][0]) or gaps[0] != 60):
        return {}
    if starts[-1] == _MINUTES:  # called after their ends
        starts -= gaps[0]
    return _written(list(minutes), starts.tolist()) if starts[0] >= 0 else {}


def _numbered(titles: Sequence[str]) -> dict[str, str]:
    """Columns called 0 to 23, H1 to H24 or 1 to 48. Only a whole day counts."""
    numbers = {
        title: int(match[1]) for title in titles if (match := _NUMBERED.fullmatch(names.without_remark(title).lower()))
    }
    first = min(numbers.values(), default=0)
    if len(numbers) not in SLOT_MINUTES or first > 1 or len(set(numbers.values())) != len(numbers):
        return {}
    if max(numbers.values()) - first != len(numbers) - 1:
        return {}
    return _written(list(numbers), [(number - first) * SLOT_MINUTES[len(numbers)] for number in numbers.values()])


def _written(titles: list[str], minutes: list[int]) -> dict[str, str]:
    return {title: f"{minute // 60:02}:{minute % 60:02}" for title, minute in zip(titles, minutes, strict=True)}


def _parts_of_year(titles: Sequence[str]) -> dict[str, str]:
    months = {title: f"M{number}" for title in titles if (number := month_number(title))}
    quarters = {title: title for title in titles if re.fullmatch("[qQ][1-4]", title)}
    return months if len(months) == 12 else quarters if len(quarters) == 4 else {}

"""Tables with a row a day and a column for each slot of it, or a row a year and a column a month."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from eventcast.errors import listed, quoted
from eventcast.io import names
from eventcast.io.dates import month_number
from eventcast.io.layout import has_no_clock, holds_days
from eventcast.io.options import ReadOptions
from eventcast.io.parts import SLOT_MINUTES
from eventcast.io.table import Table, cell_text, is_text, trimmed

_TO = r" ?(?:[-\u2013]|to|bis) ?\d"
_CLOCK = re.compile(rf"(?:\D+)?(\d\d?)(?:[:.h](\d\d)(?::00[.0]*)?|(?= ?[ap]m|{_TO})) ?([ap]m)?(?:{_TO}.*| .+)?")
_FOUR_DIGITS = re.compile(r"^([01]\d|2[0-4])([0-5][05])$")
_NUMBERED = re.compile(r"(?:h|hh|he|hr|hour|hour ?ending|stunde|heure|hora|slot|period|sp)?[ _]?(\d{1,3})h?")
_FEWEST_CLOCKS = 4
_MINUTES = 24 * 60


def stack_slots(table: Table, time: list[str], options: ReadOptions) -> list[str]:
    """Give each slot a row of its own, if the table is of this kind. Returns the columns that then hold the time."""
    wanted = options.card["variables"] if options.card else options.columns
    others = [name for name in table.columns if name not in time]
    parts = [names.part_named(name) for name in time]
    is_date = len(time) == 1 and holds_days(table.columns[time[0]]) and has_no_clock(table.columns[time[0]])
    if parts == ["year"]:
        slots = _parts_of_year(others)
    elif is_date or set(parts) == {"year", "month", "day"}:
        slots = _clocks(others) or _numbered(others)
    else:
        slots = {}
    if not slots or names.find(wanted, list(slots)) or (options.as_format_1 and names.find(wanted, others)):
        return time
    variable = wanted[0] if len(wanted) == 1 else "value"
    while variable in table.columns:
        variable += "s"
    label = f"{next(iter(slots))} to {list(slots)[-1]}"
    _stack(table, slots, label, variable, options)
    message = f"the {len(slots)} columns {listed(list(slots), 2)} are slots of one variable, {quoted(variable)}"
    advice = "" if options.card else "; if they are separate variables, name them in --columns"
    table.note("slots_stacked", f"{message}, each timed by its start{advice}")
    return [*time, label]


def _stack(table: Table, slots: dict[str, str], label: str, variable: str, options: ReadOptions) -> None:
    count, width = len(table.rows), len(slots)
    options.limits.check(table.name, rows=count * width, cells=count * width * (len(table.columns) - width + 2))
    cells = [table.columns.pop(name) for name in slots]
    if any(map(is_text, cells)):
        cells = [
            column if is_text(column) else trimmed(pa.chunked_array([map(cell_text, column.to_pylist())], pa.string()))
            for column in cells
        ]
    else:
        cells = [column.cast(pa.float64(), safe=False) for column in cells]
    rows, places = np.divmod(np.arange(count * width), width)
    stacked = pa.chunked_array([chunk for column in cells for chunk in column.chunks])
    table.columns = {name: column.take(rows) for name, column in table.columns.items()}
    table.columns[label] = pa.chunked_array([pa.array(slots.values()).take(places)])
    table.columns[variable] = stacked.take(places * count + rows)
    table.rows = table.rows[rows]
    table.stacked = variable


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

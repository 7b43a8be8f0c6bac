"""What `eventcast check` looks for in files, looked for in a request's own history.

Each detector stands behind a cheap test that ordinary histories fail, since this runs for every request.
"""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.data.cleaning.findings import Measured, absence_notices, meter_notices
from eventcast.data.cleaning.sentinels import Readings, is_outside, known_sentinels, looks_like_code, sentinels_among
from eventcast.data.cleaning.strays import stray_times
from eventcast.data.dataset import EventLog, Series
from eventcast.data.grid import Grid
from eventcast.data.spec import Spec, Variable
from eventcast.engine.query import RequestClock
from eventcast.engine.requests import Table
from eventcast.engine.stack import Stack
from eventcast.errors import Notice, listed, quoted

_REMEDY = "train with"
_RISES_PER_FALL = 8


def without_strays(
    table: Table, instants: Ints, spec: Spec, clock: RequestClock, notices: list[Notice]
) -> tuple[Table, Ints]:
    """A mistyped year must not become the origin."""
    if table.times is None or np.ptp(instants) <= len(instants) * spec.spacing.length:
        return table, instants
    strays = stray_times(instants, spec.numbered)
    if not strays.any():
        return table, instants
    written = listed([str(time) for time in clock.write(instants[strays])], 3)
    message = f"left out {np.count_nonzero(strays)} series rows that are years from the rest: {written}"
    notices.append(Notice("stray_times", f"{message}; `keep_all` keeps them"))
    kept = (~strays).tolist()
    values = {name: list(compress(cells, kept)) for name, cells in table.values.items()}
    return table.model_copy(update={"times": list(compress(table.times, kept)), "values": values}), instants[~strays]


def blank_declared(spec: Spec, columns: tuple[Variable, ...], values: Floats) -> None:
    """In [..., columns] values, in place: the numbers that training was told mean no value."""
    if spec.reading is None or not (missing := spec.reading.get("missing")):
        return
    declared = known_sentinels({"missing": missing}, "")
    if spec.absent_is_zero:  # the zeros may be those of absent rows
        declared = [marker for marker in declared if marker]
    of_numbers = np.array([not column.categories for column in columns], bool)
    values[np.isin(values, declared) & of_numbers] = np.nan


def blank_sentinels(stack: Stack, columns: tuple[Variable, ...], windows: Floats, keep_all: bool) -> None:
    """In [B, T, columns], in place. Training took out its own, so any other lies outside the range that it kept."""
    spec = stack.spec
    if not columns or spec.reading is None:
        return
    blank_declared(spec, columns, windows)
    if keep_all:
        return
    remembered = spec.reading.get("sentinels", {})
    lowest, highest = np.fmin.reduce(windows, 1).T.tolist(), np.fmax.reduce(windows, 1).T.tolist()
    for place, column in enumerate(columns):
        if column.categories:
            continue
        for index, entry in enumerate(stack.entries):
            suspects = list(remembered.get(column.name, ()))
            if column.cumulative or lowest[place][index] < column.lowest or highest[place][index] > column.highest:
                suspects += _new_sentinels(column, windows[index, :, place], entry.track.grid, entry.track.events)
            if suspects:
                entry.notices.extend(_blanked(column, windows[index, :, place], suspects))


def _blanked(column: Variable, values: Floats, suspects: list[float]) -> Iterator[Notice]:
    for sentinel in dict.fromkeys(suspects):
        if (cells := is_outside(values, sentinel, suspects)).any():
            values[cells] = np.nan
            seen = f"{sentinel:.15g} in {quoted(column.name)} stands apart from the other values"
            message = f"{seen}, and counts as missing at {np.count_nonzero(cells)} steps"
            yield Notice("sentinel", f"{message}; send null, or {_REMEDY} --missing={sentinel:.15g}")


def _new_sentinels(column: Variable, values: Floats, grid: Grid, events: EventLog) -> list[float]:
    rows = np.flatnonzero(~np.isnan(values))
    given = values[rows]
    if not _has_a_value_apart(np.sort(given)):
        return []
    found = []
    for value in sentinels_among([Readings(grid.times(rows), given, [events.times])], grid.clock):
        is_new = column.cumulative or not column.lowest <= value <= column.highest
        # An ordinary number that came and stayed is a new level. And 0 is too often real.
        has_stayed = (given[(given == value).argmax() :] == value).all()
        if is_new and (value < 0 or looks_like_code(value) or (value > 0 and not has_stayed)):
            found.append(value)
    return found


def _has_a_value_apart(ordered: Floats) -> bool:
    """A gap across much of the range, or one negative number among amounts."""
    if len(ordered) < 2:
        return False
    is_lone_negative = ordered[0] < 0 and ordered[ordered.searchsorted(0) - 1] == ordered[0]
    return bool(is_lone_negative or 4 * np.diff(ordered).max() > ordered[-1] - ordered[0])


def check_meanings(stack: Stack) -> None:
    """Warns of a variable that looks like a meter, and of absent rows that look like zeros."""
    spec, past, present = stack.spec, stack.past, stack.present
    if spec.reading is None or not spec.variables:
        return
    amounts = [variable.name for variable in spec.variables if not variable.cumulative]
    changes = past[:, 1:] - past[:, :-1]
    mostly_rises = ((changes > 0).sum(1) >= _RISES_PER_FALL * (changes < 0).sum(1)).tolist()
    firsts, given = present.argmax(1).tolist(), present.sum(1).tolist()
    for index, (entry, first) in enumerate(zip(stack.entries, firsts, strict=True)):
        has_gaps = "absent" not in spec.reading and first + given[index] < spec.context
        if not has_gaps and not any(mostly_rises[index]):
            continue
        series = Series(entry.track.grid.moved(first), spec.variable_names, past[index, first:])
        measured = [Measured(series, present[index, first:])]
        rising = [name for name in compress(spec.variable_names, mostly_rises[index]) if name in amounts]
        entry.notices.extend(meter_notices(measured, rising, _REMEDY))
        if has_gaps and amounts:
            entry.notices.extend(absence_notices(measured, amounts, _REMEDY))

"""What `eventcast check` looks for in files, looked for in a request's own history.

Each detector stands behind a cheap test that ordinary histories fail, since this runs for every request.
"""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from eventcast.answers.query import RequestClock
from eventcast.answers.requests import Table
from eventcast.arrays import Bools, Floats, Ints
from eventcast.errors import Notice, listed, quoted
from eventcast.history.dataset import EventLog, Series
from eventcast.history.grid import Grid
from eventcast.history.spec import Spec, Variable
from eventcast.meaning.findings import Measured, absence_notices, meter_notices
from eventcast.meaning.sentinels import Readings, is_outside, known_sentinels, looks_like_code, sentinels_among
from eventcast.meaning.strays import stray_times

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


def blank_sentinels(
    spec: Spec,
    columns: tuple[Variable, ...],
    window: Floats,
    grid: Grid,
    events: EventLog,
    keep_all: bool,
    notices: list[Notice],
) -> None:
    """In place. Training took out its own sentinels, so any other lies outside the range that it kept."""
    if not columns or spec.reading is None:
        return
    remembered = spec.reading.get("sentinels", {})
    declared = known_sentinels({"missing": spec.reading.get("missing", ())}, "")
    if spec.absent_is_zero:  # the zeros may be those of absent rows
        declared = [marker for marker in declared if marker]
    extremes = zip(np.fmin.reduce(window).tolist(), np.fmax.reduce(window).tolist(), strict=True)
    for column, values, (lowest, highest) in zip(columns, window.T, extremes, strict=True):
        if column.categories:
            continue
        for marker in declared:
            values[values == marker] = np.nan
        if keep_all:
            continue
        suspects = list(remembered.get(column.name, ()))
        if column.cumulative or lowest < column.lowest or highest > column.highest:
            suspects += _new_sentinels(column, values, grid, events)
        for sentinel in dict.fromkeys(suspects):
            if (cells := is_outside(values, sentinel, suspects)).any():
                values[cells] = np.nan
                seen = f"{sentinel:.15g} in {quoted(column.name)} stands apart from the other values"
                message = f"{seen}, and counts as missing at {np.count_nonzero(cells)} steps"
                notices.append(Notice("sentinel", f"{message}; send null, or {_REMEDY} --missing={sentinel:.15g}"))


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


def meaning_notices(spec: Spec, past: Floats, present: Bools, grid: Grid) -> Iterator[Notice]:
    """`past` is the [L, V] values up to the origin, and `present` the steps that had a row."""
    if spec.reading is None or not spec.variables:
        return
    first = int(present.argmax())
    rises = (past[1:] > past[:-1]).sum(0).tolist()
    falls = (past[1:] < past[:-1]).sum(0).tolist()
    counts = zip(spec.variables, rises, falls, strict=True)
    rising = [
        variable.name for variable, up, down in counts if up >= _RISES_PER_FALL * down and not variable.cumulative
    ]
    has_gaps = "absent" not in spec.reading and not present[first:].all()
    if not rising and not has_gaps:
        return
    measured = [Measured(Series(grid.moved(first), spec.variable_names, past[first:]), present[first:])]
    yield from meter_notices(measured, rising, _REMEDY)
    if has_gaps and (amounts := [variable.name for variable in spec.variables if not variable.cumulative]):
        yield from absence_notices(measured, amounts, _REMEDY)

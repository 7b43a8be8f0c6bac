"""A request's `series` and `covariates`, as rows on a grid."""

import numpy as np

from eventcast.answers.requests import Table
from eventcast.arrays import Floats, Ints
from eventcast.errors import InputError, Notice, listed, pointer_to, quoted
from eventcast.history.alignment import place_rows
from eventcast.history.clock import Clock
from eventcast.history.grid import Grid
from eventcast.history.spec import Spec
from eventcast.history.step import Step
from eventcast.history.times import WrittenTimes, parse_times


def table_times(table: Table | None, spec: Spec, field: str) -> WrittenTimes:
    """The times as written: one for a table with `start`."""
    if table is None:
        return parse_times([], spec.numbered, "")
    if (table.start is None) == (table.times is None):
        raise InputError("give exactly one of `start` and `times`", f"/{field}")
    length = _length(table)
    for name, column in table.values.items():
        if len(column) != length:
            raise InputError(f"expected {length} values, found {len(column)}", pointer_to(field, "values", name))
    if not length:
        raise InputError("there are no values", f"/{field}/values")
    if table.start is not None:
        return parse_times([table.start], spec.numbered, f"/{field}/start")
    return parse_times(table.times or [], spec.numbered, f"/{field}/times/{{}}")


def table_grid(table: Table, times: WrittenTimes, clock: Clock, step: Step) -> tuple[Grid, int]:
    """The table's own grid, and its last row."""
    instants = times.on(clock)
    grid = Grid.through(clock, step, int(instants.max()), instants)
    return grid, _length(table) - 1 if table.start is not None else 0


def table_rows(
    table: Table, times: WrittenTimes, grid: Grid, names: tuple[str, ...], field: str, notices: list[Notice]
) -> tuple[Ints, Floats]:
    """Row numbers on `grid`, and the [rows, names] values."""
    for name in names:
        if name not in table.values:
            message = f"{quoted(name)} is missing; send it as all null if it has no values"
            raise InputError(message, pointer_to(field, "values", name))
    if unknown := [name for name in table.values if name not in names]:
        notices.append(Notice("unknown_variable", f"ignored {listed(unknown)} in {field}; expected {listed(names)}"))
    values = np.array([table.values[name] for name in names], float).T
    instants = times.on(grid.clock)
    try:
        rows, placed, remarks = place_rows(grid, instants, values[: len(instants)])
    except InputError as error:
        raise InputError(str(error), f"/{field}/{'times' if table.start is None else 'start'}") from None
    notices += remarks
    return (rows, placed) if table.start is None else (rows[0] + np.arange(len(values)), values)


def _length(table: Table) -> int:
    return len(table.times) if table.times is not None else len(next(iter(table.values.values()), []))

"""A request's `series` and `covariates`, as rows on a grid."""

import numpy as np

from eventcast.answers.requests import Table
from eventcast.arrays import Floats, Ints
from eventcast.errors import InputError, Notice, listed, pointer_to, quoted
from eventcast.history.alignment import Adjustments, OffGridError, RepeatError, merge_repeats, nearest_rows
from eventcast.history.clock import Clock
from eventcast.history.dataset import tidy
from eventcast.history.grid import Grid
from eventcast.history.spacing import fit_grid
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


def table_grid(table: Table, instants: Ints, clock: Clock, step: Step) -> tuple[Grid, int]:
    """The table's own grid, and its last row."""
    if table.start is not None:
        return Grid.through(clock, step, int(instants[0])), _length(table) - 1
    return fit_grid(clock, step, instants), 0


def table_rows(
    table: Table, instants: Ints, grid: Grid, names: tuple[str, ...], field: str, notices: list[Notice]
) -> tuple[Ints, Floats]:
    """Sorted, distinct row numbers on `grid`, and the [rows, names] values."""
    values, adjustments = _values(table, names, field, notices), Adjustments()
    try:
        rows = nearest_rows(grid, instants, adjustments)
    except OffGridError as error:
        pointer = f"/{field}/times/{error.index}" if table.start is None else f"/{field}/start"
        raise InputError(f"{error}; send one value for each of the model's steps", pointer) from None
    if table.start is not None:
        rows = rows[0] + np.arange(len(values))
    elif not (rows[1:] > rows[:-1]).all():
        order = np.argsort(rows, kind="stable")
        try:
            rows, values = merge_repeats(grid, rows[order], values[order], adjustments)
        except RepeatError as error:
            advice = "; if the clocks went back, send offsets or train with --timezone" * error.may_be_clock_change
            pointer = f"/{field}/times/{order[[error.first, error.second]].max()}"
            raise InputError(f"{error}{advice}", pointer) from None
    notices += adjustments.notices(grid.step, grid.clock)
    return rows, values


def _values(table: Table, names: tuple[str, ...], field: str, notices: list[Notice]) -> Floats:
    columns = table.values
    if any(name not in columns for name in names):
        columns = {tidy(name): column for name, column in columns.items()} | columns
    for name in names:
        if name not in columns:
            message = f"{quoted(name)} is missing; send it as all null if it has no values"
            raise InputError(message, pointer_to(field, "values", name))
    if len(table.values) > len(names):
        used = {id(columns[name]) for name in names}
        unknown = [name for name, column in table.values.items() if id(column) not in used]
        notices.append(Notice("unknown_variable", f"ignored {listed(unknown)} in {field}; expected {listed(names)}"))
    return np.array([columns[name] for name in names], float).T


def _length(table: Table) -> int:
    return len(table.times) if table.times is not None else len(next(iter(table.values.values()), []))

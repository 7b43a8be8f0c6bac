"""A request's `series` and `covariates` as rows on a grid, and its `static` as one row."""

from array import array
from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.data.alignment import Adjustments, OffGridError, RepeatError, merge_repeats, nearest_rows
from eventcast.data.clock import Clock
from eventcast.data.dataset import tidy
from eventcast.data.grid import Grid
from eventcast.data.spacing import fit_grid
from eventcast.data.spec import Spec, Variable
from eventcast.data.step import Step
from eventcast.data.times import WrittenTimes, parse_times
from eventcast.data.track import category_code
from eventcast.engine.requests import Table
from eventcast.errors import InputError, Notice, listed, pointer_to, quoted

Cells = Sequence[float | str | None]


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
    table: Table,
    instants: Ints,
    grid: Grid,
    names: tuple[str, ...],
    field: str,
    notices: list[Notice],
    texts: Mapping[str, Variable] | None = None,
) -> tuple[Ints, Floats]:
    """Sorted, distinct row numbers on `grid`, and the [rows, names] values. The columns in `texts` become codes."""
    values, adjustments = _values(table, names, texts or {}, field, notices), Adjustments()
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
            advice = "; if the clocks went back, send offsets or train with --timezone"
            pointer = f"/{field}/times/{order[[error.first, error.second]].max()}"
            raise InputError(f"{error}{advice}" if error.may_be_clock_change else str(error), pointer) from None
    notices += adjustments.notices(grid.step, grid.clock)
    return rows, values


def static_values(given: Mapping[str, float | str | None], spec: Spec, notices: list[Notice]) -> Floats:
    """[S], NaN where missing."""
    cells = {tidy(name): cell for name, cell in given.items()}
    if unknown := [name for name in cells if name not in spec.static_names]:
        remedy = f"expected {listed(spec.static_names)}" if spec.static else "train again with --static to use it"
        notices.append(Notice("unknown_variable", f"ignored {listed(unknown)} in static; {remedy}"))
    if missing := [name for name in spec.static_names if name not in cells]:
        notices.append(Notice("missing_static", f"`static` lacks {listed(missing)}, so the forecast does without"))
    values = []
    for attribute in spec.static:
        cell = cells.get(attribute.name)
        if attribute.categories:
            values.append(category_codes([cell], attribute, notices)[0])
        elif isinstance(cell, str):
            raise _not_a_number(attribute.name, cell, "static", attribute.name)
        else:
            values.append(cell)
    return np.array(values, float)


def _values(
    table: Table, names: tuple[str, ...], texts: Mapping[str, Variable], field: str, notices: list[Notice]
) -> Floats:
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
    values = np.empty((len(names), _length(table)))
    for index, name in enumerate(names):
        cells = columns[name]
        values[index] = category_codes(cells, texts[name], notices) if name in texts else _numbers(cells, name, field)
    return values.T


def _numbers(cells: Cells, name: str, field: str) -> Floats:
    """NumPy alone would take "1.5" for a number."""
    try:
        return np.frombuffer(array("d", cast("Sequence[float]", cells)))
    except TypeError:  # a null, or a text
        if str in set(map(type, cells)):
            index, text = next((index, cell) for index, cell in enumerate(cells) if isinstance(cell, str))
            raise _not_a_number(name, text, field, "values", name, index) from None
        return np.array(cells, float)


def _not_a_number(name: str, text: str, *path: str | int) -> InputError:
    return InputError(f"{quoted(name)} was trained as numbers; found the text {quoted(text)}", pointer_to(*path))


def category_codes(cells: Cells, column: Variable, notices: list[Notice]) -> Floats:
    codes = {cell: category_code(column, cell) for cell in set(cells)}
    given = {cell: code for cell, code in codes.items() if cell is not None and str(cell).strip()}
    if unseen := sorted(str(cell) for cell, code in given.items() if code != code):
        message = f"{quoted(column.name)} was never {listed(unseen, 5)} in training, so that counts as missing"
        notices.append(Notice("unseen_category", f"{message}; the model knows {listed(column.categories, 10)}"))
    return np.array([codes[cell] for cell in cells], float)


def _length(table: Table) -> int:
    return len(table.times) if table.times is not None else len(next(iter(table.values.values()), []))

"""An events file's columns: type, value and end."""

from functools import partial

import numpy as np
import pyarrow.compute as pc

from eventcast.arrays import Bools
from eventcast.data.cleaning.strays import NEAREST
from eventcast.data.dataset import ONLY_TYPE
from eventcast.errors import InputError, listed, quoted
from eventcast.io import names
from eventcast.io.ends import Ends, read_ends
from eventcast.io.ids import Labels
from eventcast.io.numbers import NumberReader
from eventcast.io.options import ReadOptions
from eventcast.io.rows import MOST_UNTIMED_IDS, Rows, timed_rows
from eventcast.io.sources import Source
from eventcast.io.table import CellError, Column


def event_rows(source: Source, options: ReadOptions, series: Rows | None, spare_good_ids: bool = False) -> Rows:
    spared, known_ids = partial(_no_strays, series=series, options=options), series.ids.labels.names if series else ()
    rows = timed_rows(source, "events", options, spared, spare_good_ids, known_ids)
    rows.time_cells.clear()
    table = rows.table
    kind, value = options.type_and_value(list(table.columns))
    rows.types = Labels.constant(ONLY_TYPE, len(rows))
    if not len(rows):
        rows.types = Labels((), rows.types.codes)
        rows.roles |= {name: role for name, role in ((kind, "type"), (value, "value")) if name}
        table.note("no_events", "there are no events below the header")
        return rows
    if kind:
        with table.blaming(kind):
            rows.types = _types(rows, Labels.of(table.columns.pop(kind)), options)
        rows.roles[kind] = "type"
    if value in table.columns and value:
        sizes = NumberReader(rows, list(table.columns), options).take(value, required=bool(options.value_column))
        if sizes is None:
            rows.leave_out([value], "text, not numbers")
        else:
            rows.numbers["value"] = sizes
            rows.roles[value] = "value"
    _take_ends(rows, options)
    used = {"type": kind, "value": value, "id": rows.has_ids, "end": rows.ends}
    flags = " or ".join(f"--{role}-column" for role, found in used.items() if not found)
    advice = f"; to use one, give {flags}" if flags else ""
    rows.leave_out(list(table.columns), f"not a time, type, id, value or end{advice}")
    return rows


def _no_strays(rows: Rows, series: Rows | None, options: ReadOptions) -> Bools:
    """Events in the time of the series, and plans however far ahead."""
    times = rows.times.written.microseconds
    spared = np.zeros(len(rows), bool)
    if series is not None:
        measured = series.times.written.microseconds
        margin = 0 if rows.times.numbered else NEAREST
        spared = (times >= measured.min() - margin) & (times <= measured.max() + margin)
    kind, _ = options.type_and_value(list(rows.table.columns))
    if kind and options.card:
        with rows.table.blaming(kind):
            types = Labels.of(rows.table.columns[kind])
        planned = options.card["planned_types"]
        is_planned = np.isin(names.respelled(types.names, planned), planned)[types.codes]
        spared |= is_planned & (times > np.median(times))
    return spared


def _take_ends(rows: Rows, options: ReadOptions) -> None:
    """Ends that cannot be read are refused if they were asked for, and else left out."""
    table = rows.table
    columns = {name: table.columns.pop(name) for name in rows.end_columns if name in table.columns}
    if not columns:
        return
    try:
        rows.ends = _ends_of_good_ids(rows, columns, options)
    except InputError as error:
        if options.end_column:
            raise
        rows.leave_out(list(columns), f"not readable as ends; {str(error).removeprefix(table.name + ', ')}")
    else:
        rows.roles |= {name: "end" for name in columns if name in rows.roles}


def _ends_of_good_ids(rows: Rows, columns: dict[str, Column], options: ReadOptions) -> Ends | None:
    """An id with an end that cannot be read is blamed, and the others' are read again without its."""
    table, labels, failures = rows.table, rows.ids.labels, 0
    while True:
        try:
            return read_ends(columns, rows.times, table.format.startswith("Excel"), options)
        except CellError as error:
            fault, code = table.cell_error(error.index, list(columns), str(error)), labels.codes[error.index]
        failures += 1
        if not options.end_column or failures > MOST_UNTIMED_IDS:
            raise fault
        rows.blame(labels.names[code], fault)
        columns = {name: pc.if_else(labels.codes == code, None, column) for name, column in columns.items()}


def _types(rows: Rows, types: Labels, options: ReadOptions) -> Labels:
    table = rows.table
    if not types.names[0]:
        blank = types.codes == 0
        message = f"{blank.sum()} events, from {table.row(blank.argmax())}, have no type"
        table.note("no_type", f"{message} and are called {quoted(ONLY_TYPE)}")
    spelled = [name or ONLY_TYPE for name in types.names]
    if options.card:
        known = names.respelled(spelled, options.card["event_types"])
        if changed := [name for name, other in zip(spelled, known, strict=True) if name != other]:
            message = f"{listed(changed)} is read as the model's type that differs in case or spaces"
            table.note("types_respelled", message)
        spelled = known
    if broken := [name for name in spelled if "\n" in name]:
        message = f"the type {listed(broken, 3)} spans several lines; if it should not, check its quotes"
        table.note("line_break", message)
    types = types.renamed(spelled)
    rows.report_look_alikes(types, "types")
    return types

"""An events file's rows: their types, values and ends, and then one log an id, matched with the series."""

from functools import partial

import numpy as np
import pyarrow.compute as pc

from eventcast.arrays import Bools, Ints
from eventcast.data.cleaning.strays import NEAREST
from eventcast.data.clock import Clock
from eventcast.data.dataset import ONLY_TYPE, EventLog, History, Series
from eventcast.errors import InputError, listed, quoted
from eventcast.io import names
from eventcast.io.ends import Ends, read_ends
from eventcast.io.ids import Labels, Parts, members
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


def histories_with(
    rows: Rows, instants: Ints, clock: Clock, series: dict[str, Series], measured: Rows | None, options: ReadOptions
) -> list[History]:
    """`series` is by id, with "" for none, and empty when there is no series file. `measured` is that file."""
    parts = {} if measured is None else measured.ids.parts
    faults = {} if measured is None else measured.faults or {}
    types = rows.types.names if rows.types else ()
    ids = rows.ids.labels
    if "" in series and rows.has_ids:
        rows.table.note("ids_ignored", f"the series has no ids, so the events of {listed(ids.names, 5)} all go with it")
        ids = Labels.constant("", len(rows))
    logs = _logs(rows, instants, _ends(rows, instants, clock, options), ids)
    if "" not in series:
        logs = _shared_out(rows, logs, {key: parts.get(key, {}) for key in series}, options)
    orphans = [key for key in logs if series and key not in series]
    if orphans:
        count = sum(len(logs[key]) for key in orphans)
        rows.table.note(
            "ids_without_series", f"{count} events are of {len(orphans)} ids with no series: {listed(orphans, 5)}"
        )
    _report_outside(rows, {key: one for key, one in series.items() if key not in faults}, logs, options)
    # A model of a series has no use for them; in training, that depends on the family.
    keys = sorted(series) if series and options.card else sorted({*series, *logs})
    return [History(key or None, series.get(key), logs.get(key) or EventLog.empty(types)) for key in keys]


def _ends(rows: Rows, starts: Ints, clock: Clock, options: ReadOptions) -> Ints:
    if rows.ends is None:
        return starts
    ends = rows.ends.on(clock, starts)
    if (early := ends < starts).any():
        if options.end_column:
            message = "the event ends before it starts; correct it, or leave its end blank"
            rows.blame_rows(early, lambda index: rows.table.error(message, index))
        else:
            message = f"{early.sum()} events, from {rows.table.row(early.argmax())}, end before they start"
            rows.table.note("ends_before_starts", f"{message}, so they count as having no end; correct them")
    return np.maximum(ends, starts)


def _logs(rows: Rows, instants: Ints, ends: Ints, ids: Labels) -> dict[str, EventLog]:
    types = rows.types or Labels((), ids.codes)
    values = rows.numbers.get("value", np.broadcast_to(np.nan, len(rows)))
    keys = (values, types.codes, instants, ids.codes)
    order = np.lexsort(keys if rows.ends is None else (ends, *keys))
    times = instants[order]
    ends = times if rows.ends is None else ends[order]
    whole = EventLog(times, types.codes[order].astype(np.int64), values[order], types.names, ends)
    as_written = np.argsort(ids.codes, kind="stable")
    if (instants[as_written] != whole.times).any():
        rows.table.note("rows_sorted", "the rows were put in order of time")
    return {key: whole[span] for key, span in ids.spans().items()}


def _shared_out(
    rows: Rows, logs: dict[str, EventLog], series_ids: dict[str, Parts], options: ReadOptions
) -> dict[str, EventLog]:
    """An event with no id counts for every id, and one with a part of an id for those that have that part."""
    own = {key: rows.ids.parts.get(key, {}) for key in logs}
    width = max(map(len, [*series_ids.values(), *own.values()]), default=0)
    groups = {key: parts for key, parts in own.items() if not key or 0 < len(parts) < width}
    ids = series_ids or {key: parts for key, parts in own.items() if key not in groups}
    groups_members = {group: keys for group, keys in members(groups, ids).items() if keys}
    if not groups_members:
        return logs
    copies = sum(len(logs[group]) * len(keys) for group, keys in groups_members.items())
    options.limits.check(f"{rows.table.name}, once for each id,", cells=copies)
    if rows.has_ids:
        count = sum(len(logs[group]) for group in groups_members)
        whose = "have no id and count for all" if list(groups_members) == [""] else "count for several of the"
        rows.table.note("events_shared", f"{count} events {whose} {len(ids)} ids, which makes {copies:,} of them")
    elif len(ids) > 1 and len(rows):
        rows.table.note("events_shared", f"there is no id column, so every event counts for all {len(ids)} ids")
    pieces = {key: [log] for key, log in logs.items() if key not in groups_members}
    for group, keys in groups_members.items():
        for key in keys:
            pieces.setdefault(key, []).append(logs[group])
    return {key: _merged(parts) for key, parts in pieces.items()}


def _merged(logs: list[EventLog]) -> EventLog:
    if len(logs) == 1:
        return logs[0]
    both = EventLog.joined(logs)
    return EventLog.sorted(both.times, both.codes, both.values, both.names, both.ends)


def _report_outside(rows: Rows, series: dict[str, Series], logs: dict[str, EventLog], options: ReadOptions) -> None:
    card = None if options.as_format_1 else options.card
    planned = card["planned_types"] if card else ()  # these are meant to come later
    before = after = 0
    for key in series.keys() & logs.keys():
        log = logs[key]
        grid, steps = series[key].grid, len(series[key].values)
        until_start, until_end = log.times.searchsorted((grid.time(-1), grid.time(steps - 1)), side="right").tolist()
        before += until_start
        after += sum(log.names[code] not in planned for code in log.codes[until_end:].tolist())
    if before:
        rows.table.note("events_before_series", f"{_events_come(before)} before the series starts")
    if after:
        count = "only up to --origin" if card else "only if planned, or up to a forecast's --origin"
        rows.table.note(
            "events_after_series", f"{_events_come(after)} after the series ends; such events count {count}"
        )


def _events_come(count: int) -> str:
    return "1 event comes" if count == 1 else f"{count} events come"

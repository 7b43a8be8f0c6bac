"""An events file's rows, as one log an id, matched with the series."""

import numpy as np

from eventcast.arrays import Ints
from eventcast.data.clock import Clock
from eventcast.data.dataset import EventLog, History, Series
from eventcast.errors import listed
from eventcast.io.ids import Labels, Parts, members
from eventcast.io.options import ReadOptions
from eventcast.io.rows import Rows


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

"""An events file's rows, as one log an id, matched with the series."""

import numpy as np

from eventcast.arrays import Ints
from eventcast.errors import listed
from eventcast.files.labels import Labels
from eventcast.files.options import ReadOptions
from eventcast.files.rows import Rows
from eventcast.history.dataset import EventLog, History, Series


def histories_with(rows: Rows, instants: Ints, series: dict[str, Series], options: ReadOptions) -> list[History]:
    """`series` is by id, with "" for none, and empty when there is no series file."""
    types = rows.types.names if rows.types else ()
    ids = rows.ids
    if "" in series and rows.has_ids:
        rows.table.note("ids_ignored", f"the series has no ids, so the events of {listed(ids.names, 5)} all go with it")
        ids = Labels.constant("", len(rows))
    logs = _logs(rows, instants, ids)
    if series and "" not in series and "" in logs:
        if len(series) > 1 and len(rows):
            rows.table.note("events_shared", f"there is no id column, so every event counts for all {len(series)} ids")
        options.limits.check(f"{rows.table.name}, once for each id,", cells=len(rows) * len(series))
        logs = dict.fromkeys(series, logs[""])
    orphans = [key for key in logs if series and key not in series]
    if orphans:
        count = sum(len(logs[key]) for key in orphans)
        rows.table.note(
            "ids_without_series", f"{count} events are of {len(orphans)} ids with no series: {listed(orphans, 5)}"
        )
    _report_outside(rows, series, logs)
    # A model of a series has no use for them; in training, that depends on the family.
    keys = sorted(series) if series and options.card else sorted({*series, *logs})
    return [History(key or None, series.get(key), logs.get(key) or EventLog.empty(types)) for key in keys]


def _logs(rows: Rows, instants: Ints, ids: Labels) -> dict[str, EventLog]:
    types = rows.types or Labels((), ids.codes)
    values = rows.numbers.get("value", np.broadcast_to(np.nan, len(rows)))
    order = np.lexsort((values, types.codes, instants, ids.codes))
    whole = EventLog(instants[order], types.codes[order].astype(np.int64), values[order], types.names)
    as_written = np.argsort(ids.codes, kind="stable")
    if (instants[as_written] != whole.times).any():
        rows.table.note("rows_sorted", "the rows were put in order of time")
    return {key: whole[span] for key, span in ids.spans().items()}


def _report_outside(rows: Rows, series: dict[str, Series], logs: dict[str, EventLog]) -> None:
    before = after = 0
    for key in series.keys() & logs.keys():
        start, end = series[key].grid.times(np.array([-1, len(series[key].values) - 1]))
        until_start, until_end = np.searchsorted(logs[key].times, [start, end], side="right")
        before, after = before + int(until_start), after + len(logs[key]) - int(until_end)
    if before:
        rows.table.note("events_before_series", f"{before} events come before their series starts")
    if after:
        rows.table.note("events_after_series", f"{after} events come after their series ends; only planned ones count")

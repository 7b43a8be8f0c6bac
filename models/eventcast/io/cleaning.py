"""Sentinels, taken out of a series' rows before any are summed or averaged."""

from collections.abc import Mapping

import numpy as np

from eventcast.arrays import Ints
from eventcast.data.cleaning.sentinels import Readings, is_outside, sentinels_among
from eventcast.data.clock import Clock
from eventcast.errors import quoted
from eventcast.io.options import ReadOptions
from eventcast.io.rows import Rows, SortedRows
from eventcast.io.table import Table


def remove_sentinels(
    rows: Rows, data: SortedRows, events: Mapping[str, Ints], clock: Clock, options: ReadOptions
) -> dict[str, list[float]]:
    """Returns those removed, by column. `events` are their times by id, with "" for those of every id."""
    if options.keep_all:
        return {}
    spans, no_events = rows.ids.labels.spans(), np.empty(0, np.int64)
    removed: dict[str, list[float]] = {}
    for name, column in zip(data.names, data.values.T, strict=True):
        if name in rows.categories or name in options.static:
            continue
        ids = [
            Readings(data.instants[span], column[span], (events.get(key, no_events), events.get("", no_events)))
            for key, span in spans.items()
        ]
        sentinels = sorted({*sentinels_among(ids, clock), *options.remembered.get("sentinels", {}).get(name, ())})
        for value in sentinels:
            cells = np.concatenate([is_outside(one.values, value, sentinels) for one in ids])
            if not cells.any():
                continue
            # 0 is so often real that only the user can take it out.
            is_removed = options.cleans and value != 0
            rows.table.note("sentinel", _message(name, value, rows.table, np.flatnonzero(cells), is_removed))
            if is_removed:
                column[cells] = np.nan
                if name not in (*options.covariates, *options.past_covariates):
                    data.had_sentinel[cells] = True
                removed.setdefault(name, []).append(value)
    return removed


def _message(name: str, value: float, table: Table, rows: Ints, is_removed: bool) -> str:
    number = f"{value:.15g}"
    where = f"{len(rows)} rows, from " * (len(rows) > 1) + table.row(rows[table.rows[rows].argmin()])
    seen = f"{number} in {quoted(name)} stands apart from the other values ({where})"
    if is_removed:
        return f"{seen} and counts as missing; give --missing={number} to confirm that, or --keep-all if it is real"
    return f"{seen}; if it means no value, give --missing={number}"

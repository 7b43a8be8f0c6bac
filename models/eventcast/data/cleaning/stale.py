"""Ids whose feed seems to have stopped: their data ends well before that of the others."""

import math
from collections.abc import Sequence

import numpy as np

from eventcast.arrays import Ints
from eventcast.data.dataset import Dataset, History
from eventcast.data.times import format_time
from eventcast.errors import Notice

_GAPS = 3  # of an id's own long gaps, so that a slow seller or a quiet machine is not stale
_FEWEST_RECORDS = 20  # from which sales or events show what a long gap is
_LATEST = 0.9  # the quantile of the ends that stands for the present, since one id's clock may run ahead


def stale_ids(
    dataset: Dataset, variables: Sequence[str], planned: Sequence[str] = (), origin: int | None = None
) -> dict[str, Notice]:
    """By the `variables`, or with none by the events that are not `planned`. Nothing after `origin` counts."""
    has_zeros = dataset.reading.get("absent") == "zero"  # which hide where the rows stop

    def records(history: History, which: slice = slice(None)) -> Ints:
        if not variables:
            times = history.events.times[~np.isin(history.events.names, planned)[history.events.codes]]
            return (times if origin is None else times[times <= origin])[which]
        if (series := history.series) is None:
            return np.empty(0, np.int64)
        stop = None if origin is None else max(math.floor(series.grid.position(origin)) + 1, 0)
        values = series.columns(variables, slice(stop))
        return series.grid.times(np.flatnonzero((np.abs(values) > 0 if has_zeros else values == values).any(1))[which])

    histories = [history for history in dataset.histories if history.id and not history.fault]
    ends = [int(times[-1]) if (times := records(history, slice(-1, None))).size else None for history in histories]
    if len(known := [end for end in ends if end is not None]) < 2:
        return {}
    present, step = int(np.quantile(known, _LATEST, method="higher")), dataset.step.length if dataset.step else 0
    stale = {}
    for history, end in zip(histories, ends, strict=True):
        if end is None or present - end <= _GAPS * step:
            continue
        gaps = np.diff(np.unique(records(history)))
        if (has_zeros or not variables) and len(gaps) < _FEWEST_RECORDS:
            continue
        if present - end > _GAPS * (np.quantile(gaps, 0.99, method="higher") if gaps.size else 0):
            last, others = (format_time(time, dataset.clock) for time in (end, present))
            message = f"this id's data ends at {last}, while that of others runs to {others}; its feed may have stopped"
            stale[str(history.id)] = Notice("stale", message)
    return stale

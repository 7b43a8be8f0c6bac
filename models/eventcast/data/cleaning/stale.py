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
    dataset: Dataset,
    variables: Sequence[str],
    planned: Sequence[str] = (),
    origin: int | None = None,
    present: int | None = None,
) -> dict[str, Notice]:
    """By the `variables`, or with none by the events that are not `planned`. Nothing after `origin` counts.

    `present` is for a data set that has only some of the ids.
    """
    ends = last_records(dataset, variables, planned, origin)
    if (present := present_of(list(ends.values())) if present is None else present) is None:
        return {}
    step, stale = dataset.step.length if dataset.step else 0, {}
    for history in dataset.histories:
        if (end := ends.get(history.id)) is None or present - end <= _GAPS * step:
            continue
        gaps = np.diff(np.unique(_records(dataset, history, variables, planned, origin)))
        if (_has_zeros(dataset) or not variables) and len(gaps) < _FEWEST_RECORDS:
            continue
        if present - end > _GAPS * (np.quantile(gaps, 0.99, method="higher") if gaps.size else 0):
            last, others = (format_time(time, dataset.clock) for time in (end, present))
            message = f"this id's data ends at {last}, while that of others runs to {others}; its feed may have stopped"
            stale[str(history.id)] = Notice("stale", message)
    return stale


def last_records(
    dataset: Dataset, variables: Sequence[str], planned: Sequence[str], origin: int | None
) -> dict[str | None, int]:
    histories = (history for history in dataset.histories if history.id and not history.fault)
    found = ((one.id, _records(dataset, one, variables, planned, origin, slice(-1, None))) for one in histories)
    return {key: times.item() for key, times in found if times.size}


def present_of(ends: Sequence[int]) -> int | None:
    return int(np.quantile(ends, _LATEST, method="higher")) if len(ends) >= 2 else None


def _has_zeros(dataset: Dataset) -> bool:
    """They hide where the rows stop."""
    return dataset.reading.get("absent") == "zero"


def _records(
    dataset: Dataset,
    history: History,
    variables: Sequence[str],
    planned: Sequence[str],
    origin: int | None,
    which: slice = slice(None),
) -> Ints:
    if not variables:
        times = history.events.times[~np.isin(history.events.names, planned)[history.events.codes]]
        return (times if origin is None else times[times <= origin])[which]
    if (series := history.series) is None:
        return np.empty(0, np.int64)
    stop = None if origin is None else max(math.floor(series.grid.position(origin)) + 1, 0)
    values = series.columns(variables, slice(stop))
    is_record = np.abs(values) > 0 if _has_zeros(dataset) else values == values
    return series.grid.times(np.flatnonzero(is_record.any(1))[which])

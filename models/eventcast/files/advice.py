"""What is readable, but likely to make a poor model."""

from collections.abc import Iterator

import numpy as np

from eventcast import limits
from eventcast.arrays import Floats, Ints
from eventcast.errors import listed, quoted
from eventcast.history.dataset import Dataset

FEW_STEPS, FEW_EVENTS, RARE = 100, 100, 10
_SENTINELS = (-99, -999, -9999, -99999, -99.9, -999.9, 999, 9999, 99999, 999.9, 9999.9)


def variable_values(dataset: Dataset, index: int) -> Floats:
    """One column over all ids, with NaN where it is missing."""
    return np.concatenate([history.series.values[:, index] for history in dataset.histories if history.series])


def type_counts(dataset: Dataset) -> Ints:
    codes = np.concatenate([history.events.codes for history in dataset.histories])
    return np.bincount(codes, minlength=len(dataset.event_types))


def advice_on(dataset: Dataset) -> list[str]:
    return [*_on_series(dataset), *_on_events(dataset)]


def _on_series(dataset: Dataset) -> Iterator[str]:
    if len(dataset.columns) > limits.VARIABLES:
        yield f"a model takes up to {limits.VARIABLES} columns; choose them with --columns"
    for index, name in enumerate(dataset.columns):
        values = variable_values(dataset, index)
        given = values[~np.isnan(values)]
        if not index and len(values) < FEW_STEPS:
            yield f"the series has only {len(values)} steps; expect wide bands, or add history"
        if len(given) < len(values) / 2:
            share = 1 - len(given) / len(values)
            yield f"{quoted(name)} is missing at {share:.0%} of steps; consider a longer --step with --aggregate mean"
        if given.size and given.min() == given.max():
            yield f"{quoted(name)} is always {given[0]:g}; leave it out with --columns, unless that is expected"
        elif len(given) > RARE and (np.diff(given) == 1).all():
            yield f"{quoted(name)} only counts the rows; leave it out with --columns"
        elif given.size:
            yield from _on_sentinels(name, given)


def _on_sentinels(name: str, values: Floats) -> Iterator[str]:
    for extreme in sorted({values.min(), values.max()}.intersection(_SENTINELS)):
        others = values[values != extreme]
        if np.abs(others - extreme).min() > np.ptp(others):
            yield f"{extreme:g} in {quoted(name)} stands apart; if it means no value, give --missing={extreme:g}"


def _on_events(dataset: Dataset) -> Iterator[str]:
    counts = type_counts(dataset)
    if not dataset.columns and counts.sum() < FEW_EVENTS:
        yield f"the log has only {counts.sum()} events; a model of a log alone needs hundreds"
    if len(counts) > limits.EVENT_TYPES:
        yield f"a model keeps {limits.EVENT_TYPES} of the {len(counts)} event types and pools the rarest; or group them"
    elif rare := [name for name, count in zip(dataset.event_types, counts, strict=True) if count < RARE]:
        yield f"{listed(rare, 5)} happened fewer than {RARE} times, too few to learn much from"
    copies = 0
    for log in (history.events for history in dataset.histories):
        same_value = (log.values[1:] == log.values[:-1]) | (np.isnan(log.values[1:]) & np.isnan(log.values[:-1]))
        copies += int(np.count_nonzero((np.diff(log.times) == 0) & (np.diff(log.codes) == 0) & same_value))
    if copies:
        yield f"{copies} events equal another in time, type and value; each counts, so remove any that are copies"

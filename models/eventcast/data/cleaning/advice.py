"""What is readable, but likely to make a poor model."""

from collections.abc import Iterator, Sequence

import numpy as np

from eventcast import limits
from eventcast.arrays import Floats, Ints
from eventcast.data.cleaning.findings import as_argument
from eventcast.data.cleaning.meters import is_meter
from eventcast.data.clock import MINUTE, SECOND
from eventcast.data.dataset import Dataset, EventLog
from eventcast.errors import Notice, listed, quoted

FEW_STEPS, FEW_EVENTS, RARE = 100, 100, 10


def how_to_aggregate(columns: Sequence[str], meters: Sequence[str]) -> str:
    """The options that combine rows rightly. A meter's readings must be neither added nor averaged."""
    usual = "--aggregate sum for amounts such as sales, or --aggregate mean for levels such as temperature"
    if len(columns) > len(meters) + 1:
        usual += "; each column may have its own rule, as in --aggregate sales=sum,price=mean"
    if not meters:
        return usual
    if len(meters) == len(columns):
        return f"--aggregate last --cumulative {as_argument(meters)}, as suits a meter's readings"
    return f"--cumulative {as_argument(meters)}, which keeps a meter's last reading, and for the rest {usual}"


def variable_values(dataset: Dataset, index: int) -> Floats:
    """One column over all ids, with NaN where it is missing."""
    return np.concatenate([history.series.values[:, index] for history in dataset.histories if history.series])


def type_counts(dataset: Dataset) -> Ints:
    codes = np.concatenate([history.events.codes for history in dataset.histories])
    return np.bincount(codes, minlength=len(dataset.event_types))


def advice_on(dataset: Dataset, variables: Sequence[str], meters: Sequence[str], gaps_explained: bool) -> list[Notice]:
    """For training. `variables` are the columns to be forecast."""
    messages = [*_on_series(dataset, variables, meters, gaps_explained), *_on_events(dataset)]
    return [Notice("advice", message) for message in messages]


def _on_series(
    dataset: Dataset, variables: Sequence[str], meters: Sequence[str], gaps_explained: bool
) -> Iterator[str]:
    if len(dataset.columns) > limits.VARIABLES:
        yield f"a model takes up to {limits.VARIABLES} columns; choose them with --columns"
    steps = sum(len(history.series.values) for history in dataset.histories if history.series)
    if 0 < steps < FEW_STEPS:
        yield f"the series has only {steps} steps; expect wide bands, or add history"
    to_combine = ""
    for name in variables:
        values = variable_values(dataset, dataset.columns.index(name))
        given = values[~np.isnan(values)]
        if len(given) < steps / 2 and not gaps_explained:
            if not to_combine:
                longest = max((one.series for one in dataset.histories if one.series), key=lambda one: len(one.values))
                rising = [one for one in variables if one in meters or is_meter(longest.columns([one])[:, 0])]
                to_combine = how_to_aggregate(variables, rising)
            remedy = "leave it out with --columns, or" if len(variables) > 1 else "if rows come at uneven times,"
            yield (
                f"{quoted(name)} is missing at {1 - len(given) / steps:.0%} of steps; "
                f"{remedy} give a longer --step and {to_combine}"
            )
        if given.size and given.min() == given.max():
            yield f"{quoted(name)} is always {given[0]:g}; leave it out with --columns, unless that is expected"
        elif len(variables) > 1 and len(given) > RARE and (np.diff(given) == 1).all():
            yield f"{quoted(name)} only counts the rows; leave it out with --columns"


def _on_events(dataset: Dataset) -> Iterator[str]:
    counts = type_counts(dataset)
    if not dataset.columns and counts.sum() < FEW_EVENTS:
        yield f"the log has only {counts.sum()} events; a model of a log alone needs hundreds"
    if len(counts) > limits.EVENT_TYPES:
        yield f"a model keeps {limits.EVENT_TYPES} of the {len(counts)} event types and pools the rarest; or group them"
    elif rare := [name for name, count in zip(dataset.event_types, counts, strict=True) if count < RARE]:
        yield f"{listed(rare, 5)} happened fewer than {RARE} times, too few to learn much from"
    copies = by_chance = 0
    for log in (history.events for history in dataset.histories):
        same_value = (log.values[1:] == log.values[:-1]) | (np.isnan(log.values[1:]) & np.isnan(log.values[:-1]))
        same_times = (np.diff(log.times) == 0) & (np.diff(log.ends) == 0)
        copies += int(np.count_nonzero(same_times & (np.diff(log.codes) == 0) & same_value))
        by_chance += _ties_by_chance(log)
    if copies > 3 * by_chance:
        yield f"{copies} events equal another in time, type and value; each counts, so remove any that are copies"


def _ties_by_chance(log: EventLog) -> int:
    """Times are cut to a second or a minute. Events of a type fall in one such tick half as often as in neighbours."""
    tick = SECOND if (log.times % MINUTE).any() else MINUTE
    order = np.argsort(log.codes, kind="stable")
    in_next_tick = (np.diff(log.times[order]) == tick) & (np.diff(log.codes[order]) == 0)
    return int(np.count_nonzero(in_next_tick)) // 2

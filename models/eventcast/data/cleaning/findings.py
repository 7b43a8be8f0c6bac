"""What the data shows of its meaning, and what is likely to make a poor model, as notices that name the remedy."""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from eventcast import limits
from eventcast.arrays import Bools, Floats, Ints
from eventcast.data.cleaning.absence import closed_slots, omits_zeros
from eventcast.data.cleaning.meters import FEWEST_READINGS, is_meter
from eventcast.data.clock import DAY, MINUTE, SECOND
from eventcast.data.dataset import Dataset, EventLog, Series
from eventcast.errors import Notice, listed

_MOST_IDS, _MOST_STEPS = 500, 100_000  # that are examined; what they show holds for all
_LONGEST_METER_STEP = 31 * DAY  # by quarters and years, anything that grows only rises
FEW_STEPS, FEW_EVENTS, RARE = 100, 100, 10


@dataclass(frozen=True)
class Measured:
    """One id's series, with the steps that had a row."""

    series: Series
    present: Bools

    def column(self, name: str) -> Floats:
        return self.series.values[:, self.series.names.index(name)]


def _sample(ids: Sequence[Measured]) -> list[Measured]:
    """Some of the ids, each with its latest steps."""
    sample = []
    for one in ids[:: len(ids) // _MOST_IDS + 1]:
        if (start := len(one.present) - _MOST_STEPS) > 0:
            series = replace(one.series, grid=one.series.grid.moved(start), values=one.series.values[start:])
            sample.append(Measured(series, one.present[start:]))
        else:
            sample.append(one)
    return sample


def meter_notices(ids: Sequence[Measured], names: Sequence[str], verb: str) -> Iterator[Notice]:
    """`verb` is how the user comes to use an option: "give", or "train with"."""
    if ids[0].series.grid.step.length > _LONGEST_METER_STEP:
        return
    meters = []
    for name in names:
        columns = [one.column(name) for one in _sample(ids)]
        moving = [values for values in columns if len(np.unique(values)) >= FEWEST_READINGS / 2]
        if moving and np.mean([is_meter(values) for values in moving]) >= 0.7:
            meters.append(name)
    if meters:
        advice = f"to forecast its changes, so that it never falls, {verb} --cumulative {as_argument(meters)}"
        yield Notice("meter", f"{listed(meters)} only rises, as a meter does; {advice}")


def absence_notices(ids: Sequence[Measured], names: Sequence[str], verb: str) -> Iterator[Notice]:
    absent = closed = without_zeros = 0
    for one in _sample(ids):
        count = int(np.count_nonzero(~one.present))
        absent += count
        if count and closed_slots(one.series.grid, one.present).any():
            closed += count
        elif count and any(omits_zeros(one.column(name), one.present) for name in names):
            without_zeros += count
    if 2 * (closed + without_zeros) <= absent:
        return
    if closed > without_zeros:
        seen = "rows are absent at the same times of each day or week, as when a place is closed"
        meaning = "the value is 0 then"
    else:
        seen = "rows are often absent and the amounts are never 0, as when only sales are recorded"
        meaning = "no row means 0"
    advice = f"if {meaning}, {verb} --absent zero, or forecasts will be too high; if it is unknown, --absent missing"
    yield Notice("absent_rows", f"{seen}; {advice}")


def as_argument(names: Sequence[str]) -> str:
    """Names as one word of a command line."""
    text = ",".join(names)
    return shlex.quote(text) if text.isprintable() else repr(text)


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
    sparse = []
    for name in variables:
        values = variable_values(dataset, dataset.columns.index(name))
        given = values[~np.isnan(values)]
        if len(given) < steps / 2 and not gaps_explained:
            sparse.append((name, 1 - len(given) / steps))
        if given.size and given.min() == given.max():
            yield f"{name!r} is always {given[0]:g}; leave it out with --columns, unless that is expected"
        elif len(variables) > 1 and len(given) > RARE and (np.diff(given) == 1).all():
            yield f"{name!r} only counts the rows; leave it out with --columns"
    if sparse:
        longest = max((one.series for one in dataset.histories if one.series), key=lambda one: len(one.values))
        rising = [name for name in variables if name in meters or is_meter(longest.columns([name])[:, 0])]
        remedy = "leave it out with --columns, or" if len(variables) > len(sparse) else "if rows come at uneven times,"
        seen = f"{listed([name for name, _ in sparse])} is missing at {min(share for _, share in sparse):.0%} of steps"
        yield f"{seen}; {remedy} give a longer --step and {how_to_aggregate(variables, rising)}"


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

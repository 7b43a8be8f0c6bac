"""What a series' values show of their meaning, as notices that name the option to give."""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from eventcast.arrays import Bools, Floats
from eventcast.data.cleaning.absence import closed_slots, omits_zeros
from eventcast.data.cleaning.meters import FEWEST_READINGS, is_meter
from eventcast.data.clock import DAY
from eventcast.data.dataset import Series
from eventcast.errors import Notice, listed

_MOST_IDS, _MOST_STEPS = 500, 100_000  # that are examined; what they show holds for all
_LONGEST_METER_STEP = 31 * DAY  # by quarters and years, anything that grows only rises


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

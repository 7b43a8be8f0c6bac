"""Rows that are absent for a reason: the place was closed, or there was nothing to record."""

import numpy as np

from eventcast.arrays import Bools, Floats, Ints
from eventcast.data.clock import DAY
from eventcast.data.grid import Grid

_FEWEST_CYCLES = 3
_NEARLY_ALWAYS, _MOSTLY = 0.9, 0.6
_FEWEST_GAPS, _LEAST_ABSENT = 5, 0.05
_NEAR_ZERO = 0.25  # of the median
_COMMON = 0.1
_OFTEN_ABSENT = 0.3


def closed_slots(grid: Grid, present: Bools) -> Bools:
    """The steps at times of the week or the day that hardly ever have a row. None, unless that explains most gaps."""
    if grid.clock.numbered or grid.step.length > DAY or present.all():
        return np.zeros(len(present), bool)
    return timetable(grid.clock.wall(grid.times(np.arange(len(present)))), ~present)


def timetable(wall: Ints, holds: Bools) -> Bools:
    """The times at which something nearly always holds, week after week or day after day, if it seldom does else."""
    for period in (7 * DAY, DAY):
        _, slots, cycles = np.unique(wall % period, return_inverse=True, return_counts=True)
        shares = np.bincount(slots, holds) / cycles
        regular: Bools = ((shares >= _NEARLY_ALWAYS) & (cycles >= _FEWEST_CYCLES))[slots]
        if regular.all() or not regular.any():
            continue
        if regular[holds].mean() >= _MOSTLY and holds[~regular].mean() <= 1 - _MOSTLY:
            return regular
    return np.zeros(len(wall), bool)


def omits_zeros(values: Floats, present: Bools) -> bool:
    """Whether rows are absent here and there, among amounts that are never 0 though they well might be."""
    gaps = np.count_nonzero(present[:-1] & ~present[1:])
    amounts = values[~np.isnan(values)]
    if gaps < _FEWEST_GAPS or 1 - present.mean() < _LEAST_ABSENT or not amounts.size:
        return False
    lowest = amounts.min()
    if lowest <= 0:
        return False
    if 1 - present.mean() >= _OFTEN_ABSENT and not (amounts % 1).any():  # lumpy orders
        return True
    # One unit, or the price of one, is a common amount where none is common too.
    is_unit = (amounts == lowest).mean() >= _COMMON and (lowest == 1 or (amounts == 2 * lowest).any())
    return bool(is_unit or np.quantile(amounts, 0.05) <= _NEAR_ZERO * np.median(amounts))


def with_zeros(values: Floats, present: Bools, columns: list[int], steps: int) -> Floats:
    """At least `steps` rows, with 0 in `columns` wherever one of the first `steps` is absent."""
    added = max(steps - len(values), 0)
    values = np.concatenate([values, np.full((added, values.shape[1]), np.nan)])
    absent = np.flatnonzero(~np.append(present, np.zeros(added, bool))[: max(steps, 0)])
    for column in columns:
        values[absent, column] = 0
    return values

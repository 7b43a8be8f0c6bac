"""Meters: columns of running totals, which a model sees as the change in each step."""

import numpy as np

from eventcast.arrays import Floats

# After a fall, a reading no larger than this quantile of the rises is taken to have been counted from zero.
_RESTART_QUANTILE = 0.99


def changes(readings: Floats, stands_still: bool = False) -> Floats:
    """The rise into each row: NaN in the first, and where a new meter leaves it unknown.

    A gap's rise cannot be dated, so it is left out. Only a meter that is mostly gaps has it shared evenly, since
    nothing else would remain. With `stands_still`, a meter is unchanged wherever it has no reading.
    """
    result = np.full(len(readings), np.nan)
    rows = np.flatnonzero(~np.isnan(readings))
    if len(rows) < 2:
        return result
    rises = _rises(readings[rows])
    steps = np.diff(rows)
    if stands_still:
        result[rows[0] + 1 :] = 0.0
        result[rows[1:]] = rises
    elif 2 * np.count_nonzero(steps == 1) >= steps.sum():
        result[rows[1:]] = np.where(steps == 1, rises, np.nan)
    else:
        result[rows[0] + 1 : rows[-1] + 1] = np.repeat(rises / steps, steps)
    return result


def _rises(readings: Floats) -> Floats:
    rises = np.diff(readings)
    fell = rises < 0
    if fell.any():
        largest = 0.0 if fell.all() else np.quantile(rises[~fell], _RESTART_QUANTILE, method="lower")
        after = readings[1:][fell]
        rises[fell] = np.where((after >= 0) & (after <= largest), after, np.nan)
    return rises

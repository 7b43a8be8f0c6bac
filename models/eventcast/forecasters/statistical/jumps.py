"""What events that may yet come do to a forecast's bands.

Many small effects only widen them. A rare, large one, such as an outage, leaves the usual values as they are and adds
a second mode. Both are a Poisson number of equal jumps, whose rate and size are found from the effects' cumulants.
"""

from typing import NamedTuple

import numpy as np

from eventcast.arrays import Floats, clamp
from eventcast.distributions.quantiles import from_log_odds, log_odds

MOST_JUMPS = 3.0  # expected at one step. The effects of more are as good as normal
_COUNTS = np.arange(11)
_FACTORIALS = np.cumprod(np.maximum(_COUNTS, 1))
_TAIL = 30.0  # log-odds by which the outer segments of a distribution are continued


class Unforeseen(NamedTuple):
    """[H] cumulants, on the transformed scale. The mean is in the forecast already."""

    variance: Floats
    third: Floats

    def as_jumps(self, usual_variance: Floats) -> tuple[Floats, Floats]:
        """The rate and the size of the jumps. Those that the usual errors hide get a rate of 0."""
        rate = self.variance**3 / np.maximum(self.third**2, self.variance**3 / MOST_JUMPS + 1e-300)
        size = np.cbrt(self.third / np.maximum(rate, 1e-100))
        return rate * clamp(2 * np.abs(size) / np.sqrt(usual_variance + 1e-300) - 1, 0, 1), size


def with_jumps(quantiles: Floats, levels: Floats, rate: float, size: float) -> Floats:
    """[Q] of the sum of a variable with these quantiles and a Poisson number of jumps, less the jumps' mean."""
    chances, shifts = rate**_COUNTS / _FACTORIALS, (_COUNTS - rate) * size
    odds = log_odds(levels)
    slopes = np.diff(quantiles)[[0, -1]] / np.diff(odds)[[0, -1]]
    knots = np.r_[quantiles[0] - _TAIL * slopes[0], quantiles, quantiles[-1] + _TAIL * slopes[1]]
    values = np.sort(np.add.outer(shifts, quantiles), axis=None)
    each = np.interp(values - shifts[:, None], knots, np.r_[odds[0] - _TAIL, odds, odds[-1] + _TAIL])
    below = chances @ from_log_odds(each) / chances.sum()
    return np.asarray(np.interp(odds, log_odds(clamp(below, 1e-12, 1 - 1e-12)), values))

"""How far into the tails of its forecast a value lies, from nothing but the forecast's quantiles."""

import math
import sys
from dataclasses import dataclass
from typing import Self

import numpy as np

from eventcast.arrays import Floats
from eventcast.distributions.quantiles import from_log_odds

_ODDS = np.linspace(-9, 9, 73)  # log-odds: the levels from about one in 8,000 to as near to one
LEVELS: list[float] = from_log_odds(_ODDS).tolist()
_FARTHEST = 200.0  # log-odds. Out to here a tail goes on as its outer levels do, and beyond it all values are alike
_OUTER = 16  # levels
_JUDGED_AT = 0.05  # the share of scores above the quantile
_MOST_INFLATION = 2.0
_PRIOR_SCORES = 50


@dataclass(frozen=True)
class Tails:
    """One value's distribution, as lines through its quantiles against their log-odds."""

    quantiles: Floats
    odds: Floats
    tolerance: float  # a value this near to a quantile equals it

    @classmethod
    def of(cls, quantiles: Floats, tolerance: float) -> Self:
        """From the quantiles at LEVELS."""
        quantiles = np.maximum.accumulate(quantiles.astype(float))
        onward = (_FARTHEST - _ODDS[-1]) / (_ODDS[_OUTER] - _ODDS[0])
        lowest = quantiles[0] - onward * (quantiles[_OUTER] - quantiles[0])
        highest = quantiles[-1] + onward * (quantiles[-1] - quantiles[-1 - _OUTER])
        return cls(np.r_[lowest, quantiles, highest], np.r_[-_FARTHEST, _ODDS, _FARTHEST], tolerance)

    @property
    def median(self) -> float:
        return float(np.interp(0, self.odds, self.quantiles))

    def score(self, value: float) -> float:
        """Minus log10 of the two-sided p-value. Each tail includes the value itself, which matters for counts."""
        at_most = np.interp(value + self.tolerance, self.quantiles, self.odds)
        at_least = -np.interp(value - self.tolerance, self.quantiles, self.odds)
        log_tail = -np.logaddexp(0, -min(at_most, at_least))
        return max(-(float(log_tail) + math.log(2)) / math.log(10), 0.0)

    def ordinary(self, rate: float) -> tuple[float, float]:
        """The values between which the p-value is at least `rate`."""
        odds = math.log(2 - rate) - math.log(max(rate, sys.float_info.min))
        low, high = np.interp([-odds, odds], self.odds, self.quantiles).tolist()
        return low, high


def inflation(scores: Floats) -> float:
    """By how much a stretch's scores run higher than a calibrated forecast's would, as when a series has grown noisier.

    It goes by one quantile and is bounded, so that the anomalies among them cannot hide themselves.
    """
    if not len(scores):
        return 1.0
    ratio = np.quantile(scores, 1 - _JUDGED_AT) / -math.log10(_JUDGED_AT)
    weight = len(scores) / (len(scores) + _PRIOR_SCORES)
    return 1 + weight * (float(np.clip(ratio, 1, _MOST_INFLATION)) - 1)

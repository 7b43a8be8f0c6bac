"""Scores of each type's number of events over the horizon: its bands, and the chance of at least one."""

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.evaluation.predictions import CRPS_LEVELS, CountForecast
from eventcast.evaluation.scores.probabilities import ProbabilityTally
from eventcast.evaluation.scores.series import crps
from eventcast.evaluation.scores.tally import Line, Statistic, Sums

_TENTHS = np.arange(1, 10) / 10
_LEVEL_WIDTH = 1 / len(CRPS_LEVELS)  # the probability that each quantile stands for


class CountTally:
    def __init__(self) -> None:
        self.at_least_one = ProbabilityTally()
        self._sums = Sums()

    def add(self, truth: Ints, forecast: CountForecast) -> None:
        """`truth` is [C]."""
        below = _share_below(truth, forecast.quantiles).mean(1)
        self._sums.add("count_crps", (crps(truth - forecast.quantiles).mean(), 1))
        self._sums.add("count_cover80", (below[-1] - below[0], 1))
        self._sums.add("below", below)
        self.at_least_one.add(forecast.at_least_one, truth > 0)

    def statistics(self) -> dict[str, Statistic]:
        bands = {name: self._sums.ratio(name) for name in ("count_crps", "count_cover80")}
        return bands | {"any_brier": self.at_least_one.brier()}

    def calibration(self) -> Line:
        return _TENTHS, self._sums.table("below").mean(0)


def _share_below(truth: Ints, quantiles: Floats) -> Floats:
    """[tenths, C] how much of each count lies below the levels 0.1 to 0.9.

    A count often equals many quantiles, so it is spread evenly over their levels: the non-randomised PIT of
    "Predictive Model Assessment for Count Data". A perfect forecast then gives each level, however small the counts.
    """
    low = np.mean(quantiles < truth, axis=0)
    high = np.mean(quantiles <= truth, axis=0)
    margin = np.where(low == high, _LEVEL_WIDTH / 2, 0)  # between two quantiles, it may be at any level between theirs
    return np.asarray(np.clip((_TENTHS[:, None] - low + margin) / (high - low + 2 * margin), 0, 1))

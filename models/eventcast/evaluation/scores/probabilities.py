"""Scores of probabilities that something will happen."""

import numpy as np

from eventcast.arrays import Bools, Floats, Ints
from eventcast.evaluation.predictions import CRPS_LEVELS, CountForecast
from eventcast.evaluation.scores.series import crps
from eventcast.evaluation.scores.tally import Line, Statistic, Sums

BINS = 10
FEWEST_IN_A_BIN = 5
_TENTHS = np.arange(1, 10) / 10
_LEVEL_WIDTH = 1 / len(CRPS_LEVELS)  # the probability that each quantile stands for


class ProbabilityTally:
    def __init__(self) -> None:
        self._sums = Sums()

    def add(self, probabilities: Floats, happened: Bools) -> None:
        """All of one window's."""
        bins = np.minimum(probabilities * BINS, BINS - 1).astype(np.int64)
        self._sums.add("brier", (float(np.sum((probabilities - happened) ** 2)), len(probabilities)))
        self._sums.add("size", np.bincount(bins, minlength=BINS))
        self._sums.add("given", np.bincount(bins, probabilities, BINS))
        self._sums.add("happened", np.bincount(bins, happened, BINS))

    def brier(self) -> Statistic:
        return self._sums.ratio("brier")

    def calibration_error(self) -> Statistic:
        """The gap between a bin's probability and its share that came true, averaged by the bins' sizes."""
        gaps = self._sums.table("given") - self._sums.table("happened")
        sizes = self._sums.table("size").sum(1)
        return lambda weights: np.abs(weights @ gaps).sum(1) / (weights @ sizes)

    def reliability(self) -> Line:
        """The mean probability in each bin, and the share of it that came true."""
        size, given, happened = (self._sums.table(name).sum(0) for name in ("size", "given", "happened"))
        kept = size >= FEWEST_IN_A_BIN
        return given[kept] / size[kept], happened[kept] / size[kept]


class CountTally:
    def __init__(self) -> None:
        self.at_least_one = ProbabilityTally()
        self._sums = Sums()

    def add(self, truth: Ints, forecast: CountForecast) -> None:
        """`truth` is [C]."""
        below = share_below(truth, forecast.quantiles).mean(1)
        self._sums.add("count_crps", (crps(truth - forecast.quantiles).mean(), 1))
        self._sums.add("count_cover80", (below[-1] - below[0], 1))
        self._sums.add("below", below)
        self.at_least_one.add(forecast.at_least_one, truth > 0)

    def statistics(self) -> dict[str, Statistic]:
        bands = {name: self._sums.ratio(name) for name in ("count_crps", "count_cover80")}
        return bands | {"any_brier": self.at_least_one.brier()}

    def calibration(self) -> Line:
        return _TENTHS, self._sums.table("below").mean(0)


def share_below(truth: Ints | Floats, quantiles: Floats) -> Floats:
    """[tenths, C] how much of each count lies below the levels 0.1 to 0.9.

    A count often equals many quantiles, so it is spread evenly over their levels: the non-randomised PIT of
    "Predictive Model Assessment for Count Data". A perfect forecast then gives each level, however small the counts.
    """
    low = np.mean(quantiles < truth, axis=0)
    high = np.mean(quantiles <= truth, axis=0)
    margin = np.where(low == high, _LEVEL_WIDTH / 2, 0)  # between two quantiles, it may be at any level between theirs
    return np.asarray(np.clip((_TENTHS[:, None] - low + margin) / (high - low + 2 * margin), 0, 1))

"""Scores of probabilities that something will happen."""

import numpy as np

from eventcast.arrays import Bools, Floats
from eventcast.evaluation.scores.tally import Line, Statistic, Sums

BINS = 10
FEWEST_IN_A_BIN = 5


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

"""Accuracy, log loss and Time-Error of the next event's type."""

import numpy as np

from eventcast.arrays import Floats
from eventcast.backtest.scores.ranking import reliability
from eventcast.backtest.scores.tally import Line, Statistic, Sums

LOWEST_PROBABILITY = 1e-6


class NextTypeTally:
    def __init__(self) -> None:
        self._sums = Sums()

    def add(self, truth: int, probabilities: Floats) -> None:
        """[1 + cells, C]: at the true time, and then in equal cells of the time scale."""
        said = probabilities[0]
        self._sums.add("accuracy", (said.argmax() == truth, 1))
        self._sums.add("log_loss", (-np.log(max(said[truth], LOWEST_PROBABILITY)), 1))
        self._sums.add("time_error", (np.mean(probabilities[1:, truth] >= said[truth]), 1))
        self._sums.add("said", said)
        self._sums.add("happened", np.arange(len(said)) == truth)

    def type_statistics(self) -> dict[str, Statistic]:
        return {name: self._sums.ratio(name) for name in ("accuracy", "log_loss")}

    def time_statistics(self) -> dict[str, Statistic]:
        return {"time_error": self._sums.ratio("time_error")}

    def reliability(self) -> Line:
        return reliability(self._sums.table("said").ravel(), self._sums.table("happened").ravel() > 0)

"""Accuracy, log loss and Time-Error of the next event's type."""

import numpy as np

from eventcast.arrays import Floats
from eventcast.evaluation.scores.probabilities import ProbabilityTally
from eventcast.evaluation.scores.tally import Statistic, Sums

LOWEST_PROBABILITY = 1e-6


class NextTypeTally:
    def __init__(self) -> None:
        self.probabilities = ProbabilityTally()
        self._sums = Sums()

    def add(self, truth: int, probabilities: Floats) -> None:
        """[1 + cells, C]: at the true time, and then in equal cells of the time scale."""
        at_true_time = probabilities[0]
        self._sums.add("accuracy", (at_true_time.argmax() == truth, 1))
        self._sums.add("log_loss", (-np.log(max(at_true_time[truth], LOWEST_PROBABILITY)), 1))
        self._sums.add("time_error", (np.mean(probabilities[1:, truth] >= at_true_time[truth]), 1))
        self.probabilities.add(at_true_time, np.arange(len(at_true_time)) == truth)

    def type_statistics(self) -> dict[str, Statistic]:
        return {name: self._sums.ratio(name) for name in ("accuracy", "log_loss")}

    def time_statistics(self) -> dict[str, Statistic]:
        return {"time_error": self._sums.ratio("time_error")}

"""CRPS and coverage of figures that are not a series' own steps, such as spans and totals."""

import numpy as np

from eventcast.arrays import Floats
from eventcast.evaluation.predictions import CRPS_LEVELS, LEVELS
from eventcast.evaluation.scores.probabilities import share_below
from eventcast.evaluation.scores.series import crps
from eventcast.evaluation.scores.tally import Statistic, Sums


class BandTally:
    def __init__(self, kind: str) -> None:
        self._kind, self._sums, self._keys = kind, Sums(), dict[str, None]()

    def add(self, label: str, truth: Floats, quantiles: Floats, are_counts: bool = False) -> None:
        """Once for each label and window. `truth` is [N], NaN where unknown, and `quantiles` [LEVELS, N]."""
        truth, quantiles = truth[~np.isnan(truth)], quantiles[:, ~np.isnan(truth)]
        on_grid = quantiles[[LEVELS.index(level) for level in CRPS_LEVELS]]
        if are_counts:
            held = np.subtract(*share_below(truth, on_grid)[[-1, 0]])
        else:
            held = (quantiles[LEVELS.index(0.1)] <= truth) & (truth <= quantiles[LEVELS.index(0.9)])
        for score, values in (("crps", crps(truth - on_grid)), ("cover80", held)):
            self._keys[key := f"{self._kind}_{score}/{label}"] = None
            self._sums.add(key, (values.sum(), len(truth)))

    def statistics(self) -> dict[str, Statistic]:
        return {key: self._sums.ratio(key) for key in self._keys}

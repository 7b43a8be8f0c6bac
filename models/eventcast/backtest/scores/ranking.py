"""Scores of a ranking, and of the probabilities behind it."""

import numpy as np

from eventcast.arrays import Bools, Floats, Ints
from eventcast.backtest.scores.tally import Line

RELIABILITY_BINS = 10
FEWEST_IN_A_BIN = 5


class Ranking:
    """Guesses by falling score, each belonging to a window. Equal scores pass a threshold together."""

    def __init__(self, scores: Floats, hits: Bools, windows: Ints) -> None:
        order = np.argsort(-scores, kind="stable")
        self._hits, self._windows = hits[order], windows[order]
        self._thresholds = np.flatnonzero(np.diff(scores[order], append=-np.inf))

    def _found_and_false(self, weights: Floats) -> tuple[Floats, Floats]:
        """Both start at zero, above the first threshold."""
        copies = weights[self._windows]
        found, false = (np.cumsum(copies * kind)[self._thresholds] for kind in (self._hits, ~self._hits))
        return np.append(0.0, found), np.append(0.0, false)

    def average_precision(self, weights: Floats, positives: float | None = None) -> float:
        """`positives` also counts what was never guessed."""
        found, false = self._found_and_false(weights)
        positives = found[-1] if positives is None else positives
        precision = found[1:] / np.maximum(found + false, 1)[1:]
        return float(np.diff(found) @ precision / positives) if positives else np.nan

    def auroc(self, weights: Floats) -> float:
        found, false = self._found_and_false(weights)
        return float(np.trapezoid(found, false) / (found[-1] * false[-1])) if found[-1] and false[-1] else np.nan

    def roc(self, weights: Floats) -> Line:
        found, false = self._found_and_false(weights)
        return false / max(false[-1], 1), found / max(found[-1], 1)


def reliability(probabilities: Floats, happened: Bools) -> Line:
    """The mean probability in each bin, and the share of it that came true."""
    bins = np.minimum(probabilities * RELIABILITY_BINS, RELIABILITY_BINS - 1).astype(np.int64)
    sizes = np.bincount(bins)
    kept = sizes >= FEWEST_IN_A_BIN
    return np.bincount(bins, probabilities)[kept] / sizes[kept], np.bincount(bins, happened)[kept] / sizes[kept]

"""Scores of a ranking. `weights` are [R, W]: how often each resample holds each window."""

import numpy as np

from eventcast.arrays import Bools, Floats, Ints
from eventcast.evaluation.scores.tally import Line


class Ranking:
    """Guesses by falling score, each belonging to a window. Equal scores pass a threshold together."""

    def __init__(self, scores: Floats, hits: Bools, windows: Ints) -> None:
        order = np.argsort(-scores, kind="stable")
        hits = hits[order]
        windows = windows[order]
        self._hit_windows = windows[hits]
        self._miss_windows = windows[~hits]
        thresholds = np.flatnonzero(np.diff(scores[order], append=-np.inf))
        # How many pass each threshold, from one above the highest score.
        self._hits_passing = np.append(0, np.cumsum(hits)[thresholds])
        self._misses_passing = np.append(0, np.cumsum(~hits)[thresholds])

    def average_precision(self, weights: Floats, positives: Floats | None = None) -> Floats:
        """`positives`, for each resample, also counts what was never guessed."""
        finding = np.append(0, np.flatnonzero(np.diff(self._hits_passing)) + 1)  # no other threshold adds anything
        found = _weight_of_first(self._hits_passing[finding], self._hit_windows, weights)
        false = _weight_of_first(self._misses_passing[finding], self._miss_windows, weights)
        precision = found / np.maximum(found + false, 1)
        area = (np.diff(found) * precision[:, 1:]).sum(1)
        return np.asarray(area / (found[:, -1] if positives is None else positives))

    def auroc(self, weights: Floats) -> Floats:
        found = _weight_of_first(self._hits_passing, self._hit_windows, weights)
        false = _weight_of_first(self._misses_passing, self._miss_windows, weights)
        return np.asarray(np.trapezoid(found, false) / (found[:, -1] * false[:, -1]))

    def roc(self) -> Line:
        return self._misses_passing / max(self._misses_passing[-1], 1), self._hits_passing / max(
            self._hits_passing[-1], 1
        )


def _weight_of_first(counts: Ints, windows: Ints, weights: Floats) -> Floats:
    """[R, counts] the total weight of the first so many guesses, for rising `counts`."""
    totals = np.zeros((len(weights), counts[-1] + 1))
    np.cumsum(weights[:, windows[: counts[-1]]], axis=1, out=totals[:, 1:])
    return totals[:, counts]

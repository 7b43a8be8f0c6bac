"""The level that a log has lately kept, over the profile's."""

import numpy as np

from eventcast.arrays import Floats
from eventcast.forecasters.dualtpp.settings import Following

_PASSES = 3
_NORMAL_MAD = 1.4826


def followed_level(counts: Floats, baseline: Floats, following: Following) -> Floats:
    """[B] as a logarithm, from [B, L] events seen and expected.

    It is a posterior mean under a prior with heavy tails: a change that chance explains counts for little, and a clear
    one in full.
    """
    level, variance = _lately(counts, baseline, following)
    changes, chances = np.array(following.changes).T[..., None]
    totals = changes**2 + variance
    evidence = np.log(chances / np.sqrt(totals)) - level**2 / (2 * totals)
    weights = np.exp(evidence - evidence.max(0))
    followed: Floats = level * (weights * changes**2 / totals).sum(0) / weights.sum(0)
    return followed


def _lately(counts: Floats, baseline: Floats, following: Following) -> tuple[Floats, Floats]:
    """Huber's estimate and its variance. Short steps are joined, so that a stormy day is one outlier."""
    size = -(-counts.shape[1] // following.blocks)
    padding = ((0, 0), (-counts.shape[1] % size, 0))
    counts, baseline = (np.pad(part, padding).reshape(len(part), -1, size).sum(2) for part in (counts, baseline))
    blocks = counts.shape[1]
    weights = fading = 0.5 ** (np.arange(blocks)[::-1] / (following.half_life * blocks))
    is_busy = baseline > baseline.mean(1, keepdims=True) / 4  # a shut or unknown block shows no scatter
    middle = np.maximum(is_busy.sum(1, keepdims=True) - 1, 0) // 2

    def ratio() -> Floats:
        seen, expected = ((weights * part).sum(1, keepdims=True) + 0.5 for part in (counts, baseline))
        return np.asarray(seen / expected)

    for _ in range(_PASSES):
        expected = ratio() * baseline
        scores = np.abs(counts - expected) / np.sqrt(expected + 1)
        ordered = np.sort(np.where(is_busy, scores, scores.max(1, keepdims=True)))
        scatter = np.maximum(_NORMAL_MAD * np.take_along_axis(ordered, middle, 1), 1)
        weights = fading * following.outlier * scatter / np.maximum(scores, following.outlier * scatter)
    level, exposure = ratio()[:, 0], (weights * baseline).sum(1) + 0.5
    return np.log(level), scatter[:, 0] ** 2 * ((weights**2 * baseline).sum(1) + 0.5) / (level * exposure**2)

"""How many events to expect, from draws of an intensity."""

import math
from statistics import NormalDist

import numpy as np

from eventcast.arrays import Floats, clamp
from eventcast.summary.quantiles import from_log_odds, log_odds

# Above this mean, a Poisson mixture's quantiles come from its first three moments and not from its terms.
MANY = 100
_LOG_FACTORIALS = np.array([math.lgamma(k + 1) for k in range(4 * MANY)])


def cumulative_at(cells: Floats, edges: Floats) -> Floats:
    """The expected events from the origin to each of `edges`, given in cells. Cells are on the last axis."""
    index = np.minimum(edges.astype(np.int64), cells.shape[-1] - 1)
    reached: Floats = np.cumsum(cells, -1, dtype=float)[..., index] - cells[..., index] * (index + 1 - edges)
    return reached


def chance_of_any(expected: Floats, odds: Floats | None = None) -> Floats:
    """From [S, n] draws of an expected count. `odds`, [n, 2], is a slope and shift for the log-odds.

    A Poisson process gives an event that is certain a chance of only 1 - 1/e; the correction allows for that.
    """
    chance: Floats = np.expm1(-expected).sum(0) / -len(expected)
    if odds is None:
        return chance
    corrected = from_log_odds(odds[:, 0] * log_odds(clamp(chance, 1e-9, 1 - 1e-9)) + odds[:, 1])
    capped: Floats = np.minimum(corrected, expected.sum(0) / len(expected))
    return capped


def count_quantiles(expected: Floats, chance: Floats, levels: Floats) -> Floats:
    """[Q, C], for counts that are 0 with probability 1 - `chance` and whose mean is that of the [S, C] draws.

    Given any event, the others are a mixture of Poisson counts over the draws.
    """
    mean = np.maximum(expected.sum(0) / len(expected), 1e-12)
    others = expected / mean * np.maximum(mean / np.maximum(chance, 1e-12) - 1, 0)
    given_any = (levels[:, None] - (1 - chance)) / np.maximum(chance, 1e-12)
    quantiles = np.zeros(given_any.shape)
    for code in np.flatnonzero((given_any > 0).any(0)):
        quantiles[:, code] = 1 + _mixture_quantiles(others[:, code], clamp(given_any[:, code], 1e-12, 1 - 1e-12))
    return np.where(given_any > 0, quantiles, 0)


def _mixture_quantiles(means: Floats, levels: Floats) -> Floats:
    if (largest := float(means.max())) > MANY:
        mean, variance = means.mean(), means.mean() + means.var()
        skew = (mean + 3 * means.var() + ((means - mean) ** 3).mean()) / variance**1.5
        z = np.array(list(map(NormalDist().inv_cdf, levels)))
        # Cornish-Fisher, held where its parabola would turn back.
        z = np.maximum(z, -3 / skew) if skew > 0 else np.minimum(z, -3 / min(skew, -1e-12))
        quantiles: Floats = np.maximum(np.ceil(mean + np.sqrt(variance) * (z + skew * (z**2 - 1) / 6) - 0.5), 0)
        return quantiles
    counts = np.arange(int(largest + 8 * math.sqrt(largest) + 8))
    terms = counts * np.log(np.maximum(means, 1e-300))[:, None] - means[:, None] - _LOG_FACTORIALS[counts]
    return np.searchsorted(np.exp(terms).sum(0).cumsum(), levels * len(means)).astype(float)

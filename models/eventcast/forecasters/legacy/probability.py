"""Quantiles and chances, from draws."""

import math
from statistics import NormalDist

import numpy as np

from eventcast.arrays import Floats
from eventcast.distributions.quantiles import from_log_odds, log_odds

MANY = 100  # above this mean, a Poisson mixture's quantiles come from its first three moments
_LOG_FACTORIALS = np.array([math.lgamma(count + 1) for count in range(4 * MANY)])


def chance_of_any(expected: Floats, odds: list[tuple[float, float]]) -> Floats:
    """From [S, n] draws of an expected count. `odds` is empty, or has a slope and a shift for each log-odds."""
    chance: Floats = -np.expm1(-expected).mean(0)
    if not odds:
        return chance
    slopes, shifts = np.array(odds).T
    corrected = from_log_odds(slopes * log_odds(chance.clip(1e-9, 1 - 1e-9)) + shifts)
    capped: Floats = np.minimum(corrected, expected.mean(0))
    return capped


def count_quantiles(expected: Floats, chance: Floats, levels: Floats) -> Floats:
    """[Q, C], for counts that are 0 with probability 1 - `chance` and whose mean is that of the [S, C] draws."""
    mean = np.maximum(expected.mean(0), 1e-12)
    after_first = expected / mean * np.maximum(mean / np.maximum(chance, 1e-12) - 1, 0)
    given_any = (levels[:, None] - (1 - chance)) / np.maximum(chance, 1e-12)
    quantiles = np.zeros(given_any.shape)
    for code in np.flatnonzero((given_any > 0).any(0)):
        quantiles[:, code] = 1 + _poisson_mixture(after_first[:, code], given_any[:, code].clip(1e-12, 1 - 1e-12))
    return np.where(given_any > 0, quantiles, 0)


def _poisson_mixture(means: Floats, levels: Floats) -> Floats:
    largest = float(means.max())
    if largest <= MANY:
        counts = np.arange(int(largest + 8 * math.sqrt(largest) + 8))
        terms = counts * np.log(np.maximum(means, 1e-300))[:, None] - means[:, None] - _LOG_FACTORIALS[counts]
        return np.searchsorted(np.exp(terms).sum(0).cumsum(), levels * len(means)).astype(float)
    mean = means.mean()
    variance = mean + means.var()
    skew = (mean + 3 * means.var() + ((means - mean) ** 3).mean()) / variance**1.5
    z = np.array(list(map(NormalDist().inv_cdf, levels)))
    # Cornish-Fisher, held where its parabola would turn back.
    z = np.maximum(z, -3 / skew) if skew > 0 else np.minimum(z, -3 / min(skew, -1e-12))
    quantiles: Floats = np.maximum(np.ceil(mean + np.sqrt(variance) * (z + skew * (z**2 - 1) / 6) - 0.5), 0)
    return quantiles

"""Expectations over the simplex that have no closed form.

The paper samples them. Types are independent, so each is an integral in one dimension, which is done on a grid:
no seed, no noise, and types that are alike get the same number. Arrays are [..., C].
"""

import math
from collections.abc import Callable

import numpy as np

from eventcast.arrays import Floats

_CELLS = 96
_REACH = 5  # standard deviations
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_GUMBEL_GRID = np.arange(-5, 12, 0.75)  # about the largest logit
_log_gamma = np.vectorize(math.lgamma, otypes=[float])


def dirichlet_certainty(concentrations: Floats) -> Floats:
    """q_c: a Dirichlet's largest share is that of the largest gamma variable, whose cube root is nearly normal."""
    alpha, log_norm = concentrations[..., None], _log_gamma(concentrations)[..., None]
    return _chance_of_largest(
        lambda root: 3 * np.exp((3 * alpha - 1) * np.log(root) - root**3 - log_norm),
        centres=np.cbrt(concentrations) * (1 - 1 / (9 * concentrations)),
        spreads=concentrations ** (-1 / 6) / 3,
        floor=0,
    )


def normal_certainty(means: Floats, spreads: Floats) -> Floats:
    """q_c of a logistic-normal."""
    mean, spread = means[..., None], spreads[..., None]
    return _chance_of_largest(
        lambda logit: np.exp(-0.5 * ((logit - mean) / spread) ** 2) / (spread * math.sqrt(2 * math.pi)), means, spreads
    )


def _chance_of_largest(
    density: Callable[[Floats], Floats], centres: Floats, spreads: Floats, floor: float = -math.inf
) -> Floats:
    """The integral of each variable's density times the others' distribution functions, where the largest can lie."""
    low = np.maximum((centres - _REACH * spreads).max(-1), floor)[..., None, None]
    width = ((centres + _REACH * spreads).max(-1)[..., None, None] - low) / _CELLS
    masses = density(low + width * (np.arange(_CELLS, 0, -1) - 0.5)) * width  # from the top down
    return _winning_shares(masses, 1 - masses.cumsum(-1) + masses / 2)


def mean_softmax(means: Floats, spreads: Floats) -> Floats:
    """The mean of a logistic-normal: the chance that a logit plus Gumbel noise is the largest."""
    means = np.maximum(means - means.max(-1, keepdims=True), -50)
    decay = np.exp(-_GUMBEL_GRID).astype(np.float32)
    density, below = np.zeros((2, *means.shape, len(decay)), np.float32)
    for node, weight in zip(_NODES, _NODE_WEIGHTS / _NODE_WEIGHTS.sum(), strict=True):
        rate = np.exp(means + node * spreads).astype(np.float32)[..., None] * decay
        part = np.float32(weight) * np.exp(-np.minimum(rate, 60))
        below += part
        density += part * rate
    return _winning_shares(density.astype(float), below.astype(float))


def _winning_shares(masses: Floats, below: Floats) -> Floats:
    below = np.maximum(below, 1e-12)
    chances = (masses / below * below.prod(-2, keepdims=True)).sum(-1)
    shares: Floats = chances / chances.sum(-1, keepdims=True)
    return shares

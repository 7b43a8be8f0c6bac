"""The random numbers that the graphs take, so that a reply depends on its seed alone. Format 2 depends on them."""

from functools import lru_cache
from typing import Literal

import numpy as np
from scipy import special

from eventcast.arrays import Floats

Kind = Literal["logistic", "gaussian"]
_CACHED_NUMBERS = 100_000


def noise(kind: Kind, count: int, dimensions: int, stratified: bool, seed: tuple[int, int]) -> Floats:
    """[count, dimensions]. Stratified draws form a Latin hypercube, and its second half mirrors its first."""
    draw = _cached_draws if count * dimensions <= _CACHED_NUMBERS else _draws
    return draw(kind, count, dimensions, stratified, seed)


def _draws(kind: Kind, count: int, dimensions: int, stratified: bool, seed: tuple[int, int]) -> Floats:
    rng = np.random.default_rng(seed)
    if not stratified:
        return (rng.logistic if kind == "logistic" else rng.normal)(size=(count, dimensions)).astype(np.float32)
    levels = (np.arange(count // 2) + 0.5) / count
    tail = (special.logit(levels) if kind == "logistic" else special.ndtri(levels)).astype(np.float32)
    signs = rng.choice(np.array([-1, 1], np.float32), (len(tail), dimensions))
    half = rng.permuted(np.tile(tail[:, None], dimensions), axis=0) * signs
    return np.concatenate([half, -half, np.zeros((count % 2, dimensions), np.float32)])


_cached_draws = lru_cache(maxsize=48)(_draws)

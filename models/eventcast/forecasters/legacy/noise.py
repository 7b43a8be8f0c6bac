"""The random numbers that the graph takes."""

import math
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from eventcast.arrays import Floats, parts_of
from eventcast.forecasters.legacy.model import CELLS, Model

SERIES_DRAWS_PER_EVENT_DRAW = 4
_LATENT_STREAM, _SERIES_STREAM = 0, 1
MOST_CELLS = 20_000_000  # of all draws. Only many types at a low resolution can ask for more
_CACHED_NUMBERS = 100_000


def event_draws(model: Model, samples: int) -> int:
    if model.settings.sampling == "independent":
        return samples
    return math.ceil(samples / SERIES_DRAWS_PER_EVENT_DRAW)


def noise_for(model: Model, samples: int, seed: int) -> dict[str, Floats]:
    spec, settings = model.spec, model.settings

    def drawn(kind: str, count: int, dimensions: int, stream: int) -> Floats:
        draw = _cached_draws if count * dimensions <= _CACHED_NUMBERS else _draws
        return draw(kind, count, dimensions, settings.sampling == "stratified", (seed, stream))

    cells = len(spec.forecast_types) * spec.horizon * CELLS
    intensities = min(event_draws(model, samples), MOST_CELLS // max(cells, 1))
    steps = drawn(settings.noise, samples, spec.horizon * len(spec.variables), _SERIES_STREAM)
    return {
        "series_latent": drawn("gaussian", samples, settings.latent, _LATENT_STREAM),
        "series_noise": steps.reshape(samples, spec.horizon, len(spec.variables)),
        "event_latent": drawn("gaussian", intensities, settings.latent, _LATENT_STREAM),
    }


def _draws(kind: str, count: int, dimensions: int, stratified: bool, seed: tuple[int, int]) -> Floats:
    """[count, dimensions]. Stratified draws form a Latin hypercube, and its second half mirrors its first."""
    rng = np.random.default_rng(seed)
    draws = np.zeros((count, dimensions), np.float32)
    if not stratified:
        for rows in parts_of(count, dimensions):
            draws[rows] = (rng.logistic if kind == "logistic" else rng.normal)(size=draws[rows].shape)
        return draws
    levels = (np.arange(count // 2) + 0.5) / count
    tail = np.log(levels / (1 - levels)) if kind == "logistic" else np.array(list(map(NormalDist().inv_cdf, levels)))
    half = draws[: len(tail)]
    half[:] = tail[:, None]
    rng.permuted(half, axis=0, out=half)
    for rows in parts_of(len(half), dimensions):
        half[rows] *= rng.choice([-1, 1], half[rows].shape)
    np.negative(half, out=draws[len(half) : 2 * len(half)])
    return draws


_cached_draws = lru_cache(maxsize=48)(_draws)

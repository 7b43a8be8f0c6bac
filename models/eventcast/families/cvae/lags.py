"""Ways of looking back along the last axis, shared by the series, event and covariate features."""

from functools import lru_cache

import numpy as np

from eventcast.arrays import Array, Floats

MOST_SEASONS = 8


def seasons_of(past: Array, season: int) -> Array:
    """[..., seasons, season]: the last whole seasons, oldest first. Step h ahead has the phase h % season."""
    count = min(past.shape[-1] // season, MOST_SEASONS)
    return past[..., -count * season :].reshape(*past.shape[:-1], count, season)


def span_means(past: Floats) -> Floats:
    """Means over spans that grow longer into the past, from [B, n, length]."""
    return past @ _spans(past.shape[-1])


@lru_cache(maxsize=32)
def _spans(length: int) -> Floats:
    edges = np.unique(np.geomspace(1, length + 1, 11).round().astype(int) - 1)
    age = np.arange(length)[::-1, None]
    inside = (age >= edges[:-1]) & (age < edges[1:])
    spans: Floats = (inside / inside.sum(0)).astype(np.float32)
    return spans

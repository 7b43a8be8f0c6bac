"""Weights for the forecasters, by how each would have done on the series' own past."""

from collections.abc import Mapping

import numpy as np

from eventcast.forecasters.statistical.continuation import Continuation
from eventcast.forecasters.statistical.settings import BlendSettings


def weights_of(said: Mapping[str, Continuation], horizon: int, settings: BlendSettings) -> dict[str, float]:
    """The errors compared are those part of the way to the horizon."""
    rows = min(len(said[name].errors) for name in settings.priors)
    ahead = max(1, min(round(settings.reach * horizon), rows // 3))
    recency = 0.5 ** (np.arange(rows - ahead + 1)[::-1] / settings.half_life)
    misses = [
        recency @ np.abs(np.convolve(said[name].errors[-rows:], said[name].response[:ahead], "valid"))
        for name in settings.priors
    ]
    evidence = settings.sharpness * (recency.sum() / ahead) ** settings.growth
    scores = np.log(list(settings.priors.values())) - evidence * np.log(np.array(misses) + 1e-20)
    weights = np.exp(scores - scores.max())
    return dict(zip(settings.priors, (weights / weights.sum()).tolist(), strict=True))

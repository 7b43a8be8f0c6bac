"""Ways of looking back along the last axis, shared by the other features."""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from eventcast.arrays import Floats

MOST_SEASONS = 8
SPANS = 10


def by_season(past: Tensor, season: int) -> Tensor:
    """[B, F, seasons, season] from [B, F, rows]: the last whole seasons, oldest first.

    Step h ahead has the phase h % season.
    """
    features, rows = int(past.shape[1]), int(past.shape[2])
    count = min(rows // season, MOST_SEASONS)
    return past[..., -count * season :].reshape(-1, features, count, season)


def span_means(past: Tensor) -> Tensor:
    """Means over spans that grow longer into the past, the latest first."""
    return past @ torch.as_tensor(_spans(int(past.shape[-1])), device=past.device)


@lru_cache(maxsize=32)
def _spans(rows: int) -> Floats:
    edges = np.unique(np.geomspace(1, rows + 1, SPANS + 1).round().astype(int) - 1)
    age = np.arange(rows)[::-1, None]
    inside = (age >= edges[:-1]) & (age < edges[1:])
    spans: Floats = (inside / inside.sum(0)).astype(np.float32)
    return spans


def observed_mean(values: Tensor, observed: Tensor, default: Tensor | None = None, axis: int = -1) -> Tensor:
    """With the axis kept. `observed` holds 0 or 1. With none observed it is `default`, or else 0."""
    count = observed.sum(axis, keepdim=True)
    mean = (values * observed).sum(axis, keepdim=True) / count.clamp(min=1)
    return mean if default is None else torch.where(count > 0, mean, default)


def carried_forward(values: Tensor, observed: Tensor, start: Tensor) -> Tensor:
    """Each row's latest observed value, and `start`, [..., 1], before the first.

    ONNX has no running maximum, so the observed values are packed together and looked up by their rank.
    """
    rank = observed.cumsum(-1).long()
    packed = functional.pad(start, (0, int(values.shape[-1]))).scatter_add(-1, rank, values * observed)
    return packed.gather(-1, rank)


def hats(points: Floats, knots: Floats) -> Floats:
    """[points, knots]: the basis of the functions that are linear between knots, and 0 outside them."""
    return np.stack([np.interp(points, knots, row, 0, 0) for row in np.eye(len(knots))], -1)

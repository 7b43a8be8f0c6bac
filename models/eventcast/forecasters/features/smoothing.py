"""Baselines from exponential smoothing, whose parameters each window chooses by its own errors."""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from eventcast.arrays import Floats
from eventcast.forecasters.features.blocks import SeriesBlocks
from eventcast.forecasters.features.lags import by_season

MOST_ROWS = 48
# Holt's method: the shares of an error that go to the level and to the slope, and what a step leaves of the slope.
SMOOTHERS = (
    *((gain, 0, 0) for gain in (0.04, 0.1, 0.25, 0.5, 1)),
    *((0.2, 0.03, 0.92), (0.5, 0.1, 0.92), (0.9, 0.3, 0.92), (1, 0.8, 0.92)),
    *((0.4, 0.01, 1), (1, 0.1, 1)),
)
LOG_PRIORS = {0: 0.0, 0.92: -1.0, 1: -3.0}  # by damping: any wandering series seems to have a slope
EVIDENCE = 0.5  # what a row counts for, as rows are not independent
SEASON_DECAY = 0.7
FORECAST_PARTS = ("smoothed level", "smoothed trend", "shrunk shape")  # the baselines that add up to its forecast


def smoothing_blocks(filled: Tensor, observed: Tensor, season: int, horizon: int, steps: Tensor) -> SeriesBlocks:
    """From [B, U, rows] values with no gaps, and where they were observed."""
    blocks = SeriesBlocks()
    rows = min(int(filled.shape[2]), MOST_ROWS)
    adjusted, observed = filled[..., -rows:], observed[..., -rows:]
    if 1 < season <= int(filled.shape[2]) // 2:
        shapes = _seasonal_shapes(filled, season)
        adjusted = adjusted - shapes["shrunk shape"][..., torch.arange(-rows, 0, device=steps.device) % season]
        blocks.baselines |= {name: shape[..., steps % season] for name, shape in shapes.items()}

    to_errors, to_states = (torch.as_tensor(matrix, device=filled.device) for matrix in _filters(rows))
    errors = (adjusted @ to_errors).reshape(-1, int(filled.shape[1]), len(SMOOTHERS), rows)
    count = observed.sum(2, keepdim=True)
    sizes = (errors.abs() @ observed[..., None])[..., 0] / count.clamp(min=1) + 1e-3
    log_priors = torch.tensor([LOG_PRIORS[damping] for _, _, damping in SMOOTHERS], device=filled.device)
    weights = (log_priors - EVIDENCE * count * sizes.log()).softmax(2)
    levels, slopes = (adjusted @ to_states).split([len(SMOOTHERS), len(SMOOTHERS)], 2)
    reach = torch.as_tensor(_reach(horizon), device=filled.device)[:, steps]
    blocks.baselines |= {
        "smoothed level": (weights * levels).sum(2, keepdim=True),
        "smoothed trend": (weights * slopes) @ reach,
        "slow level": levels[..., 1:2],
    }
    blocks.window |= {"smoothers": weights, "smoothing error": (weights * sizes).sum(2, keepdim=True).log() + 1}
    return blocks


def _seasonal_shapes(filled: Tensor, season: int) -> dict[str, Tensor]:
    """[B, U, season] each, around 0."""
    seasons = by_season(filled, season)
    count = int(seasons.shape[2])
    means = seasons.mean(3, keepdim=True)
    phases = torch.arange(season, device=filled.device)
    ramp = (phases.float() - (season - 1) / 2) / season
    shapes = seasons - means - ramp * (means[:, :, -1:] - means[:, :, :1]) / (count - 1)
    shape = shapes.mean(2)
    noise = (shapes - shape[:, :, None]).square().mean((2, 3))[..., None] / (count - 1)
    # James and Stein's estimator: what the seasons do not agree on is left out.
    trust = (1 - noise / (shape.square().mean(2, keepdim=True) + 1e-9)).clamp(min=0)
    recency = SEASON_DECAY ** torch.arange(count - 1, -1, -1, device=filled.device).float()
    return {
        "shrunk shape": trust * shape,
        "smooth shape": shape[..., (phases + torch.arange(-1, 2, device=filled.device)[:, None]) % season].mean(2),
        "recent shape": (shapes * (recency / recency.sum())[:, None]).sum(2),
    }


def _reach(horizon: int) -> Floats:
    """[smoothers, H]: how many times its slope each adds up to a step ahead."""
    damping = np.array(SMOOTHERS, np.float32)[:, 2:]
    reach: Floats = (damping ** np.arange(1, horizon + 1, dtype=np.float32)).cumsum(1)
    return reach


@lru_cache(maxsize=8)
def _filters(rows: int) -> tuple[Floats, Floats]:
    """Smoothing is linear in the values: the matrices that give its errors, and its last levels and slopes."""
    level_gain, slope_gain, damping = np.array(SMOOTHERS).T
    values = np.eye(rows)[..., None]
    # Each starts from as many of the first values as it would remember.
    start = (1 - level_gain) ** np.arange(rows)[:, None]
    level = start / start.sum(0)
    # A slope that lasts starts from the mean change, and its level from where that leads to those values.
    slope = np.where(damping == 1, (values[-1] - values[0]) / max(rows - 1, 1), 0)
    level = level - slope * (np.arange(1, rows + 1) @ level)
    errors = []
    for value in values:
        slope = damping * slope
        errors.append(value - level - slope)
        level = level + slope + level_gain * errors[-1]
        slope = slope + slope_gain * errors[-1]
    return np.stack(errors, 2).reshape(rows, -1).astype(np.float32), np.hstack([level, slope]).astype(np.float32)

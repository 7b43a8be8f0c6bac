"""The past of the series: features, and the simple baseline forecasts that a direct forecaster weighs."""

import torch
from torch import Tensor
from torch.nn import functional

from eventcast.data.calendar import PERIODS
from eventcast.forecasters.components.design import Design
from eventcast.forecasters.features.blocks import SeriesBlocks, flattened, symlog
from eventcast.forecasters.features.lags import by_season, carried_forward, observed_mean, span_means
from eventcast.forecasters.features.past import Past
from eventcast.forecasters.features.smoothing import smoothing_blocks

THRESHOLDS = 11
RECENT = 8  # rows that are shown one by one
# What a forecast is before any data says otherwise: the seasonal profile, and half of the latest departure from it.
PRIOR_WEIGHTS = {"profile": 1.0, "last": 0.5, "profile at the origin": -0.5}


def series_blocks(past: Past, design: Design, steps: Tensor) -> SeriesBlocks:
    values, observed = past.values[..., -design.lookback :], past.observed[..., -design.lookback :]
    mean = observed_mean(values, observed)
    filled = carried_forward(values, observed, mean)
    blocks = _recent(filled, observed, design.season, steps)
    blocks.baselines["mean"] = mean
    blocks.update(_seasonal(values, observed, mean, design.season, steps))
    blocks.update(smoothing_blocks(filled, observed, design.season, design.spec.horizon, steps))
    week = round(PERIODS["week"] / design.spec.spacing.length)
    if "week" in design.cycles and design.season < week < design.lookback:
        blocks.update(_weekly(filled, week, steps))
    return blocks


def _recent(filled: Tensor, observed: Tensor, season: int, steps: Tensor) -> SeriesBlocks:
    rows = int(filled.shape[2])
    changes = functional.pad(filled[..., 1:] - filled[..., :-1], (1, 0)) if rows > 1 else torch.zeros_like(filled)
    roughness = observed_mean(changes.abs(), observed) + 0.01
    window = {
        "recent": filled[..., -RECENT:],
        "past": span_means(filled),
        "recent changes": symlog(changes[..., -RECENT:] / roughness),
        "changes' size": span_means(changes.abs()) / roughness - 1,
        "roughness": roughness.log() + 1,
        "missing": 1 - observed.mean(2, keepdim=True),
        "last is missing": 1 - observed[..., -1:],
    }
    span = max(season, 4)
    baselines = {
        "last": filled[..., -1:],
        "last change": changes[..., -1:],
        "recent mean": filled[..., -span:].mean(2, keepdim=True),
    }
    lead = (steps + 1).float()
    if rows >= 2 * span:
        slope = (baselines["recent mean"] - filled[..., -2 * span : -span].mean(2, keepdim=True)) / span
        baselines["recent trend"] = slope * lead / (1 + lead / (2 * span))
    time = torch.arange(rows, device=filled.device).float()
    time = (time - observed_mean(time, observed)) * observed
    slope = (time * filled).sum(2, keepdim=True) / (time.square().sum(2, keepdim=True) + span**2)
    baselines["trend"] = slope * lead
    # The usual change from step to step, which a reset or a jump does not sway.
    ordinary = observed / (1 + (changes / (3 * roughness)).square().square())
    window["drift"] = observed_mean(changes, ordinary) * span
    baselines["drift"] = window["drift"] * lead / span
    drifted = (baselines["last"] + baselines["drift"])[:, :, None]
    # Where something happens at a threshold, these spare the network the large weights of a sharp turn.
    thresholds = torch.linspace(-2.5, 2.5, THRESHOLDS, device=filled.device)[:, None]
    step = {"drifted": drifted, "drifted past thresholds": (2 * (drifted - thresholds)).clamp(-1, 1)}
    return SeriesBlocks(window, step, baselines)


def _seasonal(values: Tensor, observed: Tensor, mean: Tensor, season: int, steps: Tensor) -> SeriesBlocks:
    values, observed = by_season(values, season), by_season(observed, season)
    profile = observed_mean(values, observed, mean[..., None], axis=2)
    seasons = torch.where(observed > 0, values, profile)  # [B, U, seasons, season]
    unusual = flattened(seasons - profile, 2, 3)
    phase, count = steps % season, int(seasons.shape[2])
    lags = seasons[..., phase]
    ordered = lags.sort(2).values
    median = ordered[:, :, (count - 1) // 2 : count // 2 + 1].mean(2, keepdim=True)
    profile_and_latest = torch.cat([profile, seasons[:, :, -1:]], 2)
    step = {
        "lags": lags,
        "lags' median": median,
        "lags' least": ordered[:, :, :1],
        "lags' most": ordered[:, :, -1:],
        "lags' spread": (lags - median).abs().mean(2, keepdim=True),
        "a phase before": profile_and_latest[..., (phase - 1) % season],
        "a phase after": profile_and_latest[..., (phase + 1) % season],
    }
    baselines = {
        "profile": profile[:, :, 0][..., phase],
        "profile at the origin": profile[:, :, 0, -1:],
        "median": median[:, :, 0],
        "oldest season": lags[:, :, 0],
        "latest season": lags[:, :, -1],
        "latest departure": unusual[..., -season:].mean(2, keepdim=True),
    }
    if count > 2:
        step["analogues"] = _analogues(seasons, lags)
        baselines |= {"close analogue": step["analogues"][:, :, 0], "broad analogue": step["analogues"][:, :, 1]}
    window = {"departures": span_means(unusual), "departures' size": span_means(unusual.abs())}
    return SeriesBlocks(window, step, baselines)


def _analogues(seasons: Tensor, lags: Tensor) -> Tensor:
    """What followed earlier seasons, weighted by their likeness to the latest: in its last quarter, and in all."""
    unlike = (seasons[:, :, :-1] - seasons[:, :, -1:]).abs()
    quarter = (int(seasons.shape[3]) + 3) // 4
    distance = torch.stack([unlike[..., -quarter:].mean(3), unlike.mean(3)], 2)  # [B, U, 2, seasons - 1]
    weights = (-3 * distance / (distance.mean(3, keepdim=True) + 1e-3)).softmax(3)
    return weights @ lags[:, :, 1:]


def _weekly(filled: Tensor, week: int, steps: Tensor) -> SeriesBlocks:
    weeks = by_season(filled, week)[..., steps % week]
    baselines = {"a week before": weeks[:, :, -1], "weekly profile": weeks.mean(2)}
    baselines["a week before the origin"] = filled[..., -week - 1 : -week]
    return SeriesBlocks({}, {"a week before": weeks[:, :, -1:]}, baselines)

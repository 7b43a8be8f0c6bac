"""What the guides are told about the past of the series."""

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.families.cvae.design import Design
from eventcast.families.cvae.lags import FeatureLists, seasons_of, span_means
from eventcast.families.cvae.scaling import Scaled

RECENT = 8
LEVEL_FEATURES = 2  # for each variable; they come first among the window's features


def series_features(series: Scaled, design: Design, steps: Ints, features: FeatureLists) -> Floats:
    """Add to `features`, and return the anchors, [B, steps, V, anchors]."""
    season, past = design.layout.season, _carried_forward(series)
    seen = seasons_of(series.seen, season)
    profile = seasons_of(series.past, season).sum(2) / np.maximum(seen.sum(2, dtype=np.float32), 1)
    seasons = np.where(seen, seasons_of(series.past, season), profile[:, :, None])
    unusual = (seasons - profile[:, :, None]).reshape(*past.shape[:2], -1)
    changes = np.diff(past, prepend=past[..., :1])
    roughness = np.abs(changes).mean(2, keepdims=True) + 0.01
    features.window += [
        *_level_features(series, past, design),
        past[..., -RECENT:],
        np.arcsinh(changes[..., -RECENT:] / roughness),
        span_means(past),
        span_means(unusual),
        span_means(np.abs(changes)) / roughness - 1,
        np.log(roughness) + 1,
        1 - series.seen.mean(2),
        ~series.seen[..., -1],
    ]

    phase = steps % season
    lags = seasons[..., phase]
    ordered = np.sort(lags, axis=2)
    middle = (ordered[:, :, (lags.shape[2] - 1) // 2] + ordered[:, :, lags.shape[2] // 2]) / 2
    before, after = (phase - 1) % season, (phase + 1) % season
    features.step += [lags, middle, ordered[:, :, 0], ordered[:, :, -1]]
    features.step += [profile[..., before], profile[..., after], seasons[:, :, -1, before], seasons[:, :, -1, after]]

    last, shift = past[..., -1:], unusual[..., -season:].mean(2, keepdims=True)
    anchors = [last, changes[..., -1:], profile[..., -1:], shift]
    anchors += [profile[..., phase], middle, lags[:, :, -1], lags[:, :, 0]]
    if lags.shape[2] > 2:
        analogues = _analogues(seasons, lags)
        features.step += [*analogues, lags.std(2)]
        anchors += analogues
    stacked = np.empty((len(past), len(steps), past.shape[1], len(anchors)), np.float32)
    for index, anchor in enumerate(anchors):
        stacked[..., index] = anchor.swapaxes(1, 2)
    return stacked


def _analogues(seasons: Floats, lags: Floats) -> list[Floats]:
    """What followed earlier seasons, weighted by their likeness to the latest: in its last quarter, and in all."""
    unlike, found = np.abs(seasons[:, :, :-1] - seasons[:, :, -1:]), []
    for length in (-(-seasons.shape[3] // 4), seasons.shape[3]):
        distance = unlike[..., -length:].sum(3, keepdims=True)
        weights = np.exp(-3 * distance / (distance.mean(2, keepdims=True) + 1e-3 * length))
        found.append((weights * lags[:, :, 1:]).sum(2) / weights.sum(2))
    return found


def _carried_forward(series: Scaled) -> Floats:
    if series.seen.all():
        return series.past
    latest = np.maximum.accumulate(series.seen * np.arange(series.seen.shape[2]), axis=2)
    return np.take_along_axis(series.past, latest, axis=2)


def _level_features(series: Scaled, past: Floats, design: Design) -> list[Floats]:
    """Where the window lies within the training range. Levels beyond that range all look alike."""
    described = [(v.mean, v.spread, v.lowest, v.highest) for v in design.spec.variables]
    mean, spread, lowest, highest = np.array(described).T[..., None]
    typical = np.array([support.typical_scale for support in design.layout.supports])[:, None]
    levels = series.centre + series.scale * np.concatenate([np.zeros_like(past[..., -1:]), past[..., -1:]], axis=2)
    return [(levels.clip(lowest, highest) - mean) / spread, np.log(series.scale / typical).clip(-3, 3)]

"""What the guides are told about the past of the series."""

from dataclasses import dataclass

import numpy as np

from eventcast.arrays import Floats, Ints, clamp, mean
from eventcast.families.cvae.design import Design
from eventcast.families.cvae.lags import seasons_of, span_means
from eventcast.families.cvae.scaling import Scaled

RECENT = 8
# The training data's units stop applying to a window whose level is this many spreads outside its range.
OUT_OF_RANGE = 0.25
LEAST_SAY = 1e-4


@dataclass(frozen=True)
class SeriesFeatures:
    """Each in two views: in the window's own units, and in the training data's."""

    window: Floats  # [B, 2, V, F]
    step: Floats  # [B, 2, V, G, steps]
    anchors: Floats  # [B, 2, V, anchors, steps]: simple forecasts, for the series guide to weigh
    level: Floats  # [B, V, 2]: the window's mean and its last value, within the training range
    units: Floats  # [B, 2, V, 3]: a view is the scaled value times the first plus the second; the third is its say


def series_features(series: Scaled, design: Design, steps: Ints, effects: Floats | None) -> SeriesFeatures:
    """`effects`, [B, V, n, steps], are more anchors, which are differences and not levels."""
    season, past = design.layout.season, _carried_forward(series)
    seen, seasons = seasons_of(series.seen, season), seasons_of(series.past, season)
    profile = seasons.sum(2, keepdims=True) / np.maximum(seen.sum(2, keepdims=True, dtype=np.float32), 1)
    seasons = np.where(seen, seasons, profile)
    unusual = (seasons - profile).reshape(*past.shape[:2], -1)
    changes = np.zeros_like(past)
    np.subtract(past[..., 1:], past[..., :-1], out=changes[..., 1:])
    sizes = np.abs(changes)
    roughness = mean(sizes, 2) + 0.01
    units, level = _units(series, past[..., -1:], design)
    size = clamp(np.log(series.scale / design.statistics.typical_scale), -3, 3)
    shape = [np.arcsinh(changes[..., -RECENT:] / roughness), span_means(sizes) / roughness - 1, np.log(roughness) + 1]
    gaps = [1 - mean(series.seen, 2), ~series.seen[..., -1:]]
    window = _views([past[..., -RECENT:], span_means(past)], [span_means(unusual)], units, *shape, *gaps, size)

    phase = steps % season
    lags, count = seasons[..., phase], seasons.shape[2]
    ordered = np.sort(lags, axis=2)
    middle = mean(ordered[:, :, (count - 1) // 2 : count // 2 + 1], 2)
    neighbours = np.concatenate([profile, seasons[:, :, -1:]], 2)
    analogues = _analogues(seasons, lags) if count > 2 else []
    levels = [lags, middle, ordered[:, :, [0, -1]], neighbours[..., phase - 1], neighbours[..., (phase + 1) % season]]
    step = _views([*levels, *analogues], [mean(np.abs(lags - middle), 2)], units)

    latest = [past[..., -1:], profile[..., 0, -1:], changes[..., -1:], mean(unusual[..., -season:], 2)]
    held = np.concatenate(latest, 2)[..., None].repeat(len(steps), 3)
    levels = [held[:, :, :2], profile[..., phase], middle, lags[:, :, [0, -1]], *analogues]
    anchors = _views(levels, [held[:, :, 2:]] if effects is None else [held[:, :, 2:], effects], units)
    return SeriesFeatures(window, step, anchors, level, units)


def _views(levels: list[Floats], differences: list[Floats], units: Floats, *unitless: np.ndarray) -> Floats:
    """[B, V, n, ...] parts, joined into [B, 2, V, sum of n, ...]."""
    views = np.concatenate([*levels, *differences, *unitless], 2, dtype=np.float32)[:, None].repeat(2, 1)
    shifted = sum(part.shape[2] for part in levels)
    ratio, shift = (units[:, 1, :, index].reshape(*views.shape[0:3:2], *[1] * (views.ndim - 3)) for index in (0, 1))
    views[:, 1, :, : shifted + sum(part.shape[2] for part in differences)] *= ratio
    views[:, 1, :, :shifted] += shift
    return views


def _units(series: Scaled, last: Floats, design: Design) -> tuple[Floats, Floats]:
    """The views' units, and where the window stands in the training range. Levels beyond it all look alike."""
    known = design.statistics
    centre, ratio = clamp(series.centre, known.lowest, known.highest), series.scale / known.spread
    units = np.empty((len(centre), 2, centre.shape[1], 3), np.float32)
    units[:, 0] = 1, 0, 1
    say = np.maximum(1 - np.abs(series.centre - centre) / (OUT_OF_RANGE * known.spread), LEAST_SAY)
    level = (centre - known.mean) / known.spread
    units[:, 1] = np.concatenate([clamp(ratio, 0.01, 100), level, say], 2)
    last = (clamp(series.centre + series.scale * last, known.lowest, known.highest) - known.mean) / known.spread
    return units, np.concatenate([level, last], 2)


def _analogues(seasons: Floats, lags: Floats) -> list[Floats]:
    """What followed earlier seasons, weighted by their likeness to the latest: in its last quarter, and in all."""
    unlike, quarter = np.abs(seasons[:, :, :-1] - seasons[:, :, -1:]), -(-seasons.shape[3] // 4)
    distance = np.concatenate([mean(unlike[..., -quarter:], 3), mean(unlike, 3)], 3)
    weights = np.exp(-3 * distance / (mean(distance, 2) + 1e-3))
    return [(weights / weights.sum(2, keepdims=True)).mT @ lags[:, :, 1:]]


def _carried_forward(series: Scaled) -> Floats:
    if series.seen.all():
        return series.past
    latest = np.maximum.accumulate(series.seen * np.arange(series.seen.shape[2]), axis=2)
    return np.take_along_axis(series.past, latest, axis=2)

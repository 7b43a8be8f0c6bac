"""What the direct forecasters are told about the series and the covariates."""

from dataclasses import dataclass

import numpy as np

from eventcast.arrays import Array, Floats
from eventcast.forecasters.legacy.model import LARGEST_INPUT, Model
from eventcast.forecasters.legacy.window import Series, Window, by_variable, seasons_of, span_means

RECENT = 8  # steps
OUT_OF_RANGE = 0.25  # training spreads outside the training range, at which global scaling has lost its weight
LEAST_WEIGHT = 1e-4
LIKENESS = 3  # how sharply earlier seasons are weighted


@dataclass(frozen=True)
class SeriesFeatures:
    """The first axis is the scaling: instance, then global."""

    window: Floats  # [2, V, features, 1]
    step: Floats  # [2, V, features, H]
    baselines: Floats  # [2, V, forecasts, H] simple forecasts, for the network to weigh
    scalings: Floats  # [2, V, 3] the factor and shift from instance scaling, and the scaling's weight
    level: Floats  # [V, 2] the window's mean and its last value, within the training range


def series_features(window: Window, model: Model) -> SeriesFeatures:
    series, season, horizon = window.series, model.layout.season, model.spec.horizon
    if not model.reads_series:
        return _blank(len(series.past), horizon)
    past = _carried_forward(series)
    observed = seasons_of(series.observed, season)
    seasons = seasons_of(series.past, season)
    profile = seasons.sum(1, keepdims=True) / np.maximum(observed.sum(1, keepdims=True, dtype=np.float32), 1)
    seasons = np.where(observed, seasons, profile)
    residuals = (seasons - profile).reshape(len(past), -1)
    changes = np.diff(past, prepend=past[:, :1])
    roughness = _mean(np.abs(changes)) + 0.01
    typical_scale = by_variable([support.typical_scale for support in model.layout.supports])
    scalings, level = _scalings(series, past[:, -1:], model)

    unitless = [
        np.arcsinh(changes[:, -RECENT:] / roughness),
        span_means(np.abs(changes)) / roughness - 1,
        np.log(roughness) + 1,
        1 - _mean(series.observed),
        ~series.observed[:, -1:],
        np.log(series.scale / typical_scale).clip(-3, 3),
    ]
    whole_window = _in_both(
        scalings,
        levels=[past[:, -RECENT:, None], span_means(past)[..., None]],
        differences=[span_means(residuals)[..., None]],
        unitless=[part[..., None] for part in unitless],
    )

    phase = np.arange(horizon) % season
    lags = seasons[..., phase]
    count = lags.shape[1]
    ordered = np.sort(lags, axis=1)
    median = _mean(ordered[:, (count - 1) // 2 : count // 2 + 1])
    usual_and_latest = np.concatenate([profile, seasons[:, -1:]], 1)
    neighbours = [usual_and_latest[..., phase - 1], usual_and_latest[..., (phase + 1) % season]]
    analogues = [_analogues(seasons, lags)] if count > 2 else []
    by_step = _in_both(
        scalings,
        levels=[lags, median, ordered[:, [0, -1]], *neighbours, *analogues],
        differences=[_mean(np.abs(lags - median))],
        unitless=[],
    )

    held_levels = np.stack([past[:, -1:], profile[:, 0, -1:]], 1).repeat(horizon, 2)
    held_changes = np.stack([changes[:, -1:], _mean(residuals[:, -season:])], 1).repeat(horizon, 2)
    effects = [_covariate_effects(window, model)] if model.spec.covariates else []
    baselines = _in_both(
        scalings,
        levels=[held_levels, profile[..., phase], median, lags[:, [0, -1]], *analogues],
        differences=[held_changes, *effects],
        unitless=[],
    )
    return SeriesFeatures(whole_window, by_step, baselines, scalings, level)


def covariate_features(window: Window, model: Model) -> tuple[list[Array], list[Array]]:
    """For the whole window, and for each step ahead."""
    context, season, steps = model.spec.context, model.layout.season, np.arange(model.spec.horizon)
    values = np.nan_to_num(window.covariates)
    observed = ~np.isnan(window.covariates)
    seasons = seasons_of(values[:, :context], season)[..., steps % season]
    by_step = [values[:, context:], values[:, context - 1 : -1], observed[:, context:], seasons.mean(1), seasons[:, -1]]
    return [values[:, context - 1], span_means(values[:, :context])], by_step


def _covariate_effects(window: Window, model: Model) -> Floats:
    """[V, 3, H] by ridge regression on the window's changes: at the step, at the origin, and a season earlier."""
    context, season, steps = model.spec.context, model.layout.season, np.arange(model.spec.horizon)
    series = window.series
    moves = np.nan_to_num(np.diff(window.covariates[:, :context]))
    changes = np.where(series.observed[:, 1:] & series.observed[:, :-1], np.diff(series.past), 0)
    ridge = (moves**2).sum(1, keepdims=True) / context + 1e-3
    slopes = np.linalg.solve(moves @ moves.T + ridge * np.eye(len(moves)), moves @ changes.T)
    effect = slopes.T @ np.nan_to_num(window.covariates)
    effect = (effect - effect[:, :context].mean(1, keepdims=True)).clip(-LARGEST_INPUT, LARGEST_INPUT)
    rows = np.stack([context + steps, np.full_like(steps, context - 1), context - season + steps % season])
    chosen: Floats = effect[:, rows]
    return chosen


def _in_both(scalings: Floats, levels: list[Array], differences: list[Array], unitless: list[Array]) -> Floats:
    """Parts of shape [V, n, steps], joined under each scaling."""
    level = np.concatenate(levels, 1, dtype=np.float32)
    difference = np.concatenate(differences, 1, dtype=np.float32)
    factor, shift, _ = scalings[1].T[..., None, None]
    instance = np.concatenate([level, difference, *unitless], 1, dtype=np.float32)
    overall = np.concatenate([level * factor + shift, difference * factor, *unitless], 1, dtype=np.float32)
    return np.stack([instance, overall])


def _scalings(series: Series, last: Floats, model: Model) -> tuple[Floats, Floats]:
    """Also where the window stands in the training range. Levels beyond it all look alike."""
    statistics = [(known.mean, known.spread, known.lowest, known.highest) for known in model.spec.variables]
    mean, spread, lowest, highest = np.array(statistics).T[..., None]
    centre = series.centre.clip(lowest, highest)
    weight = np.maximum(1 - np.abs(series.centre - centre) / (OUT_OF_RANGE * spread), LEAST_WEIGHT)
    level = (centre - mean) / spread
    scalings = _unchanged(len(centre))
    scalings[1] = np.concatenate([(series.scale / spread).clip(0.01, 100), level, weight], 1)
    last_level = ((series.centre + series.scale * last).clip(lowest, highest) - mean) / spread
    return scalings, np.concatenate([level, last_level], 1)


def _analogues(seasons: Floats, lags: Floats) -> Floats:
    """What followed earlier seasons, weighted by their likeness to the latest: in its last quarter, and in all."""
    unlike = np.abs(seasons[:, :-1] - seasons[:, -1:])
    quarter = (seasons.shape[2] + 3) // 4
    distance = np.stack([unlike[..., -quarter:].mean(2), unlike.mean(2)], 2)
    weights = np.exp(-LIKENESS * distance / (_mean(distance) + 1e-3))
    followed: Floats = (weights / weights.sum(1, keepdims=True)).mT @ lags[:, 1:]
    return followed


def _carried_forward(series: Series) -> Floats:
    rows = np.where(series.observed, np.arange(series.past.shape[1]), 0)
    return np.take_along_axis(series.past, np.maximum.accumulate(rows, axis=1), axis=1)


def _mean(values: Array) -> Floats:
    means: Floats = values.mean(1, np.float32, keepdims=True)
    return means


def _unchanged(variables: int) -> Floats:
    return np.tile(np.array([1, 0, 1], np.float32), (2, variables, 1))


def _blank(variables: int, horizon: int) -> SeriesFeatures:
    return SeriesFeatures(
        window=np.zeros((2, variables, 0, 1)),
        step=np.zeros((2, variables, 0, horizon)),
        baselines=np.zeros((2, variables, 1, horizon), np.float32),
        scalings=_unchanged(variables),
        level=np.zeros((variables, 2)),
    )

"""Quantiles around a forecast, from the series' own errors.

The model's response to a shock says how errors should grow with the horizon. The errors that it would have made at
each horizon correct that, as far as there are enough of them, and give the bands their shape.
"""

from functools import lru_cache

import numpy as np

from eventcast.arrays import Floats
from eventcast.forecasters.statistical.decomposition import Decomposition
from eventcast.forecasters.statistical.point_forecast import PointForecast
from eventcast.forecasters.statistical.settings import BandSettings
from eventcast.forecasters.statistical.windows import phases_of

_KNOT_RATIO = 3


def quantiles_around(
    forecast: PointForecast,
    parts: Decomposition,
    extra_variance: Floats | float,
    levels: Floats,
    settings: BandSettings,
) -> Floats:
    """[H, Q], on the transformed scale."""
    errors = forecast.errors[-settings.memory :]
    ages = np.arange(len(errors))[::-1]
    half_life = max(settings.half_life, settings.half_life_cycles * min(parts.seasons, default=0))
    weights = 0.5 ** (ages / half_life)
    size = weights @ np.abs(errors) / weights.sum() + 1e-100
    past_sizes, future_sizes = _phase_sizes(np.abs(errors) / size, weights, parts, settings)
    spread = np.sqrt(np.convolve(future_sizes**2, forecast.response**2)[: parts.steps])
    newest = 0.5 ** (ages / settings.recent_half_life)
    lately = newest @ np.abs(errors) / (newest @ past_sizes) / size
    trust = settings.recent_weight * np.exp(-np.arange(parts.steps) / settings.recent_fade)
    spread = size * spread * (1 + trust * (lately - 1))
    shape = _shape(errors / size, past_sizes, weights, forecast.response, levels, settings)
    # Sizes are mean absolute errors, which for a normal law are this share of the standard deviation.
    spread = np.sqrt(
        (spread**2 + forecast.parameter_variance * 2 / np.pi)[-parts.horizon :] + extra_variance * 2 / np.pi
    )
    reach = np.arange(1, parts.steps + 1)[-parts.horizon :] / len(parts.values)
    spread *= settings.width * (1 + settings.short_width / len(errors)) * np.sqrt(1 + settings.far_variance * reach)
    return np.asarray(forecast.mean[-parts.horizon :, None] + spread[:, None] * shape[-parts.horizon :])


def _phase_sizes(sizes: Floats, weights: Floats, parts: Decomposition, settings: BandSettings) -> tuple[Floats, Floats]:
    """How large errors are at each past and future row's place in the shortest season, over their usual size."""
    if not parts.seasons:
        return np.ones(len(sizes)), np.ones(parts.steps)
    season = parts.seasons[0]
    phases = phases_of(parts.ticks, season)
    past = phases[parts.observed[-len(sizes) :]]
    weights = np.sqrt(weights)
    totals = np.bincount(past, weights * sizes, round(season))
    counts = np.bincount(past, weights, round(season))
    usual = totals.sum() / counts.sum() + 1e-100
    by_phase = (totals / usual + settings.phase_prior) / (counts + settings.phase_prior)
    return by_phase[past], by_phase[phases[-parts.steps :]]


def _shape(
    errors: Floats, sizes: Floats, weights: Floats, response: Floats, levels: Floats, settings: BandSettings
) -> Floats:
    """[steps, Q]: quantiles of the errors at each horizon, over the mean absolute error that the model expects."""
    prior = student_quantiles(tuple(levels.tolist()), settings.degrees)
    knots, nearness = _knots(len(response))
    both_sides = np.array([levels, 1 - levels])
    squared_sizes = sizes**2
    squared_response = response**2
    # Errors of overlapping forecasts are alike, the more so the longer a shock lasts.
    overlaps = np.maximum(response.cumsum() ** 2 / squared_response.cumsum(), 1)
    shapes = [prior]
    for ahead in knots:
        if len(errors) < 2 * ahead + 2:
            shapes.append((shapes[-1] + prior) / 2)
            continue
        missed = np.correlate(errors, response[:ahead][::-1])
        missed /= np.sqrt(np.correlate(squared_sizes, squared_response[:ahead][::-1]))
        order = missed.argsort()
        mass = weights[ahead - 1 :][order]
        below = mass.cumsum()
        total = below.item(-1)
        seen, mirrored = np.interp(both_sides * total, below - mass / 2, missed[order])
        symmetric = (seen - mirrored) / 2
        count = total**2 / float(mass @ mass) / overlaps.item(ahead - 1)
        seen = symmetric + (seen - symmetric) * (count / (count + settings.skew_errors))
        shapes.append(prior + (seen - prior) * (count / (count + settings.model_errors)))
    return np.asarray(nearness @ shapes[1:])


@lru_cache(maxsize=64)
def _knots(steps: int) -> tuple[list[int], Floats]:
    """The horizons at which errors are counted, and the [steps, knots] weights that interpolate between them."""
    knots = [1]
    while knots[-1] < steps:
        knots.append(min(steps, knots[-1] * _KNOT_RATIO))
    places = np.interp(np.log(np.arange(1, steps + 1)), np.log(knots), np.arange(len(knots)))
    return knots, np.maximum(1 - np.abs(places[:, None] - np.arange(len(knots))), 0)


@lru_cache(maxsize=32)
def student_quantiles(levels: tuple[float, ...], degrees: float) -> Floats:
    """Of Student's t, scaled to a mean absolute value of 1."""
    from scipy.special import beta, stdtrit  # slow to import, and many commands never get here

    mean_size = 2 * np.sqrt(degrees) / ((degrees - 1) * beta(degrees / 2, 0.5))
    return np.asarray(stdtrit(degrees, np.array(levels)) / mean_size)

"""Quantiles around a forecast, from the series' own errors.

The model's response to a shock says how errors should grow with the horizon. The errors that it would have made at
each horizon correct that, as far as there are enough of them, and give the bands their shape.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from eventcast.arrays import Floats, Ints, clamp
from eventcast.forecasters.statistical.jumps import Unforeseen, with_jumps
from eventcast.forecasters.statistical.point_forecast import PointForecasts
from eventcast.forecasters.statistical.ragged import at, convolved, newest
from eventcast.forecasters.statistical.settings import BandSettings
from eventcast.forecasters.statistical.stack import Stack
from eventcast.forecasters.statistical.windows import phases_of

_KNOT_RATIO = 3
_LEAST_RATE = 1e-4  # of jumps that are worth the work
_MASS_BITS = 40  # to which a share of the errors' mass is rounded for a search


class Bands(NamedTuple):
    """On the transformed scale, of N forecasts."""

    centre: Floats  # [N, H, 1]
    variance: Floats  # [N, H, 1]
    shape: Floats  # [N, H, Q] the quantiles' distances, in standard deviations

    def quantiles(self, levels: Floats, unforeseen: Unforeseen | None) -> Floats:
        """Of one series' forecasts."""
        if unforeseen is None:
            return np.asarray(self.centre + np.sqrt(self.variance) * self.shape)
        rates, sizes = unforeseen.as_jumps(self.variance.mean(axis=(0, 2)))
        rest = np.maximum(unforeseen.variance - rates * sizes**2, 0)
        distances = np.sqrt(self.variance + rest[:, None]) * self.shape
        usual = distances.mean(axis=0)
        for step in np.flatnonzero(rates > _LEAST_RATE):
            distances[:, step] += with_jumps(usual[step], levels, rates[step], sizes[step]) - usual[step]
        return np.asarray(self.centre + np.sort(distances))


def bands_around(forecasts: PointForecasts, parts: Stack, levels: tuple[float, ...], settings: BandSettings) -> Bands:
    """`forecasts` has one of each series of the stack, any number of times over."""
    owners = np.arange(len(forecasts.mean)) % len(parts.counts)
    errors, counts = forecasts.errors[:, -settings.memory :], np.minimum(forecasts.counts, settings.memory)
    ages, given = np.arange(errors.shape[1])[::-1], newest(counts, errors.shape[1])
    half_life = max(settings.half_life, settings.half_life_cycles * min(parts.seasons, default=0))
    weights = 0.5 ** (ages / half_life) * given
    size = (np.vecdot(weights, np.abs(errors)) / weights.sum(axis=1))[:, None] + 1e-100
    errors = errors / size
    past_sizes, future_sizes = _phase_sizes(np.abs(errors), weights, parts, owners, settings)
    recency = 0.5 ** (ages / settings.recent_half_life) * given
    lately = (np.vecdot(recency, np.abs(errors)) / np.vecdot(recency, past_sizes))[:, None]
    trust = settings.recent_weight * np.exp(-np.arange(parts.steps) / settings.recent_fade)
    variance = convolved(future_sizes**2, forecasts.response**2) * (size * (1 + trust * (lately - 1))) ** 2
    shape = _shape(errors, counts, past_sizes, weights, forecasts.response, levels, settings)
    reach = np.arange(1, parts.steps + 1) / parts.counts[owners, None]
    widening = (
        settings.width * (1 + settings.short_width / counts[:, None]) * np.sqrt(1 + settings.far_variance * reach)
    )
    # Sizes are mean absolute errors, which for a normal law are this share of the standard deviation.
    share, ahead = np.sqrt(2 / np.pi), slice(-parts.horizon, None)
    variance = variance / share**2 + forecasts.parameter_variance
    return Bands(
        forecasts.mean[:, ahead, None], variance[:, ahead, None], (shape * (share * widening)[..., None])[:, ahead]
    )


def _phase_sizes(
    sizes: Floats, weights: Floats, parts: Stack, owners: Ints, settings: BandSettings
) -> tuple[Floats, Floats]:
    """How large errors are at each past and future row's place in the shortest season, over their usual size."""
    if not parts.seasons:
        return np.ones(sizes.shape), np.ones((len(sizes), parts.steps))
    period, phases = round(parts.seasons[0]), phases_of(parts.ticks, parts.seasons[0])
    starts = period * np.arange(len(sizes))[:, None]
    past, weights = at(phases, parts.observed[:, -sizes.shape[1] :])[owners] + starts, np.sqrt(weights)
    totals, counts = (
        np.bincount(past.ravel(), amounts.ravel(), period * len(sizes)).reshape(-1, period)
        for amounts in (weights * sizes, weights)
    )
    usual = totals.sum(axis=1, keepdims=True) / counts.sum(axis=1, keepdims=True) + 1e-100
    by_phase = (totals / usual + settings.phase_prior) / (counts + settings.phase_prior)
    return by_phase.take(past), by_phase.take(phases[owners, parts.width :] + starts)


def _shape(
    errors: Floats,
    counts: Ints,
    sizes: Floats,
    weights: Floats,
    response: Floats,
    levels: tuple[float, ...],
    settings: BandSettings,
) -> Floats:
    """[N, steps, Q]: quantiles of the errors at each horizon, over the mean absolute error that the model expects."""
    prior = student_quantiles(levels, settings.degrees)
    knots, nearness = _knots(response.shape[1])
    both_sides = np.concatenate([levels, 1 - np.array(levels)])
    squared_sizes, squared_response = sizes**2, response**2
    # Errors of overlapping forecasts are alike, the more so the longer a shock lasts.
    overlaps = np.maximum(response.cumsum(axis=1) ** 2 / squared_response.cumsum(axis=1), 1)
    shapes = [prior[None].repeat(len(errors), axis=0)]
    for ahead in knots:
        shapes.append((shapes[-1] + prior) / 2)
        if not (enough := counts >= 2 * ahead + 2).any():
            continue
        some = slice(None) if enough.all() else enough
        missed = convolved(errors[some], response[some, :ahead])
        missed /= np.sqrt(convolved(squared_sizes[some], squared_response[some, :ahead]))
        found = counts[some] - ahead + 1
        mass = weights[some] * newest(found, errors.shape[1])
        quantiles = _weighted_quantiles(missed, mass, found, both_sides)
        seen, mirrored = quantiles[:, : len(levels)], quantiles[:, len(levels) :]
        symmetric = (seen - mirrored) / 2
        count = (mass.sum(axis=1) ** 2 / np.vecdot(mass, mass) / overlaps[some, ahead - 1])[:, None]
        seen = symmetric + (seen - symmetric) * (count / (count + settings.skew_errors))
        shapes[-1][some] = prior + (seen - prior) * (count / (count + settings.model_errors))
    return np.asarray(nearness @ np.stack(shapes[1:], axis=1))


def _weighted_quantiles(values: Floats, mass: Floats, counts: Ints, levels: Floats) -> Floats:
    """[N, Q] of each row's `counts` newest values. Each value stands at the middle of its mass."""
    starts = np.arange(0, values.size, values.shape[1])[:, None]
    order = np.where(newest(counts, values.shape[1]), values, np.inf).argsort() + starts
    mass = mass.take(order)
    below = mass.cumsum(axis=1)
    middles = (below - mass / 2) / below[:, -1:]
    # One search serves all the rows. It is among whole numbers, so that a row's place in the stack rounds nothing.
    rows = np.arange(len(values))[:, None] << (_MASS_BITS + 1)
    keys, wanted = ((shares * 2**_MASS_BITS).astype(np.int64) + rows for shares in (middles, levels))
    after, last = keys.ravel().searchsorted(wanted, side="right"), starts + counts[:, None] - 1
    low, high = np.minimum(np.maximum(after - 1, starts), last), np.minimum(after, last)
    start = middles.take(low)
    share = clamp((levels - start) / np.maximum(middles.take(high) - start, 1e-300), 0, 1)
    lower, upper = values.take(order.take(low)), values.take(order.take(high))
    return np.asarray(lower + share * (upper - lower))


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

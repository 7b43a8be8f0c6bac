"""The table of per-series forecasters: each continues a stack of decomposed series in its own way."""

from collections.abc import Callable

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.forecasters.statistical.autoregression import autoregress
from eventcast.forecasters.statistical.outliers import excess
from eventcast.forecasters.statistical.point_forecast import PointForecasts
from eventcast.forecasters.statistical.ragged import at, newest, repadded
from eventcast.forecasters.statistical.seasonal import best_profiles
from eventcast.forecasters.statistical.settings import LocalSettings, SeasonalSettings
from eventcast.forecasters.statistical.smoothing import smooth
from eventcast.forecasters.statistical.stack import Stack


def _ets(parts: Stack, settings: LocalSettings) -> PointForecasts:
    return _recomposed(smooth(parts.remainder, parts.counts, parts.steps, settings.ets), parts)


def _theta(parts: Stack, settings: LocalSettings) -> PointForecasts:
    """Simple smoothing with half the slope of a straight line: Hyndman and Billah, "Unmasking the Theta method"."""
    counts = np.minimum(parts.counts, settings.theta.memory)
    rows, used = parts.observed - (parts.width - 1), newest(counts, parts.width)
    centred = (rows - ((rows * used).sum(axis=1) / counts)[:, None]) * used
    slope = settings.theta_slope * (np.vecdot(centred, parts.remainder) / np.vecdot(centred, centred))[:, None]
    forecast = smooth(parts.remainder - slope * rows, counts, parts.steps, settings.theta)
    return _recomposed(forecast._replace(mean=forecast.mean + slope * np.arange(1, parts.steps + 1)), parts)


def _arima(parts: Stack, settings: LocalSettings) -> PointForecasts:
    return _recomposed(smooth(parts.remainder, parts.counts, parts.steps, settings.arima), parts)


def _regression(parts: Stack, settings: LocalSettings) -> PointForecasts:
    series = parts.remainder, parts.observed, parts.counts
    return _recomposed(autoregress(*series, parts.steps, parts.seasons, settings.regression), parts)


def _seasonal(parts: Stack, settings: LocalSettings) -> PointForecasts:
    """A series in which no season has been seen to repeat has its remainder smoothed in place of the deviations."""
    own, width = settings.seasonal, parts.width
    # With a trend left in, the profile would drop wherever it takes in one more cycle.
    is_short = parts.rows[:, None] - 1 < own.cycles * min(parts.seasons, default=0)
    known = parts.effects + is_short * parts.slope * parts.ticks
    values, observed, counts, ahead = _by_clock(parts.values - at(known, parts.observed), parts, own)
    steps = max(int(ahead.max()) + 1, parts.steps)
    profiles, repeats = best_profiles(values, observed, counts, steps, parts.seasons, own)
    deviations = values - at(profiles, observed)
    counts = np.where(repeats, (np.isfinite(deviations) & newest(counts, width)).sum(axis=1), parts.counts)
    repeats = repeats[:, None]
    deviations = repadded(np.where(repeats, deviations, parts.remainder), counts)
    outliers = excess(deviations, own.outliers, counts) * repeats
    mean, errors, response, variance, counts = smooth(deviations - outliers, counts, steps, own.deviations)
    first = slice(parts.steps)
    plain = _recomposed(PointForecasts(mean[:, first], errors, response[:, first], variance[:, first], counts), parts)
    return plain._replace(
        mean=np.where(repeats, at(mean + profiles[:, width:], ahead) + known[:, width:], plain.mean),
        errors=np.where(repeats, errors + outliers * newest(counts, width), plain.errors),
        parameter_variance=np.where(repeats, at(variance, ahead), plain.parameter_variance),
    )


def _by_clock(values: Floats, parts: Stack, settings: SeasonalSettings) -> tuple[Floats, Ints, Ints, Ints]:
    """The values, their rows and counts, and the steps ahead.

    An hour that the clock skips is a gap, and one that it repeats counts once.
    """
    observed, counts, width = parts.observed, parts.counts, parts.width
    if not settings.by_clock:
        return values, observed, counts, np.arange(parts.steps)[None].repeat(len(values), axis=0)
    rows = np.maximum.accumulate(np.rint(parts.ticks - parts.ticks[:, :1]).astype(np.int64), axis=1)
    rows += width - 1 - rows[:, width - 1, None]
    observed, is_first = at(rows, observed), parts.given.copy()
    is_first[:, 1:] &= (observed[:, 1:] > observed[:, :-1]) | ~parts.given[:, :-1]
    if (is_first != parts.given).any():
        counts = is_first.sum(axis=1)
        places = repadded(is_first.argsort(kind="stable"), counts)
        values, observed = at(values, places), at(observed, places)
    return values, observed, counts, np.maximum(rows[:, width:] - width, 0)


def _recomposed(forecast: PointForecasts, parts: Stack) -> PointForecasts:
    """From a continuation of the remainder to one of the series."""
    mean = forecast.mean + (parts.seasonal[:, parts.width :] + parts.effects[:, parts.width :])
    errors = (forecast.errors + parts.outliers * newest(forecast.counts, parts.width)) * parts.optimism
    parameter_variance = forecast.parameter_variance.copy()
    parameter_variance[:, -parts.horizon :] += parts.variance
    return forecast._replace(mean=mean, errors=errors, parameter_variance=parameter_variance)


FORECASTERS: dict[str, Callable[[Stack, LocalSettings], PointForecasts]] = {
    "ets": _ets,
    "theta": _theta,
    "arima": _arima,
    "regression": _regression,
    "seasonal": _seasonal,
}

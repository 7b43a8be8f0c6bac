"""The table of per-series forecasters: each continues a decomposed series in its own way."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from eventcast.forecasters.statistical.autoregression import autoregress
from eventcast.forecasters.statistical.decomposition import Decomposition
from eventcast.forecasters.statistical.point_forecast import PointForecast
from eventcast.forecasters.statistical.seasonal import repeat_cycles
from eventcast.forecasters.statistical.settings import LocalSettings
from eventcast.forecasters.statistical.smoothing import smooth


def _ets(parts: Decomposition, settings: LocalSettings) -> PointForecast:
    return _recomposed(smooth(parts.remainder, parts.steps, settings.ets), parts)


def _theta(parts: Decomposition, settings: LocalSettings) -> PointForecast:
    """Simple smoothing with half the slope of a straight line: Hyndman and Billah, "Unmasking the Theta method"."""
    values = parts.remainder[-settings.theta.memory :]
    rows = parts.observed[-len(values) :] - parts.observed[-1]
    centred = rows - rows.mean()
    slope = settings.theta_slope * (centred @ values) / (centred @ centred)
    forecast = smooth(values - slope * rows, parts.steps, settings.theta)
    return _recomposed(replace(forecast, mean=forecast.mean + slope * np.arange(1, parts.steps + 1)), parts)


def _arima(parts: Decomposition, settings: LocalSettings) -> PointForecast:
    return _recomposed(smooth(parts.remainder, parts.steps, settings.arima), parts)


def _regression(parts: Decomposition, settings: LocalSettings) -> PointForecast:
    forecast = autoregress(parts.remainder, parts.observed, parts.steps, parts.seasons, settings.regression)
    return _recomposed(forecast, parts)


def _seasonal(parts: Decomposition, settings: LocalSettings) -> PointForecast:
    known = parts.effects
    if parts.observed[-1] < settings.seasonal.cycles * min(parts.seasons, default=0):
        # With a trend left in, the profile would drop wherever it takes in one more cycle.
        known = known + parts.slope * parts.ticks
    values = parts.values - known[parts.observed]
    rows = np.arange(len(parts.ticks))
    if settings.seasonal.by_clock:  # an hour that the clock skips is a gap, and one that it repeats counts once
        rows = np.maximum.accumulate(np.rint(parts.ticks - parts.ticks[0]).astype(np.int64))
    observed, firsts = np.unique(rows[parts.observed], return_index=True)
    ahead = np.maximum(rows[-parts.steps :] - observed[-1] - 1, 0)
    steps = max(int(ahead[-1]) + 1, parts.steps)
    forecast = repeat_cycles(values[firsts], observed, steps, parts.seasons, settings.seasonal)
    if forecast is None:
        return _recomposed(smooth(parts.remainder, parts.steps, settings.seasonal.deviations), parts)
    mean = forecast.mean[ahead] + known[-parts.steps :]
    return PointForecast(mean, forecast.errors, forecast.response[: parts.steps], forecast.parameter_variance[ahead])


def _recomposed(forecast: PointForecast, parts: Decomposition) -> PointForecast:
    """From a continuation of the remainder to one of the series."""
    mean = forecast.mean + (parts.seasonal + parts.effects)[-parts.steps :]
    errors = (forecast.errors + parts.outliers[-len(forecast.errors) :]) * parts.optimism
    parameter_variance = forecast.parameter_variance.copy()
    parameter_variance[-parts.horizon :] += parts.variance
    return PointForecast(mean, errors, forecast.response, parameter_variance)


FORECASTERS: dict[str, Callable[[Decomposition, LocalSettings], PointForecast]] = {
    "ets": _ets,
    "theta": _theta,
    "arima": _arima,
    "regression": _regression,
    "seasonal": _seasonal,
}

"""The table of per-series forecasters, and the way from a batch of windows to their quantiles."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from eventcast.arrays import Floats
from eventcast.families.local.autoregression import autoregress
from eventcast.families.local.bands import quantiles_around, student_quantiles
from eventcast.families.local.continuation import Continuation
from eventcast.families.local.decomposition import Decomposition, decompose
from eventcast.families.local.seasonal import repeat_cycles
from eventcast.families.local.settings import LocalSettings
from eventcast.families.local.smoothing import smooth
from eventcast.families.local.transform import Transform
from eventcast.families.local.windows import Windows


def _ets(parts: Decomposition, settings: LocalSettings) -> Continuation:
    return _recomposed(smooth(parts.remainder, parts.steps, settings.ets), parts)


def _theta(parts: Decomposition, settings: LocalSettings) -> Continuation:
    """Simple smoothing with half the slope of a straight line: Hyndman and Billah, "Unmasking the Theta method"."""
    values = parts.remainder[-settings.theta.memory :]
    rows = parts.observed[-len(values) :] - parts.observed[-1]
    centred = rows - rows.mean()
    slope = settings.theta_slope * (centred @ values) / (centred @ centred)
    said = smooth(values - slope * rows, parts.steps, settings.theta)
    return _recomposed(replace(said, mean=said.mean + slope * np.arange(1, parts.steps + 1)), parts)


def _arima(parts: Decomposition, settings: LocalSettings) -> Continuation:
    return _recomposed(smooth(parts.remainder, parts.steps, settings.arima), parts)


def _regression(parts: Decomposition, settings: LocalSettings) -> Continuation:
    said = autoregress(parts.remainder, parts.observed, parts.steps, parts.seasons, settings.regression)
    return _recomposed(said, parts)


def _seasonal(parts: Decomposition, settings: LocalSettings) -> Continuation:
    values = parts.values - parts.effects[parts.observed]
    said = repeat_cycles(values, parts.observed, parts.steps, parts.seasons, settings.seasonal)
    if said is None:
        return _recomposed(smooth(parts.remainder, parts.steps, settings.seasonal.deviations), parts)
    return replace(said, mean=said.mean + parts.effects[-parts.steps :])


def _recomposed(said: Continuation, parts: Decomposition) -> Continuation:
    """From a continuation of the remainder to one of the series."""
    mean = said.mean + (parts.seasonal + parts.effects)[-parts.steps :]
    errors = (said.errors + parts.outliers[-len(said.errors) :]) * parts.optimism
    doubt = said.doubt.copy()
    doubt[-parts.horizon :] += parts.variance
    return Continuation(mean, errors, said.response, doubt)


FORECASTERS: dict[str, Callable[[Decomposition, LocalSettings], Continuation]] = {
    "ets": _ets,
    "theta": _theta,
    "arima": _arima,
    "regression": _regression,
    "seasonal": _seasonal,
}


def forecast_each(
    windows: Windows, levels: Sequence[float] | Floats, settings: LocalSettings, names: Sequence[str]
) -> Floats:
    """[B, F, H, Q]: each named forecaster's quantiles in the data's units. A window with no value gives zeros."""
    quantiles = np.zeros((len(windows.past), len(names), windows.horizon, len(levels)))
    for index in range(len(windows.past)):
        if np.isfinite(windows.past[index]).any():
            quantiles[index] = _forecast(windows, index, np.asarray(levels, np.float64), settings, names)
    return quantiles


def _forecast(windows: Windows, index: int, levels: Floats, settings: LocalSettings, names: Sequence[str]) -> Floats:
    observed = np.flatnonzero(np.isfinite(windows.past[index]))
    values = windows.past[index, observed].astype(np.float64)
    transform = Transform.fit(values, windows.seasons, settings.transform)
    transformed = transform.forward(values)
    if np.ptp(transformed) < 1e-13:
        spread = settings.transform.constant_spread / len(values) ** 2 * abs(transformed[0])
        shape = student_quantiles(tuple(levels), settings.bands.degrees)
        return transform.inverse(transformed[0] + spread * np.outer(np.sqrt(np.arange(windows.horizon) + 1), shape))
    first = observed[0]
    regressors = windows.regressors[index, first:].astype(np.float64)
    ticks = windows.ticks(index)[first:]
    parts = decompose(
        transformed, observed - first, regressors, ticks, windows.seasons, windows.horizon, settings.decomposition
    )
    bands = [quantiles_around(FORECASTERS[name](parts, settings), parts, levels, settings.bands) for name in names]
    return transform.inverse(np.array(bands))

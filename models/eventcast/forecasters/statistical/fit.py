"""From a window to each forecaster's quantiles."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from eventcast.arrays import Floats
from eventcast.forecasters.statistical.bands import quantiles_around, student_quantiles
from eventcast.forecasters.statistical.breaks import at_newest_level, idle_rows
from eventcast.forecasters.statistical.dates import date_flags
from eventcast.forecasters.statistical.decomposition import decompose
from eventcast.forecasters.statistical.forecasters import FORECASTERS
from eventcast.forecasters.statistical.point_forecast import PointForecast
from eventcast.forecasters.statistical.settings import BlendSettings, LocalSettings
from eventcast.forecasters.statistical.sparse import dequantised, is_sparse, sparse_quantiles
from eventcast.forecasters.statistical.states import State, replacing_states
from eventcast.forecasters.statistical.transform import Transform
from eventcast.forecasters.statistical.windows import SeriesWindow, SeriesWindows

BLEND = "blend"  # may be asked for beside the table's names: their average, weighted by the series' own past


def forecast_each(
    windows: SeriesWindows, levels: Sequence[float] | Floats, settings: LocalSettings, names: Sequence[str]
) -> Floats:
    """[B, F, H, Q]: each named forecaster's quantiles in the data's units. A window with no value gives zeros."""
    quantiles = np.zeros((len(windows.past), len(names), windows.horizon, len(levels)))
    for index in range(len(windows.past)):
        if np.isfinite(windows.past[index]).any():
            fit = Fit(windows, index, settings)
            quantiles[index] = fit.quantiles(names, levels)
            if fit.sparse:
                quantiles[index] = dequantised(quantiles[index], np.asarray(levels), windows.past[index])
    return quantiles


class Fit:
    """Of one window that has a value."""

    def __init__(self, windows: SeriesWindows, index: int, settings: LocalSettings) -> None:
        observed = np.flatnonzero(np.isfinite(windows.past[index]))
        values = windows.past[index, observed].astype(np.float64)
        window, every_value = windows.since(index, observed[0]), values
        self._states: list[State] = []
        values, window = self._outside_states(values, window, window.regressors, settings)
        if settings.breaks and (idle := idle_rows(values, window, settings.breaks)).any():
            values, window = values[~idle], window.only(~idle)
        self.sparse = settings.sparse if settings.sparse and is_sparse(values, window, settings.sparse) else None
        self.settings = settings = self.sparse.mean if self.sparse else settings
        self.transform = Transform.fit(values, windows.seasons, settings.transform)
        if self.sparse and values[values > 0].min() == values.max() == 1:
            self.transform = replace(self.transform, highest=1.0)
        if settings.dates and (dates := date_flags(self.transform.forward(values), window, settings.dates)).size:
            window = replace(window, covariates=np.hstack([window.covariates, dates]))
            values, window = self._outside_states(values, window, dates, settings)
        self._values, values = values, self.transform.forward(values)
        if settings.breaks:
            values = at_newest_level(values, window, settings.breaks)
        self.parts = decompose(values, window, settings.decomposition)
        # The limits of a forecast, in the data's units.
        self.lowest = min(self.transform.lowest * self.transform.unit, every_value.min())
        self.highest = max(self.transform.highest * self.transform.unit, every_value.max())
        self._forecasts: dict[str, PointForecast] = {}

    def _outside_states(
        self, values: Floats, window: SeriesWindow, flags: Floats, settings: LocalSettings
    ) -> tuple[Floats, SeriesWindow]:
        """Notes the states that the flags mark, and leaves their rows out."""
        if not (settings.states and (found := replacing_states(values, window, flags, settings.states))):
            return values, window
        self._states += found
        kept = ~np.any([state.rows[window.observed] for state in found], axis=0)
        return values[kept], window.only(kept)

    def quantiles(
        self, names: Sequence[str], levels: Sequence[float] | Floats, extra_variance: Floats | float = 0
    ) -> Floats:
        """[F, H, Q]. `extra_variance` [H] is a variance on the transformed scale that past errors do not show."""
        levels = np.asarray(levels, np.float64)
        quantiles = self._usual_quantiles(names, levels, extra_variance)
        for state in reversed(self._states):
            quantiles[:, state.rows[-self.parts.horizon :]] = np.quantile(state.values, levels, method="weibull")
        return quantiles

    def _usual_quantiles(self, names: Sequence[str], levels: Floats, extra_variance: Floats | float) -> Floats:
        if self.parts.constant:
            return np.stack([self._around_constant(levels)] * len(names))
        if self.sparse:
            errors, unit = self.blended.errors / self.parts.optimism, self.transform.unit
            fitted, means = (
                self._values[-len(errors) :] - errors * unit,
                self.blended.mean[-self.parts.horizon :] * unit,
            )
            return np.stack([sparse_quantiles(self._values, fitted, means, levels, self.sparse)] * len(names))
        bands = {}
        for name in {*names, *(self.weights if BLEND in names else ())} - {BLEND}:
            point_forecast = self.point_forecast(name)
            transformed = quantiles_around(point_forecast, self.parts, extra_variance, levels, self.settings.bands)
            bands[name] = self.transform.inverse(transformed, point_forecast.mean[-self.parts.horizon :, None])
        if BLEND in names:
            bands[BLEND] = np.sum([weight * bands[name] for name, weight in self.weights.items()], axis=0)
        return np.array([bands[name] for name in names])

    def point_forecast(self, name: str) -> PointForecast:
        if name not in self._forecasts:
            self._forecasts[name] = FORECASTERS[name](self.parts, self.settings)
        return self._forecasts[name]

    @cached_property
    def weights(self) -> dict[str, float]:
        forecasts = {name: self.point_forecast(name) for name in self.settings.blend.priors}
        return weights_of(forecasts, self.parts.horizon, self.settings.blend)

    @cached_property
    def blended(self) -> PointForecast:
        if self.parts.constant:
            steps = np.ones(self.parts.steps)
            return PointForecast(self.parts.values[0] * steps, np.zeros(1), steps, np.zeros(len(steps)))
        forecasts = [self.point_forecast(name) for name in self.weights]
        weights = np.array(list(self.weights.values()))
        rows = min(len(one.errors) for one in forecasts)
        return PointForecast(
            weights @ [one.mean for one in forecasts],
            weights @ [one.errors[-rows:] for one in forecasts],
            weights @ [one.response for one in forecasts],
            weights @ [one.parameter_variance for one in forecasts],
        )

    def effect_draws(self, count: int) -> Floats:
        """[count, H] how the median would move with other coefficients from their posterior, in the data's units."""
        parts = self.parts
        variances, axes = np.linalg.eigh(parts.covariance)
        # By the symmetric root, so that a slightly different fit has nearly the same draws.
        scores = np.random.default_rng(0).standard_normal((count // 2, len(variances))) @ axes
        scores *= np.sqrt(variances.clip(0))
        shifts, centre = np.vstack([scores, -scores]) @ axes.T @ parts.novelty, self.blended.mean[-parts.horizon :]
        for state in self._states:
            shifts[:, state.rows[-parts.horizon :]] = 0
        return self.transform.inverse(centre + shifts, centre) - self.transform.inverse(centre, centre)

    def _around_constant(self, levels: Floats) -> Floats:
        value = self.parts.values[0]
        spread = self.settings.transform.constant_spread * abs(value) / len(self.parts.values) ** 2
        spreads = spread * np.sqrt(np.arange(self.parts.horizon) + 1)
        shape = student_quantiles(tuple(levels), self.settings.bands.degrees)
        return self.transform.inverse(value + np.outer(spreads, shape), value)


def weights_of(forecasts: Mapping[str, PointForecast], horizon: int, settings: BlendSettings) -> dict[str, float]:
    """The errors compared are those part of the way to the horizon."""
    rows = min(len(forecasts[name].errors) for name in settings.priors)
    ahead = max(1, min(round(settings.reach * horizon), rows // 3))
    recency = 0.5 ** (np.arange(rows - ahead + 1)[::-1] / settings.half_life)
    misses = [
        recency @ np.abs(np.convolve(forecasts[name].errors[-rows:], forecasts[name].response[:ahead], "valid"))
        for name in settings.priors
    ]
    evidence = settings.sharpness * (recency.sum() / ahead) ** settings.growth
    scores = np.log(list(settings.priors.values())) - evidence * np.log(np.array(misses) + 1e-20)
    weights = np.exp(scores - scores.max())
    return dict(zip(settings.priors, (weights / weights.sum()).tolist(), strict=True))

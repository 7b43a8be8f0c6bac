"""The series' part of a reply, from the graph's outputs."""

from dataclasses import dataclass

import numpy as np

from eventcast.arrays import Floats
from eventcast.engine.forecast_query import ForecastQuery
from eventcast.engine.prediction import Bands, Exceedance, SeriesPrediction
from eventcast.forecasters.legacy.model import Model
from eventcast.forecasters.legacy.parts import parts_of
from eventcast.forecasters.legacy.probability import draw_quantiles, from_log_odds, log_odds
from eventcast.forecasters.legacy.window import Series

LEVELS = (0.005, 0.025, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.975, 0.995)
MEAN_LEVELS = 200  # a mean is that of this many quantiles
FAR = 15.0  # log-odds beyond which a probability is as good as 0 or 1


def series_forecast(outputs: dict[str, Floats], series: Series, query: ForecastQuery, model: Model) -> SeriesPrediction:
    request = query.request
    marginals = _Marginals(_knots(outputs, series, model)[..., : query.horizon], model)
    variables, _, samples = outputs["paths"].shape
    parts = parts_of(query.horizon, variables * MEAN_LEVELS)
    mean = np.hstack([marginals.at(steps).quantiles(_even_levels(MEAN_LEVELS)).mean(0) for steps in parts])
    bands = Bands(mean, marginals.quantiles(np.array(request.quantiles)))
    if not (request.paths or request.thresholds):
        return SeriesPrediction(bands, np.empty((len(mean), 0, query.horizon)), {})
    paths = np.empty((variables, request.paths, query.horizon))
    highest = np.full((variables, samples), -np.inf)
    for steps in parts_of(query.horizon, variables * samples):
        part = marginals.at(steps).paths(outputs["paths"][:, steps])
        paths[..., steps] = part[:, : request.paths]
        highest = np.maximum(highest, part.max(2))
    exceedances = {}
    for name, levels in request.thresholds.items():
        variable = model.spec.variable_names.index(name)
        thresholds = np.array(levels)
        by_step = marginals.exceedance(variable, thresholds)
        ever = (highest[variable] > thresholds[:, None]).mean(1)
        exceedances[name] = Exceedance(by_step, ever.clip(by_step.max(1), np.minimum(by_step.sum(1), 1)))
    return SeriesPrediction(bands, paths, exceedances)


def _knots(outputs: dict[str, Floats], series: Series, model: Model) -> Floats:
    """[Q, V, H] blended and calibrated quantiles at `LEVELS`, in the data's units."""
    calibration, median = model.calibration, LEVELS.index(0.5)
    knots = draw_quantiles(outputs["paths"], np.array(LEVELS))
    if calibration.series_blend:
        knots += np.array(calibration.series_blend)[:, None] * (outputs["guide_quantiles"] - knots)
    if calibration.widening:
        below = np.array(calibration.widening)
        widening = np.concatenate([below, np.ones_like(below[:1]), below[::-1]])
        knots = knots[median] + widening * (knots - knots[median])
    knots = np.sort(knots, 0)
    # The networks would add their usual daily pattern to a history that has shown none of it.
    knots = np.where(series.stuck, knots - knots[median], knots)
    return series.centre + series.scale * knots


def _even_levels(count: int) -> Floats:
    return (np.arange(count) + 0.5) / count


@dataclass(frozen=True)
class _Marginals:
    """The distribution of each variable at each step: linear in the log-odds of the level, tails included."""

    knots: Floats
    model: Model

    def at(self, steps: slice) -> "_Marginals":
        return _Marginals(self.knots[..., steps], self.model)

    def quantiles(self, levels: Floats) -> Floats:
        known = log_odds(np.array(LEVELS))
        wanted = log_odds(levels).clip(-FAR, FAR)
        segment = (np.searchsorted(known, wanted, side="right") - 1).clip(0, len(known) - 2)
        fraction = ((wanted - known[segment]) / np.diff(known)[segment])[:, None, None]
        low, high = self.knots[segment], self.knots[segment + 1]
        values: Floats = low + (high - low) * fraction
        # Rounding must not carry a value past the knot that ends its segment.
        values = np.where(fraction <= 1, np.minimum(values, high), values)
        whole = [support.whole for support in self.model.layout.supports]
        values[:, whole] = np.rint(values[:, whole])
        lowest, highest = self.model.bounds
        return values.clip(lowest[:, None], highest[:, None])

    def paths(self, draws: Floats) -> Floats:
        """[V, S, H] paths that rise and fall as the [V, H, S] `draws` do, and have exactly these marginals."""
        values = self.quantiles(_even_levels(draws.shape[2])).transpose(1, 2, 0)
        paths = np.empty(values.shape)
        np.put_along_axis(paths, draws.argsort(2, kind="stable"), values, 2)
        return paths.swapaxes(1, 2)

    def exceedance(self, variable: int, thresholds: Floats) -> Floats:
        """[thresholds, H]: the chance of a value above each threshold."""
        edges = np.floor(thresholds) + 0.5 if self.model.layout.supports[variable].whole else thresholds
        knots, odds = self.knots[:, variable], log_odds(np.array(LEVELS))
        segment = ((knots[:, None] <= edges[:, None]).sum(0) - 1).clip(0, len(odds) - 2)
        low, high = np.take_along_axis(knots, segment, 0), np.take_along_axis(knots, segment + 1, 0)
        gap = edges[:, None] - low
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            fraction = np.where(high > low, gap / (high - low), np.where(gap >= 0, np.inf, -np.inf))
        chance = from_log_odds(-(odds[segment] + np.diff(odds)[segment] * fraction.clip(-FAR, FAR)))
        lowest, highest = self.model.bounds
        chance[thresholds < lowest[variable]] = 1
        chance[thresholds >= highest[variable]] = 0
        return chance

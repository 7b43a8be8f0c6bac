"""Forecasts from a format-1 graph, one window at a time."""

from collections.abc import Iterable

import numpy as np

from eventcast import limits
from eventcast.arrays import Floats, parts_of
from eventcast.bundle.manifest import Bundle
from eventcast.bundle.runtime import Runtime
from eventcast.data.batch import Batch
from eventcast.distributions.distribution import Distribution, Paths
from eventcast.distributions.quantiles import Marginals, sorted_quantiles
from eventcast.errors import InputError, Notice
from eventcast.forecasters.base import Capabilities, Forecaster, Options
from eventcast.forecasters.legacy.event_forecast import event_forecast
from eventcast.forecasters.legacy.feed import graph_feed
from eventcast.forecasters.legacy.model import CELLS, Calibration, Layout, Model, Settings
from eventcast.forecasters.legacy.noise import event_draws, noise_for
from eventcast.forecasters.legacy.window import Series, Window, window_of

GRAPH = "forecast.onnx"
LEVELS = (0.005, 0.025, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.975, 0.995)
THRESHOLD_SAMPLES = 256  # the chance of passing a threshold at any step is counted among the paths
MOST_NUMBERS = 20_000_000  # that the graph holds for one window's draws


class LegacyEnsemble(Forecaster):
    def __init__(self, bundle: Bundle, runtime: Runtime) -> None:
        manifest = bundle.manifest
        self._model = Model(
            manifest.spec,
            Settings.model_validate(manifest.settings),
            Layout.model_validate(manifest.fitted["layout"]),
            Calibration.model_validate(manifest.fitted["calibration"]),
        )
        self._graph = runtime.open(bundle.files[GRAPH])
        writes_series = self._model.writes_series
        self.capabilities = Capabilities(writes_series, self._model.layout.forecasts_events, writes_series, True)

    def check(self, batch: Batch, options: Options) -> Iterable[Notice]:
        model, spec = self._model, batch.spec
        samples = options.draws(self._model.settings.samples, THRESHOLD_SAMPLES)
        types = len(spec.forecast_types) if model.layout.forecasts_events else 0
        limits.check_work(samples, spec.horizon, len(spec.variables), types, options.resolution)
        held = samples * len(spec.variables) * spec.horizon
        if types:  # the ODE's state is held for every step, whatever the resolution
            held += event_draws(model, samples) * max(options.resolution * types, model.settings.width) * spec.horizon
        if held > MOST_NUMBERS:
            size = f"{samples:,} samples would take {held:,} numbers"
            raise InputError(f"{size}, over the limit of {MOST_NUMBERS:,} in format 1; ask for fewer", "/samples")
        return ()

    def predict(self, batch: Batch, options: Options) -> Distribution:
        model = self._model
        window = window_of(batch.tracks[0], model)
        outputs = self._outputs(window, options)
        events = event_forecast(outputs, options, model) if model.layout.forecasts_events else None
        if not model.writes_series:
            return Distribution(events=events)
        series = _marginals(outputs, window.series, model, options.horizon)
        draws = outputs["paths"][:, : options.horizon]
        return Distribution(series, events, lambda _: Paths(series.paths(draws.astype(float))))

    def _outputs(self, window: Window, options: Options) -> dict[str, Floats]:
        """Draws do not depend on each other, so many of them take several runs."""
        model, spec = self._model, self._model.spec
        samples = options.draws(model.settings.samples, THRESHOLD_SAMPLES)
        noise = noise_for(model, samples, options.seed)
        feed, draws = graph_feed(window, noise, model), len(noise["event_latent"])
        width = len(spec.variables) + len(spec.forecast_types) * CELLS + model.settings.width
        series_parts = parts_of(samples, spec.horizon * width // 4)
        if len(series_parts) == 1:
            return {name: batch[0] for name, batch in self._graph.run(feed).items()}
        outputs: dict[str, Floats] = {}
        for rows in series_parts:
            first = rows.start * draws // samples
            event_rows = slice(first, max(rows.stop * draws // samples, first + 1))
            part = {name: array[None, event_rows if name == "event_latent" else rows] for name, array in noise.items()}
            found = {name: batch[0] for name, batch in self._graph.run(feed | part).items()}
            if not outputs:
                outputs = dict(found)
                if "paths" in found:
                    outputs["paths"] = np.empty((*found["paths"].shape[:2], samples), np.float32)
                if "factors" in found:
                    outputs["factors"] = np.empty((draws, *found["factors"].shape[1:]), np.float32)
            if "paths" in found:
                outputs["paths"][..., rows] = found["paths"]
            if "factors" in found:
                outputs["factors"][event_rows] = found["factors"]
        return outputs


def _marginals(outputs: dict[str, Floats], series: Series, model: Model, horizon: int) -> Marginals:
    """Blended and calibrated, in the data's units."""
    calibration, median = model.calibration, LEVELS.index(0.5)
    knots = sorted_quantiles(np.sort(outputs["paths"]), LEVELS)
    if calibration.series_blend:
        knots += np.array(calibration.series_blend)[:, None] * (outputs["guide_quantiles"] - knots)
    if calibration.widening:
        below = np.array(calibration.widening)
        widening = np.concatenate([below, np.ones_like(below[:1]), below[::-1]])
        knots = knots[median] + widening * (knots - knots[median])
    knots = np.sort(knots, 0)
    # The networks would add their usual daily pattern to a history that has shown none of it.
    knots = np.where(series.stuck, knots - knots[median], knots)
    whole = np.array([support.whole for support in model.layout.supports])
    return Marginals(LEVELS, (series.centre + series.scale * knots)[..., :horizon], *model.bounds, whole)

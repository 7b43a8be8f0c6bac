"""Forecasts from a format-1 graph, one window at a time."""

from collections.abc import Sequence

import numpy as np

from eventcast import limits
from eventcast.arrays import Floats
from eventcast.bundle.manifest import Bundle
from eventcast.bundle.runtime import Runtime
from eventcast.engine.forecast_query import ForecastQuery
from eventcast.engine.prediction import Prediction
from eventcast.errors import InputError
from eventcast.forecasters.legacy.event_forecast import event_forecast
from eventcast.forecasters.legacy.feed import graph_feed
from eventcast.forecasters.legacy.model import CELLS, Calibration, Layout, Model, Settings
from eventcast.forecasters.legacy.noise import event_draws, noise_for
from eventcast.forecasters.legacy.parts import parts_of
from eventcast.forecasters.legacy.series_forecast import series_forecast
from eventcast.forecasters.legacy.window import Window, window_of

GRAPH = "forecast.onnx"
THRESHOLD_SAMPLES = 256  # the chance of passing a threshold at any step is counted among the paths
MOST_NUMBERS = 20_000_000  # that the graph holds for one window's draws


class Predictor:
    def __init__(self, bundle: Bundle, runtime: Runtime) -> None:
        manifest = bundle.manifest
        self._model = Model(
            manifest.spec,
            Settings.model_validate(manifest.settings),
            Layout.model_validate(manifest.fitted["layout"]),
            Calibration.model_validate(manifest.fitted["calibration"]),
        )
        self._graph = runtime.open(bundle.files[GRAPH])

    def check(self, query: ForecastQuery) -> None:
        model, request, spec = self._model, query.request, self._model.spec
        if not model.writes_series and (request.paths or request.thresholds):
            field = "paths" if request.paths else "thresholds"
            remedy = ". Train it again for paths of events" if request.paths else ""
            message = f"`{field}` needs a series; this model gives intensity, counts and events{remedy}"
            raise InputError(message, f"/{field}")
        samples = self._samples(query)
        types = len(spec.forecast_types) if model.layout.forecasts_events else 0
        limits.check_work(samples, spec.horizon, len(spec.variables), types, request.resolution)
        held = samples * len(spec.variables) * spec.horizon
        if types:  # the ODE's state is held for every step, whatever the resolution
            held += event_draws(model, samples) * max(request.resolution * types, model.settings.width) * spec.horizon
        if held > MOST_NUMBERS:
            size = f"{samples:,} samples would take {held:,} numbers"
            raise InputError(f"{size}, over the limit of {MOST_NUMBERS:,} in format 1; ask for fewer", "/samples")

    def forecast(self, queries: Sequence[ForecastQuery]) -> list[Prediction]:
        return [self._prediction(query) for query in queries]

    def _prediction(self, query: ForecastQuery) -> Prediction:
        model = self._model
        window = window_of(query.track, model)
        outputs = self._outputs(window, query)
        return Prediction(
            series_forecast(outputs, window.series, query, model) if model.writes_series else None,
            event_forecast(outputs, query, model) if model.layout.forecasts_events else None,
        )

    def _outputs(self, window: Window, query: ForecastQuery) -> dict[str, Floats]:
        """Draws do not depend on each other, so many of them take several runs."""
        model, spec, samples = self._model, self._model.spec, self._samples(query)
        noise = noise_for(model, samples, query.request.seed)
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

    def _samples(self, query: ForecastQuery) -> int:
        request = query.request
        default = self._model.settings.samples
        if request.thresholds:
            default = max(default, THRESHOLD_SAMPLES)
        return max(request.samples or default, request.paths)

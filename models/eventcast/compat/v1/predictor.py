"""Forecasts from a format-1 graph, one window at a time."""

from collections.abc import Sequence

from eventcast import limits
from eventcast.answers.forecast_query import ForecastQuery
from eventcast.answers.prediction import Prediction
from eventcast.bundle.manifest import Bundle
from eventcast.compat.v1.event_forecast import event_forecast
from eventcast.compat.v1.feed import graph_feed
from eventcast.compat.v1.model import Calibration, Layout, Model, Settings
from eventcast.compat.v1.noise import event_draws, noise_for
from eventcast.compat.v1.series_forecast import series_forecast
from eventcast.compat.v1.window import window_of
from eventcast.errors import InputError
from eventcast.runtime import Runtime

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
        noise = noise_for(model, self._samples(query), query.request.seed)
        outputs = {name: batch[0] for name, batch in self._graph.run(graph_feed(window, noise, model)).items()}
        return Prediction(
            series_forecast(outputs, window.series, query, model) if model.writes_series else None,
            event_forecast(outputs, query, model) if model.layout.forecasts_events else None,
        )

    def _samples(self, query: ForecastQuery) -> int:
        request = query.request
        default = self._model.settings.samples
        if request.thresholds:
            default = max(default, THRESHOLD_SAMPLES)
        return max(request.samples or default, request.paths)

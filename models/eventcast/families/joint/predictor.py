"""From checked requests to predictions, with no PyTorch."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from eventcast import limits
from eventcast.answers.forecast_query import ForecastQuery
from eventcast.answers.prediction import Bands, Exceedance, Prediction, SeriesPrediction
from eventcast.arrays import Array, Floats
from eventcast.bundle.manifest import Bundle
from eventcast.errors import InputError
from eventcast.families.joint.adaptation import hindcast_windows
from eventcast.families.joint.blend import Blended
from eventcast.families.joint.component import Draws, Forecast
from eventcast.families.joint.fitted import Fitted, bounds_of
from eventcast.families.joint.vae.component import VaeComponent
from eventcast.families.joint.windows import Timeline, Windows, some_windows
from eventcast.runtime import Runtime
from eventcast.summary.coupling import coupled
from eventcast.summary.paths import EventPaths, check_path_events
from eventcast.summary.process import EventProcess
from eventcast.summary.quantiles import Marginals

# The chance of passing a threshold at any step is counted among the paths, so it needs more than bands do.
THRESHOLD_SAMPLES = 256
DRAWS_AT_ONCE = 500_000
RUN_SIZE = 100_000  # draws times steps, of the windows that share a run


class Predictor:
    def __init__(self, bundle: Bundle, runtime: Runtime) -> None:
        self.spec = spec = bundle.manifest.spec
        self.fitted = fitted = Fitted.model_validate(bundle.manifest.fitted)
        self.blended = Blended(spec, fitted, bundle.files, runtime)
        # The decoder draws the paths, whether or not its own forecast has any weight.
        vae = self.blended.components.get("vae")
        self._vae = vae if isinstance(vae, VaeComponent) else VaeComponent(spec, fitted, bundle.files, runtime)
        # A CPU rounds differently at the end of a vector, so there each window has a run of its own: a reply is then
        # the same to the last digit whatever its batch-mates.
        self.stacks_windows = runtime.device_in_use == "cuda"
        self._bounds = bounds_of(fitted.supports)
        self._variables = len(spec.variables) if fitted.blend.series else 0
        self._types = len(spec.forecast_types) if fitted.blend.events else 0
        self._excitation = np.zeros((self._types, self._types, spec.horizon))
        for source, target, kernel in fitted.excitation:
            self._excitation[source, target] = kernel

    def check(self, query: ForecastQuery) -> None:
        request, spec = query.request, self.spec
        if request.thresholds and not self._variables:
            raise InputError(
                "`thresholds` needs a series; this model gives intensity, counts and events", "/thresholds"
            )
        limits.check_work(self._samples(query), spec.horizon, self._variables, self._types, request.resolution)
        if self._types and request.paths:
            lately = np.count_nonzero(query.track.events.codes < self._types) / spec.context
            check_path_events(max(sum(self.fitted.rates), lately) * query.horizon, request.paths)

    def forecast(self, queries: Sequence[ForecastQuery]) -> list[Prediction]:
        timeline = Timeline([query.track for query in queries], self.spec)
        offsets = np.array([query.offset for query in queries])
        origins = timeline.starts + self.spec.context - 1
        windows = timeline.windows(origins, offsets)
        adaptation = self.fitted.adaptation
        earlier = hindcast_windows(timeline, origins, adaptation.lag) if adaptation else None
        predictions = {}
        for draws, run in self._runs(queries):
            own, own_earlier = some_windows(windows, run), some_windows(earlier, run) if earlier else None
            forecast = self.blended.forecast(own, own_earlier, draws)
            for row, index in enumerate(run):
                predictions[index] = self._predict(queries[index], some_windows(own, [row]), forecast[row : row + 1])
        return [predictions[index] for index in range(len(queries))]

    def _runs(self, queries: Sequence[ForecastQuery]) -> Iterator[tuple[Draws, list[int]]]:
        groups = defaultdict(list)
        for index, query in enumerate(queries):
            groups[Draws(query.request.samples, query.request.seed)].append(index)
        for draws, indices in groups.items():
            size = 1
            if self.stacks_windows:
                size = max(RUN_SIZE // ((draws.samples or self.fitted.sampling.samples) * self.spec.horizon), 1)
            for first in range(0, len(indices), size):
                yield draws, indices[first : first + size]

    def _samples(self, query: ForecastQuery) -> int:
        request, usual = query.request, self.fitted.sampling.samples
        if request.thresholds:
            usual = max(usual, THRESHOLD_SAMPLES)
        return max(request.samples or usual, request.paths)

    def _predict(self, query: ForecastQuery, window: Windows[Array], forecast: Forecast) -> Prediction:
        request = query.request
        events = event_paths = None
        if forecast.cells is not None and self.fitted.law is not None:
            cells = forecast.cells[0, ..., : query.horizon * self.fitted.cells]
            process = EventProcess(self.fitted.law, cells, query.horizon, query.offset)
            if request.paths or request.thresholds:
                event_paths = self._event_paths(process, query)
            events_by = request.events_by or self.fitted.events_by
            events = process.prediction(request, events_by, event_paths if request.paths else None)
        if forecast.quantiles is None:
            return Prediction(None, events)
        return Prediction(self._series(query, window, forecast.quantiles[0], event_paths), events)

    def _event_paths(self, process: EventProcess, query: ForecastQuery) -> EventPaths:
        """Of a dense log, fewer than the series' draws."""
        request = query.request
        affordable = int(limits.EVENTS / max(float(process.mean.sum()), 1))
        paths = process.paths(max(min(self._samples(query), affordable), request.paths, 1), request.seed)
        return coupled(paths, process.mean, self._excitation, request.seed)

    def _series(
        self, query: ForecastQuery, window: Windows[Array], quantiles: Floats, event_paths: EventPaths | None
    ) -> SeriesPrediction:
        request = query.request
        marginals = Marginals(self.fitted.levels, quantiles[:, : query.horizon].transpose(2, 0, 1), *self._bounds)
        bands = Bands(marginals.mean(), marginals.quantiles(tuple(request.quantiles)))
        if not (request.paths or request.thresholds):
            return SeriesPrediction(bands, np.empty((self._variables, 0, query.horizon)), {})
        draws = self._vae.series_draws(window, self._samples(query), request.seed, event_paths)
        paths, highest = _paths(marginals, draws[0, ..., : query.horizon].transpose(1, 2, 0), request.paths)
        exceedances = {}
        for name, thresholds in request.thresholds.items():
            variable = self.spec.variable_names.index(name)
            by_step = marginals.exceedance(variable, np.array(thresholds))
            ever = (highest[variable] > np.array(thresholds)[:, None]).mean(1)
            exceedances[name] = Exceedance(by_step, ever.clip(by_step.max(1), np.minimum(by_step.sum(1), 1)))
        return SeriesPrediction(bands, paths, exceedances)


def _paths(marginals: Marginals, draws: Floats, count: int) -> tuple[Floats, Floats]:
    """From [V, H, S] draws: the first `count` paths, and the [V, S] highest value of each of them all."""
    variables, horizon, samples = draws.shape
    paths = np.empty((variables, count, horizon))
    highest = np.full((variables, samples), -np.inf)
    at_once = max(DRAWS_AT_ONCE // (variables * samples), 1)
    for first in range(0, horizon, at_once):
        steps = slice(first, first + at_once)
        part = replace(marginals, knots=marginals.knots[..., steps]).paths(draws[:, steps])
        paths[..., steps] = part[:, :count]
        highest = np.maximum(highest, part.max(2))
    return paths, highest

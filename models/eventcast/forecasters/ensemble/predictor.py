"""From checked requests to predictions, with no PyTorch."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import attrgetter

import numpy as np

from eventcast import limits
from eventcast.arrays import Array, Floats
from eventcast.bundle.manifest import Bundle
from eventcast.bundle.runtime import Runtime
from eventcast.data.batch import Timeline, Windows, some_windows
from eventcast.distributions.coupling import coupled
from eventcast.distributions.paths import EventPaths, check_path_events
from eventcast.distributions.process import EventProcess
from eventcast.distributions.quantiles import Marginals
from eventcast.engine.forecast_query import ForecastQuery
from eventcast.engine.prediction import Bands, EventPrediction, Exceedance, Prediction, SeriesPrediction
from eventcast.errors import InputError
from eventcast.forecasters.components.component import Draws, Forecast
from eventcast.forecasters.components.fitted import Fitted, bounds_of
from eventcast.forecasters.ensemble.adaptation import forget_oldest
from eventcast.forecasters.ensemble.blend import Blended
from eventcast.forecasters.generative.component import VaeComponent

# The chance of passing a threshold at any step is counted among the paths, so it needs more than bands do.
THRESHOLD_SAMPLES = 256
DRAWS_AT_ONCE = 500_000
# At most this many windows share a run, with this much `limits.work` and this many numbers of history.
RUN_WINDOWS, RUN_WORK, RUN_CELLS = 128, 500_000, 40_000
_SETTINGS = attrgetter("samples", "seed", "resolution", "min_probability", "events_by", "paths")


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
        predictions: dict[int, Prediction] = {}
        for run in self._runs(queries):
            predictions.update(zip(run, self._run([queries[index] for index in run]), strict=True))
        return [predictions[index] for index in range(len(queries))]

    def _runs(self, queries: Sequence[ForecastQuery]) -> Iterator[list[int]]:
        """The queries that share a run ask for the same things, from the same part of a step."""
        if not self.stacks_windows:
            yield from ([index] for index in range(len(queries)))
            return
        groups = defaultdict(list)
        for index, query in enumerate(queries):
            request = query.request
            settings = (*_SETTINGS(request), bool(request.thresholds), *request.quantiles)
            groups[query.horizon, query.offset, settings].append(index)
        spec = self.spec
        columns = len(spec.variables) + len(spec.inputs) + len(spec.event_types)
        for indices in groups.values():
            request = queries[indices[0]].request
            samples = max(request.samples or self.fitted.sampling.samples, len(request.quantiles))
            work = limits.work(samples, spec.horizon, self._variables, self._types, max(request.resolution, 4))
            size = max(min(RUN_WINDOWS, RUN_WORK // work, RUN_CELLS // (spec.context * columns)), 1)
            size = math.ceil(len(indices) / math.ceil(len(indices) / size))
            for first in range(0, len(indices), size):
                yield indices[first : first + size]

    def _run(self, queries: list[ForecastQuery]) -> list[Prediction]:
        request = queries[0].request
        windows = self._windows(queries)
        forecast = self.blended.forecast(windows, len(queries), Draws(request.samples, request.seed))
        bands = self._bands(queries[0], forecast)
        if request.paths or request.thresholds:
            return [
                self._with_paths(query, some_windows(windows, [row]), forecast[row : row + 1], bands[row])
                for row, query in enumerate(queries)
            ]
        events: Sequence[EventPrediction | None] = [None] * len(queries)
        if process := self._process(queries[0], forecast):
            events = process.predictions(request, request.events_by or self.fitted.events_by)
        no_paths = np.empty((self._variables, 0, queries[0].horizon))
        return [
            Prediction(SeriesPrediction(own_bands, no_paths, {}) if own_bands else None, own_events)
            for own_bands, own_events in zip(bands, events, strict=True)
        ]

    def _windows(self, queries: list[ForecastQuery]) -> Windows[Array]:
        """At the origins, then for a model that adapts, those of the hindcasts."""
        timeline = Timeline([query.track for query in queries], self.spec)
        origins = timeline.starts + (self.spec.context - 1)
        offsets = np.array([query.offset for query in queries])
        if (adaptation := self.fitted.adaptation) is None:
            return timeline.windows(origins, offsets)
        # What `hindcast_windows` gives, in the same cut: a second would cost a request as much as the first.
        both = timeline.windows(
            np.append(origins, origins - adaptation.lag), np.append(offsets, np.zeros(len(queries)))
        )
        forget_oldest(both, slice(len(queries), None), adaptation.lag)
        return both

    def _marginals(self, quantiles: Floats, horizon: int) -> Marginals:
        """From [B, V, H, Q]. Each window's variables come after the last one's."""
        knots = quantiles[:, :, :horizon].reshape(-1, horizon, quantiles.shape[3]).transpose(2, 0, 1)
        bounds = self._bounds if len(quantiles) == 1 else [np.tile(bound, len(quantiles)) for bound in self._bounds]
        return Marginals(self.fitted.levels, knots, *bounds)

    def _bands(self, query: ForecastQuery, forecast: Forecast) -> Sequence[Bands | None]:
        if forecast.quantiles is None:
            return [None] * len(forecast)
        marginals, shape = self._marginals(forecast.quantiles, query.horizon), (-1, self._variables, query.horizon)
        levels = tuple(query.request.quantiles)
        quantiles = marginals.quantiles(levels).reshape(len(levels), *shape).swapaxes(0, 1)
        return list(map(Bands, marginals.mean().reshape(shape), quantiles))

    def _process(self, query: ForecastQuery, forecast: Forecast) -> EventProcess | None:
        if forecast.cells is None or self.fitted.law is None:
            return None
        by_draw = forecast.cells[..., : query.horizon * self.fitted.cells].swapaxes(0, 1)
        curves = by_draw.reshape(len(by_draw), -1, by_draw.shape[3])
        return EventProcess(self.fitted.law, curves, query.horizon, query.offset)

    def _samples(self, query: ForecastQuery) -> int:
        request, usual = query.request, self.fitted.sampling.samples
        if request.thresholds:
            usual = max(usual, THRESHOLD_SAMPLES)
        return max(request.samples or usual, request.paths)

    def _with_paths(
        self, query: ForecastQuery, window: Windows[Array], forecast: Forecast, bands: Bands | None
    ) -> Prediction:
        request = query.request
        events = event_paths = None
        if process := self._process(query, forecast):
            event_paths = self._event_paths(process, query)
            events_by = request.events_by or self.fitted.events_by
            events = process.prediction(request, events_by, event_paths if request.paths else None)
        if forecast.quantiles is None or bands is None:
            return Prediction(None, events)
        marginals = self._marginals(forecast.quantiles, query.horizon)
        return Prediction(SeriesPrediction(bands, *self._series_paths(query, window, marginals, event_paths)), events)

    def _event_paths(self, process: EventProcess, query: ForecastQuery) -> EventPaths:
        """Of a dense log, fewer than the series' draws."""
        request = query.request
        affordable = int(limits.EVENTS / max(float(process.mean.sum()), 1))
        paths = process.paths(max(min(self._samples(query), affordable), request.paths, 1), request.seed)
        return coupled(paths, process.mean, self._excitation, request.seed)

    def _series_paths(
        self, query: ForecastQuery, window: Windows[Array], marginals: Marginals, event_paths: EventPaths | None
    ) -> tuple[Floats, dict[str, Exceedance]]:
        request = query.request
        draws = self._vae.series_draws(window, self._samples(query), request.seed, event_paths)
        paths, highest = _paths(marginals, draws[0, ..., : query.horizon].transpose(1, 2, 0), request.paths)
        exceedances = {}
        for name, thresholds in request.thresholds.items():
            variable = self.spec.variable_names.index(name)
            by_step = marginals.exceedance(variable, np.array(thresholds))
            ever = (highest[variable] > np.array(thresholds)[:, None]).mean(1)
            exceedances[name] = Exceedance(by_step, ever.clip(by_step.max(1), np.minimum(by_step.sum(1), 1)))
        return paths, exceedances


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

"""Forecasts from the exported graph, with NumPy alone."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from eventcast import limits
from eventcast.answers.forecast_query import ForecastQuery
from eventcast.answers.prediction import (
    Bands,
    EventPrediction,
    Exceedance,
    ExpectedEvents,
    Prediction,
    SeriesPrediction,
)
from eventcast.bundle.manifest import Bundle
from eventcast.errors import InputError
from eventcast.families.cvae.design import Design
from eventcast.families.cvae.inputs import event_draws, graph_feed, model_inputs, noise_for
from eventcast.families.cvae.outlook import Outlook, Outputs
from eventcast.families.cvae.scaling import Scaled, scaled
from eventcast.families.cvae.settings import CELLS, GRAPH, Fitted, Settings
from eventcast.families.cvae.windows import Timeline, Windows
from eventcast.runtime import Runtime
from eventcast.summary.counts import count_quantiles, cumulative_at
from eventcast.summary.quantiles import sorted_quantiles

RUN_SIZE = 250_000  # draws times steps, of the windows that are prepared together
# The chance of passing a threshold at any step is counted among the paths, so it needs more than bands do.
THRESHOLD_SAMPLES = 256


class Predictor:
    def __init__(self, bundle: Bundle, runtime: Runtime) -> None:
        manifest, fitted = bundle.manifest, Fitted.model_validate(bundle.manifest.fitted)
        self.design = Design(manifest.spec, Settings.model_validate(manifest.settings), fitted.layout)
        self.outlook = Outlook(self.design, fitted.calibration)
        self._graph = runtime.open(bundle.files[GRAPH])
        self._on_gpu = runtime.device_in_use == "cuda"

    def check(self, query: ForecastQuery) -> None:
        design, request, spec = self.design, query.request, self.design.spec
        if not design.writes_series and (request.paths or request.thresholds):
            field = "paths" if request.paths else "thresholds"
            raise InputError(f"`{field}` needs a series; this model gives intensity, counts and events", f"/{field}")
        samples = self._samples(query)
        # The ODE's state is held for every cell, whatever the resolution.
        cells = max(request.resolution * len(spec.forecast_types), CELLS * design.settings.width // 4)
        draws = samples * len(spec.variables) + design.writes_events * event_draws(design, samples) * cells
        if (work := draws * spec.horizon) > limits.WORK:
            message = f"samples, horizon, variables, types and resolution multiply to {work:,}"
            raise InputError(f"{message}, over the limit of {limits.WORK:,}; ask for fewer", "/samples")

    def forecast(self, queries: Sequence[ForecastQuery]) -> list[Prediction]:
        predictions = {}
        for samples, indices in self._runs(queries):
            timeline = Timeline([queries[index].track for index in indices], self.design.spec)
            windows = timeline.windows(timeline.starts + self.design.spec.context - 1)
            series, results = self.run(windows, samples, [queries[index].request.seed for index in indices])
            for row, (index, outputs) in enumerate(zip(indices, results, strict=True)):
                predictions[index] = Prediction(
                    self._series(queries[index], outputs, series[row]) if self.design.writes_series else None,
                    self._events(queries[index], outputs) if self.design.writes_events else None,
                )
        return [predictions[index] for index in range(len(queries))]

    def run(self, windows: Windows, samples: int, seeds: Sequence[int]) -> tuple[Scaled, list[Outputs]]:
        """The graph's outputs for each window."""
        series = scaled(windows.past_values, self.design)
        feed = graph_feed(model_inputs(windows, series, self.design), noise_for(self.design, samples, seeds))
        # A CPU rounds differently at the end of a vector, so there each window has a run of its own: a reply is then
        # the same to the last digit whatever its batch-mates.
        size = len(windows) if self._on_gpu else 1
        results: list[Outputs] = []
        for start in range(0, len(windows), size):
            part = {name: array if name == "steps" else array[start : start + size] for name, array in feed.items()}
            outputs = self._graph.run(part)
            results += [{name: array[row] for name, array in outputs.items()} for row in range(size)]
        return series, results

    def _samples(self, query: ForecastQuery) -> int:
        request = query.request
        usual = max(self.design.settings.samples, THRESHOLD_SAMPLES * bool(request.thresholds))
        return max(request.samples or usual, request.paths)

    def _runs(self, queries: Sequence[ForecastQuery]) -> Iterator[tuple[int, list[int]]]:
        groups = defaultdict(list)
        for index, query in enumerate(queries):
            groups[self._samples(query)].append(index)
        for samples, indices in groups.items():
            rest, size = iter(indices), max(RUN_SIZE // (samples * self.design.spec.horizon), 1)
            while run := list(islice(rest, size)):
                yield samples, run

    def _series(self, query: ForecastQuery, outputs: Outputs, series: Scaled) -> SeriesPrediction:
        request, marginals = query.request, self.outlook.marginals(outputs, series, query.horizon)
        bands = Bands(marginals.mean(), marginals.quantiles(tuple(request.quantiles)))
        if not (request.paths or request.thresholds):
            return SeriesPrediction(bands, np.empty((len(series.centre), 0, query.horizon)), {})
        paths, exceedances = marginals.paths(outputs["paths"][:, : query.horizon]), {}
        for name, thresholds in request.thresholds.items():
            variable = self.design.spec.variable_names.index(name)
            by_step = marginals.exceedance(variable, np.array(thresholds))
            ever = (paths[variable].max(1) > np.array(thresholds)[:, None]).mean(1)
            exceedances[name] = Exceedance(by_step, ever.clip(by_step.max(1), np.minimum(by_step.sum(1), 1)))
        return SeriesPrediction(bands, paths[:, : request.paths], exceedances)

    def _events(self, query: ForecastQuery, outputs: Outputs) -> EventPrediction:
        request, levels = query.request, np.array(query.request.quantiles)
        cells = shown = self.outlook.cells(outputs)[..., : query.horizon * CELLS]
        if request.resolution != CELLS:
            edges = np.arange(query.horizon * request.resolution + 1) * CELLS / request.resolution
            shown = np.maximum(np.diff(cumulative_at(cells, edges)), 0)
        ordered = shown.transpose(1, 2, 0).copy()
        ordered.sort()
        bands = Bands(shown.sum(0, dtype=float) / len(shown), sorted_quantiles(ordered, tuple(request.quantiles)))
        totals = cells.sum(2, dtype=float)
        chance, events = (
            self.outlook.chance_of_any(totals),
            self.outlook.events(cells, request.min_probability, request.seed),
        )
        assert events.probability is not None
        # The two chances are calibrated apart, but part of the horizon cannot be likelier than all of it.
        np.maximum.at(chance, events.codes, events.probability)
        likely = events.probability >= request.min_probability
        events = ExpectedEvents(*(column[likely] for column in vars(events).values()))
        return EventPrediction(bands, count_quantiles(totals, chance, levels), chance, events)

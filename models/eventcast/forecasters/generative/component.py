"""The VAE as it is served: its own forecast, and the draws that shape every model's paths."""

from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy import special

from eventcast.arrays import Array, Floats
from eventcast.bundle.runtime import Runtime
from eventcast.data.spec import Spec
from eventcast.data.windows import Windows
from eventcast.distributions.paths import EventPaths
from eventcast.distributions.quantiles import sorted_quantiles
from eventcast.forecasters.components.component import Component, ComponentForecast, Draws
from eventcast.forecasters.components.fitted import Fitted

GRAPH = "vae.onnx"
ROLL_OUT_GRAPH = "rollout.onnx"  # only in a model that forecasts a series
SERIES, EVENTS = "series", "events"  # the names of its forecasts
STEPS_AT_ONCE = 100_000  # draws times steps times columns, which bounds a run's memory
Kind = Literal["logistic", "gaussian"]
_CACHED_NUMBERS = 100_000


class VaeComponent(Component):
    def __init__(self, spec: Spec, fitted: Fitted, files: Mapping[str, bytes], runtime: Runtime) -> None:
        super().__init__(spec, fitted, files, runtime)
        self._graph = runtime.open(files[GRAPH])
        self._roll_out = runtime.open(files[ROLL_OUT_GRAPH]) if ROLL_OUT_GRAPH in files else None

    def forecasts(self, windows: Windows[Array], names: Collection[str], draws: Draws) -> dict[str, ComponentForecast]:
        sampling, forecasts = self.fitted.sampling, {}
        samples = draws.samples or sampling.samples
        affordable = max(10 * STEPS_AT_ONCE // (self.spec.horizon * (len(self.spec.forecast_types) + 10)), 1)
        curves = min(samples, sampling.intensity_samples, affordable) if EVENTS in names else 1
        latent = self._latent(curves, draws.seed)
        if SERIES in names:
            paths, outputs = self._rolled_out(windows, samples, draws.seed, None, latent)
            paths = paths.transpose(0, 2, 3, 1)
            paths.sort()
            forecasts[SERIES] = ComponentForecast(np.moveaxis(sorted_quantiles(paths, self.fitted.levels), 0, -1))
        else:
            outputs = self._run(windows, latent[:1], latent, None)
        if EVENTS in names:
            forecasts[EVENTS] = ComponentForecast(cells=outputs["cells"])
        return forecasts

    def series_draws(self, windows: Windows[Array], samples: int, seed: int, paths: EventPaths | None = None) -> Floats:
        """[B, S, V, H] in the data's units. Draw i obeys the events of path i."""
        return self._rolled_out(windows, samples, seed, paths, self._latent(1, seed))[0]

    def _rolled_out(
        self, windows: Windows[Array], samples: int, seed: int, paths: EventPaths | None, event_latent: Floats
    ) -> tuple[Floats, dict[str, Array]]:
        """Also the outputs of the last run, which solves the ODE for `event_latent` from the same encoding."""
        assert self._roll_out is not None
        spec, sampling = self.spec, self.fitted.sampling
        batch, variables = len(windows.wall), len(spec.variables)
        latent = self._latent(samples, seed)
        steps = noise(sampling.noise, samples, spec.horizon * variables, sampling.stratified, (seed, 1))
        steps = steps.reshape(samples, spec.horizon, variables)
        draws = np.empty((batch, samples, variables, spec.horizon))
        at_once = max(STEPS_AT_ONCE // (batch * spec.horizon * (1 + len(spec.event_types) // 16 + variables // 8)), 1)
        for first in range(0, samples, at_once):
            chosen = np.arange(first, min(first + at_once, samples))
            events = None if paths is None else paths.counts_of(chosen % paths.count)
            is_last = first + at_once >= samples
            start = self._run(windows, latent[chosen], event_latent if is_last else event_latent[:1], events)
            start["noise"] = np.tile(steps[chosen].swapaxes(0, 1), (1, batch, 1))
            scaled = self._roll_out.run(start)["value"].reshape(spec.horizon, batch, len(chosen), variables)
            draws[:, chosen] = start["centre"][:, None] + start["size"][:, None] * np.moveaxis(scaled, 0, -1)
        return draws, start

    def _latent(self, samples: int, seed: int) -> Floats:
        sampling = self.fitted.sampling
        return noise("gaussian", samples, sampling.latent, sampling.stratified, (seed, 0))

    def _run(
        self, windows: Windows[Array], series_latent: Floats, event_latent: Floats, events: Array | None
    ) -> dict[str, Array]:
        inputs = graph_inputs(self.spec, windows, series_latent, event_latent, events)
        return self._graph.run(inputs | {"told": inputs["future_events_known"]})  # its name in format 2


def graph_inputs(
    spec: Spec, windows: Windows[Array], series_latent: Floats, event_latent: Floats, events: Array | None
) -> dict[str, Array]:
    """The same [S, ...] draws for every window."""
    batch = len(windows.wall)
    counts = np.zeros((batch, len(series_latent), max(len(spec.forecast_types), 1), spec.horizon), np.float32)
    if events is not None:
        counts[..., : events.shape[2]] = events
    return windows._asdict() | {
        "series_latent": series_latent[None].repeat(batch, 0),
        "event_latent": event_latent[None].repeat(batch, 0),
        "counts": counts,
        "future_events_known": np.full(batch, events is not None, np.float32),
    }


def noise(kind: Kind, count: int, dimensions: int, stratified: bool, seed: tuple[int, int]) -> Floats:
    """[count, dimensions]. Stratified draws form a Latin hypercube, and its second half mirrors its first."""
    draw = _cached_draws if count * dimensions <= _CACHED_NUMBERS else _draws
    return draw(kind, count, dimensions, stratified, seed)


def _draws(kind: Kind, count: int, dimensions: int, stratified: bool, seed: tuple[int, int]) -> Floats:
    rng = np.random.default_rng(seed)
    if not stratified:
        return (rng.logistic if kind == "logistic" else rng.normal)(size=(count, dimensions)).astype(np.float32)
    levels = (np.arange(count // 2) + 0.5) / count
    tail = (special.logit(levels) if kind == "logistic" else special.ndtri(levels)).astype(np.float32)
    signs = rng.choice(np.array([-1, 1], np.float32), (len(tail), dimensions))
    half = rng.permuted(np.tile(tail[:, None], dimensions), axis=0) * signs
    return np.concatenate([half, -half, np.zeros((count % 2, dimensions), np.float32)])


_cached_draws = lru_cache(maxsize=48)(_draws)

"""The blend of a bundle's components, as one distribution. It needs no PyTorch."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from eventcast import limits
from eventcast.arrays import Array, Floats, Json
from eventcast.bundle.manifest import Bundle
from eventcast.bundle.runtime import Runtime
from eventcast.data.batch import Batch
from eventcast.data.spec import Spec
from eventcast.data.windows import Timeline, Windows, some_windows
from eventcast.distributions.coupling import coupled, matched
from eventcast.distributions.distribution import Distribution, Paths
from eventcast.distributions.paths import check_path_events
from eventcast.distributions.process import EventProcess
from eventcast.distributions.quantiles import Marginals
from eventcast.errors import Notice
from eventcast.forecasters.base import Capabilities, Forecaster, Options
from eventcast.forecasters.components.component import ComponentForecast, Draws
from eventcast.forecasters.components.fitted import Fitted, bounds_of
from eventcast.forecasters.ensemble.adaptation import forget_oldest
from eventcast.forecasters.ensemble.blend import LOOP_EVENTS, Blended
from eventcast.forecasters.ensemble.opening_hours import within_opening_hours
from eventcast.forecasters.ensemble.pretrained import PretrainedComponent
from eventcast.forecasters.ensemble.uncertainty import GRAPH as EFFECTS_GRAPH
from eventcast.forecasters.ensemble.uncertainty import Uncertainty
from eventcast.forecasters.generative.component import VaeComponent
from eventcast.forecasters.generative.loop_component import GRAPH as LOOP_GRAPH
from eventcast.forecasters.generative.loop_component import LoopComponent

# At most this many windows share a run, with this much `limits.work` and this many numbers of history.
RUN_WINDOWS, RUN_WORK, RUN_CELLS = 128, 500_000, 40_000
LEADING = 0.5  # with this share of any type, the closed loop also says which path has which events


class Ensemble(Forecaster):
    def __init__(self, bundle: Bundle, runtime: Runtime) -> None:
        self.spec = spec = bundle.manifest.spec
        self.fitted = fitted = Fitted.model_validate(bundle.manifest.fitted)
        self.capabilities = Capabilities(bool(fitted.blend.series), bool(fitted.blend.events), True, True)
        self.blended = Blended(spec, fitted, bundle.files, runtime)
        # The decoder draws the paths, whether or not its own forecast has any weight.
        name, kind = ("loop", LoopComponent) if LOOP_GRAPH in bundle.files else ("vae", VaeComponent)
        known = self.blended.components.get(name)
        self._vae = (
            known if isinstance(known, LoopComponent | VaeComponent) else kind(spec, fitted, bundle.files, runtime)
        )
        # A CPU rounds differently at the end of a vector, so there each window has a run of its own.
        self.stacks = runtime.device_in_use == "cuda"
        if isinstance(component := self.blended.components.get("pretrained"), PretrainedComponent):
            self.pretrained, self.stacks = component.model, True  # short series are several times as quick together
        self._bounds = bounds_of(fitted.supports)
        effects = bundle.files.get(EFFECTS_GRAPH)
        self._uncertainty = Uncertainty(spec, effects, runtime) if effects else None
        self._variables = len(spec.variables) if fitted.blend.series else 0
        self._types = len(spec.forecast_types) if fitted.blend.events else 0
        self._excitation = np.zeros((self._types, self._types, spec.horizon))
        for source, target, kernel in fitted.excitation:
            self._excitation[source, target] = kernel

    def components(self) -> Json:
        return self.fitted.blend.by_component(self.spec)

    def check(self, batch: Batch, options: Options) -> Iterable[Notice]:
        limits.check_work(self._draws(options), self.spec.horizon, self._variables, self._types, options.resolution)
        if self._types and options.paths:
            lately = np.count_nonzero(batch.tracks[0].events.codes < self._types) / self.spec.context
            check_path_events(max(sum(self.fitted.rates), lately) * options.horizon, options.paths)
        return ()

    def work(self, spec: Spec, options: Options) -> int:
        return super().work(spec, options) + (self.pretrained.work(spec) if self.pretrained else 0)

    def batch_size(self, options: Options) -> int:
        spec = self.spec
        samples = max(options.samples or self.fitted.sampling.samples, len(options.quantiles))
        work = limits.work(samples, spec.horizon, self._variables, self._types, max(options.resolution, 4))
        columns = len(spec.variables) + len(spec.inputs) + len(spec.event_types)
        return max(min(RUN_WINDOWS, RUN_WORK // work, RUN_CELLS // (spec.context * columns)), 1)

    def predict(self, batch: Batch, options: Options) -> Distribution:
        windows, offset = self._windows(batch), batch.tracks[0].offset
        forecast = self.blended.forecast(windows, len(batch.tracks), Draws(options.samples, options.seed))
        if forecast.cells is not None:
            forecast = replace(forecast, cells=within_opening_hours(forecast.cells, self.spec, batch.tracks))
        whole = self._parts(forecast, options.horizon, offset)

        def sample(window: int) -> Paths:
            own = whole if len(forecast) == 1 else self._parts(forecast[window : window + 1], options.horizon, offset)
            return self._paths(some_windows(windows, [window]), *own, options)

        distribution = Distribution(*whole, sample, self.fitted.events_by)
        return self._uncertainty.added_to(distribution, batch.tracks) if self._uncertainty else distribution

    def _draws(self, options: Options) -> int:
        return options.draws(self.fitted.sampling.samples, self.fitted.sampling.threshold_samples)

    def _windows(self, batch: Batch) -> Windows[Array]:
        """At the origins, then for a model that adapts, those of the hindcasts."""
        timeline = Timeline(batch.tracks, self.spec)
        origins = timeline.starts + (self.spec.context - 1)
        offsets = np.array([track.offset for track in batch.tracks])
        if (adaptation := self.fitted.adaptation) is None:
            return timeline.windows(origins, offsets)
        # What `hindcast_windows` gives, in the same cut: a second would cost a request as much as the first.
        both = timeline.windows(
            np.concatenate([origins, origins - adaptation.lag]), np.concatenate([offsets, 0 * offsets])
        )
        forget_oldest(both, slice(len(origins), None), adaptation.lag)
        return both

    def _parts(
        self, forecast: ComponentForecast, horizon: int, offset: float
    ) -> tuple[Marginals | None, EventProcess | None]:
        marginals = process = None
        if (quantiles := forecast.quantiles) is not None:
            knots: Floats = quantiles[:, :, :horizon].reshape(-1, horizon, quantiles.shape[3]).transpose(2, 0, 1)
            bounds = self._bounds if len(forecast) == 1 else [np.tile(bound, len(forecast)) for bound in self._bounds]
            marginals = Marginals(self.fitted.levels, knots, *bounds)
        if forecast.cells is not None and self.fitted.law is not None:
            by_draw = forecast.cells[..., : horizon * self.fitted.cells].swapaxes(0, 1)
            curves = by_draw.reshape(len(by_draw), -1, by_draw.shape[3])
            process = EventProcess(self.fitted.law, curves, horizon, offset, forecast.spacing)
        return marginals, process

    def _paths(
        self, window: Windows[Array], marginals: Marginals | None, process: EventProcess | None, options: Options
    ) -> Paths:
        series = events = None
        if process is not None:
            # Of a dense log, fewer than the series' draws.
            affordable = int(limits.EVENTS / max(float(process.mean.sum()), 1))
            events = process.paths(max(min(self._draws(options), affordable), options.paths, 1), options.seed)
            if isinstance(self._vae, LoopComponent) and max(self.fitted.blend.events.get(LOOP_EVENTS, [0])) >= LEADING:
                own = self._vae.own_counts(window, self._draws(options), options.seed)
                events = matched(events, own, process.law.coupling)
            else:
                events = coupled(events, process.mean, self._excitation, options.seed, process.law.coupling)
        if marginals is not None:
            draws = self._vae.series_draws(window, self._draws(options), options.seed, events)
            series = marginals.paths(draws[0, ..., : options.horizon].transpose(1, 2, 0))
        return Paths(series, events)

"""The profile first, then the count model and the event model, each on its own as in the paper."""

import math
from typing import Any

import numpy as np
import torch
from torch import nn

from eventcast.arrays import Floats, Ints
from eventcast.bundle.manifest import WEIGHTS, Bundle
from eventcast.data.calendar import Cycle, calendar_width, cycles_for
from eventcast.errors import InputError
from eventcast.forecasters.dualtpp.count_network import CountBatch, CountNetwork
from eventcast.forecasters.dualtpp.forecaster import MOST_EVENTS
from eventcast.forecasters.dualtpp.network import EventBatch, EventNetwork
from eventcast.forecasters.dualtpp.profile import Profile
from eventcast.forecasters.dualtpp.settings import PROFILE, Calibration, Constants, Fitted, Following, Layout, Settings
from eventcast_training.export import weights_of
from eventcast_training.job import Job
from eventcast_training.job import Recipe as BaseRecipe
from eventcast_training.recipes.dualtpp.calibration import calibrate, count_weight, gain_in_errors
from eventcast_training.recipes.dualtpp.examples import CountExamples, EventExamples, warping_helps
from eventcast_training.recipes.dualtpp.graphs import export_graphs
from eventcast_training.recipes.dualtpp.profiling import fit_profile
from eventcast_training.recipes.dualtpp.spans import Span, spans_of
from eventcast_training.stage import Schedule, Stage
from eventcast_training.warm import stored_weights

COUNT_BATCH = 64
LEAST_EVENTS = 10
REFIT_SHARE = 0.3  # of the epochs that validation chose


class Recipe(BaseRecipe):
    profile: Profile
    layout: Layout
    calibration: Calibration
    windows: Any  # every training window, as one CountBatch of arrays

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.spec = job.spec
        self.settings = job.settings(Settings)
        self.constants = Constants(following=Following() if self.settings.fallback else None)
        self.stored: bytes | None = None  # the weights that an update goes on from
        self.training, self.held_out, self.whole = spans_of(job)
        self._check_size()
        self.extent = max(span.end for span in self.training) - min(span.start for span in self.training)
        # A roll-out reads the calendar off a few cells a step, which cannot follow a much shorter cycle.
        self._build(cycles_for(self.spec.clock, self.spec.spacing.length / 4, self.extent))
        self.rng = np.random.default_rng(job.seed)
        self.count_epochs = self.event_epochs = 0  # as validation chose them

    def fit(self) -> Bundle:
        self._prepare(self.training)
        if any(span.steps > 1 for span in self.held_out):
            examples = self._count_examples(self.held_out)
            batch = examples.batch(self.spec, self.layout)
            self.count_epochs = self._fit_counts("counts", self.training, self.settings.epochs, [batch])
            if self.settings.fallback:
                self.counts.weight.fill_(self._count_weight(examples, batch))
        else:
            self.count_epochs = self._fit_counts("counts", self.training, self.settings.epochs, [])
        sequences = self._sequences(self.held_out or self.training).draw(self.rng, 256)
        validation = [sequences] if self.held_out else []
        self.event_epochs = self._fit_events("events", self.training, self.settings.epochs, validation)
        self._calibrate(sequences)
        return self._bundle()

    def refit(self) -> Bundle | None:
        if not self.held_out:
            return None
        self._prepare(self.whole, self.layout.warped)
        self._fit_counts("counts-refit", self.whole, math.ceil(REFIT_SHARE * self.count_epochs), [])
        self._fit_events("events-refit", self.whole, math.ceil(REFIT_SHARE * self.event_epochs), [])
        return self._bundle()

    def update(self, present: Bundle, seen: Ints) -> Bundle:
        """The profile is fitted afresh, and the count model follows the recent level, so no rows are repeated."""
        fitted = Fitted.model_validate(present.manifest.fitted)
        self.constants, self.stored = fitted.layout.constants, present.files[WEIGHTS]
        self._build(fitted.layout.cycles)
        self._prepare(self.whole, fitted.layout.warped)
        self.counts.weight.fill_(fitted.count_weight)
        self._fit_counts("counts", self.whole, self.settings.epochs, [])
        self._fit_events("events", self.whole, self.settings.epochs, [])
        self.calibration = fitted.calibration
        if self.spec.type_names != present.manifest.spec.type_names:
            self._calibrate(self._sequences(self.whole).draw(self.rng, 256))
        return self._bundle()

    def _build(self, cycles: tuple[Cycle, ...]) -> None:
        self.cycles, features, width = cycles, calendar_width(cycles), self.settings.width
        self.counts = CountNetwork(features, width, self.constants)
        self.events = EventNetwork(torch.tensor([kind.count + 0.5 for kind in self.spec.event_types]), features, width)

    def _calibrate(self, sequences: Any) -> None:
        with torch.no_grad():
            type_loss = float(self.events.type_loss(EventBatch(*map(torch.from_numpy, sequences))))
        # The networks are held close to the profile, so the training period shows their errors too, and more storms.
        examples = self._count_examples(self.whole)
        means, variances = self._moments(examples.batch(self.spec, self.layout))
        self.calibration = calibrate(examples, means, variances, self.spec, self.profile, type_loss)

    def _run(self, stage: Stage, time_share: float) -> int:
        """The best epoch."""
        if self.stored is None:
            return self.job.fitter.fit(stage, time_share).best_epoch
        return self.job.fitter.carry_on(stage, stored_weights(self.stored, f"{stage.name}."), time_share).best_epoch

    def _check_size(self) -> None:
        events, steps = sum(len(span.events) for span in self.training), sum(span.steps for span in self.training)
        if events < LEAST_EVENTS or not any(span.steps > 1 for span in self.training):
            raise InputError(
                f"dualtpp needs at least {LEAST_EVENTS} events to train on, and an id that lasts more than one step of "
                f"{self.spec.step}, besides what is held out; give a longer log or a shorter --step"
            )
        if (expected := events / steps * max(self.spec.context, 2 * self.spec.horizon)) > MOST_EVENTS:
            raise InputError(
                f"a request or its forecast could hold {expected:,.0f} events, and may hold {MOST_EVENTS:,}; "
                "choose a shorter --step, --context or --horizon"
            )

    def _prepare(self, spans: list[Span], warped: bool | None = None) -> None:
        """Learn what comes before the networks: the profile, the layout and the count model's windows."""
        cycles = cycles_for(self.spec.clock, 0, self.extent) if self.settings.profile else ()
        self.profile = fit_profile(spans, self.spec, cycles)
        examples = self._count_examples(spans, shorten=True)
        levels = examples.windows.level
        self.layout = Layout(
            cycles=self.cycles,
            warped=warping_helps(spans, self.spec, self.profile) if warped is None else warped,
            level_range=(levels.min(), levels.max()),
            constants=self.constants,
        )
        self.windows = examples.batch(self.spec, self.layout)

    def _count_examples(self, spans: list[Span], shorten: bool = False) -> CountExamples:
        return CountExamples.drawn(spans, self.spec, self.profile, self.constants, self.rng, shorten)

    def _moments(self, batch: Any) -> tuple[Floats, Floats]:
        with torch.no_grad():
            means, variances = self.counts(*map(torch.from_numpy, batch[:4]))
        return means.double().numpy(), variances.double().numpy()

    def _count_weight(self, examples: CountExamples, batch: Any) -> float:
        means, variances = self._moments(batch)
        variances += self.constants.least_count_variance
        return count_weight(gain_in_errors(examples, batch, means, variances, self.spec))

    def _fit_counts(self, name: str, spans: list[Span], epochs: int, validation: list[Any]) -> int:
        windows, shrinkage = self.windows, self.settings.shrinkage / sum(span.steps for span in spans)

        def draw(rng: np.random.Generator) -> CountBatch:
            chosen = rng.integers(len(windows.baseline), size=COUNT_BATCH)
            return CountBatch(*(array[chosen] for array in windows))

        def loss(network: CountNetwork, batch: CountBatch) -> torch.Tensor:
            return network.loss(batch, shrinkage)

        stage = Stage(name, self.counts, draw, loss, self._schedule(epochs), validation, CountNetwork.score)
        return self._run(stage, time_share=0.3)

    def _fit_events(self, name: str, spans: list[Span], epochs: int, validation: list[Any]) -> int:
        draw, schedule = self._sequences(spans).draw, self._schedule(epochs)
        sample = EventBatch(*map(torch.from_numpy, draw(self.rng, 512)))
        if not self.event_epochs:
            self.events.start_from(sample)
        stage = Stage(name, self.events, draw, EventNetwork.loss, schedule, validation, EventNetwork.score)
        best_epoch = self._run(stage, time_share=0.7)
        self.events.keep_pace(sample)
        return best_epoch

    def _sequences(self, spans: list[Span]) -> EventExamples:
        return EventExamples(spans, self.spec, self.profile, self.layout, self.settings.memory)

    def _schedule(self, epochs: int) -> Schedule:
        return Schedule(epochs=epochs, batches=50, patience=3, learning_rate=self.settings.learning_rate)

    def _bundle(self) -> Bundle:
        files = export_graphs(self.counts, self.events, self.windows, self.constants)
        files[PROFILE] = self.profile.model_dump_json().encode()
        files[WEIGHTS] = weights_of(nn.ModuleDict({"counts": self.counts, "events": self.events}))
        fitted = Fitted(layout=self.layout, calibration=self.calibration, count_weight=float(self.counts.weight))
        return self.job.bundle(self.settings, fitted, files)

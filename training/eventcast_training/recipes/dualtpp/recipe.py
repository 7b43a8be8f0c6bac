"""The profile first, then the count model and the event model, each on its own as in the paper."""

import math
from typing import Any, ClassVar

import numpy as np
import torch
from torch import nn

from eventcast.bundle.manifest import WEIGHTS, Bundle
from eventcast.errors import InputError
from eventcast.families.dualtpp.count_network import CountBatch, CountNetwork
from eventcast.families.dualtpp.network import EventBatch, EventNetwork
from eventcast.families.dualtpp.predictor import MOST_EVENTS
from eventcast.families.dualtpp.profile import Profile
from eventcast.families.dualtpp.settings import PROFILE, Calibration, Fitted, Layout, Settings
from eventcast.history.calendar import calendar_width, cycles_for
from eventcast_training.export import weights_of
from eventcast_training.job import Job
from eventcast_training.recipes.dualtpp.calibration import calibrate
from eventcast_training.recipes.dualtpp.examples import CountExamples, EventExamples, warping_helps
from eventcast_training.recipes.dualtpp.graphs import export_graphs
from eventcast_training.recipes.dualtpp.profiling import fit_profile
from eventcast_training.recipes.dualtpp.spans import Span, spans_of
from eventcast_training.stage import Schedule, Stage

COUNT_BATCH = 64
LEAST_EVENTS = 10
REFIT_SHARE = 0.3  # of the rounds that validation chose


class Recipe:
    window: ClassVar[tuple[int, int] | None] = None

    profile: Profile
    layout: Layout
    calibration: Calibration
    windows: Any  # every training window, as one CountBatch of arrays

    def __init__(self, job: Job) -> None:
        self.job, self.spec, self.settings = job, job.spec, job.settings(Settings)
        self.training, self.held_out, self.whole = spans_of(job)
        self._check_size()
        self.extent = max(span.end for span in self.training) - min(span.start for span in self.training)
        # A roll-out reads the calendar off a few cells a step, which cannot follow a much shorter cycle.
        self.cycles = cycles_for(self.spec.clock, self.spec.spacing.length / 4, self.extent)
        features, width = calendar_width(self.cycles), self.settings.width
        self.counts = CountNetwork(features, width)
        self.events = EventNetwork(torch.tensor([kind.count + 0.5 for kind in self.spec.event_types]), features, width)
        self.rng = np.random.default_rng(job.seed)
        self.count_rounds = self.event_rounds = 0  # as validation chose them

    def fit(self) -> Bundle:
        examples = self._prepare(self.training)
        held_out_windows = []
        if any(span.steps > 1 for span in self.held_out):
            examples = CountExamples.drawn(self.held_out, self.spec, self.profile, self.rng, shorten=False)
            held_out_windows = [examples.batch(self.spec, self.layout)]
        held_out_events = [self._sequences(self.held_out).draw(self.rng, 256)] if self.held_out else []
        self.count_rounds = self._fit_counts("counts", self.training, self.settings.rounds, held_out_windows)
        self.event_rounds = self._fit_events("events", self.training, self.settings.rounds, held_out_events)
        with torch.no_grad():
            moments = self.counts(*map(torch.from_numpy, (held_out_windows or [self.windows])[0][:4]))
        means, variances = (moment.double().numpy() for moment in moments)
        self.calibration = calibrate(examples, means, variances, self.spec, self.profile)
        return self._bundle()

    def refit(self) -> Bundle | None:
        if not self.held_out:
            return None
        self._prepare(self.whole, self.layout.warped)
        self._fit_counts("counts-refit", self.whole, math.ceil(REFIT_SHARE * self.count_rounds), [])
        self._fit_events("events-refit", self.whole, math.ceil(REFIT_SHARE * self.event_rounds), [])
        return self._bundle()

    def _check_size(self) -> None:
        events, steps = sum(len(span.events) for span in self.training), sum(span.steps for span in self.training)
        if events < LEAST_EVENTS or not any(span.steps > 1 for span in self.training):
            raise InputError(
                f"dualtpp needs at least {LEAST_EVENTS} events to train on, and an id that lasts more than one step of "
                f"{self.spec.step}, besides what is held out; give a longer log or a shorter --step"
            )
        if (usual := events / steps * max(self.spec.context, 2 * self.spec.horizon)) > MOST_EVENTS:
            raise InputError(
                f"a request or its forecast could hold {usual:,.0f} events, and may hold {MOST_EVENTS:,}; "
                "choose a shorter --step, --context or --horizon"
            )

    def _prepare(self, spans: list[Span], warped: bool | None = None) -> CountExamples:
        """Learn what comes before the networks: the profile, the layout and the count model's windows."""
        cycles = cycles_for(self.spec.clock, 0, self.extent) if self.settings.profile else ()
        self.profile = fit_profile(spans, self.spec, cycles)
        examples = CountExamples.drawn(spans, self.spec, self.profile, self.rng, shorten=True)
        levels = examples.windows.level
        self.layout = Layout(
            cycles=self.cycles,
            warped=warping_helps(spans, self.spec, self.profile) if warped is None else warped,
            level_range=(levels.min(), levels.max()),
        )
        self.windows = examples.batch(self.spec, self.layout)
        return examples

    def _fit_counts(self, name: str, spans: list[Span], rounds: int, validation: list[Any]) -> int:
        windows, shrinkage = self.windows, self.settings.shrinkage / sum(span.steps for span in spans)

        def draw(rng: np.random.Generator) -> CountBatch:
            chosen = rng.integers(len(windows.usual), size=COUNT_BATCH)
            return CountBatch(*(array[chosen] for array in windows))

        def loss(network: CountNetwork, batch: CountBatch) -> torch.Tensor:
            return network.loss(batch, shrinkage)

        stage = Stage(name, self.counts, draw, loss, self._schedule(rounds), validation, CountNetwork.score)
        return self.job.fitter.fit(stage, time_share=0.3).best_round

    def _fit_events(self, name: str, spans: list[Span], rounds: int, validation: list[Any]) -> int:
        draw, schedule = self._sequences(spans).draw, self._schedule(rounds)
        sample = EventBatch(*map(torch.from_numpy, draw(self.rng, 512)))
        if not self.event_rounds:
            self.events.start_from(sample)
        stage = Stage(name, self.events, draw, EventNetwork.loss, schedule, validation, EventNetwork.score)
        outcome = self.job.fitter.fit(stage, time_share=0.7)
        self.events.keep_pace(sample)
        return outcome.best_round

    def _sequences(self, spans: list[Span]) -> EventExamples:
        return EventExamples(spans, self.spec, self.profile, self.layout, self.settings.memory)

    def _schedule(self, rounds: int) -> Schedule:
        return Schedule(rounds=rounds, batches=50, patience=3, learning_rate=self.settings.learning_rate)

    def _bundle(self) -> Bundle:
        files = export_graphs(self.counts, self.events, self.windows)
        files[PROFILE] = self.profile.model_dump_json().encode()
        files[WEIGHTS] = weights_of(nn.ModuleDict({"counts": self.counts, "events": self.events}))
        return self.job.bundle(self.settings, Fitted(layout=self.layout, calibration=self.calibration), files)

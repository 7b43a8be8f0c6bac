"""Fit, stop on the held-out events, set the anomaly thresholds on them, then fit again on everything."""

import copy
import math
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field, model_validator
from torch import Tensor

from eventcast.arrays import Ints
from eventcast.bundle.manifest import WEIGHTS, Bundle
from eventcast.bundle.runtime import Runtime
from eventcast.data.calendar import calendar_width, cycles_for
from eventcast.errors import InputError
from eventcast.forecasters.next_event.gaps import GapScale
from eventcast.forecasters.next_event.inputs import Encoder, Inputs
from eventcast.forecasters.next_event.losses import terms
from eventcast.forecasters.next_event.network import Network, Points
from eventcast.forecasters.next_event.predictor import NextEventModel, Scores
from eventcast.forecasters.next_event.settings import CONSTANTS, GRAPH, PRESETS, VARIANTS, Fitted, ModelSettings
from eventcast.forecasters.next_event.thresholds import Tail
from eventcast.forecasters.presets import with_preset
from eventcast_training.export import export_graph, weights_of
from eventcast_training.job import Job
from eventcast_training.job import Recipe as BaseRecipe
from eventcast_training.recipes.next_event.examples import Batch, Examples, event_cuts
from eventcast_training.stage import Schedule, Stage
from eventcast_training.warm import emphasising, stored_weights

_FEWEST_EXAMPLES = 10
_FEWEST_BATCHES = 10
_STOPPING_EXAMPLES, _CALIBRATION_EXAMPLES, _UPDATE_EXAMPLES = 10_000, 30_000, 5_000


class Settings(ModelSettings, Schedule):
    weight_prior: float = Field(25, ge=0, description="Penalty on squared weights, against the loss of the whole log.")
    batch_size: int = Field(128, ge=1, le=8192)
    batches: int = Field(160, ge=1, description="The most batches an epoch; a short log gets one pass over its events.")
    epochs: int = Field(30, ge=1)
    learning_rate: float = Field(4e-3, gt=0)

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, given: Any) -> Any:
        return with_preset(given, PRESETS)


class Recipe(BaseRecipe):
    cuts = staticmethod(event_cuts)
    fitted: Fitted
    encode: Encoder
    untrained: Network

    def __init__(self, job: Job) -> None:
        variant = VARIANTS[job.family]
        super().__init__(job)
        self.settings = job.settings(Settings)
        if "points" not in self.settings.model_fields_set:
            self.settings = self.settings.changed(points=variant.points)
        self.examples = examples = Examples(job.tracks, job.cuts)
        if len(examples.training) < _FEWEST_EXAMPLES or not len(examples.held_out):
            raise InputError(
                f"{job.family} learns from events that follow another of the same id, and needs {_FEWEST_EXAMPLES} "
                f"to train on and a later one to validate on; found {len(examples.training)} and "
                f"{len(examples.held_out)}. Give it a longer log"
            )
        gaps, spec = examples.gaps(examples.training), job.spec
        cycles = cycles_for(spec.clock, float(np.median(gaps)), float(np.ptp(examples.log.times[examples.training])))
        self._prepare(Fitted(scale=GapScale.fit(gaps, self.settings.rank_share), cycles=cycles, constants=CONSTANTS))
        self.best_epoch = 0
        self.first_files: dict[str, bytes] = {}

    def fit(self) -> Bundle:
        examples = self.examples
        stopping = _thinned(examples.held_out, _STOPPING_EXAMPLES)
        validation = [examples.batch(self.encode, rows) for rows in np.array_split(stopping, len(stopping) // 512 + 1)]
        stage = self._stage("fit", examples.training, self.settings.epochs, validation)
        self.best_epoch = self.job.fitter.fit(stage).best_epoch
        self.first_files = self._files(stage)
        scores = self._scores(self.job.bundle(self.settings, self.fitted, self.first_files), examples.held_out)
        tails = {"categorical": Tail.of(scores.categorical), "distributional": Tail.of(scores.distributional)}
        self.fitted = self.fitted.model_copy(update=tails)
        return self.job.bundle(self.settings, self.fitted, self.first_files)

    def refit(self) -> Bundle | None:
        """Start again and stop at the same epoch; carrying on from the best weights would overfit."""
        fitter = self.job.fitter
        if fitter.ran_out_of_time:
            return None
        stage = self._stage("refit", self.examples.all, self.best_epoch, [])
        if fitter.fit(stage).best_epoch < self.best_epoch or fitter.ran_out_of_time:
            return None
        return self._after(self.job.bundle(self.settings, self.fitted, self.first_files), stage, self.examples.training)

    def update(self, present: Bundle, seen: Ints) -> Bundle:
        job, examples = self.job, self.examples
        self._prepare(Fitted.model_validate(present.manifest.fitted))
        is_new = examples.log.times > np.repeat(seen, [len(track.events) for track in job.tracks])
        stage = self._stage("fit", examples.all[emphasising(is_new[examples.all])], self.settings.epochs, [])
        job.fitter.carry_on(stage, stored_weights(present.files[WEIGHTS]))
        old = examples.all[(~is_new & (examples.log.codes < len(present.manifest.spec.event_types)))[examples.all]]
        return self._after(present, stage, _thinned(old if len(old) else examples.all, _UPDATE_EXAMPLES))

    def _prepare(self, fitted: Fitted) -> None:
        spec, variant = self.job.spec, VARIANTS[self.job.family]
        self.fitted, self.encode = fitted, Encoder(spec, fitted, self.settings.recent)
        self.untrained = Network(self.settings, variant, len(spec.event_types), calendar_width(fitted.cycles))

    def _after(self, earlier: Bundle, stage: Stage, rows: Ints) -> Bundle:
        """Nothing is held out from this model, so its thresholds come from the earlier one's, by way of `rows`."""
        files = self._files(stage)
        before, after = (
            self._scores(one, rows) for one in (earlier, self.job.bundle(self.settings, self.fitted, files))
        )
        tails = {
            "categorical": self.fitted.categorical.carried(before.categorical, after.categorical),
            "distributional": self.fitted.distributional.carried(before.distributional, after.distributional),
        }
        return self.job.bundle(self.settings, self.fitted.model_copy(update=tails), files)

    def _scores(self, bundle: Bundle, rows: Ints) -> Scores:
        predictor, log = NextEventModel(bundle, Runtime()), self.examples.log
        # To a model from before an update, the new types, which come last, read as its own last one.
        log = replace(log, codes=np.minimum(log.codes, len(bundle.manifest.spec.event_types) - 1))
        rows = _thinned(rows, _CALIBRATION_EXAMPLES)
        return predictor.score(log, self.job.spec.clock, rows, self.examples.lengths[rows])

    def _stage(self, name: str, rows: Ints, epochs: int, validation: list[Batch]) -> Stage:
        settings = self.settings

        def draw(rng: np.random.Generator) -> Batch:
            return self.examples.batch(self.encode, rng.choice(rows, settings.batch_size), rng)

        def loss(network: Network, batch: Batch) -> Tensor:
            parts = terms(network, network(*batch.inputs), batch.places, batch.codes)
            # A prior counts once for the whole log, so it holds a short log back and leaves a long one free.
            prior = settings.weight_prior * network.squared_weights() / len(rows)
            return parts.uncertainty_cross_entropy + parts.time + parts.penalty + prior

        batches = min(max(math.ceil(len(rows) / settings.batch_size), _FEWEST_BATCHES), settings.batches)
        schedule = settings.model_copy(update={"batches": batches, "epochs": epochs})
        return Stage(name, copy.deepcopy(self.untrained), draw, loss, schedule, validation, _score)

    def _files(self, stage: Stage) -> dict[str, bytes]:
        samples = [self.examples.batch(self.encode, self.examples.all[-size:]).inputs._asdict() for size in (2, 1, 9)]
        free_axes = {name: {0: "histories"} for name in (*Inputs._fields, *Points._fields)}
        graph = export_graph(stage.network, samples, Points._fields, free_axes)
        return {GRAPH: graph, WEIGHTS: weights_of(stage.network)}


def _score(network: Network, batch: Batch) -> Tensor:
    parts = terms(network, network(*batch.inputs), batch.places, batch.codes)
    return parts.cross_entropy + parts.time + parts.penalty


def _thinned(rows: Ints, most: int) -> Ints:
    return rows if len(rows) <= most else np.sort(np.random.default_rng(0).choice(rows, most, replace=False))

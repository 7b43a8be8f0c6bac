"""The stages: each guide until its own validation score stalls, then the conditional VAE, then calibration."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.utils.data import default_convert

from eventcast.bundle.manifest import WEIGHTS, Bundle
from eventcast.errors import InputError
from eventcast.families.cvae.design import Design
from eventcast.families.cvae.guides import EventGuide, SeriesGuide, poisson_loss
from eventcast.families.cvae.inputs import graph_feed, noise_for
from eventcast.families.cvae.network import FlatRollOut, Network
from eventcast.families.cvae.predictor import Predictor
from eventcast.families.cvae.settings import GRAPH, Calibration, Fitted, Settings
from eventcast.runtime import Runtime
from eventcast_training.export import export_graph, weights_of
from eventcast_training.job import Job
from eventcast_training.recipes.cvae.batches import Batches, ElboBatch, EventBatch, SeriesBatch
from eventcast_training.recipes.cvae.calibration import calibrate, validation_cases
from eventcast_training.recipes.cvae.layout import measure
from eventcast_training.recipes.cvae.origins import Origins, origins_between
from eventcast_training.stage import Schedule, Stage

VALIDATION_WINDOWS = 1024
VALIDATION_BATCH = 128
FIRST_FIT_SHARE = 0.8  # of the time, when a refit follows


@dataclass(frozen=True)
class _Part:
    """A part of the network that has its own loss. `cost` is its claim on the time."""

    name: str
    network: nn.Module
    batch: Callable[..., Any]
    batch_size: int
    loss: Callable[[Any, Any], Tensor]
    score: Callable[[Any, Any], Tensor]
    rounds: int
    cost: float


class Recipe:
    window: ClassVar[tuple[int, int] | None] = None

    def __init__(self, job: Job) -> None:
        self.job, self.settings = job, job.settings(Settings)
        self.design = design = Design(job.spec, self.settings, measure(job, self.settings))
        if not (design.writes_series or design.writes_events):
            raise InputError("with series_out = false this model would forecast nothing; use rnn-ode")
        cuts, self.ends = job.cut_rows, np.array([len(track) - 1 for track in job.tracks])
        self.training = origins_between(job.tracks, job.spec, np.zeros_like(cuts), cuts, False, "training")
        self.validation = origins_between(job.tracks, job.spec, cuts, self.ends, True, "validation")
        self.batches = Batches(job.tracks, design)
        self.network = Network(design, default_convert(self.batches.for_elbo(self.training[:1]).inputs))
        self.calibration = Calibration()
        self.best_rounds: dict[str, int] = {}

    def fit(self) -> Bundle:
        parts, settings = self._parts(), self.settings
        reserve = sum(part.cost for part in parts) * (1 / FIRST_FIT_SHARE - 1) * bool(settings.refit_share)
        for index, part in enumerate(parts):
            origins = self.validation.spread(VALIDATION_WINDOWS // (4 if part.network is self.network else 1))
            starts = range(0, len(origins), VALIDATION_BATCH)
            held_out = [part.batch(origins[start : start + VALIDATION_BATCH]) for start in starts]
            stage = self._stage(part.name, part, self.training, part.rounds, held_out)
            time_share = part.cost / (sum(later.cost for later in parts[index:]) + reserve)
            self.best_rounds[part.name] = self._run(stage, time_share)
        graph = self._graph()
        predictor = Predictor(self._bundle(graph), Runtime())
        cases = validation_cases(predictor, self.batches, self.validation.spread(VALIDATION_WINDOWS))
        self.calibration = calibrate(self.design, cases, len(self.validation) / self.job.spec.horizon)
        return self._bundle(graph)

    def refit(self) -> Bundle | None:
        """Only the guides go on: they hold the patterns that recent data could change."""
        guides = [part for part in self._parts() if part.network is not self.network]
        if not guides or not self.settings.refit_share:
            return None
        everything = origins_between(
            self.job.tracks, self.job.spec, np.zeros_like(self.ends), self.ends, False, "training"
        )
        for index, part in enumerate(guides):
            rounds = math.ceil(self.best_rounds[part.name] * self.settings.refit_share)
            self._run(self._stage(f"{part.name}-refit", part, everything, rounds, []), 1 / (len(guides) - index))
        return self._bundle(self._graph())

    def _parts(self) -> list[_Part]:
        network, batches, size, rounds = self.network, self.batches, self.settings.batch_size, self.settings.rounds
        parts = []
        if network.series_guide is not None:
            draw = batches.for_series_guide
            parts.append(
                _Part("series-guide", network.series_guide, draw, 2 * size, _series_loss, _series_score, rounds, 2)
            )
        if network.event_guide is not None:
            draw_events = batches.for_event_guide
            parts.append(
                _Part("event-guide", network.event_guide, draw_events, size, _event_loss, _event_score, rounds, 1)
            )
        # Behind the guides, the decoders have far less to learn.
        size, rounds = (max(size // 2, 1), math.ceil(rounds / 6)) if parts else (size, rounds)
        return [*parts, _Part("vae", network, batches.for_elbo, size, _elbo_loss, _elbo_loss, rounds, 1)]

    def _stage(self, name: str, part: _Part, origins: Origins, rounds: int, held_out: list[Any]) -> Stage:
        def draw(rng: np.random.Generator) -> Any:
            return part.batch(origins[rng.integers(len(origins), size=part.batch_size)], rng)

        shared = self.settings.model_dump(include=set(Schedule.model_fields))
        # A little data is soon over-fitted, so it is checked more often.
        batches = min(self.settings.batches, max(4 * len(origins) // part.batch_size, 10))
        schedule = Schedule(**shared | {"rounds": rounds, "batches": batches})
        return Stage(name, part.network, draw, part.loss, schedule, held_out, part.score)

    def _run(self, stage: Stage, time_share: float) -> int:
        self.network.requires_grad_(True)
        for guide in (self.network.series_guide, self.network.event_guide):
            if guide is not None and guide is not stage.network:
                guide.requires_grad_(False)
        return self.job.fitter.fit(stage, time_share).best_round

    def _graph(self) -> bytes:
        examples = []
        for count, samples in ((2, 8), (3, 21), (1, 1)):
            inputs = self.batches.for_elbo(self.training.spread(count)).inputs
            examples.append(graph_feed(inputs, noise_for(self.design, samples, range(len(inputs.events.closing)))))
        flat = FlatRollOut(self.network).eval()
        with torch.no_grad():
            outputs = list(flat.named(*map(torch.from_numpy, examples[0].values())))
        axes = {name: {0: "batch"} for name in examples[0] if name != "steps"}
        axes |= {name: {0: "batch", 1: "events"} for name in ("marks", "mark_clock")}
        axes |= {"series_latent": {0: "batch", 1: "draws"}, "series_noise": {0: "batch", 2: "draws"}}
        axes |= {"event_latent": {0: "batch", 1: "event_draws"}}
        axes |= {name: {0: "batch"} for name in outputs}
        return export_graph(flat, examples, outputs, axes)

    def _bundle(self, graph: bytes) -> Bundle:
        fitted = Fitted(layout=self.design.layout, calibration=self.calibration)
        return self.job.bundle(self.settings, fitted, {GRAPH: graph, WEIGHTS: weights_of(self.network)})


def _series_loss(guide: SeriesGuide, batch: SeriesBatch[Tensor]) -> Tensor:
    return guide.crps(guide(batch.inputs), batch.truth, batch.weight)


def _series_score(guide: SeriesGuide, batch: SeriesBatch[Tensor]) -> Tensor:
    return guide.crps(guide(batch.inputs).mean(0), batch.truth, batch.weight)


def _event_loss(guide: EventGuide, batch: EventBatch[Tensor]) -> Tensor:
    return (poisson_loss(guide(batch.inputs), batch.counts).sum((-1, -2)) * batch.watched).mean()


def _event_score(guide: EventGuide, batch: EventBatch[Tensor]) -> Tensor:
    expected = guide(batch.inputs).clamp(min=-20).exp().mean(0)
    return (poisson_loss(expected.log(), batch.counts).sum((-1, -2)) * batch.watched).mean()


def _elbo_loss(network: Network, batch: ElboBatch[Tensor]) -> Tensor:
    return network.negative_elbo(*batch)

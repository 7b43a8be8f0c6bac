"""The stages: each flavour of each guide until its own validation score stalls, the conditional VAE, calibration."""

import math
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.utils.data import default_convert

from eventcast.bundle.manifest import WEIGHTS, Bundle
from eventcast.errors import InputError
from eventcast.families.cvae.design import Design
from eventcast.families.cvae.guides import Guide
from eventcast.families.cvae.network import Network
from eventcast.families.cvae.predictor import Predictor
from eventcast.families.cvae.settings import GRAPH, Calibration, Fitted, Settings
from eventcast.families.cvae.trunk import Flavour
from eventcast.runtime import Runtime
from eventcast_training.export import weights_of
from eventcast_training.job import Job
from eventcast_training.recipes.cvae.batches import Batches, ElboBatch
from eventcast_training.recipes.cvae.calibration import calibrate, validation_cases
from eventcast_training.recipes.cvae.graph import exported
from eventcast_training.recipes.cvae.guide_training import EventTraining, GuideTraining, SeriesTraining
from eventcast_training.recipes.cvae.layout import measure
from eventcast_training.recipes.cvae.origins import Origins, origins_between
from eventcast_training.stage import Schedule, Stage

WINDOWS = 1024  # for validation, for calibration and for the guides' starting points
# Fewer windows are held where each is large: this many steps times variables and types in all.
MOST_CELLS = 1_000_000
REFIT_ROUNDS = 1.1  # of the first fit's
# Claims on the time limit, beside each guide stage's `batch_factor`.
REFIT_TIME, VAE_TIME = 0.6, 2
# Behind the guides the decoders have far less to learn, and get this share of the rounds.
GUIDED_ROUNDS = 1 / 12


@dataclass(frozen=True)
class _Chosen:
    """A flavour that earned a place in a guide."""

    training: GuideTraining[Any]
    guide: Guide
    flavour: Flavour
    share: Tensor
    rounds: int


class Recipe:
    window: ClassVar[tuple[int, int] | None] = None

    def __init__(self, job: Job) -> None:
        self.job, self.settings, spec = job, job.settings(Settings), job.spec
        self.design = design = Design(spec, self.settings, measure(job, self.settings))
        if not (design.writes_series or design.writes_events):
            raise InputError("with series_out = false this model would forecast nothing; use rnn-ode")
        cuts, self.ends = job.cut_rows, np.array([len(track) - 1 for track in job.tracks])
        self.training = origins_between(job.tracks, spec, np.zeros_like(cuts), cuts, False, "training")
        self.validation = origins_between(job.tracks, spec, cuts, self.ends, True, "validation")
        cells = spec.horizon * (len(spec.variables) + len(spec.event_types))
        self.windows = int(np.clip(MOST_CELLS // cells, 32, WINDOWS))
        self.batches = Batches(job.tracks, design)
        self.network = Network(design, default_convert(self.batches.for_elbo(self.training[:1]).inputs))
        sample, guided = self.training.spread(2 * self.windows), design.guided
        self.series = SeriesTraining(self.batches, sample) if guided and design.writes_series else None
        self.events = EventTraining(self.batches, sample) if guided and design.writes_events else None
        self.calibration = Calibration()
        self._chosen: list[_Chosen] = []
        claims = sum(guide.batch_factor * len(guide.flavours) for guide in (self.series, self.events) if guide)
        self._claims_left = claims * (1 + REFIT_TIME) + VAE_TIME

    def fit(self) -> Bundle:
        network = self.network
        network.series_guide = self._fit_guide(self.series) if self.series else None
        network.event_guide = self._fit_guide(self.events) if self.events else None
        held_out = list(map(self.batches.for_elbo, self.validation.spread(self.windows // 4).in_batches()))
        self._run(replace(self.vae_stage(), validation=held_out), VAE_TIME)
        graph = exported(network, self.batches, self.training)
        predictor = Predictor(self._bundle(graph), Runtime())
        cases = validation_cases(predictor, self.batches, self.validation.spread(self.windows))
        self.calibration = calibrate(self.design, cases, len(self.validation) / self.job.spec.horizon)
        return self._bundle(graph)

    def refit(self) -> Bundle | None:
        """Each guide gains as many members again, trained on all the data for as long as the first ones needed."""
        if not self._chosen:
            return None
        job, self._claims_left = self.job, sum(chosen.training.batch_factor for chosen in self._chosen)
        everything = origins_between(job.tracks, job.spec, np.zeros_like(self.ends), self.ends, False, "training")
        for chosen in self._chosen:
            rounds = math.ceil(chosen.rounds * REFIT_ROUNDS)
            stage = self.guide_stage(chosen.training, chosen.flavour, everything, rounds, "-refit")
            # Members that the time limit cut well short would only dilute the others.
            if 2 * self._run(stage, chosen.training.batch_factor) > rounds:
                assert isinstance(stage.network, Guide)
                stage.network.shares[:] = chosen.share
                chosen.guide.admit(stage.network)
        return self._bundle(exported(self.network, self.batches, self.training))

    def guide_stage(
        self, training: GuideTraining[Any], flavour: Flavour, origins: Origins, rounds: int, suffix: str = ""
    ) -> Stage:
        name, size = f"{training.name}-{flavour.name}{suffix}", training.batch_factor * self.settings.batch_size
        torch.manual_seed(self.job.seed + zlib.crc32(name.encode()))  # so that no two stages start alike
        stage = self._stage(name, training.untrained(flavour), training.batch, training.loss, origins, size, rounds)
        return replace(stage, score=training.score, after_step=lambda guide: guide.trunk.prune())

    def vae_stage(self) -> Stage:
        size, rounds = self.settings.batch_size, self.settings.rounds
        if self.design.guided:
            size, rounds = math.ceil(size / 2), math.ceil(rounds * GUIDED_ROUNDS)
        return self._stage("vae", self.network, self.batches.for_elbo, _elbo, self.training, size, rounds)

    def _fit_guide(self, training: GuideTraining[Any]) -> Any:
        held_out = list(map(training.batch, self.validation.spread(self.windows).in_batches()))
        guides: list[Any] = []
        rounds = []
        for flavour in training.flavours:
            stage = replace(
                self.guide_stage(training, flavour, self.training, self.settings.rounds), validation=held_out
            )
            rounds.append(self._run(stage, training.batch_factor))
            guides.append(stage.network)
        shares = training.shares(guides, held_out)
        # The first view is always kept, for requests far outside the training range.
        own_view = max(range(len(guides)), key=lambda index: (not training.flavours[index].view, shares[index].sum()))
        shares[own_view] = shares[own_view].clamp(min=1e-3)
        kept: Sequence[int] = shares.any(1).nonzero()[:, 0].tolist()
        whole = guides[kept[0]]
        for index in kept:
            guides[index].shares[:] = shares[index]
            if index != kept[0]:
                whole.admit(guides[index])
            self._chosen.append(_Chosen(training, whole, training.flavours[index], shares[index], rounds[index]))
        return whole.requires_grad_(False)

    def _stage(
        self,
        name: str,
        network: nn.Module,
        batch: Callable[[Origins, np.random.Generator], Any],
        loss: Callable[[Any, Any], Tensor],
        origins: Origins,
        size: int,
        rounds: int,
    ) -> Stage:
        shared = self.settings.model_dump(include=set(Schedule.model_fields))
        # A little data is soon over-fitted, so it is checked more often.
        batches = min(self.settings.batches, max(4 * len(origins) // size, 10))
        schedule = Schedule(**shared | {"rounds": rounds, "batches": batches})
        return Stage(
            name, network, lambda rng: batch(origins[rng.integers(len(origins), size=size)], rng), loss, schedule
        )

    def _run(self, stage: Stage, claim: float) -> int:
        share, self._claims_left = claim / max(self._claims_left, claim), self._claims_left - claim
        return self.job.fitter.fit(stage, share).best_round

    def _bundle(self, graph: bytes) -> Bundle:
        fitted = Fitted(layout=self.design.layout, calibration=self.calibration)
        return self.job.bundle(self.settings, fitted, {GRAPH: graph, WEIGHTS: weights_of(self.network)})


def _elbo(network: Network, batch: ElboBatch[torch.Tensor]) -> Tensor:
    return network.negative_elbo(*batch)

"""The stages: each guide until its own validation score stalls, then the conditional VAE, then calibration."""

import copy
import math
from dataclasses import replace
from typing import Any, ClassVar, cast

import numpy as np
import torch
from torch.utils.data import default_convert

from eventcast.bundle.manifest import WEIGHTS, Bundle
from eventcast.errors import InputError
from eventcast.families.cvae.design import Design
from eventcast.families.cvae.guides import EventGuide, SeriesGuide, Trunk
from eventcast.families.cvae.inputs import graph_feed, noise_for
from eventcast.families.cvae.network import FlatRollOut, Network
from eventcast.families.cvae.predictor import Predictor
from eventcast.families.cvae.settings import GRAPH, Calibration, Fitted, Settings
from eventcast.runtime import Runtime
from eventcast_training.export import export_graph, weights_of
from eventcast_training.job import Job
from eventcast_training.recipes.cvae.batches import Batches
from eventcast_training.recipes.cvae.calibration import calibrate, validation_cases
from eventcast_training.recipes.cvae.layout import measure
from eventcast_training.recipes.cvae.origins import Origins, origins_between
from eventcast_training.recipes.cvae.parts import Part, guide_parts, vae_part
from eventcast_training.stage import Schedule, Stage

WINDOWS = 1024  # for validation, for calibration and for the guides' starting points
# Fewer windows are held where each is large: this many steps times variables and types in all.
MOST_CELLS = 2_000_000
REFIT_TIME, REFIT_ROUNDS = 0.7, 1.1  # of the first fit's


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
        self.example = default_convert(self.batches.for_elbo(self.training[:1]).inputs)
        self.network = Network(design, self.example)
        self.guides = guide_parts(self.network, self.batches, self.training.spread(2 * self.windows))
        self.calibration = Calibration()
        self.best_rounds: dict[str, int] = {}

    def fit(self) -> Bundle:
        parts = [*self.guides, vae_part(self.network, self.batches)]
        reserve = REFIT_TIME * sum(part.time for part in self.guides)
        for index, part in enumerate(parts):
            origins = self.validation.spread(self.windows // (4 if part.network is self.network else 1))
            stage = self._stage(part, self.training, [part.batch(batch) for batch in origins.in_batches()])
            time_share = part.time / (sum(later.time for later in parts[index:]) + reserve)
            self.best_rounds[part.name] = self.job.fitter.fit(stage, time_share).best_round
            part.network.requires_grad_(False)
        graph = self._graph()
        predictor = Predictor(self._bundle(graph), Runtime())
        cases = validation_cases(predictor, self.batches, self.validation.spread(self.windows))
        self.calibration = calibrate(self.design, cases, len(self.validation) / self.job.spec.horizon)
        return self._bundle(graph)

    def refit(self) -> Bundle | None:
        """Each guide gains as many members again, trained on all the data for as long as the first ones needed."""
        if not self.guides:
            return None
        job = self.job
        everything = origins_between(job.tracks, job.spec, np.zeros_like(self.ends), self.ends, False, "training")
        for index, part in enumerate(self.guides):
            guide = cast(SeriesGuide | EventGuide, part.network)
            newcomers = copy.deepcopy(guide)
            newcomers.trunk = Trunk(self.design, self.example.guide, guide.trunk.outputs)
            rounds = math.ceil(self.best_rounds[part.name] * REFIT_ROUNDS)
            stage = self._stage(
                replace(part, name=f"{part.name}-refit", network=newcomers, rounds=rounds), everything, []
            )
            time_share = part.time / sum(later.time for later in self.guides[index:])
            # Members that the time limit cut well short would only dilute the others.
            if 2 * job.fitter.fit(stage, time_share).best_round > rounds:
                guide.trunk.admit(newcomers.trunk)
        return self._bundle(self._graph())

    def _stage(self, part: Part, origins: Origins, held_out: list[Any]) -> Stage:
        def draw(rng: np.random.Generator) -> Any:
            return part.batch(origins[rng.integers(len(origins), size=part.batch_size)], rng)

        shared = self.settings.model_dump(include=set(Schedule.model_fields))
        # A little data is soon over-fitted, so it is checked more often.
        batches = min(self.settings.batches, max(4 * len(origins) // part.batch_size, 10))
        schedule = Schedule(**shared | {"rounds": part.rounds, "batches": batches})
        return Stage(part.name, part.network, draw, part.loss, schedule, held_out, part.score, part.after_step)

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

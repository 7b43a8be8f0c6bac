"""Training the papers' VAE, and exporting it with its roll-out."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from eventcast.arrays import Array
from eventcast.bundle.manifest import WEIGHTS
from eventcast.bundle.runtime import Runtime
from eventcast.data.windows import Windows
from eventcast.forecasters.components.design import Design
from eventcast.forecasters.components.fitted import Fitted
from eventcast.forecasters.generative.component import EVENTS, GRAPH, ROLL_OUT_GRAPH, SERIES, VaeComponent, graph_inputs
from eventcast.forecasters.generative.cvae import Cvae, Future
from eventcast.forecasters.generative.network import Vae
from eventcast.forecasters.generative.series_decoder import DecoderStep
from eventcast_training.devices import on_device
from eventcast_training.export import export_scan, weights_of
from eventcast_training.fitting import Fitter, Task
from eventcast_training.recipes.ensemble.component import Candidate, ComponentTraining, Setup, Trained
from eventcast_training.recipes.ensemble.graphs import Flat, example_windows, exported
from eventcast_training.recipes.ensemble.origins import Origins
from eventcast_training.stage import Schedule, Stage
from eventcast_training.warm import stored_weights

# Beside the direct ensembles it mostly shapes the paths, and has a short, quick schedule for a horizon of 24 steps.
SHORT_EPOCHS, SHORT_HORIZON, SHORT_RATE = 4, 24, 3.0
REFIT_EPOCHS = 0.3  # of the first fit's
EVENTS_KNOWN = 0.6  # the share of windows whose series decoder is given the horizon's events
FITTING_TIME = 0.6  # the rest is for export and for the validation forecasts
VALIDATION_WINDOWS = 256
VALIDATION_DRAWS = 300_000  # windows times draws times steps, in its forecasts for the blend
PRIOR = 0.03  # beside the direct ensembles' 1: too little to be served, unless validation speaks for it
CPU = torch.device("cpu")


class VaeTraining(ComponentTraining):
    name = "vae"

    @staticmethod
    def applies(design: Design) -> bool:
        return not design.closes_loop

    def tasks(self) -> list[Task[Trained]]:
        return [Task(self._fit, 2.0)]

    def untrained(self) -> Vae:
        setup = self.setup
        torch.manual_seed(setup.fitter.seed)
        network = Vae(setup.design, setup.curves, on_device(setup.examples.at(setup.training[:1]).windows, CPU))
        if network.event_decoder is not None:
            # Where in a step each type usually falls.
            by_cell = setup.examples.at(setup.training.spread(128)).counts.sum((0, 1)) + 0.25
            network.event_decoder.initial.add_(torch.tensor(by_cell / by_cell.mean(1, keepdims=True)).log())
        return network

    def refit(self, trained: list[Trained], fitted: Fitted, setup: Setup) -> dict[str, bytes]:
        """Beside direct ensembles it is left as it is, since it then mostly shapes the paths."""
        if setup.design.settings.members:
            return {}
        network, epochs = trained[0].model
        stage = VaeTraining(setup).stage(network)
        schedule = stage.schedule.changed(epochs=math.ceil(REFIT_EPOCHS * epochs))
        setup.fitter.fit(replace(stage, name="vae-refit", schedule=schedule, validation=(), anneals=True), 0.9)
        return self._exported(network)

    def update(self, stored: dict[str, bytes], has_new_inputs: bool) -> dict[str, bytes]:
        """As in `refit`, it is left as it is beside direct ensembles, if its graphs still fit."""
        has_company = self.setup.design.settings.members > 0
        if has_company and not has_new_inputs:
            return {}
        network = self.untrained()
        stage, blend = self.stage(network), self.setup.fitted.blend
        if not (self.is_in(blend.series, SERIES) or self.is_in(blend.events, EVENTS)):
            stage = replace(stage, name="vae-paths")  # a new name gets the least budget, which is enough to shape paths
        self.setup.fitter.carry_on(stage, stored_weights(stored[WEIGHTS]), 0.3 if has_company else 0.9)
        return self._exported(network)

    def stage(self, network: Vae) -> Stage:
        setup, settings = self.setup, self.setup.design.settings
        schedule = Schedule(**settings.model_dump(include=set(Schedule.model_fields)))
        size = settings.batch_size
        if settings.members:
            size = math.ceil(size / 2)
            shortening = min(SHORT_HORIZON / setup.design.spec.horizon, 1) ** 0.5
            schedule = schedule.changed(
                epochs=min(schedule.epochs, SHORT_EPOCHS),
                batches=math.ceil(shortening * min(schedule.batches, max(len(setup.training) // size, 20))),
                learning_rate=SHORT_RATE * schedule.learning_rate,
            )
        schedule = schedule.changed(epochs=settings.vae_epochs or schedule.epochs)
        held_out = VALIDATION_WINDOWS // 2 if settings.members else VALIDATION_WINDOWS
        return replace(elbo_stage(setup, self.name, network, schedule, size, held_out), anneals=bool(settings.members))

    def _fit(self, fitter: Fitter) -> Trained:
        setup, design = self.setup, self.setup.design
        network = self.untrained()
        outcome = fitter.fit(self.stage(network), FITTING_TIME if design.settings.members else 0.9)
        files = self._exported(network)
        if design.settings.members and design.settings.vae_epochs == 1:  # enough to shape paths, but no rival
            return Trained([], files=files)
        component = VaeComponent(design.spec, setup.fitted, files, Runtime())
        names = [SERIES] * design.forecasts_series + [EVENTS] * design.forecasts_events
        samples = min(design.settings.samples, 256)
        affordable = max(VALIDATION_DRAWS // (samples * design.spec.horizon), 16)
        is_alone = not (design.settings.members or design.settings.per_series)
        is_large = design.spec.horizon * (1 + len(design.spec.event_types) // 16) > 100
        at_once = 1 if is_large else 16
        windows = affordable * (4 if is_alone else 1)
        forecasts = self.validation_forecasts(component, names, fitter, windows, at_once, samples)
        candidates = [Candidate(name, forecast, PRIOR, True) for name, forecast in forecasts.items()]
        return Trained(candidates, (network, outcome.best_epoch), files)

    def _exported(self, network: Vae) -> dict[str, bytes]:
        spec, rng = self.setup.design.spec, np.random.default_rng(0)
        examples = []
        for windows, draws in zip(example_windows(self.setup), (4, 7, 1), strict=True):
            latent = rng.normal(size=(draws, network.prior.latent)).astype(np.float32)
            events = rng.poisson(0.1, (draws, max(len(spec.forecast_types), 1), spec.horizon))
            examples.append(graph_inputs(spec, windows, latent, latent[: draws // 2 + 1], events))
        files = {GRAPH: exported(network, examples, ("series_latent", "event_latent", "counts"))}
        if network.series_decoder is not None:
            starts = [self._roll_out_inputs(network, example, rng) for example in examples]
            files[ROLL_OUT_GRAPH] = export_scan(
                DecoderStep(network.series_decoder), starts, DecoderStep.CARRIED, "value"
            )
        return files | {WEIGHTS: weights_of(network)}

    @staticmethod
    @torch.no_grad()
    def _roll_out_inputs(network: Vae, example: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
        outputs = Flat(network).named(*map(torch.from_numpy, example.values()))
        names = ("state", "previous", "lower", "upper", "drive", "baselines")
        inputs = {name: outputs[name].contiguous().numpy() for name in names}
        return inputs | {"noise": rng.normal(size=inputs["baselines"].shape[:3]).astype(np.float32)}


def elbo_stage(setup: Setup, name: str, network: Cvae, schedule: Schedule, size: int, held_out: int) -> Stage:
    """With batches of `size` windows, and so many held-out ones to score."""

    def draw(rng: np.random.Generator) -> tuple[Windows[Array], Future]:
        return elbo_batch(setup, setup.training[rng.integers(len(setup.training), size=size)], rng)

    validation = [elbo_batch(setup, part) for part in setup.validation[:held_out].in_batches()]
    return Stage(name, network, draw, _loss, schedule, validation)


def elbo_batch(setup: Setup, origins: Origins, rng: np.random.Generator | None = None) -> tuple[Windows[Array], Future]:
    examples, design = setup.examples, setup.design
    example = examples.at(origins, rng)
    events_known = (rng or np.random.default_rng(0)).random(len(origins)) < EVENTS_KNOWN
    later = examples.with_future_events(origins) if design.forecasts_events else example.windows
    counts = example.counts if design.forecasts_events else np.zeros((len(origins), design.spec.horizon, 1, 1), "f")
    arrays = on_device((example.values, counts, example.exposure, later, events_known.astype(np.float32)), CPU)
    return example.windows, Future(*arrays)


def _loss(network: Cvae, batch: tuple[Windows[Tensor], Future]) -> Tensor:
    return network.negative_elbo(*batch)

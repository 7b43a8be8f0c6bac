"""Training the closed loop, and exporting it with its roll-out."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from eventcast.bundle.manifest import WEIGHTS
from eventcast.bundle.runtime import Runtime
from eventcast.forecasters.components.design import Design
from eventcast.forecasters.components.fitted import Fitted
from eventcast.forecasters.generative.closed_loop import ClosedLoop, Taught
from eventcast.forecasters.generative.component import EVENTS, SERIES
from eventcast.forecasters.generative.joint_decoder import LoopStep
from eventcast.forecasters.generative.loop_component import GRAPH, ROLL_OUT_GRAPH, LoopComponent, roll_out_inputs
from eventcast_training.devices import on_device
from eventcast_training.export import export_scan, weights_of
from eventcast_training.fitting import Fitter, Task
from eventcast_training.recipes.ensemble.component import Candidate, ComponentTraining, Setup, Trained
from eventcast_training.recipes.ensemble.direct.pool import concatenated, rows_of
from eventcast_training.recipes.ensemble.generative import CPU, elbo_batch, elbo_stage
from eventcast_training.recipes.ensemble.graphs import Flat, example_windows, exported
from eventcast_training.recipes.ensemble.loop_regressions import start_by_regression
from eventcast_training.recipes.ensemble.origins import Origins
from eventcast_training.stage import Schedule, Stage
from eventcast_training.warm import stored_weights

# The decoder learns alone first, from a pool, at a tenth of the cost of a batch that runs the encoders.
DECODER_EPOCHS, DECODER_PATIENCE, DECODER_RATE = 24, 6, 2.5  # the last is a factor on the learning rate
WHOLE_EPOCHS, WHOLE_RATE = 3, 0.5
LASSO = 0.7  # times the pull that chance alone gives a weight
STEPS_A_BATCH = 1_536  # windows times the horizon, at the default batch size
POOL_CELLS = 2_000_000  # rows times types and variables, and more for many, as the regressions' columns grow too
LONGEST_LOOKBACK = 7  # seasons
FITTING_TIME = 0.6  # the rest is for export and for the validation forecasts
VALIDATION_WINDOWS = 256
VALIDATION_DRAWS, VALIDATION_STEPS = 32, 2_000_000  # the second counts windows times draws times steps


class LoopTraining(ComponentTraining):
    name = "loop"

    @staticmethod
    def applies(design: Design) -> bool:
        return design.closes_loop

    def tasks(self) -> list[Task[Trained]]:
        return [Task(self._fit, 5.0)]

    def untrained(self) -> ClosedLoop:
        setup, design = self.setup, self.setup.design
        torch.manual_seed(setup.fitter.seed)
        example = on_device(setup.examples.at(setup.training[:1]).windows, CPU)
        design = replace(design, lookback=min(design.lookback, LONGEST_LOOKBACK * max(design.season, 16)))
        return ClosedLoop(design, setup.curves, example, [timing == "once-a-step" for timing in setup.examples.timings])

    def refit(self, trained: list[Trained], fitted: Fitted, setup: Setup) -> dict[str, bytes]:
        """With no weight it only shapes the paths, and is left as it is."""
        if not self._has_weight(fitted):
            return {}
        network, training = trained[0].model, LoopTraining(setup)
        stage = training._whole_stage(network)
        schedule = stage.schedule.changed(epochs=math.ceil(stage.schedule.epochs / 2))
        setup.fitter.fit(replace(stage, name="loop-refit", schedule=schedule, validation=()), 0.2)
        return self._exported(network)

    def update(self, stored: dict[str, bytes], has_new_inputs: bool) -> dict[str, bytes]:
        if not (has_new_inputs or self._has_weight(self.setup.fitted)):
            return {}
        network, fitter = self.untrained(), self.setup.fitter
        # The response curves are new, and are not trained here.
        weights = {name: x for name, x in stored_weights(stored[WEIGHTS]).items() if not name.startswith("sequences.")}
        weights |= network.sequences.state_dict(prefix="sequences.")
        if has_new_inputs:
            stage = self._decoder_stage(network)
            fitter.fit(
                replace(stage, schedule=stage.schedule.changed(epochs=math.ceil(stage.schedule.epochs / 3))), 0.2
            )
        fitter.carry_on(self._whole_stage(network), weights, 0.2)
        return self._exported(network)

    def _decoder_stage(self, network: ClosedLoop) -> Stage:
        """Also starts the decoder by regression."""
        setup, spec, settings = self.setup, self.setup.design.spec, self.setup.design.settings
        columns = len(spec.variables) + len(spec.event_types)
        rows = min(POOL_CELLS / (columns * (1 + columns / 10)), 4 * settings.windows, 4 * len(setup.training))
        origins = setup.training.spread(max(int(rows / spec.horizon), 16))
        pool = self._pool(network, origins, np.random.default_rng(setup.fitter.seed))
        start_by_regression(network, pool, 1 + len(origins) * spec.horizon / len(setup.training))
        schedule, size = self._schedule(settings.vae_epochs or min(settings.epochs, DECODER_EPOCHS), DECODER_RATE)

        def draw(rng: np.random.Generator) -> Any:
            return rows_of(pool, torch.from_numpy(rng.integers(len(origins), size=size)))

        validation = [self._pool(network, setup.validation[:VALIDATION_WINDOWS])] if len(setup.validation) else []
        return Stage(
            "loop-decoder",
            network,
            draw,
            _decoder_loss,
            schedule,
            validation,
            after_step=self._lasso(size),
            anneals=True,
        )

    def _whole_stage(self, network: ClosedLoop) -> Stage:
        schedule, size = self._schedule(min(self.setup.design.settings.epochs, WHOLE_EPOCHS), WHOLE_RATE)
        stage = elbo_stage(self.setup, self.name, network, schedule, size, VALIDATION_WINDOWS)
        return replace(stage, after_step=self._lasso(size), anneals=True)

    def _lasso(self, size: int) -> Callable[[ClosedLoop, float], None]:
        """Adam moves a weight by its gradient's mean over its spread. By chance alone, that is about `chance`."""
        chance = min(size * self.setup.design.spec.horizon / len(self.setup.training), 1) ** 0.5
        return lambda network, rate: network.decoder.shrink(LASSO * chance * rate)

    def _schedule(self, epochs: int, rate: float) -> tuple[Schedule, int]:
        """With the size of a batch. Weight decay would wear the linear start away."""
        setup, settings = self.setup, self.setup.design.settings
        size = math.ceil(settings.batch_size / 64 * np.clip(STEPS_A_BATCH / setup.design.spec.horizon, 8, 48))
        schedule = Schedule(
            epochs=epochs,
            batches=min(settings.batches, max(len(setup.training) // (2 * size), 15)),
            patience=max(settings.patience, DECODER_PATIENCE),
            learning_rate=rate * settings.learning_rate,
            weight_decay=0,
            averaging=settings.averaging,
        )
        return schedule, size

    @torch.no_grad()
    def _pool(self, network: ClosedLoop, origins: Origins, rng: np.random.Generator | None = None) -> Taught:
        parts = [network.taught(*on_device(elbo_batch(self.setup, some, rng), CPU)) for some in origins.in_batches()]
        pool: Taught = concatenated(parts)
        return pool

    def _has_weight(self, fitted: Fitted) -> bool:
        return self.is_in(fitted.blend.series, SERIES) or self.is_in(fitted.blend.events, EVENTS)

    def _fit(self, fitter: Fitter) -> Trained:
        setup, spec = self.setup, self.setup.design.spec
        network = self.untrained()
        fitter.fit(self._decoder_stage(network), FITTING_TIME / 2)
        fitter.fit(self._whole_stage(network), FITTING_TIME / 2)
        files = self._exported(network)
        component = LoopComponent(spec, setup.fitted, files, Runtime())
        affordable = VALIDATION_STEPS // (VALIDATION_DRAWS * spec.horizon * (1 + len(spec.event_types) // 16))
        windows = max(affordable, 16)
        forecasts = self.validation_forecasts(component, (SERIES, EVENTS), fitter, windows, 8, VALIDATION_DRAWS)
        candidates = [Candidate(name, forecast, 1.0, True) for name, forecast in forecasts.items()]
        return Trained(candidates, network, files)

    @torch.no_grad()
    def _exported(self, network: ClosedLoop) -> dict[str, bytes]:
        setup, rng = self.setup, np.random.default_rng(0)
        examples, starts = [], []
        for windows, draws in zip(example_windows(setup), (4, 7, 1), strict=True):
            latent = rng.normal(size=(len(windows.wall), draws, network.prior.latent)).astype(np.float32)
            examples.append(windows._asdict() | {"latent": latent})
            outputs = Flat(network.eval()).named(*map(torch.from_numpy, examples[-1].values()))
            start = {name: tensor.contiguous().numpy() for name, tensor in outputs.items()}
            starts.append(roll_out_inputs(setup.design.spec, setup.fitted, start, draws, slice(0, draws), 0))
        step = LoopStep(network.decoder, network.once, network.lasting)
        return {
            GRAPH: exported(network, examples, ("latent",)),
            ROLL_OUT_GRAPH: export_scan(step, starts, LoopStep.CARRIED, "drawn"),
            WEIGHTS: weights_of(network),
        }


def _decoder_loss(network: ClosedLoop, taught: Taught) -> torch.Tensor:
    return -network.decoder_fit(taught).mean() / network.design.spec.horizon

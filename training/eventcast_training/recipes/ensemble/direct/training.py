"""One stage for each variant of each ensemble, on a shared pool of features."""

import copy
import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch

from eventcast.arrays import Array
from eventcast.data.windows import Windows
from eventcast.forecasters.components.component import ComponentForecast
from eventcast.forecasters.components.design import Design
from eventcast.forecasters.components.fitted import Blend, Fitted
from eventcast.forecasters.direct.component import GRAPH, forecast_in
from eventcast.forecasters.direct.ensembles import EventEnsemble, SeriesEnsemble
from eventcast.forecasters.direct.network import SMOOTHED, DirectNetwork
from eventcast.forecasters.direct.variants import Variant, variants_for
from eventcast.forecasters.ensemble.adaptation import hindcast_windows
from eventcast.forecasters.ensemble.blend import widened
from eventcast.forecasters.features.extractor import Extractor, Features
from eventcast.forecasters.features.last_year import peak_lag
from eventcast.forecasters.features.past import INSTANCE
from eventcast.forecasters.features.scaling import Scale
from eventcast_training.devices import on_device
from eventcast_training.export import weights_of, with_new_weights
from eventcast_training.fitting import Fitter, Task
from eventcast_training.recipes.ensemble.component import Candidate, ComponentTraining, Setup, Trained
from eventcast_training.recipes.ensemble.direct.events import event_batch, event_loss, event_score, start_events
from eventcast_training.recipes.ensemble.direct.pool import Pool, in_short_rows, rows_of, training_pool
from eventcast_training.recipes.ensemble.direct.series import (
    equalising_weights,
    series_batch,
    series_loss,
    series_score,
    start_series,
)
from eventcast_training.recipes.ensemble.evidence import error_ratios
from eventcast_training.recipes.ensemble.graphs import Flat, example_windows, exported
from eventcast_training.recipes.ensemble.origins import Origins
from eventcast_training.stage import Schedule, Stage
from eventcast_training.warm import Weights, stored_weights

Ensemble = SeriesEnsemble | EventEnsemble
Extracted = tuple[Features, Scale | None]

STORED = "direct.safetensors"
UPDATE_POOL = 0.4  # of the windows that the settings allow
POOL_TIME = 0.15  # of the time left
VALIDATION_SHARE = 0.08  # of the training windows, which are scored after each epoch
TOLERANCE = 0.001
SERIES_PATIENCE = 2  # times the setting: their score often stalls for a few epochs, and then falls again
SMOOTHED_PRIOR = 0.3  # beside the ensembles' 1 in all
WIDEST_LENT = 2.0
FEW_EVENTS = 100  # of a type
ORIGINS_AN_ERROR = 8  # the windows of neighbouring origins overlap
# Shares of the first fit's epochs: for its members to go on, and for new ones.
REFIT_EPOCHS, SECOND_EPOCHS = 0.2, 1.1
SECOND_FIT_WEIGHT = 0.15  # with less of the blend, an ensemble's noise is not worth more members


@dataclass(frozen=True)
class _Fit:
    ensemble: Ensemble
    epochs: int
    weight: float = 1.0  # in the blend: the greatest, over the variables or types


class DirectTraining(ComponentTraining):
    name = "direct"

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.extractor = Extractor(setup.design, setup.curves)
        self._validation: list[Extracted] = []
        self._earlier: list[Extracted] = []
        self._first_files: dict[str, bytes] = {}

    @staticmethod
    def applies(design: Design) -> bool:
        return design.settings.members > 0

    def tasks(self) -> list[Task[Trained]]:
        setup, design = self.setup, self.setup.design
        pool = training_pool(setup, self.extractor, setup.training, POOL_TIME * setup.fitter.seconds_left())
        held_out = training_pool(
            setup, self.extractor, setup.held_out, 0.3 * POOL_TIME * setup.fitter.seconds_left(), VALIDATION_SHARE
        )
        examples, lag = setup.examples, design.hindcast_lag
        self._validation = self._features(lambda origins: examples.at(origins).windows)
        if lag:
            self._earlier = self._features(lambda some: hindcast_windows(examples.timeline, examples.rows(some), lag))
        prior = 1 / len(variants_for(design))
        return [
            Task(partial(self._fit, kind, variant, pool, held_out, prior), _cost(kind))
            for kind, variant in self._kinds()
        ]

    def files(self, trained: list[Trained], fitted: Fitted) -> dict[str, bytes]:
        self._first_files = self._files(
            self.extractor, [fit.ensemble for fit in self._kept(trained, fitted.blend)], fitted
        )
        return self._first_files

    def refit(self, trained: list[Trained], fitted: Fitted, setup: Setup) -> dict[str, bytes]:
        """Each ensemble goes on from where it stopped, on all the data. A second fit adds as many members again."""
        if not (kept := self._kept(trained, fitted.blend)):
            return {}
        fitter, extractor = setup.fitter, Extractor(setup.design, setup.curves)
        second_fit = setup.design.settings.second_fit
        pool = training_pool(setup, extractor, setup.training, 2 * POOL_TIME * fitter.seconds_left())

        def again(fit: _Fit, own: Fitter) -> Ensemble:
            ensemble = copy.deepcopy(fit.ensemble)
            batch = _batch(type(ensemble), ensemble.variant, pool, pool)
            own.fit(self._annealed(ensemble, batch, setup, "-refit", REFIT_EPOCHS * fit.epochs), 0.3)
            if not second_fit or fit.weight < SECOND_FIT_WEIGHT:
                return ensemble
            fresh = self._untrained(type(ensemble), ensemble.variant, batch, "-second")
            # It shares the first members' linear start, so that the two can be run as one.
            fresh.load_state_dict(dict(ensemble.named_buffers(recurse=False)), strict=False)
            outcome = own.fit(self._annealed(fresh, batch, setup, "-second", SECOND_EPOCHS * fit.epochs))
            # Members that the time limit cut short would only dilute the others.
            if not outcome.ran_out_of_time:
                ensemble.backbone.admit(fresh.backbone)
            return ensemble

        tasks = [Task(partial(again, fit), (1 + fit.epochs) * _cost(type(fit.ensemble))) for fit in kept]
        ensembles = fitter.run(tasks, fitter.seconds_left())
        return self._files(extractor, ensembles, fitted, None if second_fit else self._first_files[GRAPH])

    def update(self, stored: dict[str, bytes], has_new_inputs: bool) -> dict[str, bytes]:
        if STORED not in stored:  # none of its ensembles is in the blend
            return {}
        setup = self.setup
        pool = training_pool(
            setup, self.extractor, setup.training, 2 * POOL_TIME * setup.fitter.seconds_left(), UPDATE_POOL
        )

        def again(kind: type[Ensemble], variant: Variant, weights: Weights, own: Fitter) -> Ensemble:
            batch = _batch(kind, variant, pool, pool)
            ensemble = self._started(kind, variant, batch)
            if not has_new_inputs and len(weights["backbone.output.bias"]) > ensemble.backbone.members:
                ensemble.backbone.admit(self._untrained(kind, variant, batch, "-second").backbone)
            if isinstance(ensemble, SeriesEnsemble):
                ensemble.lent_width.copy_(weights["lent_width"])
            own.carry_on(self._stage(ensemble, batch, setup), weights, 0.9)
            return ensemble

        tasks = []
        for kind, variant in self._kinds():
            modules = "series_modules" if kind is SeriesEnsemble else "event_modules"
            if weights := stored_weights(stored[STORED], f"{modules}.{variant.name}."):
                tasks.append(Task(partial(again, kind, variant, weights), _cost(kind)))
        return self._files(self.extractor, setup.fitter.run(tasks, setup.fitter.seconds_left()), setup.fitted)

    def _kinds(self) -> list[tuple[type[Ensemble], Variant]]:
        design = self.setup.design
        kinds: list[tuple[type[Ensemble], Variant]] = []
        if design.forecasts_series:
            kinds += [(SeriesEnsemble, variant) for variant in variants_for(design)]
        if design.forecasts_events:
            kinds += [(EventEnsemble, variant.for_events()) for variant in variants_for(design)]
        return kinds

    def _started(self, kind: type[Ensemble], variant: Variant, batch: Any) -> Ensemble:
        ensemble = self._untrained(kind, variant, batch)
        if isinstance(ensemble, SeriesEnsemble):
            shared = len(self.setup.design.spec.variables) // ensemble.variables
            independent = len(self.setup.training) * shared / ORIGINS_AN_ERROR
            start_series(ensemble, batch, self.extractor.baseline_names, independent)
        else:
            start_events(ensemble, batch)
        return ensemble

    def _fit(
        self, kind: type[Ensemble], variant: Variant, pool: Pool, held_out: Pool, prior: float, fitter: Fitter
    ) -> Trained:
        setup, design = self.setup, self.setup.design
        batch = _batch(kind, variant, pool, pool)
        ensemble = self._started(kind, variant, batch)
        validation = _batch(kind, variant, held_out, pool)
        rows = len(validation.inputs.window)
        parts = torch.arange(rows).tensor_split(math.ceil(rows / 512))
        stage = replace(self._stage(ensemble, batch, setup), validation=[rows_of(validation, part) for part in parts])
        outcome = fitter.fit(stage, 0.9)
        priors = {variant.name: prior}
        if kind is SeriesEnsemble and variant == variants_for(design)[0] and _smoothing_suits(design):
            priors[SMOOTHED] = SMOOTHED_PRIOR
        candidates = self._candidates(ensemble, priors)
        if isinstance(ensemble, SeriesEnsemble):
            if SMOOTHED in priors:
                candidates[1] = self._with_own_width(candidates[1], candidates[0], ensemble)
            was_cut_short = outcome.ran_out_of_time or outcome.best_epoch == stage.schedule.epochs
            candidates[0] = replace(candidates[0], best_epoch=math.inf if was_cut_short else outcome.best_epoch)
        return Trained(candidates, _Fit(ensemble, outcome.best_epoch))

    def _with_own_width(self, smoothed: Candidate, lender: Candidate, ensemble: SeriesEnsemble) -> Candidate:
        """Smoothing borrows an ensemble's bands, so they are widened by as much as its errors are larger."""
        assert smoothed.forecast.quantiles is not None
        assert lender.forecast.quantiles is not None
        example = self.setup.examples.at(self.setup.validation)
        widths = error_ratios(smoothed.forecast.quantiles, lender.forecast.quantiles, example).clip(1, WIDEST_LENT)
        ensemble.lent_width[:, 0, 0] = torch.from_numpy(widths)
        return replace(
            smoothed, forecast=ComponentForecast(widened(smoothed.forecast.quantiles, widths[:, None, None]))
        )

    def _untrained(self, kind: type[Ensemble], variant: Variant, batch: Any, suffix: str = "") -> Ensemble:
        # No two stages start alike.
        torch.manual_seed(self.setup.fitter.seed + zlib.crc32(f"{kind.__name__}{variant.name}{suffix}".encode()))
        ensemble = kind(self.setup.design, variant, batch.inputs)
        if isinstance(ensemble, EventEnsemble) and (hidden := self.extractor.hidden_from_events()) is not None:
            ensemble.hide(hidden)
        return ensemble

    def _annealed(self, ensemble: Ensemble, batch: Any, setup: Setup, suffix: str, epochs: float) -> Stage:
        stage = self._stage(ensemble, batch, setup, suffix)
        return replace(stage, anneals=True, schedule=stage.schedule.changed(epochs=1 + round(epochs)))

    def _stage(self, ensemble: Ensemble, batch: Any, setup: Setup, suffix: str = "") -> Stage:
        settings, rows = setup.design.settings, len(batch.inputs.window)
        size = 2 * settings.batch_size
        # A little data is soon over-fitted, so it is checked more often.
        batches = min(settings.batches, max(len(setup.training) // size, 10))
        schedule = Schedule(**settings.model_dump(include=set(Schedule.model_fields)) | {"batches": batches})
        is_series = isinstance(ensemble, SeriesEnsemble)
        return Stage(
            name=f"{'series' if is_series else 'events'}-{ensemble.variant.name}{suffix}",
            network=ensemble,
            draw=lambda rng: rows_of(batch, torch.from_numpy(rng.integers(rows, size=size))),
            loss=series_loss if is_series else partial(event_loss, mixup=_mixup(setup)),
            schedule=schedule.changed(patience=SERIES_PATIENCE * schedule.patience) if is_series else schedule,
            score=series_score if is_series else event_score,
            after_step=lambda network, rate: network.backbone.prune(rate),
            tolerance=TOLERANCE,
        )

    def _features(self, cut: Callable[[Origins], Windows[Array]]) -> list[Extracted]:
        """Of the validation windows, at every step."""
        setup = self.setup

        @torch.no_grad()
        def features(origins: Origins) -> Extracted:
            windows = on_device(cut(origins), torch.device("cpu"))
            return self.extractor.forward(windows, torch.arange(setup.design.spec.horizon))

        return setup.fitter.each(features, setup.validation.in_batches())

    @torch.no_grad()
    def _candidates(self, ensemble: Ensemble, priors: dict[str, float]) -> list[Candidate]:
        network = _network(self.extractor, [ensemble]).eval()

        def outputs(features: list[Extracted]) -> dict[str, Array]:
            parts = [network.heads(*part) for part in features]
            return {name: np.concatenate([part[name].numpy() for part in parts]) for name in parts[0]}

        now = outputs(self._validation)
        hindcasts = {}
        # Global scaling fails just when the data has moved, which is when the hindcast matters.
        if self._earlier and isinstance(ensemble, SeriesEnsemble) and ensemble.variant.scaling == INSTANCE:
            hindcasts[ensemble.variant.name] = forecast_in(outputs(self._earlier), ensemble.variant.name)
        return [
            Candidate(name, forecast_in(now, name), prior, hindcast=hindcasts.get(name))
            for name, prior in priors.items()
        ]

    def _kept(self, trained: list[Trained], blend: Blend) -> list[_Fit]:
        kept = []
        for result in trained:
            weights = blend.series if isinstance(result.model.ensemble, SeriesEnsemble) else blend.events
            if any(self.is_in(weights, candidate.name) for candidate in result.candidates):
                own = weights.get(f"{self.name}/{result.model.ensemble.variant.name}", [0.0])
                kept.append(replace(result.model, weight=max(own)))
        return kept

    def _files(
        self, extractor: Extractor, ensembles: list[Ensemble], fitted: Fitted, alike: bytes | None = None
    ) -> dict[str, bytes]:
        """`alike` is the graph of a network that differs only in its parameters."""
        if not ensembles:
            return {}
        hindcaster = fitted.adaptation.hindcaster.removeprefix(f"{self.name}/") if fitted.adaptation else None
        network = _network(extractor, ensembles, hindcaster)
        examples = [windows._asdict() for windows in example_windows(self.setup)]
        if hindcaster is not None:
            examples = [{name: np.concatenate([x, x[::-1]]) for name, x in example.items()} for example in examples]
        graph = exported(network, examples) if alike is None else with_new_weights(alike, Flat(network), examples[:1])
        return {GRAPH: graph, STORED: weights_of(network)}


def _smoothing_suits(design: Design) -> bool:
    """It knows one season, so it would flatten the peaks of a year of days or weeks."""
    return design.settings.series_in and not peak_lag(design)


def _mixup(setup: Setup) -> float:
    """It blurs sharp peaks, so it is only used where events are few enough to be learned by heart."""
    rates = setup.fitted.rates
    return setup.design.settings.mixup if np.median(rates) * len(setup.training) < FEW_EVENTS else 0.0


def _cost(kind: type[Ensemble]) -> float:
    return 1.0 if kind is SeriesEnsemble else 0.6


def _batch(kind: type[Ensemble], variant: Variant, pool: Pool, training: Pool) -> Any:
    steps = pool.counts.shape[1]
    if kind is EventEnsemble:
        return in_short_rows(event_batch(pool, variant), steps)
    assert training.series is not None
    return in_short_rows(series_batch(pool, variant, equalising_weights(training.series)), steps)


def _network(extractor: Extractor, ensembles: list[Ensemble], hindcaster: str | None = None) -> DirectNetwork:
    series = {e.variant.name: e for e in ensembles if isinstance(e, SeriesEnsemble)}
    events = {e.variant.name: e for e in ensembles if isinstance(e, EventEnsemble)}
    return DirectNetwork(extractor, series, events, hindcaster)

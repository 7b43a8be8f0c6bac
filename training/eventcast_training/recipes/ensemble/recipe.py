"""The response curves, then each component side by side, then the blend and its calibration."""

import time
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.bundle.manifest import Bundle
from eventcast.data.calendar import seasons_for
from eventcast.data.usual import context_for
from eventcast.distributions.dispersion import fit_law
from eventcast.distributions.law import EventLaw, TypeLaw
from eventcast.errors import InputError
from eventcast.forecasters import statistical
from eventcast.forecasters.components.component import ComponentForecast
from eventcast.forecasters.components.design import CELLS, LEVELS, Design
from eventcast.forecasters.components.fitted import Adaptation, Fitted, PerSeries, Sampling
from eventcast.forecasters.components.settings import Settings
from eventcast.forecasters.ensemble.adaptation import hindcast_errors
from eventcast.forecasters.ensemble.blend import LOOP_EVENTS, Blender, blend_cells
from eventcast.forecasters.ensemble.uncertainty import GRAPH as EFFECTS_GRAPH
from eventcast.forecasters.features.effect_errors import EffectErrors
from eventcast.forecasters.generative.loop_component import GRAPH as LOOP_GRAPH
from eventcast_training import job as jobs
from eventcast_training.devices import one_thread
from eventcast_training.growth import has_new_inputs
from eventcast_training.recipes.ensemble.calibration import calibrate, fit_adaptation, weakened
from eventcast_training.recipes.ensemble.carrying import DESIGN, carried_design, carried_fitted, design_file
from eventcast_training.recipes.ensemble.closed_loop import LoopTraining
from eventcast_training.recipes.ensemble.component import Candidate, ComponentTraining, Setup, Trained
from eventcast_training.recipes.ensemble.direct.training import DirectTraining
from eventcast_training.recipes.ensemble.evidence import event_evidence, series_evidence
from eventcast_training.recipes.ensemble.examples import Example, Examples
from eventcast_training.recipes.ensemble.generative import VaeTraining
from eventcast_training.recipes.ensemble.graphs import example_windows, exported
from eventcast_training.recipes.ensemble.measuring import measure, separate_horizons
from eventcast_training.recipes.ensemble.origins import Origins, origins_between
from eventcast_training.recipes.ensemble.per_series import PerSeriesTraining
from eventcast_training.recipes.ensemble.pretrained import PretrainedTraining
from eventcast_training.recipes.ensemble.responses.curves import fit_curves
from eventcast_training.recipes.ensemble.responses.effects import effects_of
from eventcast_training.recipes.ensemble.sharing import apart, event_shares, series_shares, with_shares
from eventcast_training.recipes.ensemble.weighing import Weights, weigh
from eventcast_training.warm import emphasising

TRAININGS: tuple[type[ComponentTraining], ...] = (
    VaeTraining,
    LoopTraining,
    DirectTraining,
    PerSeriesTraining,
    PretrainedTraining,
)

VALIDATION_WINDOWS = 0.025  # for each training window that the settings allow
# Fewer are held where each is large: this many steps times variables and types in all.
MOST_CELLS = 200_000
# Shares of the time left.
CURVES_TIME, COMPONENTS_TIME = 0.1, 0.65
INTENSITY_SAMPLES = 16
LONG_HORIZON = 28  # steps; a longer one holds more separate errors
EVENTS_WORTH = 0.25  # a horizon's few events, as evidence beside its values


class Recipe(jobs.Recipe):
    def __init__(self, job: jobs.Job) -> None:
        super().__init__(job)
        self.settings = job.settings(Settings)
        self.design = measure(job, self.settings)
        if not (self.design.forecasts_series or self.design.forecasts_events):
            raise InputError("with series_out = false this model would forecast nothing; use rnn-ode")
        self.cut_rows = job.cut_rows
        self.ends = np.array([len(track) - 1 for track in job.tracks])
        self.training = origins_between(
            job.tracks, job.spec, np.zeros_like(self.cut_rows), self.cut_rows, False, "training"
        )
        self.held_out = origins_between(job.tracks, job.spec, self.cut_rows, self.ends, True, "validation")
        self.held_out_horizons = separate_horizons(len(self.held_out), len(np.unique(self.held_out.tracks)), job.spec)
        self.fitted = self._unblended()
        self._trained: list[tuple[ComponentTraining, list[Trained]]] = []
        self._files: dict[str, bytes] = {}
        self._export_seconds = 0.0

    @cached_property
    def setup(self) -> Setup:
        job, design, spec = self.job, self.design, self.job.spec
        cells = spec.horizon * (len(spec.variables) + len(spec.forecast_types))
        count = int(max(min(VALIDATION_WINDOWS * self.settings.windows, MOST_CELLS / cells), 32))
        curves = fit_curves(design, job.tracks, self.cut_rows, job.fitter, CURVES_TIME * job.fitter.seconds_left())
        design = self._ignoring(curves.without_effect)
        examples = Examples(job.tracks, design)
        validation = self.held_out.shuffled(count)
        if design.forecasts_events:
            law = EventLaw(types=tuple(TypeLaw(timing=timing) for timing in examples.timings))
            self.fitted = self.fitted.changed(law=law)
        return Setup(design, self.fitted, curves, examples, self.training, self.held_out, validation, job.fitter)

    @one_thread()
    def fit(self) -> Bundle:
        fitter = self.job.fitter
        trainings = [kind(self.setup) for kind in TRAININGS if kind.applies(self.design)]
        tasks = [training.tasks() for training in trainings]
        results = iter(fitter.run([task for own in tasks for task in own], COMPONENTS_TIME * fitter.seconds_left()))
        self._trained = [
            (training, [next(results) for _ in own]) for training, own in zip(trainings, tasks, strict=True)
        ]

        self._blend(self.setup.examples.at(self.setup.validation))
        began = time.monotonic()
        for training, trained in self._trained:
            self._files |= training.files(trained, self.fitted)
        self._export_seconds = time.monotonic() - began
        return self._bundle(self.setup)

    @one_thread()
    def refit(self) -> Bundle | None:
        job = self.job
        if job.fitter.is_past(job.fitter.deadline - 2 * self._export_seconds):
            return None
        fitter = replace(job.fitter, deadline=job.fitter.deadline - self._export_seconds)
        setup = replace(self.setup, training=self._everything(), fitter=fitter)
        # Curves that the time limit cut short would undo what the networks have learned to expect.
        if self.settings.second_fit and not job.fitter.ran_out_of_time:
            curves = fit_curves(self.design, job.tracks, self.ends, fitter, np.inf, setup.curves.multiplies)
            design = self._ignoring(curves.without_effect)
            examples = setup.examples if design.spec == setup.design.spec else Examples(job.tracks, design)
            setup = replace(setup, design=design, curves=curves, examples=examples)
        for training, trained in self._trained:
            self._files |= training.refit(trained, self.fitted, setup)
        self.fitted = self.fitted.changed(calibration=weakened(self.fitted.calibration))
        job.fitter.ran_out_of_time |= fitter.ran_out_of_time
        return self._bundle(setup)

    @one_thread()
    def update(self, present: Bundle, seen: Ints) -> Bundle:
        job = self.job
        if self.design.closes_loop and LOOP_GRAPH not in present.files:  # it was trained before there was one
            self.settings = self.settings.changed(closed_loop=False)
        self.design, multiplies = carried_design(present, replace(self.design, settings=self.settings))
        curves = fit_curves(self.design, job.tracks, self.ends, job.fitter, np.inf, multiplies)
        # Its data may be too short to show an effect that the networks know, so it drops no type that they read.
        read = [kind.name for kind in present.manifest.spec.event_types if not kind.ignored]
        design = self._ignoring([code for code in curves.without_effect if job.spec.type_names[code] not in read])
        examples = Examples(job.tracks, design)
        self.fitted = carried_fitted(present, design, examples.timings)
        origins = self._everything()
        origins = origins[emphasising(origins.rows + job.spec.horizon > job.rows_at(seen)[origins.tracks])]
        setup = Setup(self.design, self.fitted, curves, examples, origins, origins[:0], origins[:0], job.fitter)
        self._files = dict(present.files)
        for kind in TRAININGS:
            if kind.applies(self.design):
                self._files |= kind(setup).update(present.files, has_new_inputs(present.manifest.spec, design.spec))
        return self._bundle(setup)

    def _ignoring(self, codes: Collection[int]) -> Design:
        """From now on, windows leave out the planned types of these codes, and only those."""
        self.design = self.design.ignoring(codes)
        self.job = replace(self.job, spec=self.design.spec)
        return self.design

    def _everything(self) -> Origins:
        return origins_between(self.job.tracks, self.job.spec, np.zeros_like(self.ends), self.ends, False, "training")

    def _unblended(self) -> Fitted:
        design, settings, spec = self.design, self.settings, self.job.spec
        seasons = seasons_for(spec.clock, spec.spacing) or ((design.season,) if design.season > 1 else ())
        context = min(context_for(seasons, spec.horizon), spec.context)
        stratified = settings.sampling == "stratified"
        return Fitted(
            levels=LEVELS,
            cells=CELLS,
            supports=design.supports,
            rates=design.rates[: len(spec.forecast_types)],
            sampling=Sampling(
                samples=settings.samples,
                stratified=stratified,
                noise=settings.noise,
                latent=settings.latent,
                intensity_samples=INTENSITY_SAMPLES if stratified else 16 * INTENSITY_SAMPLES,
            ),
            events_by=settings.events_by,
            per_series=PerSeries(settings=statistical.CURRENT, seasons=seasons, context=context, overrules=True),
        )

    def _blend(self, example: Example) -> None:
        candidates = [
            (f"{training.name}/{candidate.name}", candidate)
            for training, trained in self._trained
            for result in trained
            for candidate in result.candidates
            if not isinstance(training, PretrainedTraining)
        ]
        series = {name: candidate for name, candidate in candidates if candidate.forecast.quantiles is not None}
        events = {name: candidate for name, candidate in candidates if candidate.forecast.cells is not None}
        if events:
            self._weigh_events(events, example)
        if series:
            self._weigh_series(series, example)

    def _weigh_series(self, candidates: dict[str, Candidate], example: Example) -> None:
        examples, horizons = self.setup.examples, self.held_out_horizons
        horizons *= max(self.job.spec.horizon / LONG_HORIZON, 1) ** 0.5
        truth = examples.dequantised(example.values, np.random.default_rng(0))
        evidence = series_evidence(example, truth, examples.lowest_dequantised, examples.highest)
        loop, others = apart(candidates)
        weights = weigh(others, evidence, horizons)
        if loop is not None:
            shares = series_shares(loop, others, weights, evidence, horizons, LOOP_EVENTS in self.fitted.blend.events)
            weights = with_shares(weights, loop, shares)
        self.fitted = self.fitted.changed(blend=self.fitted.blend.changed(series=weights))
        forecasts, hindcast = _common_windows(candidates, weights), None
        windows = slice(len(next(iter(forecasts.values()))))
        past, truth, horizons = (
            example.windows.values[windows],
            truth[windows].swapaxes(1, 2),
            min(horizons, windows.stop),
        )

        def quantiles() -> Floats:
            return Blender(self.job.spec, self.fitted).quantiles(forecasts, hindcast, past)

        if hindcasts := {name: c.hindcast for name, c in candidates.items() if c.hindcast and name in weights}:
            hindcaster = max(hindcasts, key=lambda name: sum(weights[name]))
            hindcast = hindcasts[hindcaster][windows]
            adaptation = Adaptation(hindcaster=hindcaster, lag=self.design.hindcast_lag)
            errors = hindcast_errors(hindcast, past, LEVELS, (examples.lowest, examples.highest), adaptation)
            adaptation = fit_adaptation(adaptation, errors, quantiles(), truth, example.id_spread[windows], horizons)
            self.fitted = self.fitted.changed(adaptation=adaptation)
        if self.settings.calibrate:
            found = calibrate(quantiles(), truth, examples.lowest_dequantised, examples.highest, horizons)
            self.fitted = self.fitted.changed(calibration=found)
        for training, trained in self._trained:
            if isinstance(training, PretrainedTraining):
                self.fitted = training.joined(trained[0], self.fitted, quantiles(), evidence, horizons)

    def _weigh_events(self, candidates: dict[str, Candidate], example: Example) -> None:
        horizon, timings = self.job.spec.horizon, self.setup.examples.timings
        evidence, (loop, others) = event_evidence(example), apart(candidates)
        weights = weigh(others, evidence, EVENTS_WORTH * self.held_out_horizons)
        if loop is not None:
            shares = event_shares(loop, others, weights, evidence, example, len(self.held_out) / horizon)
            weights = with_shares(weights, loop, shares)
        law = self.fitted.law
        if self.settings.calibrate:
            cells = blend_cells(_common_windows(candidates, weights), weights)
            counts = example.counts[: len(cells)].swapaxes(1, 2).reshape(len(cells), len(timings), -1)
            observed = example.exposure[: len(cells), :, 0].reshape(len(cells), -1) > 0
            law = fit_law(cells, counts, observed, horizon, timings, len(self.held_out) / horizon)
        self.fitted = self.fitted.changed(law=law, blend=self.fitted.blend.changed(events=weights))

    def _bundle(self, setup: Setup) -> Bundle:
        kernels = setup.curves.typical_on_rates
        excitation = [
            (int(source), int(target), tuple(kernels[target, source].round(6).tolist()))
            for target, source in np.argwhere(kernels.any(2))
            if source != target
        ]
        fitted = self.fitted.changed(excitation=excitation)
        files = self._files | {DESIGN: design_file(self.design, setup.curves.multiplies)}
        if setup.curves.errors is not None:
            examples = [windows._asdict() for windows in example_windows(setup)]
            files[EFFECTS_GRAPH] = exported(EffectErrors(setup.design, setup.curves), examples)
        return self.job.bundle(self.settings, fitted, files, effects_of(self.design, setup.curves))


def _common_windows(candidates: dict[str, Candidate], weights: Weights) -> dict[str, ComponentForecast]:
    windows = min(len(candidates[name].forecast) for name in weights)
    return {name: candidates[name].forecast[:windows] for name in weights}

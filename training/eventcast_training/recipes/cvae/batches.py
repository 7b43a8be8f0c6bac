"""Batches for each stage, made from windows."""

from dataclasses import replace
from typing import Generic, NamedTuple

import numpy as np

from eventcast.arrays import Array, Bools, Floats, Ints
from eventcast.families.cvae.design import Design
from eventcast.families.cvae.features import A, GuideInputs, guide_inputs
from eventcast.families.cvae.inputs import Inputs, model_inputs
from eventcast.families.cvae.network import Targets
from eventcast.families.cvae.scaling import Scaled, scaled
from eventcast.families.cvae.sequences import EventSequence, all_events, time_features
from eventcast.families.cvae.settings import CELLS
from eventcast.families.cvae.windows import Timeline, Windows
from eventcast.history.track import Track
from eventcast_training.recipes.cvae.origins import Origins

# A window's steps err together, so the series guide learns faster from more windows with fewer steps of each.
STEPS_A_WINDOW = 8


class SeriesBatch(NamedTuple, Generic[A]):
    inputs: GuideInputs[A]
    truth: A  # [B, steps, V]
    weight: A
    edge: A


class EventBatch(NamedTuple, Generic[A]):
    inputs: GuideInputs[A]
    counts: A  # [B, steps, C, CELLS]
    watched: A  # [B, steps]


class ElboBatch(NamedTuple, Generic[A]):
    inputs: Inputs[A]
    targets: Targets[A]
    events: EventSequence[A]


class Batches:
    """With `rng`, a batch is for training: some of its histories are cut short, as requests may be."""

    def __init__(self, tracks: list[Track], design: Design) -> None:
        self.design, self._timeline = design, Timeline(tracks, design.spec)
        least = np.array([support.least_scale for support in design.layout.supports])
        self._spreads = np.array([np.maximum(np.ma.masked_invalid(t.values).std(0).filled(0), least) for t in tracks])

    def windows(self, origins: Origins, rng: np.random.Generator | None = None) -> tuple[Windows, Bools]:
        """The windows, and [B, H] whether each step ahead is within the limit."""
        windows = self._timeline.windows(self._timeline.starts[origins.tracks] + origins.rows)
        room = origins.limits[origins.tracks] - origins.rows
        watched = np.arange(self.design.spec.horizon) < room[:, None]
        windows.future_values[~watched] = np.nan
        events = windows.future_events
        windows = replace(windows, future_events=events[events.position <= room[events.window]])
        if rng is not None and self.design.spec.variables:
            self._shorten(windows.past_values, rng)
        return windows, watched

    def for_series_guide(self, origins: Origins, rng: np.random.Generator | None = None) -> SeriesBatch[Array]:
        design, (windows, _) = self.design, self.windows(origins, rng)
        steps = np.arange(design.spec.horizon) if rng is None else _some_steps(design.spec.horizon, rng)
        series, future = scaled(windows.past_values, design), windows.future_values[:, steps]
        truth, seen = _truth(dequantised(future, design, rng), series)
        edge = ((future >= design.bounds[1]).astype(np.float32) - (future <= design.bounds[0])) * ~design.whole
        # Errors count in each id's own units, whatever the window's scale.
        weight = seen * (series.scale[..., 0] / self._spreads[origins.tracks])[:, None]
        return SeriesBatch(self._guide_inputs(windows, series, steps), truth, weight.astype(np.float32), edge)

    def for_event_guide(self, origins: Origins, rng: np.random.Generator | None = None) -> EventBatch[Array]:
        design, (windows, watched) = self.design, self.windows(origins, rng)
        horizon = design.spec.horizon
        steps = np.arange(horizon) if rng is None else _some_steps(horizon, rng, 3 * STEPS_A_WINDOW)
        inputs = self._guide_inputs(windows, scaled(windows.past_values, design), steps)
        return EventBatch(inputs, cell_counts(windows, design)[:, steps], watched[:, steps].astype(np.float32))

    def for_elbo(self, origins: Origins, rng: np.random.Generator | None = None) -> ElboBatch[Array]:
        design, (windows, watched) = self.design, self.windows(origins, rng)
        series = scaled(windows.past_values, design)
        half_unit = (0.5 * design.whole / series.scale[..., 0]).astype(np.float32)
        counts = cell_counts(windows, design)
        targets = Targets(*_truth(windows.future_values, series), half_unit, counts, watched.astype(np.float32))
        return ElboBatch(model_inputs(windows, series, design), targets, all_events(windows, design))

    def _guide_inputs(self, windows: Windows, series: Scaled, steps: Ints) -> GuideInputs[Array]:
        calendar = time_features(windows.wall[:, self.design.spec.context :], self.design)
        return guide_inputs(windows, series, self.design, steps, calendar)

    def _shorten(self, past: Floats, rng: np.random.Generator) -> None:
        batch, context, variables = past.shape
        for row in np.flatnonzero(rng.random(batch) < self.design.settings.short_histories):
            if variables > 1 and rng.random() < 0.3:  # a sensor that is down
                past[row, :, rng.integers(variables)] = np.nan
            else:
                past[row, : -int(context ** rng.random())] = np.nan


def cell_counts(windows: Windows, design: Design) -> Floats:
    """[B, H, C, CELLS] of what then happened."""
    events = windows.future_events
    counts = np.zeros((len(windows), design.spec.horizon, len(design.spec.forecast_types), CELLS), np.float32)
    step, cell = np.divmod(np.ceil(events.position * CELLS).astype(np.int64) - 1, CELLS)
    np.add.at(counts, (events.window, step, events.code, cell), events.count)
    return counts


def dequantised(values: Floats, design: Design, rng: np.random.Generator | None = None) -> Floats:
    """Counts spread over the interval that rounds to them, so that rounding a quantile gives the count's."""
    if not design.whole.any():
        return values
    spread: Floats = values + design.whole * (rng or np.random.default_rng(0)).uniform(-0.5, 0.5, values.shape)
    return spread


def _truth(future: Floats, series: Scaled) -> tuple[Floats, Floats]:
    values = series.apply(future.swapaxes(1, 2)).swapaxes(1, 2)
    seen = ~np.isnan(values)
    return np.where(seen, values, 0), seen.astype(np.float32)


def _some_steps(horizon: int, rng: np.random.Generator, count: int = STEPS_A_WINDOW) -> Ints:
    """One step from each of `count` equal parts of the horizon."""
    if horizon <= count:
        return np.arange(horizon)
    return ((np.arange(count) + rng.random(count)) * horizon / count).astype(np.int64)

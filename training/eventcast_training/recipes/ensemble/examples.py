"""Windows with what followed them. For training they are also roughened, as requests may be."""

from dataclasses import dataclass

import numpy as np

from eventcast.arrays import Array, Bools, Floats
from eventcast.data.track import Track
from eventcast.data.windows import Timeline, Windows
from eventcast.distributions.law import timing_of
from eventcast.forecasters.components.design import CELLS, Design
from eventcast.forecasters.components.fitted import bounds_of
from eventcast.forecasters.ensemble.adaptation import forget_oldest
from eventcast_training.recipes.ensemble.origins import Origins

BETWEEN_STEPS = 0.25  # the share of training origins that lie between two steps
LIKE_HINDCASTS = 0.1  # the share of training windows that lack their oldest rows, as a hindcast's do
SHIFT_SIZE = 0.5  # the spread of the log of a level shift's factor
SHIFT_SPREADS = 3.0  # the same for a variable that can be negative, in the window's spreads
LARGEST_SHIFT = 20.0  # in the window's spreads
IDS_AT_ONCE = 1_000  # so that no copy of the whole timeline is made


@dataclass(frozen=True)
class Example:
    windows: Windows[Array]
    values: Floats  # [B, H, V] NaN where missing or held out
    counts: Floats  # [B, H, C, CELLS] of the events after the origin
    exposure: Floats  # [B, H, C, CELLS] the share of each cell that lies after the origin and was observed
    id_spread: Floats  # [B, V] errors count in each id's own units


class Examples:
    def __init__(self, tracks: list[Track], design: Design) -> None:
        self.design = design
        self.timeline = Timeline(tracks, design.spec)
        self.lowest, self.highest, self.whole = bounds_of(design.supports)
        self.lowest_dequantised = np.where(self.whole, self.lowest - 0.5, self.lowest)
        self.timings = [
            timing_of([track.event_positions[track.events.codes == code] for track in tracks])
            for code in range(len(design.spec.forecast_types) if design.forecasts_events else 0)
        ]
        self.id_spreads = _id_spreads(self.timeline, design)

    def at(self, origins: Origins, rng: np.random.Generator | None = None) -> Example:
        """With `rng`, for training."""
        design, spec = self.design, self.design.spec
        rows = self.rows(origins)
        offsets = np.zeros(len(rows))
        if rng is not None and spec.variables and design.reads_events:
            offsets = np.where(rng.random(len(rows)) < BETWEEN_STEPS, rng.random(len(rows)), 0)
        windows = self.timeline.windows(rows, offsets)
        if rng is not None and spec.variables:
            self._roughen(windows, rng)
        room = np.minimum(origins.limits[origins.tracks] - origins.rows, spec.horizon)
        observed = np.arange(spec.horizon) < room[:, None]
        values = self.timeline.values[rows[:, None] + np.arange(1, spec.horizon + 1)]
        values[~observed] = np.nan
        counts = self._counts(rows, offsets, room)
        return Example(windows, values, counts, self._exposure(observed, offsets), self.id_spreads[origins.tracks])

    def rows(self, origins: Origins) -> Array:
        rows: Array = self.timeline.starts[origins.tracks] + origins.rows
        return rows

    def with_future_events(self, origins: Origins) -> Windows[Array]:
        """For the VAE's posterior."""
        room = np.minimum(origins.limits[origins.tracks] - origins.rows, self.design.spec.horizon)
        return self.timeline.windows(self.rows(origins), room.astype(float))

    def dequantised(self, values: Floats, rng: np.random.Generator) -> Floats:
        """Counts spread over the interval that rounds to them, so that rounding a quantile gives the count's."""
        if not self.whole.any():
            return values
        return np.where(self.whole, values + rng.uniform(-0.5, 0.5, values.shape), values)

    def _counts(self, rows: Array, offsets: Floats, room: Array) -> Floats:
        counts = np.zeros((len(rows), self.design.spec.horizon, len(self.timings), CELLS), np.float32)
        events = self.timeline.events
        window, index = self.timeline.events_within(rows + offsets, (rows + room).astype(float))
        position = events.position[index] - rows[window]
        kept = (position > offsets[window]) & (events.code[index] < len(self.timings))
        window, index = window[kept], index[kept]
        step, cell = np.divmod(np.ceil(position[kept] * CELLS).astype(np.int64) - 1, CELLS)
        np.add.at(counts, (window, step, events.code[index], cell), events.number[index])
        return counts

    def _exposure(self, observed: Bools, offsets: Floats) -> Floats:
        exposure = np.zeros((*observed.shape, len(self.timings), CELLS), np.float32)
        exposure[observed] = 1
        # A type that sits on step ends has all of the first step still to come.
        anywhere = np.array([timing == "any" for timing in self.timings], bool)
        left = np.clip(np.arange(1, CELLS + 1) - offsets[:, None] * CELLS, 0, 1)
        exposure[:, 0, anywhere] *= left[:, None]
        return exposure

    def _roughen(self, windows: Windows[Array], rng: np.random.Generator) -> None:
        design, settings = self.design, self.design.settings
        batch, context, variables = windows.values.shape

        def some(share: float) -> list[int]:
            chosen: list[int] = np.flatnonzero(rng.random(batch) < share).tolist()
            return chosen

        forget_oldest(windows, np.flatnonzero(rng.random(batch) < LIKE_HINDCASTS), design.hindcast_lag)
        for window in some(settings.level_shifts):
            self._shift_level(windows.values[window], rng)
        for window in some(settings.short_histories):
            if variables > 1 and rng.random() < 0.3:  # a sensor that is down
                windows.values[window, :, rng.integers(variables)] = np.nan
            else:
                kept = int(design.lookback ** rng.random())
                windows.values[window, :-kept] = np.nan
                windows.past_covariates[window, :-kept] = np.nan
        for columns in (windows.covariates[:, context:], windows.past_covariates, windows.static[:, None]):
            for window in some(settings.short_histories / 2) if columns.shape[2] else []:
                columns[window, :, rng.integers(columns.shape[2])] = np.nan

    def _shift_level(self, past: Floats, rng: np.random.Generator) -> None:
        """Moves the older part of a history, so that the model learns to follow a shift that has lasted."""
        youngest = max(self.design.season, 6)
        recent = past[-self.design.lookback :]
        if 2 * youngest > len(recent) or np.isnan(recent).all(0).any():
            return
        age = round(youngest * (0.75 * len(recent) / youngest) ** rng.random())
        size = rng.normal()
        spread = np.nanstd(recent, 0)
        largest = LARGEST_SHIFT * spread / np.maximum(np.abs(np.nanmean(recent, 0)), 1e-300)
        scaled = past[:-age] * (1 + np.clip(np.expm1(SHIFT_SIZE * size), -largest, largest))
        moved = past[:-age] + SHIFT_SPREADS * size * spread
        past[:-age] = np.where(self.lowest >= 0, scaled, moved)


def _id_spreads(timeline: Timeline, design: Design) -> Floats:
    """[ids, V]."""
    if not design.spec.variables:
        return np.empty((len(timeline.starts), 0))
    spreads = []
    edges = np.append(timeline.starts, len(timeline.values))
    for first in range(0, len(timeline.starts), IDS_AT_ONCE):
        own = edges[first : first + IDS_AT_ONCE + 1]
        recorded, starts = timeline.values[own[0] : own[-1]], own[:-1] - own[0]
        observed = ~np.isnan(recorded)
        values = np.where(observed, recorded - [variable.mean for variable in design.spec.variables], 0)
        count = np.maximum(np.add.reduceat(observed, starts, dtype=float), 1)
        mean = np.add.reduceat(values, starts) / count
        variance = np.add.reduceat(values**2, starts) / count - mean**2
        spreads.append(np.maximum(np.sqrt(variance.clip(0)), [movement.least for movement in design.movements]))
    return np.concatenate(spreads)

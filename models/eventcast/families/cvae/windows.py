"""Windows cut from tracks on demand, so that they are never all in memory."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eventcast.arrays import Bools, Floats, Ints
from eventcast.families.cvae.settings import CELLS
from eventcast.history.spec import Spec
from eventcast.history.track import Track

CROWD = 8  # more events than this, of one type in one cell


@dataclass(frozen=True)
class WindowEvents:
    """The events of a batch, flat, in order of window and then of time."""

    window: Ints
    position: Floats  # in steps after the window's origin, in (-L, H]
    code: Ints
    value: Floats  # standardised, 0 where none was given
    count: Floats  # 1, but for a crowd

    def __getitem__(self, kept: Bools) -> "WindowEvents":
        return WindowEvents(*(column[kept] for column in vars(self).values()))


@dataclass(frozen=True)
class Windows:
    """`future_values` and `future_events` are targets. No model input may be made from them."""

    past_values: Floats  # [B, L, V] float64, NaN where missing
    covariates: Floats  # [B, L + H, K]
    wall: Ints  # [B, L + H + 1]: the start of the first step, then the end of each
    known_events: WindowEvents  # past and planned
    future_values: Floats  # [B, H, V]
    future_events: WindowEvents

    def __len__(self) -> int:
        return len(self.wall)


class Timeline:
    """Tracks laid end to end, with enough blank rows between them that no window touches two."""

    def __init__(self, tracks: Sequence[Track], spec: Spec) -> None:
        self._context, self._horizon = context, horizon = spec.context, spec.horizon
        self._forecast_types = len(spec.forecast_types)
        lengths = np.array([context + len(track) + horizon for track in tracks])
        self.starts: Ints = np.cumsum(lengths) - lengths + context  # where each track's row 0 lies
        self._values = np.full((lengths.sum(), len(spec.variables)), np.nan)
        self._covariates = np.full((lengths.sum(), len(spec.covariates)), np.nan)
        self._wall = np.empty(lengths.sum(), np.int64)
        positions, codes, values = [], [], []
        for start, track in zip(self.starts.tolist(), tracks, strict=True):
            end = start + len(track)
            self._values[start:end], self._covariates[start:end] = track.values, track.covariates
            rows = np.arange(-context, len(track) + horizon)
            self._wall[start - context : end + horizon] = track.grid.clock.wall(track.grid.times(rows))
            near = (track.event_positions > -context) & (track.event_positions <= len(track) - 1 + horizon)
            positions.append(track.event_positions[near] + start)
            codes.append(track.events.codes[near])
            values.append(track.events.values[near])
        self._positions, self._codes = np.concatenate(positions), np.concatenate(codes)
        means = np.array([kind.value_mean for kind in spec.event_types])[self._codes]
        spreads = np.array([kind.value_spread for kind in spec.event_types])[self._codes]
        standardised = np.arcsinh((np.concatenate(values) - means) / spreads).clip(-5, 5)
        self._event_values = np.where(np.isnan(standardised), 0.0, standardised)
        self._counts: Floats = np.ones(len(self._codes))
        if (self._positions[CROWD:] - self._positions[:-CROWD] < 1 / CELLS).any():
            self._merge_crowds(len(spec.event_types))

    def windows(self, origins: Ints) -> Windows:
        """`origins` are rows of the timeline: a track's start plus the row within it."""
        context = self._context
        rows = origins[:, None] + np.arange(-context, self._horizon + 1)
        values, events = self._values.take(rows[:, 1:], axis=0), self._events(origins)
        ahead = (events.position > 0) & (events.code < self._forecast_types)
        return Windows(
            past_values=values[:, :context],
            covariates=self._covariates.take(rows[:, 1:], axis=0),
            wall=self._wall[rows],
            known_events=events[~ahead],
            future_values=values[:, context:],
            future_events=events[ahead],
        )

    def _merge_crowds(self, types: int) -> None:
        """A crowd becomes its last event, with their number and mean value, so that a window's cost is bounded."""
        cells = np.ceil(self._positions * CELLS).astype(np.int64) * types + self._codes
        _, group, sizes = np.unique(cells, return_inverse=True, return_counts=True)
        last = np.zeros(len(sizes), np.int64)
        np.maximum.at(last, group, np.arange(len(group)))
        crowded = sizes[group] > CROWD
        kept = ~crowded | (last[group] == np.arange(len(group)))
        means = (np.bincount(group, self._event_values) / sizes)[group]
        self._event_values = np.where(crowded, means, self._event_values)[kept]
        self._counts = np.where(crowded, sizes[group], 1.0)[kept]
        self._positions, self._codes = self._positions[kept], self._codes[kept]

    def _events(self, origins: Ints) -> WindowEvents:
        first = np.searchsorted(self._positions, (origins - self._context).astype(float), side="right")
        counts = np.searchsorted(self._positions, (origins + self._horizon).astype(float), side="right") - first
        window = np.repeat(np.arange(len(origins)), counts)
        index = np.arange(len(window)) + (first - (np.cumsum(counts) - counts))[window]
        position = self._positions[index] - origins[window]
        return WindowEvents(window, position, self._codes[index], self._event_values[index], self._counts[index])

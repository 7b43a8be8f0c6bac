"""The network's view of a history. Training and serving share it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eventcast.arrays import Bools, Floats, Ints
from eventcast.data.calendar import calendar_features
from eventcast.data.clock import Clock
from eventcast.data.dataset import EventLog
from eventcast.data.spec import Spec
from eventcast.forecasters.next_event.settings import Fitted


class Inputs(NamedTuple):
    recent: Floats  # [B, recent events, C + 3], oldest first, zeros where the history is shorter
    summary: Floats  # [B, 3 C + 2] of the whole context
    calendar: Floats  # [B, F] at the last event


@dataclass(frozen=True)
class Encoder:
    spec: Spec
    fitted: Fitted
    recent: int

    def __call__(self, log: EventLog, clock: Clock, lasts: Ints, lengths: Ints) -> Inputs:
        """Row b describes the `lengths[b]` events that end with `log[lasts[b]]`, or the last `context` of them."""
        back = np.arange(max(min(self.spec.context, lengths.max()), self.recent + 1))
        present = back < np.minimum(lengths, self.spec.context)[:, None]  # newest first
        rows = np.where(present, lasts[:, None] - back, lasts[:, None])
        return Inputs(
            self._recent(log, rows[:, : self.recent + 1], present[:, : self.recent + 1]),
            self._summary(log.times[lasts, None] - log.times[rows], log.codes[rows], present),
            calendar_features(clock.wall(log.times[lasts]), self.fitted.cycles, self.fitted.constants.harmonics),
        )

    def _recent(self, log: EventLog, rows: Ints, present: Bools) -> Floats:
        """For each event: its type, its gap, whether that is known, and its value."""
        kinds, codes, has_gap = self.spec.event_types, log.codes[rows[:, :-1]], present[:, 1:]
        gaps = self._centred(-np.diff(log.times[rows]) * has_gap) * has_gap
        means, spreads = np.array([(kind.value_mean, kind.value_spread) for kind in kinds]).T
        largest = self.fitted.constants.largest_value
        values = np.nan_to_num((log.values[rows[:, :-1]] - means[codes]) / spreads[codes]).clip(-largest, largest)
        steps = np.dstack([np.eye(len(kinds))[codes], gaps, has_gap, values])
        return np.ascontiguousarray((steps * present[:, :-1, None])[:, ::-1], np.float32)

    def _summary(self, ages: Ints, codes: Ints, present: Bools) -> Floats:
        """By type: its share, its share of late, and how lately it came. Then the history's length and pace."""
        shape = len(codes), len(self.spec.event_types)
        cells = (np.arange(shape[0])[:, None] * shape[1] + codes)[present]
        lengths = present.sum(1)

        def shares(weights: Floats) -> Floats:
            totals = np.bincount(cells, weights[present], shape[0] * shape[1]).reshape(shape)
            roots: Floats = np.sqrt(totals / totals.sum(1, keepdims=True))
            return roots

        youngest = np.full(shape[0] * shape[1], np.inf)
        np.minimum.at(youngest, cells, ages[present].astype(float))
        constants = self.fitted.constants
        stale = constants.half_life * self.fitted.scale.gap(np.array(constants.long_place)) + 1
        freshness = 1 / (1 + youngest.reshape(shape) / stale)
        fading = np.broadcast_to(0.5 ** (np.arange(codes.shape[1]) / constants.half_life), codes.shape)
        pace = self._centred(ages.max(1) / np.maximum(lengths - 1, 1)) * (lengths > 1)
        parts = shares(np.ones(codes.shape)), shares(fading), freshness, np.log(lengths / self.spec.context) / 2, pace
        return np.column_stack(parts).astype(np.float32)

    def _centred(self, gaps: Floats | Ints) -> Floats:
        return 3 * (np.minimum(self.fitted.scale.place(gaps), self.fitted.constants.farthest_place) - 0.5)

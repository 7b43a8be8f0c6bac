"""The usual rate of events by time of the week and of the year, and their usual types.

The paper's networks learn the calendar from the hour of day alone. A table is far more accurate on a few months of
data, and is finer than a step.
"""

from functools import cached_property

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.data.calendar import PERIODS
from eventcast.data.clock import Clock
from eventcast.data.spec import Record

WEEK, YEAR = PERIODS["week"], PERIODS["year"]


def slot_of(wall: Ints, period: int, slots: int) -> Ints:
    """Like a step, a slot includes its end and not its start."""
    return (wall - 1) % period * slots // period


class Profile(Record):
    """Tables of logarithms, each over equal slots of its period. A table of one slot is flat."""

    rate: float  # mean events a microsecond
    week: tuple[float, ...] = (0.0,)
    year: tuple[float, ...] = (0.0,)
    mix: tuple[tuple[float, ...], ...]  # [slots of the week, C]; its slots are whole numbers of `week`'s

    def expected(self, clock: Clock, edges: Ints) -> Floats:
        """[..., M] events between the M + 1 instants on the last axis."""
        return self._integral(self._tables[0], clock, edges)[..., 0]

    def expected_by_type(self, clock: Clock, edges: Ints) -> Floats:
        """[..., M, C]"""
        return self._integral(self._tables[1], clock, edges)

    def shares(self, clock: Clock, instants: Ints, weights: Floats | None = None) -> Floats:
        """[C] how many of the events at these instants would usually be of each type."""
        slots = slot_of(clock.wall(instants), WEEK, len(self.mix))
        return np.bincount(slots, weights, len(self.mix)) @ self._shares

    @cached_property
    def _shares(self) -> Floats:
        weights = np.exp(self.mix)
        shares: Floats = weights / weights.sum(1, keepdims=True)
        return shares

    @cached_property
    def _tables(self) -> tuple[Floats, Floats]:
        """Events from the start of the week to each slot's edge: [slots + 1, 1] in all, and [slots + 1, C]."""
        slots = max(len(self.week), len(self.mix))
        rates = np.repeat(np.exp(self.week), slots // len(self.week)) * (self.rate * WEEK / slots)
        by_type = rates[:, None] * np.repeat(self._shares, slots // len(self.mix), axis=0)
        running = np.pad(by_type.cumsum(0), ((1, 0), (0, 0)))
        return running.sum(1, keepdims=True), running

    def _integral(self, running: Floats, clock: Clock, edges: Ints) -> Floats:
        def until(wall: Ints) -> Floats:
            weeks, rest = np.divmod(wall, WEEK)
            slot, part = np.divmod(rest * (len(running) - 1), WEEK)
            inside = (running[slot + 1] - running[slot]) * (part / WEEK)[..., None]
            total: Floats = weeks[..., None] * running[-1] + running[slot] + inside
            return total

        # A start and a length rather than two wall times, which run backwards when the clocks change.
        starts, lengths = clock.wall(edges[..., :-1]), np.diff(edges)
        season = np.exp(self.year)[slot_of(starts + lengths // 2, YEAR, len(self.year))]
        events: Floats = np.maximum(until(starts % WEEK + lengths) - until(starts % WEEK), 0) * season[..., None]
        return events

"""The rate profile: how often each type has come at this hour on this kind of day."""

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.data.clock import DAY, HOUR
from eventcast.data.grid import Grid
from eventcast.data.track import Track
from eventcast.evaluation.baselines.counting import RunningCounts
from eventcast.evaluation.baselines.process import MixedPoisson, dispersion_of
from eventcast.evaluation.windows import Window

SLOTS = (7, 24)  # weekday and hour; for steps of a week or more, only the month
PRIOR_EVENTS = 3.0  # a rate leans on the coarser one above it until it has about this many events of its own
MOST_ROWS = 300_000  # beyond this, the time spent in each slot is counted on a sample of the rows
PAST_HORIZONS = 40  # whose counts show how widely those of the next may vary
_THURSDAY = 3  # 1970-01-01
_SAME_KIND_OF_DAY = np.equal.outer(np.arange(7) >= 5, np.arange(7) >= 5).astype(float)


class RateProfile:
    """The shape comes from every id's past, and the level and the dispersion from the id's own."""

    def __init__(self, tracks: list[Track], types: int) -> None:
        self._types = types
        self._every = sum(map(len, tracks)) // MOST_ROWS + 1
        random = np.random.default_rng(0)
        steps = []
        events = []
        for track in tracks:
            rows = np.arange(1, len(track), self._every)
            ends = track.grid.times(rows + random.integers(self._every, size=len(rows)))
            steps.append(np.stack([ends, *_slots(track.grid, ends)]))
            positions = track.event_positions
            kept = (track.events.codes < types) & (positions > 0) & (positions <= len(track) - 1)
            ends = track.grid.times(np.ceil(positions[kept]).astype(np.int64))
            events.append(np.stack([ends, track.events.codes[kept], *_slots(track.grid, ends)]))
        times, *cells = np.concatenate(steps, axis=1)
        self._steps = RunningCounts(times, tuple(cells), SLOTS)
        times, *cells = np.concatenate(events, axis=1)
        self._events = RunningCounts(times, tuple(cells), (types, *SLOTS))

    def process(self, window: Window) -> MixedPoisson:
        horizon = window.horizon
        periods = min(window.row // horizon, PAST_HORIZONS)
        edges = window.grid.times(np.arange(-periods * horizon, horizon + 1))
        weekday, hour = _slots(window.grid, edges[1:])
        expected = self._rates(window)[:, weekday, hour].reshape(self._types, periods + 1, horizon)
        past = window.track.events.between(int(edges[0]), window.origin)
        past = past[past.codes < self._types]
        happened = np.zeros((self._types, periods))
        np.add.at(happened, (past.codes, np.searchsorted(edges[::horizon], past.times) - 1), 1)
        return MixedPoisson(expected[:, -1], dispersion_of(happened, expected[:, :-1].sum(2)))

    def _rates(self, window: Window) -> Floats:
        """[C, weekday, hour] events a step."""
        events = self._events.until(window.origin)
        steps = self._steps.until(window.origin) * self._every
        overall = (events.sum((1, 2), keepdims=True) + 0.5) / (steps.sum() + 1)
        by_hour = _leaning(events.sum(1, keepdims=True), steps.sum(0), overall)
        by_kind_of_day = _leaning(_SAME_KIND_OF_DAY @ events, _SAME_KIND_OF_DAY @ steps, by_hour)
        own = window.track.events.between(window.track.grid.time(0), window.origin).codes
        level = _leaning(np.bincount(own, minlength=self._types)[: self._types, None, None], window.row, overall)
        return np.asarray(_leaning(events, steps, by_kind_of_day) * level / overall)


def _leaning(events: Floats | Ints, steps: Floats | int, coarser: Floats) -> Floats:
    """The posterior mean of a Poisson rate, under a gamma prior around the coarser rate."""
    return np.asarray((events + PRIOR_EVENTS) / (steps + PRIOR_EVENTS / coarser))


def _slots(grid: Grid, ends: Ints) -> tuple[Ints, Ints]:
    if grid.clock.numbered:
        return np.zeros_like(ends), np.zeros_like(ends)
    wall = grid.clock.wall(ends) - 1
    if grid.step.length >= 7 * DAY:
        return np.zeros_like(ends), wall.astype("datetime64[us]").astype("datetime64[M]").astype(np.int64) % 12
    return (wall // DAY + _THURSDAY) % 7, wall % DAY // HOUR

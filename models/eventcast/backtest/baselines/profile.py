"""The rate profile: how often each type has come at this hour on this kind of day."""

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.backtest.baselines.counting import RunningCounts
from eventcast.backtest.outlook import EventOutlook, Marks
from eventcast.backtest.scores.events import TOLERANCE
from eventcast.backtest.windows import Window
from eventcast.history.clock import DAY, HOUR
from eventcast.history.grid import Grid
from eventcast.history.track import Track

SLOTS = (7, 24)  # weekday and hour; for steps of a week or more, only the month
PRIOR_EVENTS = 3.0  # a rate leans on the coarser one above it until it has about this many events of its own
MOST_ROWS = 300_000  # beyond this, the time spent in each slot is counted on a sample of the rows
_THURSDAY = 3  # 1970-01-01
_SAME_KIND_OF_DAY = np.equal.outer(np.arange(7) >= 5, np.arange(7) >= 5).astype(float)


class RateProfile:
    """The shape comes from every id's past, and the level from the id's own."""

    def __init__(self, tracks: list[Track], types: int) -> None:
        self._types, self._every = types, sum(map(len, tracks)) // MOST_ROWS + 1
        random, steps, events = np.random.default_rng(0), [], []
        for track in tracks:
            rows = np.arange(1, len(track), self._every)
            ends = track.grid.times(rows + random.integers(self._every, size=len(rows)))
            steps.append(np.stack([ends, *_slots(track.grid, ends)]))
            kept = (
                (track.events.codes < types) & (track.event_positions > 0) & (track.event_positions <= len(track) - 1)
            )
            ends = track.grid.times(np.ceil(track.event_positions[kept]).astype(np.int64))
            events.append(np.stack([ends, track.events.codes[kept], *_slots(track.grid, ends)]))
        times, *cells = np.concatenate(steps, axis=1)
        self._steps = RunningCounts(times, tuple(cells), SLOTS)
        times, *cells = np.concatenate(events, axis=1)
        self._events = RunningCounts(times, tuple(cells), (types, *SLOTS))

    def forecast(self, window: Window) -> EventOutlook:
        expected = self._expected(window)
        return EventOutlook(expected / window.widths, _evenly_spread(expected), *_peaks(expected))

    def _expected(self, window: Window) -> Floats:
        """[C, H] events in each step."""
        events, steps = self._events.until(window.origin), self._steps.until(window.origin) * self._every
        overall = (events.sum((1, 2), keepdims=True) + 0.5) / (steps.sum() + 1)
        by_hour = _leaning(events.sum(1, keepdims=True), steps.sum(0), overall)
        by_kind_of_day = _leaning(_SAME_KIND_OF_DAY @ events, _SAME_KIND_OF_DAY @ steps, by_hour)
        weekday, hour = _slots(window.grid, window.edges[1:])
        own = window.track.events.between(window.track.grid.anchor, window.origin).codes
        level = _leaning(np.bincount(own, minlength=self._types)[: self._types, None, None], window.row, overall)
        return np.asarray(_leaning(events, steps, by_kind_of_day) * level / overall)[:, weekday, hour]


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


def _evenly_spread(expected: Floats) -> Marks:
    """The expected number of events, at the quantiles of the total rate, with types drawn by their shares."""
    cumulative = np.append(0, expected.sum(0).cumsum())
    positions = np.interp(np.arange(round(cumulative[-1])) + 0.5, cumulative, np.arange(len(cumulative)))
    shares = (expected / expected.sum(0)).cumsum(0)[:-1, np.ceil(positions).astype(np.int64) - 1]
    return Marks(positions, (shares < np.random.default_rng(0).random(len(positions))).sum(0))


def _peaks(expected: Floats) -> tuple[Marks, Floats, Floats, Floats]:
    """For each type, the highest step takes the rate within the matching tolerance; then the highest that is left."""
    left, horizon, found = expected.copy(), expected.shape[1], []
    while (codes := np.flatnonzero(left.any(1))).size:
        steps = left[codes].argmax(1)
        taken = left[codes] * (np.abs(np.arange(horizon) - steps[:, None]) <= TOLERANCE)
        left[codes] -= taken
        found.append(np.stack([steps + 1, codes, -np.expm1(-taken.sum(1))]))
    peaks = np.concatenate(found, axis=1)
    positions, kinds, probability = peaks[:, np.lexsort((peaks[1], peaks[0]))]
    return Marks(positions, kinds.astype(np.int64)), probability, positions - TOLERANCE - 1, positions + TOLERANCE

"""The stretch of a history that a forecast is drawn on."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from matplotlib.dates import date2num

from eventcast.arrays import Floats, Ints, Json
from eventcast.history.clock import HOUR, Clock
from eventcast.history.dataset import History
from eventcast.history.spec import Spec
from eventcast.history.times import JsonTime, parse_times
from eventcast.history.track import Track, track_of
from eventcast.plots.style import moments

DENSE = 2  # events a step, from which they are also drawn as a rate


@dataclass(frozen=True)
class Scene:
    """`edges` are the instants of the rows shown, and `past` of them come before the origin."""

    clock: Clock
    track: Track
    first_row: int
    past: int
    edges: Ints

    @classmethod
    def of(cls, spec: Spec, clock: Clock, history: History, reply: Json) -> Self:
        track = track_of(history if spec.variables else History(history.id, None, history.events), spec)
        written = [reply["origin"], (reply["series"] or reply["intensity"])["times"][-1]]
        origin, end = parse_times(written, clock.numbered, "").on(clock).tolist()
        # With no series the origin is free, and the steps are counted from it.
        grid = track.grid if spec.variables else track.grid.through(clock, spec.spacing, origin)
        row, last = np.rint(grid.positions(np.array([origin, end]))).astype(int).tolist()
        past = min(spec.context, max(last - row, 8))
        return cls(clock, track, row - past, past, grid.times(np.arange(row - past, last + 1)))

    @property
    def origin(self) -> int:
        return int(self.edges[self.past])

    @property
    def widths(self) -> Floats:
        """Each step's length in the unit of a reply's intensity."""
        return np.diff(self.edges) / (self.track.grid.step.length if self.clock.numbered else HOUR)

    def is_dense(self, times: Ints) -> bool:
        return len(times) >= DENSE * len(self.edges)

    def values(self, column: int) -> Floats:
        """At the edges; NaN beyond the history."""
        rows = self.first_row + np.arange(len(self.edges))
        inside = (rows >= 0) & (rows < len(self.track))
        return np.where(inside, self.track.values[np.where(inside, rows, 0), column], np.nan)

    def events(self, codes: list[int]) -> Ints:
        events = self.track.events.between(self.edges[0], self.edges[-1])
        return events.times[np.isin(events.codes, codes)]

    def x(self, instants: Ints) -> Floats:
        """As plain numbers, which unlike dates can be mixed with shares of a panel's height."""
        places = moments(instants, self.clock)
        return np.asarray(places if self.clock.numbered else date2num(places))  # type: ignore[no-untyped-call]

    def written(self, times: list[JsonTime]) -> Floats:
        """The places of a reply's times."""
        return self.x(parse_times(times, self.clock.numbered, "").on(self.clock))


def bands_of(quantiles: Json) -> list[tuple[float, Floats, Floats]]:
    """Up to three of the bands that the levels pair up into, widest first, each with the share it should hold."""
    levels = sorted(quantiles, key=float)
    pairs = [
        (float(high) - float(low), low, high)
        for low, high in zip(levels[: len(levels) // 2], levels[::-1], strict=False)
    ]
    if len(pairs) > 3:
        pairs = sorted({min(pairs, key=lambda pair: abs(pair[0] - share)) for share in (0.95, 0.8, 0.5)}, reverse=True)
    return [(share, np.array(quantiles[low], float), np.array(quantiles[high], float)) for share, low, high in pairs]

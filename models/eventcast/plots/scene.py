"""The stretch of a history that a forecast is drawn on."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from matplotlib.dates import date2num

from eventcast.arrays import Floats, Ints, Json
from eventcast.data.clock import HOUR, Clock
from eventcast.data.dataset import EventLog, History
from eventcast.data.spec import Spec
from eventcast.data.times import JsonTime, parse_times
from eventcast.data.track import Track, recorded_track, track_of
from eventcast.plots.style import moments

DENSE = 2  # events a step, from which they are also drawn as a rate
FEWEST_PAST_STEPS = 8
BAND_SHARES = (0.95, 0.8, 0.5)  # of many bands, the nearest to these are drawn


@dataclass(frozen=True)
class Scene:
    """`edges` are the instants of the rows shown. Number `past` is the last whole step, at or before the origin."""

    clock: Clock
    track: Track
    first_row: int
    past: int
    edges: Ints
    origin: int
    plans_until: int  # a period that is timed by its start runs on after the last edge, and so do its plans

    @classmethod
    def of(cls, spec: Spec, clock: Clock, history: History, reply: Json) -> Self:
        if not spec.variables:
            history = replace(history, series=None)
        track = recorded_track(history, spec)
        if spec.jumps:
            track = replace(track, events=track_of(history, spec).events)
        written = [reply["origin"], (reply["series"] or reply["intensity"])["times"][-1]]
        origin, end = parse_times(written, clock.numbered, "").on(clock).tolist()
        # With no series the origin is free, and the steps are counted from it.
        grid = track.grid if spec.variables else track.grid.through(clock, spec.spacing, origin)
        origin_position, end_position = grid.positions(np.array([origin, end]))
        row = math.floor(origin_position)
        last = round(end_position)
        past = min(spec.context, max(last - row, FEWEST_PAST_STEPS))
        edges = grid.times(np.arange(row - past, last + 1))
        plans_until = end if spec.is_format_1 else grid.time(last + 1) - 1
        return cls(clock, track, row - past, past, edges, origin, plans_until)

    @property
    def widths(self) -> Floats:
        """Each step's length in the unit of a reply's intensity."""
        return np.diff(self.edges) / (self.track.grid.step.length if self.clock.numbered else HOUR)

    def is_dense(self, events: EventLog) -> bool:
        return len(events) >= DENSE * len(self.edges)

    def values(self, column: int) -> Floats:
        """At the edges; NaN beyond the history."""
        rows = self.first_row + np.arange(len(self.edges))
        inside = (rows >= 0) & (rows < len(self.track))
        values = np.full(len(rows), np.nan)
        values[inside] = self.track.values[rows[inside], column]
        return values

    def events(self, codes: list[int], until: int | None = None) -> EventLog:
        """Those that happen in the scene, or last into it."""
        events = self.track.events.during(self.edges[0], self.edges[-1] if until is None else until)
        return events[np.isin(events.codes, codes)]

    def x(self, instants: Ints) -> Floats:
        """As plain numbers, which unlike dates can be mixed with shares of a panel's height."""
        places = moments(instants, self.clock)
        return np.asarray(places if self.clock.numbered else date2num(places))  # type: ignore[no-untyped-call]

    def spans(self, events: EventLog) -> list[tuple[float, float]]:
        """The place and the width of each event that lasts."""
        lasting = events[events.ends > events.times]
        starts = self.x(np.maximum(lasting.times, self.edges[0]))
        ends = self.x(np.minimum(lasting.ends, self.plans_until))
        return list(zip(starts.tolist(), (ends - starts).tolist(), strict=True))

    def written(self, times: list[JsonTime]) -> Floats:
        """The places of a reply's times."""
        return self.x(parse_times(times, self.clock.numbered, "").on(self.clock))


def bands_of(quantiles: Json) -> list[tuple[float, Floats, Floats]]:
    """Up to three of the bands that the levels pair up into, widest first, each with the share it should hold."""
    levels = sorted(quantiles, key=float)
    lower_half = levels[: len(levels) // 2]
    pairs = [(float(high) - float(low), low, high) for low, high in zip(lower_half, reversed(levels), strict=False)]
    if len(pairs) > len(BAND_SHARES):
        pairs = sorted({min(pairs, key=lambda pair: abs(pair[0] - share)) for share in BAND_SHARES}, reverse=True)
    return [(share, np.array(quantiles[low], float), np.array(quantiles[high], float)) for share, low, high in pairs]

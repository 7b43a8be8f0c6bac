"""Whether a silence in a log is a quiet time, which is evidence, or a stretch that was not recorded."""

import math
from typing import NamedTuple

import numpy as np

from eventcast.arrays import Ints
from eventcast.data.clock import DAY, HOUR, Clock
from eventcast.data.spec import Spec
from eventcast.data.times import format_time
from eventcast.data.track import Track
from eventcast.errors import Notice

GAP = "log_gap"
LEAST_MISSING = 20  # events that a silence usually holds, before it can seem missing
_WEEK = 7 * DAY
_UNLIKELY = 7.0  # minus the logarithm of a chance
_LONGEST = 2000  # silences that are examined
_SHIFTS = np.array([-4, -3, -2, -1, 1, 2, 3, 4])
# In a log that comes in bursts, many silences are long. One that is missing has few peers, and far exceeds the rest.
_PEERS, _EXCESS = 5, 4


class Gap(NamedTuple):
    start: int
    end: int
    usual: float  # events

    def notice(self, clock: Clock, more: int = 0, owner: str = "the log") -> Notice:
        start, end = (format_time(time, clock) for time in self[:2])
        message = f"{owner} has no event from {start} to {end}, where it usually has {self.usual:,.0f} or more"
        others = f", and has {more} more such silences" if more else ""
        return Notice(GAP, f"{message}{others}; see whether a part of it is missing")


def is_by_chance(events: int, span: float, silence: float) -> bool:
    """Whether a silence before or after a log's span fits the rate of the events within it."""
    return events < 2 or span <= 0 or (events - 1) * math.log1p(silence / span) < _UNLIKELY


def missing_stretches(times: Ints, until: int, clock: Clock, shortest: float) -> list[Gap]:
    """Silences that are busy in the weeks around them, the worst first. A short log is compared by days or hours."""
    if len(times) < 2 * LEAST_MISSING:
        return []
    edges = np.append(times, until)
    lengths = np.diff(edges)
    longest = np.argpartition(-lengths, min(_LONGEST, len(lengths) - 1))[:_LONGEST]
    longest = longest[lengths[longest] > 0]
    if not longest.size or lengths.max() < shortest:
        return []
    walls, lengths, span = clock.wall(edges), lengths[longest], until - int(times[0])
    starts, walls = walls[longest], np.sort(walls)
    units, comparable = lengths, clock.numbered | (lengths <= HOUR)
    if span >= 2 * _WEEK and not clock.numbered:
        units, comparable = -(-lengths // _WEEK) * _WEEK, lengths > 0
    elif span >= 3 * DAY and not clock.numbered:
        days = (np.array([starts, starts + lengths]) // DAY).astype("datetime64[D]")
        units, comparable = np.full(len(starts), DAY), (lengths < DAY) & np.is_busday(days).all(0)
    shifted = starts[:, None] + units[:, None] * _SHIFTS.astype(float)
    inside = (shifted >= walls[0]) & (shifted + lengths[:, None] <= walls[-1]) & comparable[:, None]
    counts = walls.searchsorted(shifted + lengths[:, None]) - walls.searchsorted(shifted, side="right")
    ordered = np.sort(np.where(inside, counts, np.inf))
    usual = np.where(inside.any(1), ordered[np.arange(len(starts)), inside.sum(1) // 5], 0)  # the lowest, or the next
    means = np.sort((counts * inside).sum(1) / np.maximum(inside.sum(1), 1))
    worst, least = np.argsort(-usual)[:_PEERS], max(LEAST_MISSING, _EXCESS * means[:-_PEERS].max(initial=0))
    found = worst[(usual[worst] >= least) & (lengths[worst] >= shortest)]
    return [Gap(edges.item(longest[at]), edges.item(longest[at] + 1), usual.item(at)) for at in found.tolist()]


def missing_from(spec: Spec, track: Track, until: int | None = None) -> list[Gap]:
    """Of a log alone, up to a window's origin or to `until`. A plan, a lasting event or a holiday excuses one."""
    if spec.variables:
        return []
    log, step = track.events, spec.spacing.length
    until = track.grid.instants(np.array([spec.context - 1 + track.offset])).item() if until is None else until
    planned = log.codes >= len(spec.forecast_types)
    causes = log[planned | (log.ends > log.times)]
    starts, ends = causes.times, np.where(causes.ends > causes.times, causes.ends, causes.times + step)
    if spec.holidays:
        days = np.array([day for own in spec.holidays.days.values() for day in own], np.int64)
        midnights = track.grid.clock.instants(days * DAY)
        starts, ends = np.append(starts, midnights), np.append(ends, midnights + DAY)
    gaps = missing_stretches(log.times[~planned & (log.times <= until)], until, track.grid.clock, step / 2)
    return [gap for gap in gaps if not ((starts < gap.end) & (ends > gap.start)).any()]

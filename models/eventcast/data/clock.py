"""The clock that a model's times are read on. Plain NumPy, since pandas takes longer than a whole request may."""

import re
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from eventcast.arrays import Ints
from eventcast.errors import InputError, quoted

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
MICROSECOND = timedelta(microseconds=1)
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# A few days inside the years 1 to 9999, so that every zone can still write them.
FIRST_INSTANT = (datetime(1, 1, 4, tzinfo=UTC) - EPOCH) // MICROSECOND
LAST_INSTANT = (datetime(9999, 12, 28, tzinfo=UTC) - EPOCH) // MICROSECOND
# No zone has changed its offset twice within one block.
_BLOCK = 4 * DAY
_MOST_ADJACENT_BLOCKS = 2_000


@dataclass(frozen=True)
class Clock:
    """A zone name or a fixed offset; with neither, a plain clock that has no daylight saving.

    On a `numbered` clock times are step numbers. Number n is held as n seconds, and there is no calendar.
    """

    timezone: str | None = None
    numbered: bool = False

    def __post_init__(self) -> None:
        if self.timezone is not None:
            _zone(self.timezone)

    def wall(self, instants: Ints) -> Ints:
        return instants if self.timezone is None else instants + self._offsets(instants)

    def instants(self, wall: Ints) -> Ints:
        """A repeated time means its first pass; a skipped one moves forward by as much as the clock did."""
        return wall if self.timezone is None else self.passes(wall)[0]

    def passes(self, wall: Ints) -> tuple[Ints, Ints]:
        """Both readings of each time: equal as a rule, rising for a repeated time, falling for a skipped one."""
        first, second = wall - self._offsets(wall - DAY), wall - self._offsets(wall + DAY)
        if (near := first != second).any():
            before, after = first[near], second[near]
            before_holds, after_holds = self.wall(before) == wall[near], self.wall(after) == wall[near]
            first[near] = np.where(before_holds | ~after_holds, before, after)
            second[near] = np.where(after_holds | ~before_holds, after, before)
        return first, second

    def _offsets(self, instants: Ints) -> Ints | int:
        if self.timezone is None or not instants.size:
            return 0
        if isinstance(zone := _zone(self.timezone), timezone):
            return zone.utcoffset(None) // MICROSECOND
        first, last = int(instants.min()) // _BLOCK, int(instants.max()) // _BLOCK
        if last - first <= _MOST_ADJACENT_BLOCKS:
            starts, offsets = _changes_between(self.timezone, first, last)
        else:
            starts, offsets = _changes(self.timezone, np.unique(instants // _BLOCK).tolist())
        return int(offsets[0]) if len(offsets) == 1 else offsets[np.searchsorted(starts[1:], instants, side="right")]


def offset_at(zone: str, instant: int) -> int:
    moment = EPOCH + min(max(instant, FIRST_INSTANT), LAST_INSTANT) * MICROSECOND
    return (moment.astimezone(_zone(zone)).utcoffset() or timedelta()) // MICROSECOND


@lru_cache(maxsize=2048)
def _zone(name: str) -> tzinfo:
    if fixed := re.fullmatch(r"([+-])([01]\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?", name):
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3]), seconds=int(fixed[4] or 0))
        return timezone(-offset if fixed[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"unknown time zone {quoted(name)}; use a name such as Europe/Paris, or +02:00") from None


@lru_cache(maxsize=1024)
def _changes_between(zone: str, first_block: int, last_block: int) -> tuple[Ints, Ints]:
    return _changes(zone, range(first_block, last_block + 1))


def _changes(zone: str, blocks: Iterable[int]) -> tuple[Ints, Ints]:
    """The instants from which each offset holds, and the offsets."""
    changes: list[tuple[int, int]] = []
    for block in blocks:
        for start, offset in _changes_in(zone, block):
            if not changes or offset != changes[-1][1]:
                changes.append((start, offset))
    starts, offsets = np.array(changes, np.int64).T.copy()
    return starts, offsets


@lru_cache(maxsize=1 << 15)
def _changes_in(zone: str, block: int) -> tuple[tuple[int, int], ...]:
    seconds = range(block * _BLOCK, (block + 1) * _BLOCK, SECOND)
    before, after = offset_at(zone, seconds[0]), offset_at(zone, seconds[-1])
    if before == after:
        return ((seconds[0], before),)
    change = bisect_left(seconds, True, key=lambda instant: offset_at(zone, instant) != before)
    return (seconds[0], before), (seconds[change], after)

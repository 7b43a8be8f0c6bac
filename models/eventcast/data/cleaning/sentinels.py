"""Numbers that stand for "no value", known by how they repeat and stand apart from the rest."""

import itertools
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

import numpy as np

from eventcast.arrays import Bools, Floats, Ints, Json
from eventcast.data.cleaning.absence import timetable
from eventcast.data.clock import Clock

_FEWEST_VALUES = 12
_DEPTH = 3  # distinct values at each end: several codes, or a wild value beyond one
_REPEATS = 3
_VARIED = 10  # distinct values, among which an exact repeat far away is no chance
_MOST_SHARE, _MOST_SHARE_IF_LOW = 0.5, 0.15  # beyond this, a value is a state such as standby
_VERY_FAR = 10  # ranges away, where twice is no chance either
_PLAUSIBLE = 3  # times the median, up to which a regular value may be a state
_MOSTLY = 0.9
_FEW_IDS = 0.1
_MOST_IDS, _MOST_ROWS = 500, 200_000  # that are examined; what they show holds for all
_TAIL = 0.001
_FEW_EVENTS = 0.25  # of the rows; more would explain anything
Item = TypeVar("Item")


@dataclass(frozen=True)
class Readings:
    """One id's rows of one column."""

    instants: Ints
    values: Floats
    events: Sequence[Ints]  # the times of its events, in any number of parts


def find_sentinels(values: Floats) -> list[float]:
    """In one column, with NaN where it is missing. 0 may be among them, though it is often real."""
    given = values[~np.isnan(values)]
    if len(given) < _FEWEST_VALUES:
        return []
    distinct, counts = np.unique(given, return_counts=True)
    found = set(_lone_negative(distinct, counts))
    median = float(np.median(given))
    suspects = [
        index
        for index in {*range(len(distinct))[:_DEPTH], *range(len(distinct))[-_DEPTH:]}
        if _is_known_code(distinct[index]) or _is_repeated(distinct[index], counts[index], len(given), median)
    ]
    below = np.append(0, counts.cumsum())
    for index, (low, high) in itertools.product(suspects, itertools.product(range(_DEPTH + 1), repeat=2)):
        stop = len(distinct) - high
        if stop - low < 2 or low <= index < stop or below.item(stop) - below.item(low) < _FEWEST_VALUES / 2:
            continue
        if _stands_apart(distinct.item(index), counts.item(index), distinct[low:stop]):
            found.add(distinct.item(index))
    return sorted(found)


def sample_of(ids: Sequence[Item]) -> Sequence[Item]:
    """Those that are examined. A sample is its own sample."""
    return ids if len(ids) <= _MOST_IDS else ids[:: len(ids) // _MOST_IDS + 1]


def sentinels_among(ids: Sequence[Readings], clock: Clock) -> list[float]:
    """Those of any one id, and those that repeat only across ids."""
    sample = sample_of(ids)
    columns = [_thinned(one.values) for one in sample]
    found = {value for values in columns for value in find_sentinels(values)}
    pooled = find_sentinels(np.concatenate(columns)) if len(sample) > 1 else []
    found.update(pooled)
    sentinels = []
    for value in sorted(found):
        is_plain = value >= 0 and not looks_like_code(value)
        if _share_apart(value, columns, list(found)) < (_MOSTLY if is_plain else 0.5):
            continue
        if is_plain and (_is_one_ids_habit(value, columns, pooled) or _is_state(value, sample, clock)):
            continue
        sentinels.append(value)
    return sentinels


def _thinned(values: Floats) -> Floats:
    """A long column's two tails whole, so that a rare sentinel is kept, and a sample of the rest."""
    stride = len(values) // _MOST_ROWS + 1
    sample = values[::stride]
    if stride == 1 or np.isnan(sample).all():
        return values
    low, high = np.nanquantile(sample, [_TAIL, 1 - _TAIL])
    return np.concatenate([sample[(sample >= low) & (sample <= high)], values[(values < low) | (values > high)]])


def _is_one_ids_habit(value: float, columns: Sequence[Floats], pooled: list[float]) -> bool:
    """Such as a standing order: far out for the few ids that have it, but not for the data as a whole."""
    return value not in pooled and sum(value in values for values in columns) < _FEW_IDS * len(columns)


def _share_apart(value: float, columns: Sequence[Floats], suspects: list[float]) -> float:
    """Of all the times that a value occurs. Among many ids, an ordinary number stands apart in a few by chance."""
    apart = total = 0
    for values in columns:
        if count := int(np.count_nonzero(values == value)):
            others = values[~np.isnan(values) & ~np.isin(values, suspects)]
            total += count
            if not others.size or _is_far(value, others, ranges=1):
                apart += count
    return apart / max(total, 1)


def _is_far(value: float, others: Floats, ranges: float) -> bool:
    """On the wrong side of zero, or so many times the range of the others beyond them, their wild ones aside."""
    lowest, highest = np.quantile(others, 0.01, method="higher"), np.quantile(others, 0.99, method="lower")
    margin = ranges * (highest - lowest)
    return bool(value < 0 <= lowest or not lowest - margin <= value <= highest + margin)


def _is_state(value: float, ids: Sequence[Readings], clock: Clock) -> bool:
    """A value that keeps to a timetable, or begins with events, is real: closed, sold out, shut down."""
    explained = total = 0
    for one in ids:
        holds = one.values == value
        if not holds.any():
            continue
        begins = holds & ~np.append(False, holds[:-1])
        expected = np.zeros(len(holds), bool)
        events = np.concatenate(one.events)
        for rows in (np.searchsorted(one.instants, events), np.searchsorted(one.instants, events, side="right") - 1):
            expected[rows[(rows >= 0) & (rows < len(holds))]] = True
        if expected.mean() > _FEW_EVENTS:
            expected[:] = False
        if not clock.numbered and value <= _PLAUSIBLE * np.nanmedian(one.values):
            expected |= timetable(clock.wall(one.instants), holds)
        explained += int(np.count_nonzero(begins & expected))
        total += int(np.count_nonzero(begins))
    return 2 * explained >= total


def known_sentinels(reading: Json | None, column: str) -> list[float]:
    """The numbers that meant "no value" in a model's training data: those found there, and those of --missing."""
    reading = reading or {}
    numbers = list(reading.get("sentinels", {}).get(column, ()))
    for marker in reading.get("missing", ()):
        with suppress(ValueError):
            numbers.append(float(marker))
    return numbers


@lru_cache(maxsize=1024)
def looks_like_code(value: float) -> bool:
    """All nines, or the end of an integer's range. Such a number needs less evidence than another."""
    size = abs(value)
    return size in (32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1) or bool(
        re.fullmatch(r"99+(\.9+)?", f"{size:.12g}")
    )


def is_outside(values: Floats, sentinel: float, sentinels: Sequence[float]) -> Bools:
    """Where one id has a column's sentinel; nowhere, if the number is an ordinary one at this id's size."""
    cells: Bools = values == sentinel
    if not cells.any():
        return cells
    others = values[~np.isnan(values) & ~np.isin(values, sentinels)]
    if not others.size:
        return cells & (sentinel < 0 or looks_like_code(sentinel))
    return cells & _is_far(sentinel, others, ranges=0.5)


def _is_known_code(value: float) -> bool:
    """So that once is enough. A lone 99 is not: it is too often real."""
    return looks_like_code(value) and not 0 < value < 999


def _is_repeated(value: float, count: int, total: int, median: float) -> bool:
    most = _MOST_SHARE_IF_LOW if 0 < value <= median else _MOST_SHARE
    return count > 1 and (value < 0 or looks_like_code(value) or count <= most * total)


def _stands_apart(value: float, count: int, rest: Floats) -> bool:
    """`rest` is sorted."""
    lowest, highest = rest.item(0), rest.item(-1)
    gap = max(lowest - value, value - highest)
    if len(rest) >= _VARIED:
        ranges = 1 if count >= _REPEATS or looks_like_code(value) else _VERY_FAR
        return bool(gap > ranges * (highest - lowest))
    # Among a few levels, such as prices or small counts, any value repeats and some are far.
    times = 10 if looks_like_code(value) or value < 0 else 100
    return bool(gap > times * max(abs(lowest), abs(highest)))


def _lone_negative(distinct: Floats, counts: Ints) -> list[float]:
    """The one negative value of amounts that otherwise cannot be, such as -1 or -200."""
    if len(distinct) < 2 * _VARIED or not distinct[0] < 0 <= distinct[1] or counts[0] < _REPEATS:
        return []
    spacing = np.median(np.diff(distinct[1 : _VARIED + 1]))
    return [float(distinct[0])] if distinct[1] - distinct[0] > 3 * spacing else []

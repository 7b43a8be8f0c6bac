"""Wild values: lone ones that lie much further from the rest of a history than the variable's values ordinarily do.

Distances are measured from the *bulk* of the same stretch of the same history, in widths of that bulk, so that ids of
any size share one pair of limits.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from eventcast.arrays import Floats
from eventcast.data.spec import WildLimits

FEWEST_VALUES = 5
# With fewer values than this the bulk is too uncertain to condemn any but an absurd one.
ENOUGH_VALUES = 20
SHORTEST_STRETCH = 100
TRIMMED_SHARE = 0.02  # at each end, to leave the bulk
# A value this many times the size of the bulk is absurd: no event explains it.
ABSURD = 20
# Values whose distances are within this factor of each other are alike.
ALIKE = 3


class Bulk(NamedTuple):
    """The range of a stretch without its few most extreme values."""

    low: float
    high: float
    width: float
    lowest: float
    highest: float
    seen: int  # values

    def distances(self, values: Floats, upward: bool) -> Floats:
        return (values - self.high if upward else self.low - values) / self.width

    @property
    def absurd_size(self) -> float:
        return ABSURD * max(abs(self.low), abs(self.high), self.width)


def bulk_of(values: Floats, burst: float) -> Bulk | None:
    """None for too few values. A stretch that mostly rests at one value, as rain does, is at least `burst` wide."""
    ordered = values.copy()
    ordered.sort()
    count = int(ordered.searchsorted(np.inf))  # NaN sorts last
    if count < FEWEST_VALUES:
        return None
    trimmed = max(int(TRIMMED_SHARE * count), 2) if count >= ENOUGH_VALUES else 1
    low = ordered.item(trimmed)
    high = ordered.item(count - 1 - trimmed)
    rests = ordered.item(count // 2) in (low, high)
    width = max(high - low, burst) if rests else high - low
    return Bulk(low, high, width, ordered.item(0), ordered.item(count - 1), count)


@lru_cache(maxsize=256)
def stretches(rows: int, context: int) -> tuple[slice, ...]:
    """A long history is judged in even parts, each with about as much to go by as a request has."""
    parts = max(rows // max(context, SHORTEST_STRETCH), 1)
    return tuple(slice(start, stop) for start, stop in pairwise(rows * part // parts for part in range(parts + 1)))


def wild_rows(column: Floats, stretch: slice, limits: WildLimits, has_cause: Callable[[int], bool]) -> list[int]:
    """The rows of `stretch` to set aside. `has_cause` tells whether something happened that could explain a row."""
    if (bulk := bulk_of(column[stretch], limits.burst)) is None:
        return []
    rows: list[int] = []
    if bulk.highest - bulk.high > limits.above * bulk.width:
        rows += _wild_on_one_side(column, stretch, bulk, True, limits.above, has_cause)
    if bulk.low - bulk.lowest > limits.below * bulk.width:
        rows += _wild_on_one_side(column, stretch, bulk, False, limits.below, has_cause)
    return sorted(rows)


def _wild_on_one_side(
    column: Floats, stretch: slice, bulk: Bulk, upward: bool, limit: float, has_cause: Callable[[int], bool]
) -> Iterator[int]:
    # A run may go on into the next stretch.
    start = max(stretch.start - FEWEST_VALUES, 0)
    rows = start + np.flatnonzero(~np.isnan(column[start : stretch.stop + FEWEST_VALUES]))
    distances = bulk.distances(column[rows], upward)
    candidates = (distances > limit) & (rows >= stretch.start) & (rows < stretch.stop)
    for index in np.flatnonzero(candidates).tolist():
        row = int(rows[index])
        alike = distances >= distances[index] / ALIKE
        if abs(column[row]) > bulk.absurd_size:
            if not _in_run_of_three(alike, index):
                yield row
        elif bulk.seen >= ENOUGH_VALUES and np.count_nonzero(alike) == 1 and not has_cause(row):
            yield row


def _in_run_of_three(flags: np.ndarray, index: int) -> bool:
    firsts = range(max(index - 2, 0), min(index, len(flags) - 3) + 1)
    return any(flags[first : first + 3].all() for first in firsts)

"""A few times far from all the others: a dead clock, a mistyped year, a placeholder."""

import numpy as np

from eventcast.arrays import Bools, Ints
from eventcast.data.clock import DAY

NEAREST = 30 * DAY  # no closer time is a stray
_FAR = 300 * DAY  # a mistyped year, whatever the length of the data
_SPANS = 3  # how many times the length of the rest is far too
_GAPS = 10  # how many times the long gaps of the rest, so that sparse data has no strays
_FEWEST_TIMES = 8
_MOST_ROWS = 0.2  # of which strays may be, since a dead clock repeats one time


def may_lead_to_stray(instants: Ints, numbered: bool) -> Bools:
    """For each move from one of the times to the next. With none that may, there is no stray."""
    moves = np.abs(np.diff(instants))
    far: Bools = moves > (0 if numbered else NEAREST)
    return far


def stray_times(instants: Ints, numbered: bool = False) -> Bools:
    """Which of the times, in any order, are strays at either end."""
    none = np.zeros(len(instants), bool)
    if len(instants) < _FEWEST_TIMES or not may_lead_to_stray(instants, numbered).any():
        return none
    times = np.unique(instants)
    if len(times) < _FEWEST_TIMES:
        return none
    several = min(max(5, len(times) // 20), (len(times) - 3) // 2)
    gaps, span = np.diff(times), times[-1 - several] - times[several]
    far = _GAPS * span if numbered else min(_FAR, max(NEAREST, _SPANS * span))
    wide = gaps > max(far, _GAPS * np.quantile(gaps[several:-several], 0.99))
    # Beyond a gap that is shorter than the data, more than a very few times are the data taken up again.
    very_few = max(3, len(times) // 1000)
    wide[very_few:-very_few] &= gaps[very_few:-very_few] > span
    early, late = np.flatnonzero(wide[:several]), np.flatnonzero(wide[-several:])
    first = times[early[-1] + 1] if early.size else times[0]
    last = times[late[0] - several - 1] if late.size else times[-1]
    strays: Bools = (instants < first) | (instants > last)
    return strays if strays.mean() <= _MOST_ROWS else none

"""A few times far from all the others: a dead clock, a mistyped year, a placeholder."""

import numpy as np

from eventcast.arrays import Bools, Ints
from eventcast.history.clock import DAY

NEAREST = 30 * DAY  # no closer time is a stray
_FAR = 300 * DAY  # a mistyped year, whatever the length of the data
_SPANS = 3  # how many times the length of the rest is far too
_GAPS = 10  # how many times the long gaps of the rest, so that sparse data has no strays
_FEWEST_TIMES = 8
_FEW, _SHARE_OF_TIMES, _SHARE_OF_ROWS = 3, 0.02, 0.2


def stray_times(instants: Ints, numbered: bool = False) -> Bools:
    """Which of the times, in any order, are strays at either end."""
    times = np.unique(instants)
    few = min(max(_FEW, int(_SHARE_OF_TIMES * len(times))), (len(times) - 3) // 2)
    none = np.zeros(len(instants), bool)
    if len(times) < _FEWEST_TIMES:
        return none
    gaps = np.diff(times)
    span = times[-1 - few] - times[few]
    far = _GAPS * span if numbered else min(_FAR, max(NEAREST, _SPANS * span))
    if gaps.max() <= far:
        return none
    wide = gaps > max(far, _GAPS * np.quantile(gaps[few:-few], 0.99))
    early = np.flatnonzero(wide[:few])
    late = np.flatnonzero(wide[-few:])
    first = times[early[-1] + 1] if early.size else times[0]
    last = times[late[0] - few - 1] if late.size else times[-1]
    strays: Bools = (instants < first) | (instants > last)
    return strays if strays.mean() <= _SHARE_OF_ROWS else none

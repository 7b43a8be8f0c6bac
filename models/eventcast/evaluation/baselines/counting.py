"""Counts that know nothing of the future."""

import math

import numpy as np

from eventcast.arrays import Floats, Ints


class RunningCounts:
    """A table in which each of `cells` is counted from its time on."""

    def __init__(self, times: Ints, cells: tuple[Ints, ...], shape: tuple[int, ...]) -> None:
        order = np.argsort(times, kind="stable")
        self._times = times[order]
        self._cells = np.ravel_multi_index(cells, shape)[order]
        self._shape = shape
        self._table = np.zeros(math.prod(shape))
        self._counted = 0

    def until(self, time: int) -> Floats:
        """Quickest when asked in time order. The table is reused by the next call."""
        stop = int(np.searchsorted(self._times, time, side="right"))
        low, high = sorted((self._counted, stop))
        np.add.at(self._table, self._cells[low:high], 1.0 if stop > self._counted else -1.0)
        self._counted = stop
        return self._table.reshape(self._shape)

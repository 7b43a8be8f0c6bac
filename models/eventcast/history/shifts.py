"""Shifts of level that have lasted, told from the history alone."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eventcast.arrays import Floats
from eventcast.history.clock import DAY
from eventcast.history.grid import Grid

# The history is averaged in blocks: whole days or weeks where it has enough of them, so that their cycle drops out.
BLOCKS_AFTER, BLOCKS_BEFORE = 3, 4  # at the least; two days could be a weekend
BLOCKS_WITH_NO_CYCLE = 24
# Fewer blocks than this understate how far the level wanders, so their range is widened in proportion.
ENOUGH_BLOCKS = 12


class Shift(NamedTuple):
    column: int
    row: int  # the first at the new level, to within a block
    before: float
    after: float


def level_shifts(values: Floats, grid: Grid) -> Iterator[Shift]:
    """Columns whose last blocks all stand further from the earlier ones than those do from each other.

    A trend leaves no such gap, and so is not a shift.
    """
    size = _block_size(grid, len(values))
    start = len(values) % size
    blocks = values[start:].T.reshape(values.shape[1], -1, size)
    if blocks.shape[1] < BLOCKS_BEFORE + BLOCKS_AFTER:
        return
    means = blocks.sum(2) / size
    if np.isnan(means).any():
        with np.errstate(invalid="ignore"):
            means = np.nansum(blocks, 2) / np.count_nonzero(blocks == blocks, 2)
    for column, levels in enumerate(means.tolist()):
        known = [level for level in levels if level == level]
        if after := _blocks_after_shift(known):
            first = [index for index, level in enumerate(levels) if level == level][-after]
            yield Shift(column, start + first * size, float(np.mean(known[:-after])), float(np.mean(known[-after:])))


def _block_size(grid: Grid, rows: int) -> int:
    length = grid.step.length
    cycle = 1 if grid.clock.numbered else round((DAY if length < DAY else 7 * DAY) / length)
    if cycle > 1 and rows >= cycle * (BLOCKS_BEFORE + BLOCKS_AFTER):
        return cycle
    return max(rows // BLOCKS_WITH_NO_CYCLE, 1)


def _blocks_after_shift(levels: list[float]) -> int:
    """Zero if there is none. At least half of the blocks come before a shift."""
    earliest = max(len(levels) // 2, BLOCKS_BEFORE)
    if len(levels) < earliest + BLOCKS_AFTER:
        return 0
    low, high = min(levels[:earliest]), max(levels[:earliest])
    for first in range(earliest, len(levels) - BLOCKS_AFTER + 1):
        width = (high - low) * max(ENOUGH_BLOCKS / first, 1)
        if low <= levels[-1] <= high:
            break
        if min(levels[first:]) > high + width or max(levels[first:]) < low - width:
            return len(levels) - first
        low, high = min(low, levels[first]), max(high, levels[first])
    return 0

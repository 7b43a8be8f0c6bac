"""Shifts of level that have lasted, told from the history alone."""

import math
from collections.abc import Iterator
from statistics import fmean
from typing import NamedTuple

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.data.clock import DAY
from eventcast.data.grid import Grid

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
    starts = np.arange(len(values) % size, len(values), size)
    if len(starts) < BLOCKS_BEFORE + BLOCKS_AFTER:
        return
    means = _block_means(values, starts, size)
    # Nearly always the newest level is an old one, and there is no more to do.
    older = means[: len(means) // 2]
    is_old = (np.fmin.reduce(older) <= means[-1]) & (means[-1] <= np.fmax.reduce(older))
    for column, is_usual in enumerate(is_old.tolist()):
        if is_usual:
            continue
        blocks = means[:, column].tolist()
        known = [block for block, level in enumerate(blocks) if not math.isnan(level)]
        levels = [blocks[block] for block in known]
        if after := _blocks_after_shift(levels):
            yield Shift(column, int(starts[known[-after]]), fmean(levels[:-after]), fmean(levels[-after:]))


def _block_means(values: Floats, starts: Ints, size: int) -> Floats:
    """[blocks, V], NaN for a block with no value."""
    missing = np.isnan(values)
    if not missing.any():
        return np.add.reduceat(values, starts) / size
    counts = np.add.reduceat(~missing, starts, dtype=np.float64)
    return np.add.reduceat(np.where(missing, 0, values), starts) / np.where(counts > 0, counts, np.nan)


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

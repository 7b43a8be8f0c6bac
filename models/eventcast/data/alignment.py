"""Rows with times, placed on a grid. Files and requests follow the same rules, and word the errors their own way."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.data.clock import DAY, HOUR, SECOND, Clock
from eventcast.data.grid import Grid
from eventcast.data.step import Step
from eventcast.data.times import format_time
from eventcast.errors import InputError, Notice

JITTER = 0.25  # of a step
Combine = Callable[[Floats, Ints], Floats]  # values, and where each run of them starts


class OffGridError(InputError):
    def __init__(self, grid: Grid, time: int, index: int) -> None:
        step = grid.step.describe(grid.clock)
        super().__init__(f"the time {format_time(time, grid.clock)} is between two steps of {step}")
        self.index = index


class RepeatError(InputError):
    def __init__(self, grid: Grid, times: Ints, first: int, second: int) -> None:
        message = f"the time {format_time(int(times[0]), grid.clock)} appears more than once, with different values"
        hour_before, now = grid.clock.wall(times[0] - np.array([HOUR, 0]))
        if now - hour_before > HOUR:
            message += f" (the hour before it does not exist in {grid.clock.timezone}; is the zone a fixed offset?)"
        super().__init__(message)
        self.first, self.second = first, second
        # Every zone turns its clocks back between 22:00 and 04:00.
        at_night = bool(((times + 2 * HOUR) % DAY < 6 * HOUR).all())
        self.may_be_clock_change = grid.clock == Clock() and grid.step.length <= HOUR and at_night


@dataclass
class Adjustments:
    """What was done to the rows, for the user to hear of."""

    snapped: int = 0
    farthest: int = 0
    merged: int = 0

    def notices(self, step: Step, clock: Clock) -> list[Notice]:
        notices = []
        if self.snapped:
            distance = f"{self.farthest / SECOND:g}{'' if clock.numbered else ' s'}"
            message = f"{self.snapped} times were moved to the nearest step of {step.describe(clock)}"
            notices.append(Notice("times_snapped", f"{message}, by at most {distance}"))
        if self.merged:
            message = f"{self.merged} rows repeat a time without contradicting it, and count once"
            notices.append(Notice("repeats_merged", message))
        return notices


def nearest_rows(grid: Grid, times: Ints, adjustments: Adjustments) -> Ints:
    """The row of each time. Jitter is snapped."""
    distances = grid.positions(times)
    rows = np.rint(distances).astype(np.int64)
    distances -= rows
    if distances.any():
        if (between := np.abs(distances) > JITTER).any():
            raise OffGridError(grid, int(times[between.argmax()]), int(between.argmax()))
        moves = np.abs(times - grid.times(rows))
        adjustments.snapped += int(np.count_nonzero(moves))
        adjustments.farthest = max(adjustments.farthest, int(moves.max()))
    return rows


def merge_repeats(
    grid: Grid, rows: Ints, values: Floats, adjustments: Adjustments, combine: Combine | None = None
) -> tuple[Ints, Floats]:
    """One line of values for each of the sorted `rows`. Unless they are to be combined, repeats must agree."""
    if (is_new := rows[1:] != rows[:-1]).all():
        return rows, values
    starts = np.flatnonzero(np.append(True, is_new))
    if combine is not None:
        return rows[starts], combine(values, starts)
    lowest, highest = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    if (differing := np.argwhere(lowest < highest)).size:
        run, column = differing[0]
        cells = np.where(rows == rows[starts[run]], values[:, column], np.nan)
        times = grid.times(rows[starts[differing[:, 0]]])
        raise RepeatError(grid, times, int(np.nanargmin(cells)), int(np.nanargmax(cells)))
    adjustments.merged += len(rows) - len(starts)
    return rows[starts], lowest

"""Rows with times, placed on a grid."""

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.errors import InputError, Notice
from eventcast.history.grid import Grid
from eventcast.history.times import format_time

JITTER = 0.25  # of a step


def place_rows(grid: Grid, times: Ints, values: Floats) -> tuple[Ints, Floats, list[Notice]]:
    """Sorted, distinct row numbers and their values. Jitter is snapped and identical repeats collapse."""
    positions = grid.positions(times)
    rows = np.rint(positions).astype(np.int64)
    distance = np.abs(positions - rows)
    if (distance > JITTER).any():
        time = format_time(int(times[distance.argmax()]), grid.clock)
        raise InputError(f"the time {time} is between the steps of {grid.step} that the other rows follow")
    notices = []
    if snapped := np.count_nonzero(distance):
        notices.append(Notice("times_snapped", f"{snapped} times were moved to the nearest step of {grid.step}"))
    order = np.argsort(rows, kind="stable")
    rows, values = rows[order], values[order]
    repeat = np.flatnonzero(rows[1:] == rows[:-1]) + 1
    same = (values[repeat] == values[repeat - 1]) | (np.isnan(values[repeat]) & np.isnan(values[repeat - 1]))
    if not same.all():
        time = format_time(grid.time(int(rows[repeat[~same.all(1)][0]])), grid.clock)
        raise InputError(f"the time {time} appears more than once, with different values")
    return np.delete(rows, repeat), np.delete(values, repeat, axis=0), notices

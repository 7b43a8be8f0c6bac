"""The calendar in local time: its cycles, features of them, and the times of the week."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Literal

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.data.clock import DAY, HOUR, MINUTE, Clock
from eventcast.data.grid import Grid
from eventcast.data.step import Step

Cycle = Literal["hour", "day", "week", "year"]

PERIODS: dict[Cycle, int] = {"hour": HOUR, "day": DAY, "week": 7 * DAY, "year": round(365.2425 * DAY)}
HARMONICS: dict[Cycle, tuple[int, ...]] = {"hour": (1, 2), "day": (1, 2, 3, 4, 6, 8), "year": (1,)}
_WEEKDAYS = np.column_stack([np.eye(7), np.arange(7) >= 5]).astype(np.float32)
_LONGEST_SEASON = 2100  # steps: a week of five-minute ones
_THURSDAY = 3  # 1970-01-01
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_FINEST = 15 * MINUTE
_FIRST_MONDAY = 4 * DAY  # 1970-01-05


def cycles_for(clock: Clock, step_length: float, span: float) -> tuple[Cycle, ...]:
    """The cycles that a step can resolve and that the data covers more than once."""
    if clock.numbered:
        return ()
    return tuple(cycle for cycle, period in PERIODS.items() if 2 * step_length <= period <= span / 1.5)


def calendar_features(
    wall: Ints, cycles: Sequence[Cycle], harmonics: Mapping[Cycle, Sequence[int]] = HARMONICS
) -> Floats:
    """[..., F] float32: the weekday and a weekend flag for the week, Fourier terms for the other cycles."""
    parts = [np.empty((*wall.shape, 0), np.float32)]
    for cycle in cycles:
        if cycle == "week":
            parts.append(_WEEKDAYS[(wall // DAY + _THURSDAY) % 7])
        else:
            turn = (wall % PERIODS[cycle] * (2 * np.pi / PERIODS[cycle])).astype(np.float32)
            angles = turn[..., None] * np.array(harmonics[cycle], np.float32)
            parts += [np.sin(angles), np.cos(angles)]
    return np.concatenate(parts, axis=-1)


def calendar_width(cycles: Sequence[Cycle]) -> int:
    return int(calendar_features(np.zeros(1, np.int64), cycles).shape[-1])


@lru_cache(maxsize=64)
def seasons_for(clock: Clock, step: Step) -> tuple[float, ...]:
    """The two shortest cycles that matter at this step, in steps. They need not be whole numbers."""
    cycles = [cycle for cycle in PERIODS if cycle != "hour" or 2 * DAY / step.length > _LONGEST_SEASON]
    lengths = (round(length, 4) for length in _steps_in(clock, step, cycles))
    return tuple(length for length in lengths if 2 <= length <= _LONGEST_SEASON)[:2]


def whole_seasons(
    clock: Clock, step: Step, cycles: Sequence[Cycle] = tuple(PERIODS), longest: int = _LONGEST_SEASON
) -> list[int]:
    """The cycles that are a whole number of steps, or nearly so, and can therefore serve as lags."""
    lengths = _steps_in(clock, step, cycles)
    return [round(steps) for steps in lengths if 1.5 < steps <= longest and abs(round(steps) / steps - 1) < 0.005]


def _steps_in(clock: Clock, step: Step, cycles: Sequence[Cycle]) -> list[float]:
    return [] if clock.numbered else [PERIODS[cycle] / step.length for cycle in cycles]


def has_week(grid: Grid) -> bool:
    return not grid.clock.numbered and grid.step.length < 7 * DAY


def week_slots(grid: Grid, rows: Ints) -> Ints:
    """The day of the week for daily steps; for shorter ones the hour of the week, or its quarter of an hour."""
    return (grid.clock.wall(grid.times(rows)) - _FIRST_MONDAY) % (7 * DAY) // _slot_length(grid)


def slot_name(grid: Grid, slot: int) -> str:
    day, time = divmod(slot * _slot_length(grid), DAY)
    if _slot_length(grid) == DAY:
        return WEEKDAYS[day]
    return f"{WEEKDAYS[day]} {time // HOUR:02}:{time % HOUR // MINUTE:02}"


def _slot_length(grid: Grid) -> int:
    if grid.step.length >= DAY:
        return DAY
    return HOUR if grid.step.length >= HOUR else _FINEST

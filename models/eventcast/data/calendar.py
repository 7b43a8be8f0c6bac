"""Calendar features, in local time."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.data.clock import DAY, HOUR, Clock

Cycle = Literal["hour", "day", "week", "year"]

PERIODS: dict[Cycle, int] = {"hour": HOUR, "day": DAY, "week": 7 * DAY, "year": round(365.2425 * DAY)}
HARMONICS: dict[Cycle, tuple[int, ...]] = {"hour": (1, 2), "day": (1, 2, 3, 4, 6, 8), "year": (1,)}
_WEEKDAYS = np.column_stack([np.eye(7), np.arange(7) >= 5]).astype(np.float32)
_THURSDAY = 3  # 1970-01-01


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

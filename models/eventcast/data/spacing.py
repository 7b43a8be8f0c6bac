"""The step and the grid that a series' times follow, despite gaps and jitter."""

import numpy as np

from eventcast.arrays import Ints
from eventcast.data.alignment import JITTER
from eventcast.data.clock import DAY, HOUR, MINUTE, SECOND, Clock
from eventcast.data.grid import Grid, days_of_month
from eventcast.data.step import Step

_ROUND = (DAY, HOUR, 15 * MINUTE, 5 * MINUTE, MINUTE, 10 * SECOND, SECOND, *(10**power for power in range(5, -1, -1)))
_MONTH = Step(1, "month").length
_SAMPLE = 100_000


def infer_step(instants: Ints, ids: Ints, clock: Clock) -> Step | None:
    """From times sorted by id and then by time. None when no id has two."""
    pairs = np.flatnonzero((ids[1:] == ids[:-1]) & (instants[1:] != instants[:-1]))
    if not pairs.size:
        return None
    if len(pairs) > _SAMPLE:  # at random, since a stride could fall in with the data's own rhythm
        pairs = np.random.default_rng(0).choice(pairs, _SAMPLE)
    before, after = instants[pairs], instants[pairs + 1]
    gap = _usual_gap(after - before)
    if clock.numbered or gap < DAY - HOUR:
        return Step(gap)
    wall_gaps = clock.wall(after) - clock.wall(before)
    if (wall_gaps % DAY).any() and not ((after - before) % gap).any() and gap < 27 * DAY:
        return Step(gap)  # say, midnight UTC all year round, seen from a zone with daylight saving
    return _calendar_step(wall_gaps, clock.wall(np.union1d(before, after)))


def _usual_gap(gaps: Ints) -> int:
    """The shortest gap that is common. Longer ones are missing rows, and far shorter ones are repeats."""
    gaps = gaps[gaps >= np.quantile(gaps, 0.75, method="lower") / 50]
    shortest = np.quantile(gaps, 0.1, method="lower")
    alike = gaps[(gaps >= shortest / 1.4) & (gaps <= shortest * 1.45)]
    gap = _consensus(alike)
    if gap is None:
        gap = _roundest(float(alike.mean()), max(0.01 * alike.mean(), 2 * alike.std() / np.sqrt(len(alike))))
    # Few rows, such as those at 0, 2 and 5 o'clock, may show no single step at all.
    between = np.abs(gaps / gap - np.rint(gaps / gap)) > JITTER
    divisor = int(np.gcd.reduce(gaps))
    return divisor if between.mean() > 0.1 and 4 * divisor >= gap else gap


def _calendar_step(gaps: Ints, wall: Ints) -> Step:
    gap = _usual_gap(gaps[gaps > 0])
    days, months = round(gap / DAY), round(gap / _MONTH)
    if months and abs(gap - months * _MONTH) <= 3.5 * DAY:
        day, length = days_of_month(wall)
        if (np.rint(gaps / DAY) % days).any() or (day == np.minimum(day.max(), length)).all():
            return Step(months, "month")
    if gap % DAY and (abs(gap - days * DAY) > HOUR or not (gaps % gap).any()):
        return Step(gap)
    dates = (wall // DAY).astype("datetime64[D]")
    if days == 1 and len(dates) > 5 and np.is_busday(dates).all():
        return Step(1, "business_day")
    return Step(days, "day")


def fit_grid(clock: Clock, step: Step, instants: Ints) -> Grid:
    """The grid that the times follow, with row 0 nearest to the latest of them."""
    if step.unit == "microsecond":
        return Grid(clock, step, _latest_beat(instants, step.count))
    wall = clock.wall(instants)
    period = DAY * (step.count if step.unit == "day" else 1)
    latest = _latest_beat(wall, period)
    if len(instants) == 1:
        return Grid.through(clock, step, int(instants[0]))
    return Grid.at_wall(clock, step, latest, latest + np.rint((wall - latest) / period).astype(np.int64) * period)


def _latest_beat(times: Ints, period: int) -> int:
    """The latest time without its jitter: where most rows agree exactly, or else the roundest time they surround."""
    latest = int(times.max())
    phases = (times - latest) % period
    if not phases.any():
        return latest
    centre = round(np.angle(np.exp(phases * (2j * np.pi / period)).mean()) * period / (2 * np.pi))
    shifts = (phases - centre + period // 2) % period - period // 2 + centre
    if (shift := _consensus(shifts)) is not None:
        return latest + shift
    low, middle, high = np.quantile(shifts, [0.1, 0.5, 0.9])
    return _roundest(latest + round(middle), min(max(high - low, period / 200), period * JITTER / 2))


def _consensus(values: Ints) -> int | None:
    """The value that more than half have, if there is one."""
    middle = int(np.partition(values, len(values) // 2)[len(values) // 2])
    return middle if 2 * np.count_nonzero(values == middle) > len(values) else None


def _roundest(value: float, tolerance: float) -> int:
    rounded = (round(value / unit) * unit for unit in _ROUND)
    return next((near for near in rounded if abs(near - value) <= tolerance), round(value))

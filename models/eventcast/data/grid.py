"""Evenly stepped times, and positions along them."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.data.clock import DAY, Clock
from eventcast.data.step import Step

_NEW_YEAR_MONDAY = np.array(["2001-01-01"], "datetime64[us]").view(np.int64)


@dataclass(frozen=True)
class Grid:
    """Row 0 is at `anchor`. Monthly rows fall on `day_of_month`, or on the last day of a shorter month."""

    clock: Clock
    step: Step
    anchor: int
    day_of_month: int = 0
    # For calendar steps, row 0 by the wall clock. The anchor cannot tell it on a day whose midnight is skipped.
    wall_anchor: int = 0

    def __hash__(self) -> int:
        """Quicker than a hash of every field, and as good: grids that are used together differ in their anchors."""
        return hash(self.anchor)

    @classmethod
    def through(cls, clock: Clock, step: Step, anchor: int, others: Ints | None = None) -> "Grid":
        """The grid through `anchor`. Other times on it tell the 28th or the 30th of each month from month ends."""
        if step.unit == "microsecond":
            return cls(clock, step, anchor)
        just_before, wall = clock.wall(np.array([anchor - 1, anchor])).tolist()
        if just_before // DAY < wall // DAY:  # the day's first instant
            wall -= wall % DAY
        return cls.at_wall(clock, step, wall, None if others is None else clock.wall(others))

    @classmethod
    def at_wall(cls, clock: Clock, step: Step, wall: int, others: Ints | None = None) -> "Grid":
        """As `through`, for wall times. Row 0 moves to the nearest day before or after that is on the calendar."""
        day = _day_of_month(np.append(wall, others if others is not None else wall)) if step.unit == "month" else 0
        return cls(clock, step, int(clock.instants(np.array([wall]))[0]), day, wall).moved(0)

    @classmethod
    def round(cls, clock: Clock, step: Step) -> "Grid":
        """The grid on round local times: midnights, Mondays, firsts of the month."""
        return cls.at_wall(clock, step, 0 if clock.numbered else int(_NEW_YEAR_MONDAY[0]))

    def moved(self, rows: int) -> "Grid":
        """The same grid, with row 0 where row `rows` was."""
        if self.step.unit == "microsecond":
            return Grid(self.clock, self.step, self.time(rows))
        return _moved_by_calendar(self, int(rows))

    def time(self, row: int) -> int:
        if self.step.unit == "microsecond":
            return int(self.anchor + row * self.step.count)
        return _moved_by_calendar(self, int(row)).anchor

    def position(self, instant: int) -> float:
        return _position(self, int(instant))

    def times(self, rows: Ints) -> Ints:
        if self.step.unit == "microsecond":
            return self.anchor + rows.astype(np.int64, copy=False) * self.step.count
        return self.clock.instants(self._walls(rows))

    def positions(self, instants: Ints) -> Floats:
        estimate = (instants - self.anchor) / self.step.length
        if self.step.unit == "microsecond" or not instants.size:
            return estimate
        # The mean step length misses by under three rows, even across a weekend.
        lowest, highest = int(estimate.min()) - 4, int(estimate.max()) + 4
        if highest - lowest <= 7 * instants.size + 1000:
            rows = np.arange(lowest, highest + 1)
        else:
            rows = np.unique(np.rint(estimate).astype(np.int64)[..., None] + np.arange(-3, 4))
        return np.interp(instants - self.anchor, self.times(rows) - self.anchor, rows)

    def instants(self, positions: Floats) -> Ints:
        if self.step.unit == "microsecond":
            return self.anchor + np.rint(positions.astype(np.float64) * self.step.count).astype(np.int64)
        rows = np.floor(positions).astype(np.int64)
        start, end = self.times(rows), self.times(rows + 1)
        return start + np.rint((positions - rows) * (end - start)).astype(np.int64)

    def _walls(self, rows: Ints) -> Ints:
        units = rows.astype(np.int64, copy=False) * self.step.count
        if self.step.unit == "day":
            return self.wall_anchor + units * DAY
        day, time_of_day = divmod(self.wall_anchor, DAY)
        date = np.datetime64(day, "D")
        if self.step.unit == "business_day":
            dates = np.busday_offset(date, units, roll="backward")
        else:
            months = date.astype("datetime64[M]") + units
            last = (months + 1).astype("datetime64[D]") - 1
            dates = np.minimum(months.astype("datetime64[D]") + (self.day_of_month - 1), last)
        return np.asarray(dates.astype(np.int64) * DAY + time_of_day)


# Most ids of a file share a few grids, and the calendar is slow for one time.


@lru_cache(maxsize=4096)
def _moved_by_calendar(grid: Grid, rows: int) -> Grid:
    wall = grid._walls(np.array([rows]))
    return Grid(grid.clock, grid.step, int(grid.clock.instants(wall)[0]), grid.day_of_month, int(wall[0]))


@lru_cache(maxsize=4096)
def _position(grid: Grid, instant: int) -> float:
    return float(grid.positions(np.array([instant]))[0])


def days_of_month(wall: Ints) -> tuple[Ints, Ints]:
    """Each time's day of the month, and the length of its month."""
    dates = (wall // DAY).astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    return (dates - months).astype(np.int64) + 1, ((months + 1).astype("datetime64[D]") - months).astype(np.int64)


def _day_of_month(wall: Ints) -> int:
    """The day that explains most of the times; the later one in a tie, so that a lone 30 April is a month end."""
    days, lengths = days_of_month(wall)
    votes = np.bincount(days, minlength=32) + np.append(
        0, np.bincount(days[days == lengths], minlength=32).cumsum()[:-1]
    )
    return 31 - int(votes[::-1].argmax())

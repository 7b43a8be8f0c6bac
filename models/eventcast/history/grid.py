"""Evenly stepped times, and positions along them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.history.clock import DAY, Clock
from eventcast.history.step import Step


@dataclass(frozen=True)
class Grid:
    """Row 0 is at `anchor`. Monthly rows fall on `day_of_month`, or on the last day of a shorter month."""

    clock: Clock
    step: Step
    anchor: int
    day_of_month: int = 0

    @classmethod
    def through(cls, clock: Clock, step: Step, anchor: int, others: Ints | None = None) -> Self:
        """The grid through `anchor`. Other times on it tell the 28th or the 30th of each month from month ends."""
        if step.unit != "month":
            return cls(clock, step, anchor)
        known = np.array([anchor]) if others is None else np.append(others, anchor)
        dates = (clock.wall(known) // DAY).astype("datetime64[D]")
        months = dates.astype("datetime64[M]")
        days = (dates - months).astype(np.int64) + 1
        inner = days[(dates + 1).astype("datetime64[M]") == months]
        return cls(clock, step, anchor, int(np.bincount(inner).argmax()) if inner.size else 31)

    def moved(self, rows: int) -> Self:
        """The same grid, with row 0 where row `rows` was."""
        return replace(self, anchor=self.time(rows))

    def time(self, row: int) -> int:
        return int(self.times(np.array([row]))[0])

    def times(self, rows: Ints) -> Ints:
        units = rows.astype(np.int64) * self.step.count
        if self.step.unit == "microsecond":
            return self.anchor + units
        day, time_of_day = divmod(int(self.clock.wall(np.array([self.anchor]))[0]), DAY)
        date = np.datetime64(day, "D")
        if self.step.unit == "day":
            dates = date + units
        elif self.step.unit == "business_day":
            dates = np.busday_offset(date, units, roll="backward")
        else:
            months = date.astype("datetime64[M]") + units
            last = (months + 1).astype("datetime64[D]") - 1
            dates = np.minimum(months.astype("datetime64[D]") + (self.day_of_month - 1), last)
        return self.clock.instants(dates.astype(np.int64) * DAY + time_of_day)

    def positions(self, instants: Ints) -> Floats:
        estimate = (instants - self.anchor) / self.step.length
        if self.step.unit == "microsecond" or not instants.size:
            return estimate
        # The mean step length misses by under three rows, even across a weekend.
        rows = np.unique(np.unique(np.rint(estimate).astype(np.int64))[:, None] + np.arange(-3, 4))
        return np.interp(instants - self.anchor, self.times(rows) - self.anchor, rows)

    def instants(self, positions: Floats) -> Ints:
        if self.step.unit == "microsecond":
            return self.anchor + np.rint(positions * self.step.count).astype(np.int64)
        rows = np.floor(positions).astype(np.int64)
        start, end = self.times(rows), self.times(rows + 1)
        return start + np.rint((positions - rows) * (end - start)).astype(np.int64)

"""What the per-series forecasters are given. R is the number of regressors."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from eventcast.arrays import Bools, Floats, Ints
from eventcast.data.clock import DAY


@dataclass(frozen=True)
class SeriesWindow:
    """One series, from its first observed row. Arrays of O rows hold the observed rows only."""

    observed: Ints  # [O]
    covariates: Floats  # [L + H, K]
    events: Floats  # [L + H, R - K]
    ticks: Floats  # [L + H] steps after the last past row, by the wall clock, so that seasons follow a clock change
    weekend: Bools | None  # [L + H], for steps of under a day
    seasons: tuple[float, ...]
    horizon: int
    days: Ints | None = None  # [L + H] since 1970, for steps of a day

    @cached_property
    def regressors(self) -> Floats:
        return np.hstack([self.covariates, self.events])

    @property
    def whole_season(self) -> float | None:
        """The longest that is a whole number of rows and has been seen thrice."""
        return max((one for one in self.seasons if one.is_integer() and 3 * one <= self.observed[-1]), default=None)

    def only(self, kept: Bools) -> Self:
        """With those of the observed rows, from the first of them."""
        observed = self.observed[kept]
        by_row = {name: getattr(self, name) for name in ("covariates", "events", "ticks", "weekend", "days")}
        later = {name: rows[observed[0] :] for name, rows in by_row.items() if rows is not None}
        return replace(self, observed=observed - observed[0], **later)


@dataclass(frozen=True)
class SeriesWindows:
    """NaN marks a gap, and pads a short history on the left."""

    past: Floats  # [B, L]
    regressors: Floats  # [B, L + H, R]
    walls: Ints | None  # [B, L + H]
    seasons: tuple[float, ...]  # in steps, shortest first
    horizon: int
    event_columns: int = 0  # the last so many regressors are sums over events: they have a prior of their own

    def since(self, index: int, first: int) -> SeriesWindow:
        observed = np.flatnonzero(np.isfinite(self.past[index, first:]))
        regressors = self.regressors[index, first:].astype(np.float64)
        covariates, events = np.hsplit(regressors, [regressors.shape[1] - self.event_columns])
        weekend = days = None
        if self.walls is not None and len(self.seasons) > 1 and self.seasons[1] == 7 * self.seasons[0]:
            weekend = ~np.is_busday((self.walls[index, first:] // DAY).astype("datetime64[D]"))
        if self.walls is not None and np.median(np.diff(self.walls[index])) == DAY:
            days = self.walls[index, first:] // DAY
        ticks = self._ticks(index)[first:]
        return SeriesWindow(observed, covariates, events, ticks, weekend, self.seasons, self.horizon, days)

    def _ticks(self, index: int) -> Floats:
        context = self.past.shape[1]
        rows = np.arange(1.0 - context, self.horizon + 1)
        if self.walls is None:
            return rows
        walls = self.walls[index]
        step = np.median(np.diff(walls))
        if not 0 < step < DAY:
            return rows
        return np.asarray((walls - walls[context - 1]) / step)


def phases_of(ticks: Floats, season: float) -> Ints:
    """Each row's place in the cycle. A year of weeks is no whole number, so earlier years go to the nearest week."""
    return np.asarray(np.rint(ticks % season).astype(np.int64) % round(season))


def flags_of(regressors: Floats) -> Bools:
    """[flags, rows] where each column that takes just two values, past and future, has its higher one."""
    high = regressors == np.fmax.reduce(regressors)
    low = (regressors == np.fmin.reduce(regressors)) | np.isnan(regressors)
    return np.asarray(high.T[(high ^ low).all(axis=0)])


def explains(regressors: Floats, marked: Bools, share: float = 0.5) -> bool:
    """Whether one of the [rows, R] regressors accounts for this share of what sets the marked rows apart."""
    columns = np.nan_to_num(regressors - regressors[0])
    columns /= np.abs(columns).max(axis=0) + 1e-300
    columns -= columns.mean(axis=0)
    return bool(((marked @ columns) ** 2 > share * marked.var() * len(marked) * (columns**2).sum(axis=0) + 1e-9).any())

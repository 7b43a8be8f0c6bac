"""What the per-series forecasters are given. R is the number of regressors."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from eventcast.arrays import Array, Bools, Floats, Ints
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
        return np.concatenate([self.covariates, self.events], axis=1)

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
        observed = np.isfinite(self.past[index, first:]).nonzero()[0]
        regressors = self.regressors[index, first:].astype(np.float64)
        split, context = regressors.shape[1] - self.event_columns, self.past.shape[1]
        ticks: Floats = np.arange(first + 1.0 - context, self.horizon + 1)
        weekend = days = None
        if self.walls is not None:
            walls = self.walls[index]
            step = quantile_of(walls[1:] - walls[:-1], 0.5)
            if len(self.seasons) > 1 and self.seasons[1] == 7 * self.seasons[0]:
                weekend = ~np.is_busday((walls[first:] // DAY).astype("datetime64[D]"))
            if step == DAY:
                days = walls[first:] // DAY
            elif 0 < step < DAY:
                ticks = (walls[first:] - walls[context - 1]) / step
        covariates, events = regressors[:, :split], regressors[:, split:]
        return SeriesWindow(observed, covariates, events, ticks, weekend, self.seasons, self.horizon, days)


def quantile_of(values: Array, level: float) -> float:
    """NumPy's own takes ten times as long on so few."""
    ordered, (below, share) = np.sort(values), divmod(level * (len(values) - 1), 1)
    low, high = ordered.item(int(below)), ordered.item(min(int(below) + 1, len(values) - 1))
    return float(low + (high - low) * share)


def phases_of(ticks: Floats, season: float) -> Ints:
    """Each row's place in the cycle. A year of weeks is no whole number, so earlier years go to the nearest week."""
    return np.asarray(np.rint(ticks % season).astype(np.int64) % round(season))


def flags_of(regressors: Floats) -> Bools:
    """[flags, rows] where each column that takes just two values, past and future, has its higher one."""
    columns = regressors.T.copy()
    high = columns == np.fmax.reduce(columns, axis=1, keepdims=True)
    low = (columns == np.fmin.reduce(columns, axis=1, keepdims=True)) | np.isnan(columns)
    return np.asarray(high[(high ^ low).all(axis=1)])


def explains(regressors: Floats, marked: Bools, share: float = 0.5) -> bool:
    """Whether one of the [rows, R] regressors accounts for this share of what sets the marked rows apart."""
    if not regressors.size:
        return False
    columns = np.nan_to_num(regressors - regressors[0])
    columns /= np.abs(columns).max(axis=0) + 1e-300
    columns -= columns.mean(axis=0)
    return bool(((marked @ columns) ** 2 > share * marked.var() * len(marked) * (columns**2).sum(axis=0) + 1e-9).any())

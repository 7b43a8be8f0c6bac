"""What the per-series forecasters are given. R is the number of regressors."""

from dataclasses import dataclass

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
        weekend = None
        if self.walls is not None and len(self.seasons) > 1 and self.seasons[1] == 7 * self.seasons[0]:
            weekend = ~np.is_busday((self.walls[index, first:] // DAY).astype("datetime64[D]"))
        return SeriesWindow(
            observed, covariates, events, self._ticks(index)[first:], weekend, self.seasons, self.horizon
        )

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

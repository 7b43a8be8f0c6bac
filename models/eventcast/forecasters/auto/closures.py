"""Times of the day or the week at which a type never happens, as when an office is shut."""

import numpy as np

from eventcast.arrays import Bools, Floats
from eventcast.forecasters.statistical.windows import phases_of

DOUBT = 10.0  # minus the log-odds of a closure before any evidence, allowing for the many stretches that are tried
A_CYCLE = 3.0  # the most evidence that one cycle's events can give, since they may be one burst
LEAST_CYCLES = 2


def openness(counts: Floats, ticks: Floats, seasons: tuple[float, ...]) -> Floats:
    """[T] from nearly 0 where a type has never happened, to 1. The [L] counts are NaN where the log says nothing."""
    factors = np.ones(len(ticks))
    rows = np.flatnonzero(~np.isnan(counts))
    busy = rows[counts[rows] > 0]
    for season in seasons:
        if not season.is_integer() or len(rows) < LEAST_CYCLES * season or not busy.size:
            continue
        phases = phases_of(ticks, season)
        runs = _empty_runs(np.bincount(phases[busy], minlength=round(season)) == 0)[phases]
        shares = np.bincount(runs[rows], minlength=runs.max() + 1) / len(rows)
        cycles = len(np.unique(ticks[busy] // seasons[0]))
        # The chance that all the busy steps would miss a run.
        evidence = np.minimum(-len(busy) * np.log1p(-np.minimum(shares, 1 - 1e-9)), A_CYCLE * cycles)
        still_open = 1 / (1 + np.exp(np.minimum(evidence - DOUBT, 50)))
        # Half an event in all the time that the run was seen, as a share of the mean rate.
        left = np.minimum(0.5 / (shares * counts[rows].sum() + 1e-9), 1)
        factors = np.minimum(factors, np.where(runs, (left + still_open * (1 - left))[runs], 1))
    return factors


def _empty_runs(empty: Bools) -> np.ndarray:
    """A number from 1 for each run of empty phases around the cycle, and 0 for the other phases."""
    runs = np.cumsum(empty & ~np.roll(empty, 1))
    return np.asarray(np.where(runs, runs, runs[-1]) * empty)

"""A forecast that has no other causes left in it, parted into its level and its seasons."""

import numpy as np

from eventcast.arrays import Floats
from eventcast.data.calendar import seasons_for
from eventcast.data.spec import Spec
from eventcast.forecasters.auto.series import strongest_cycle

LEAST_CYCLES = 2  # that a history must hold
YEARLY_WAVES = 4
SETTLING = 4  # a level may settle within a horizon, with a time constant that is this many times shorter


def without_seasons(spec: Spec, pasts: Floats, forecasts: Floats) -> Floats:
    """[V, H] the level: a smooth curve through each forecast less the seasonal pattern of its [V, L] past.

    A horizon may be shorter than a cycle, so the forecast alone cannot tell a season from the level.
    """
    levels, horizon = forecasts.copy(), forecasts.shape[1]
    steps = np.arange(horizon) / horizon
    curves = np.column_stack([np.ones(horizon), steps, np.exp(-SETTLING * steps)])
    for level, past in zip(levels, pasts, strict=True):
        if not (seen := np.flatnonzero(~np.isnan(past))).size:
            continue
        cycles = strongest_cycle(past) if spec.numbered else seasons_for(spec.clock, spec.spacing)
        if cycles := tuple(cycle for cycle in cycles if LEAST_CYCLES * cycle <= seen[-1] - seen[0] + 1):
            rows = np.arange(len(past) + horizon)
            left = past - past[seen].mean()
            for cycle in cycles:
                pattern = _pattern(left, cycle)[np.rint(rows % cycle).astype(np.int64) % round(cycle)]
                left, level[:] = left - pattern[: len(past)], level - pattern[len(past) :]
            level[:] = level[0] + curves @ np.linalg.lstsq(curves, level - level[0], rcond=None)[0]
    return levels


def _pattern(past: Floats, cycle: float) -> Floats:
    """By phase, the departure from the moving average, with extremes cut, and shrunk as far as it may be noise."""
    period, seen = round(cycle), np.flatnonzero(~np.isnan(past))
    stretch = np.interp(np.arange(seen[0], seen[-1] + 1), seen, past[seen])
    averages = np.convolve(stretch, np.full(period, 1 / period), "valid")
    departures = past[seen] - np.interp(seen - seen[0], np.arange(len(averages)) + (period - 1) / 2, averages)
    phases = np.rint(seen % cycle).astype(np.int64) % period
    counts = np.bincount(phases, minlength=period)
    medians = departures[np.lexsort((departures, phases))][
        np.minimum(counts.cumsum() - counts + counts // 2, len(seen) - 1)
    ]
    noise = departures - medians[phases]
    noise = noise.clip(*np.quantile(noise, (0.1, 0.9)))
    pattern = np.bincount(phases, medians[phases] + noise, period) / np.maximum(counts, 1)
    pattern = np.where(counts, pattern - pattern[counts > 0].mean(), 0)
    if not cycle.is_integer():  # a year, whose few repeats would take a holiday for a season
        pattern = np.fft.irfft(np.fft.rfft(pattern)[: YEARLY_WAVES + 1], period)
        noise = noise * np.sqrt(2 * YEARLY_WAVES / period)
    return pattern * max(1 - 2 * noise.var() / counts.mean() / (pattern.var() + 1e-300), 0)

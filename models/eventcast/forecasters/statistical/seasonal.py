"""The same time in earlier cycles, moved by how far the newest rows have been from theirs."""

from dataclasses import replace

import numpy as np

from eventcast.arrays import Floats, Ints, clamp
from eventcast.forecasters.statistical.outliers import excess
from eventcast.forecasters.statistical.point_forecast import PointForecast
from eventcast.forecasters.statistical.settings import SeasonalSettings
from eventcast.forecasters.statistical.smoothing import smooth

_LEAST_DEVIATIONS = 3


def repeat_cycles(
    values: Floats, observed: Ints, steps: int, seasons: tuple[float, ...], settings: SeasonalSettings
) -> PointForecast | None:
    """By the season that has repeated best. None if no season has been seen to repeat."""
    rows = int(observed[-1]) + 1
    filled = np.interp(np.arange(rows), observed, values)
    usable = [season for season in seasons if np.count_nonzero(observed > season) >= _LEAST_DEVIATIONS]
    if not usable:
        return None
    profiles = [_profile(filled, steps, _lags(season, seasons[0], rows + steps), settings) for season in usable]
    compared = observed > usable[-1]
    misses = [np.abs(_centred(values[compared] - profile[observed[compared]])).mean() for profile in profiles]
    profile = profiles[int(np.argmin(misses))]
    deviations = values - profile[observed]
    deviations = deviations[np.isfinite(deviations)]
    outliers = excess(deviations, settings.outliers)
    forecast = smooth(deviations - outliers, steps, settings.deviations)
    return replace(
        forecast, mean=forecast.mean + profile[rows:], errors=forecast.errors + outliers[-len(forecast.errors) :]
    )


def _centred(deviations: Floats) -> Floats:
    return np.asarray(deviations - deviations.mean())


def _lags(season: float, shortest: float, most: int) -> Ints:
    """Whole cycles back. A year of days goes to the same weekday."""
    unit = shortest if shortest < season and float(shortest).is_integer() else 1
    cycles = np.arange(1, most / season + 2)
    return (np.rint(cycles * season / unit) * unit).astype(np.int64)


def _profile(filled: Floats, steps: int, lags: Ints, settings: SeasonalSettings) -> Floats:
    """[rows + steps]: for each row, the typical value of the latest known cycles before it; NaN in the first."""
    rows = np.arange(len(filled) + steps)
    nearest = np.searchsorted(lags, rows - len(filled), side="right")
    cycles = nearest + np.arange(settings.cycles)[:, None]
    sources = rows - lags[np.minimum(cycles, len(lags) - 1)]
    known = sources >= 0
    earlier = filled[np.maximum(sources, 0)]
    weights = np.where(known, settings.decay ** np.arange(settings.cycles)[:, None], 0.0)
    counts = known.sum(axis=0)
    ordered = np.sort(np.where(known, earlier, np.inf), axis=0)
    # Of three cycles or more, the highest and the lowest count as their neighbours.
    trimmed = clamp(earlier, ordered[1], ordered[np.maximum(counts - 2, 0), rows])
    mean = (weights * np.where(counts >= 3, trimmed, earlier)).sum(axis=0) / np.maximum(weights.sum(axis=0), 1)
    median = (ordered[(counts - 1) // 2, rows] + ordered[counts // 2, rows]) / 2
    median = np.where(counts > 0, median, np.nan)
    return np.asarray(mean + settings.median_share * (median - mean))

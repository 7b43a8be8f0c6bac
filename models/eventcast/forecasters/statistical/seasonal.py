"""The same time in earlier cycles, moved by how far the newest rows have been from theirs."""

import numpy as np

from eventcast.arrays import Bools, Floats, Ints, clamp
from eventcast.forecasters.statistical.ragged import at, by_row, newest
from eventcast.forecasters.statistical.settings import SeasonalSettings

_LEAST_DEVIATIONS = 3


def best_profiles(
    values: Floats, observed: Ints, counts: Ints, steps: int, seasons: tuple[float, ...], settings: SeasonalSettings
) -> tuple[Floats, Bools]:
    """[B, W + steps] by the season that has repeated best, and which of the `ragged` series have seen one repeat."""
    filled, firsts = by_row(values, observed, counts), observed[:, :1]
    ages, given = observed - firsts, newest(counts, values.shape[1])
    usable = (counts[:, None] >= _LEAST_DEVIATIONS) & (ages[:, -_LEAST_DEVIATIONS, None] > np.array(seasons))
    if not (seasons := seasons[: usable.sum(axis=1).max()]):
        return np.zeros((len(values), values.shape[1] + steps)), np.zeros(len(values), bool)
    most = values.shape[1] + steps
    profiles = [_profile(filled, firsts, steps, _lags(season, seasons[0], most), settings) for season in seasons]
    if len(seasons) == 1:
        return profiles[0], usable[:, 0]
    usable = usable[:, : len(seasons)]
    compared = given & (ages > (usable * seasons).max(axis=1, keepdims=True))
    count = np.maximum(compared.sum(axis=1, keepdims=True), 1)
    deviations = np.where(compared, values - np.array([at(profile, observed) for profile in profiles]), 0)
    misses = (np.abs(deviations - deviations.sum(axis=2, keepdims=True) / count) * compared).sum(axis=2)
    best = np.where(usable.T, misses, np.inf).argmin(axis=0)
    return np.array(profiles)[best, np.arange(len(values))], usable[:, 0]


def _lags(season: float, shortest: float, most: int) -> Ints:
    """Whole cycles back. A year of days goes to the same weekday."""
    unit = shortest if shortest < season and float(shortest).is_integer() else 1
    cycles = np.arange(1, most / season + 2)
    return (np.rint(cycles * season / unit) * unit).astype(np.int64)


def _profile(filled: Floats, firsts: Ints, steps: int, lags: Ints, settings: SeasonalSettings) -> Floats:
    """[B, W + steps]: for each row, the typical value of the latest known cycles before it; NaN in the first."""
    rows, cycles = np.arange(filled.shape[1] + steps), np.arange(min(settings.cycles, len(lags)))
    nearest = lags.searchsorted(rows - filled.shape[1], side="right")
    sources = rows - lags[np.minimum(nearest + cycles[:, None], len(lags) - 1)]
    known = sources >= firsts[..., None]  # [B, cycles, W + steps], the nearest first
    earlier, counts = filled.take(np.maximum(sources, 0), axis=1), known.sum(axis=1)
    ordered = np.where(known, earlier, np.inf).mT.copy()
    ordered.sort()
    starts = np.arange(0, ordered.size, len(cycles)).reshape(counts.shape)

    def ranked(ranks: Ints | int) -> Floats:
        return np.asarray(ordered.take(starts + np.maximum(ranks, 0)))

    # Of three cycles or more, the highest and the lowest count as their neighbours.
    low, high = np.where(counts >= 3, ranked(1), -np.inf), np.where(counts >= 3, ranked(counts - 2), np.inf)
    weights = settings.decay**cycles
    totals = np.maximum(np.append(0, weights.cumsum()), 1)[counts]
    mean = weights @ (clamp(earlier, low[:, None], high[:, None]) * known) / totals
    median = np.where(counts > 0, (ranked((counts - 1) // 2) + ranked(counts // 2)) / 2, np.nan)
    return np.asarray(mean + settings.median_share * (median - mean))

"""Days of the month and of the year on which a daily series has stood out every time."""

from functools import lru_cache

import numpy as np

from eventcast.arrays import Floats, Ints, clamp
from eventcast.forecasters.statistical.ragged import sliding
from eventcast.forecasters.statistical.settings import DateSettings
from eventcast.forecasters.statistical.windows import SeriesWindow, explains

_KEYS = 512  # more than any way of naming a day has names; the last one is for days that it does not name
_NORMAL_DECILE = 1.2816  # four fifths of a standard normal's sizes are smaller
_LEAST_ROWS = 56
_DAYS = 512  # days are named in blocks of this many, so that series of unequal lengths share the work


def date_flags(values: Floats, window: SeriesWindow, settings: DateSettings) -> Floats:
    """[L + H, dates], the clearest first. A day that one date accounts for is no evidence for another."""
    if window.days is None or len(values) < _LEAST_ROWS:
        return np.empty((len(window.ticks), 0))
    first = window.days.item(0) // _DAYS * _DAYS
    keys = _keys(first, (window.days.item(-1) // _DAYS + 1) * _DAYS).take(window.days - first, axis=1)
    past = keys.take(window.observed, axis=1).ravel()
    scores = clamp(_departures(values, window.days[window.observed] % 7, settings), -settings.clip, settings.clip)
    counts = np.bincount(past, minlength=len(keys) * _KEYS)
    counts[_KEYS - 1 :: _KEYS] = 0
    # No other date has been seen often enough to have the evidence.
    dates = (counts >= (settings.evidence / settings.clip) ** 2).nonzero()[0]
    flags, roots = [], np.sqrt(counts[dates])
    for _ in range(settings.most if dates.size else 0):
        evidence = np.abs(np.bincount(past, scores[None].repeat(len(keys), axis=0).ravel())[dates]) / roots
        if evidence.max() < settings.evidence:
            break
        best = dates[evidence.argmax()]
        flag = keys[best // _KEYS] == best
        scores[flag[window.observed]] = 0
        if not explains(window.regressors[window.observed], flag[window.observed], settings.explained):
            flags.append(flag)
    return np.array(flags, np.float64).reshape(-1, len(window.ticks)).T


def _departures(values: Floats, weekdays: Ints, settings: DateSettings) -> Floats:
    """From the weekday's usual value and the days around, in standard deviations."""
    half = settings.rows // 2

    def off_level(series: Floats) -> Floats:
        mirrored = np.concatenate([series[half:0:-1], series, series[-2 : -half - 2 : -1]])
        return np.asarray(series - np.sort(sliding(mirrored[None], settings.rows))[0, :, half])

    rough, counts = off_level(values), np.bincount(weekdays)
    order = rough.argsort()
    by_weekday = order[weekdays[order].astype(np.int8).argsort(kind="stable")]
    usual = rough[by_weekday[counts.cumsum() - counts + counts // 2]]
    departures = off_level(values - usual[weekdays])
    sizes = np.sort(np.abs(departures))
    return np.asarray(departures * _NORMAL_DECILE / max(sizes[int(0.8 * len(sizes))], sizes.sum() / len(sizes), 1e-9))


@lru_cache(maxsize=8)
def _keys(first: int, last: int) -> Ints:
    """[ways, days] each day's name in each way of naming it. No two ways share a number."""
    days = np.arange(first, last + 1).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    start, end = months.astype("datetime64[D]"), (months + 1).astype("datetime64[D]")
    since, left = (days - start).astype(np.int64), (end - days).astype(np.int64) - 1
    month, weekday, working = months.astype(np.int64) % 12, days.astype(np.int64) % 7, np.is_busday(days)
    novembers = (months - month + 10).astype("datetime64[D]")
    after = (days - np.busday_offset(novembers, 3, "forward", "Thu")).astype(np.int64)
    ways = [
        np.where((after >= 0) & (after <= 4), after, _KEYS - 1),  # Thanksgiving, to Black Friday's Monday
        since,
        left,
        np.where(working, np.busday_count(start, days), _KEYS - 1),
        np.where(working, np.busday_count(days, end), _KEYS - 1),
        since // 7 * 7 + weekday,  # the second Tuesday
        np.where(left < 7, weekday, _KEYS - 1),  # the last Friday
        month * 31 + since,
        month * 35 + since // 7 * 7 + weekday,  # the second Sunday of May
        np.where(left < 7, month * 7 + weekday, _KEYS - 1),
    ]
    return np.asarray(np.array(ways) + _KEYS * np.arange(len(ways))[:, None])

"""The seasonal-naive forecast: the value a season ago, spread by that rule's own past errors."""

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.backtest.outlook import LEVELS, SeriesOutlook
from eventcast.history.calendar import PERIODS
from eventcast.history.spec import Spec

LONGEST_SEASON = 2100  # rows: a week of five-minute steps
SHORTEST_MEMORY = 1500  # rows
MOST_ERRORS = 400  # for each step ahead


def seasons_of(spec: Spec) -> list[int]:
    """The calendar's cycles that are a whole number of steps, or nearly so."""
    lengths = [] if spec.numbered else [period / spec.spacing.length for period in PERIODS.values()]
    return [round(rows) for rows in lengths if 1.5 < rows <= LONGEST_SEASON and abs(round(rows) / rows - 1) < 0.005]


def seasonal_naive(past: Floats, seasons: list[int], horizon: int) -> SeriesOutlook:
    """From the [T, V] values up to the origin. A variable with no recent value gets NaN."""
    recent = past[-max([SHORTEST_MEMORY, *(4 * season for season in seasons)]) :]
    means, quantiles = zip(*(_forecast(column, seasons, horizon) for column in recent.T), strict=True)
    return SeriesOutlook(np.array(means), np.stack(quantiles, axis=1))


def _forecast(past: Floats, seasons: list[int], horizon: int) -> tuple[Floats, Floats]:
    """By whichever season has erred least so far. A season of one is the last value."""
    seen = np.flatnonzero(~np.isnan(past))
    if not seen.size:
        return np.full(horizon, np.nan), np.full((len(LEVELS), horizon), np.nan)
    past = past[seen[0] :]
    candidates = [1, *(season for season in seasons or _strongest_lag(past) if 2 * season <= len(past))]
    _, point, errors, columns = min((_rule(past, season, horizon) for season in candidates), key=lambda rule: rule[0])
    quantiles = point + _error_quantiles(errors)[:, columns]
    return point, np.maximum(quantiles, 0) if np.nanmin(past) >= 0 else quantiles


def _rule(past: Floats, season: int, horizon: int) -> tuple[float, Floats, Floats, Ints]:
    """The mean absolute error, the forecast, past errors by [target, lag], and the lag that each step ahead uses."""
    filled, ahead = _filled(past, season), np.arange(horizon)
    columns = ahead // season
    targets = np.flatnonzero(~np.isnan(past))
    targets = targets[np.unique(np.linspace(0, len(targets) - 1, MOST_ERRORS).astype(int))]
    sources = targets[:, None] - season * np.arange(1, columns[-1] + 2)
    errors = np.where(sources >= 0, past[targets, None] - filled[np.maximum(sources, 0)], np.nan)
    known = np.abs(errors[~np.isnan(errors)])
    return float(known.mean()) if known.size else np.inf, filled[-season:][ahead % season], errors, columns


def _filled(past: Floats, season: int) -> Floats:
    """Gaps take the latest value at the same point of the season, or failing that the latest of all."""
    rows = np.where(np.isnan(past), -1, np.arange(len(past)))
    by_season = np.pad(rows, (0, -len(rows) % season)).reshape(-1, season)
    same_phase = np.maximum.accumulate(by_season).ravel()[: len(rows)]
    return past[np.where(same_phase >= 0, same_phase, np.maximum.accumulate(rows))]


def _error_quantiles(errors: Floats) -> Floats:
    """[Q, lag]. A lag longer than the history borrows from the longest that has errors."""
    counts = np.count_nonzero(~np.isnan(errors), axis=0)
    ranks = (np.array(LEVELS)[:, None] * counts).astype(np.int64)
    quantiles = np.take_along_axis(np.sort(errors, axis=0), ranks, axis=0)
    return np.nan_to_num(quantiles[:, np.minimum(np.arange(len(counts)), max(int(np.count_nonzero(counts)) - 1, 0))])


def _strongest_lag(past: Floats) -> list[int]:
    """With no calendar to go by: the lag at which the changes resemble themselves most."""
    changes = np.nan_to_num(np.diff(past))
    if len(changes) < 12:
        return []
    likeness = np.fft.irfft(np.abs(np.fft.rfft(changes - changes.mean(), 2 * len(changes))) ** 2)
    return [2 + int(likeness[2 : len(changes) // 3].argmax())]

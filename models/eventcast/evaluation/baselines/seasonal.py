"""The seasonal-naive forecast: the value a season ago, spread by that rule's own past errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.data.meters import changes
from eventcast.data.track import latest
from eventcast.evaluation.predictions import LEVELS, SeriesForecast

SHORTEST_MEMORY = 1500  # rows
MOST_ERRORS = 400  # for each step ahead
FEWEST_CHANGES = 12  # to look for a season in


@dataclass(frozen=True)
class _Rule:
    """Repeating one season."""

    season: int
    point: Floats  # [H]
    errors: Floats  # [cases, lags] past errors, by how far back the rule had to look
    lags: Ints  # [H] the column of `errors` that each step ahead uses
    mean_error: float


def seasonal_naive(
    past: Floats, seasons: list[int], horizon: int, meters: Sequence[int] = (), stands_still: bool = False
) -> tuple[SeriesForecast, Floats]:
    """From the [T, V] values up to the origin; with each variable's scale, which is the rule's mean absolute error.

    A variable with no recent value gets NaN. `meters` are the columns of readings, and `stands_still` is theirs.
    """
    recent = past[-max([SHORTEST_MEMORY, *(4 * season for season in seasons)]) :]
    variables = past.shape[1]
    mean = np.full((variables, horizon), np.nan)
    quantiles = np.full((len(LEVELS), variables, horizon), np.nan)
    scales = np.full(variables, np.nan)
    for index, column in enumerate(recent.T):
        if np.isnan(column).all():
            continue
        if index in meters:
            rule = _meter_rule(column, seasons, horizon, stands_still)
            lowest = latest(column)
        else:
            rule = _best_rule(column, seasons, horizon)
            lowest = 0 if np.nanmin(column) >= 0 else -np.inf
        mean[index] = rule.point
        quantiles[:, index] = np.maximum(rule.point + _error_quantiles(rule.errors)[:, rule.lags], lowest)
        scales[index] = rule.mean_error
    return SeriesForecast(mean, quantiles), scales


def naive_paths(past: Floats, seasons: list[int], horizon: int) -> Floats:
    """[S, H] the rule's forecast plus its errors from each of some earlier origins. NaN if there is no value."""
    past = past[-max([SHORTEST_MEMORY, *(4 * season for season in seasons)]) :]
    if np.isnan(past).all():
        return np.full((1, horizon), np.nan)
    past = past[np.flatnonzero(~np.isnan(past))[0] :]
    rule = _best_rule(past, seasons, horizon)
    errors = _error_paths(past, rule.season, np.arange(horizon))
    errors = errors[~np.isnan(errors).any(1)]
    return np.maximum(
        rule.point + (errors if len(errors) else np.zeros((1, 1))), 0 if np.nanmin(past) >= 0 else -np.inf
    )


def _error_paths(past: Floats, season: int, ahead: Ints) -> Floats:
    """[origins, steps] NaN beyond the past's end."""
    filled = np.append(_filled(past, season), np.full(len(ahead), np.nan))
    starts = _thinned(np.arange(season, len(past)))[:, None]
    return np.asarray(filled[starts + ahead] - filled[starts - season + ahead % season])


def _meter_rule(readings: Floats, seasons: list[int], horizon: int, stands_still: bool) -> _Rule:
    """The last reading plus the rises of a season ago, with the errors of such sums from earlier origins."""
    rises = changes(readings, stands_still)
    if np.isnan(rises).all():
        rises = np.zeros(1)
    unread = 0 if stands_still else len(readings) - 1 - np.flatnonzero(~np.isnan(readings))[-1]
    rises = rises[np.flatnonzero(~np.isnan(rises))[0] : max(len(rises) - unread, 1)]
    ahead = np.arange(unread + horizon)
    rule = _best_rule(rises, seasons, len(ahead))
    errors = _error_paths(rises, rule.season, ahead).cumsum(1)
    point = latest(readings) + rule.point.cumsum()
    return _Rule(rule.season, point[unread:], errors, ahead[unread:], _mean_error(errors))


def _best_rule(past: Floats, seasons: list[int], horizon: int) -> _Rule:
    """Whichever season has erred least so far. A season of one is the last value."""
    observed = np.flatnonzero(~np.isnan(past))
    past = past[observed[0] :]
    targets = _thinned(observed - observed[0])
    candidates = [1, *(season for season in seasons or _strongest_lag(past) if 2 * season <= len(past))]
    return min((_rule(past, targets, season, horizon) for season in candidates), key=lambda rule: rule.mean_error)


def _rule(past: Floats, targets: Ints, season: int, horizon: int) -> _Rule:
    filled = _filled(past, season)
    lags, phases = np.divmod(np.arange(horizon), season)
    sources = targets[:, None] - season * np.arange(1, lags[-1] + 2)
    errors = np.where(sources >= 0, past[targets, None] - filled[np.maximum(sources, 0)], np.nan)
    return _Rule(season, filled[-season:][phases], errors, lags, _mean_error(errors))


def _thinned(rows: Ints) -> Ints:
    return rows if len(rows) <= MOST_ERRORS else rows[np.linspace(0, len(rows) - 1, MOST_ERRORS).astype(int)]


def _mean_error(errors: Floats) -> float:
    known = errors[~np.isnan(errors)]
    return float(np.abs(known).mean()) if known.size else np.inf


def _filled(past: Floats, season: int) -> Floats:
    """Gaps take the latest value at the same point of the season, or failing that the latest of all."""
    missing = np.isnan(past)
    if not missing.any():
        return past
    rows = np.where(missing, -1, np.arange(len(past)))
    by_season = np.append(rows, np.zeros(-len(rows) % season, np.int64)).reshape(-1, season)
    same_phase = np.maximum.accumulate(by_season).ravel()[: len(rows)]
    return past[np.where(same_phase >= 0, same_phase, np.maximum.accumulate(rows))]


def _error_quantiles(errors: Floats) -> Floats:
    """[Q, lags]. A lag longer than the history borrows from the longest that has errors."""
    counts = np.count_nonzero(~np.isnan(errors), axis=0)
    if not counts.any():
        return np.zeros((len(LEVELS), len(counts)))
    lags = np.minimum(np.arange(len(counts)), np.count_nonzero(counts) - 1)
    ranks = np.outer(LEVELS, counts[lags]).astype(np.int64)
    return np.sort(errors, axis=0)[ranks, lags]


def _strongest_lag(past: Floats) -> list[int]:
    """With no calendar to go by: the lag at which the changes resemble themselves most."""
    steps = np.nan_to_num(np.diff(past))
    if len(steps) < FEWEST_CHANGES:
        return []
    autocovariance = np.fft.irfft(np.abs(np.fft.rfft(steps - steps.mean(), 2 * len(steps))) ** 2)
    return [2 + int(autocovariance[2 : len(steps) // 3].argmax())]

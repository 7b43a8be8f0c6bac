"""Bands and level follow the request's own recent errors, with no state kept between requests.

The errors are those of a hindcast: a forecast from a few steps back, of values that the request already holds.
"""

from typing import NamedTuple

import numpy as np

from eventcast.arrays import Array, Floats, Ints, clamp
from eventcast.data.windows import Timeline, Windows
from eventcast.forecasters.components.component import ComponentForecast
from eventcast.forecasters.components.fitted import Adaptation


class RecentErrors(NamedTuple):
    """[B, V] each, in widths of the hindcast's 80% band."""

    bias: Floats
    size: Floats
    known: Floats  # the share of the hindcast's steps that could be scored


def hindcast_windows(timeline: Timeline, origins: Ints, lag: int) -> Windows[Array]:
    """They hold no row that the windows at `origins` lack, in training as in a request."""
    windows = timeline.windows(origins - lag, np.zeros(len(origins)))
    forget_oldest(windows, slice(None), lag)
    return windows


def forget_oldest(windows: Windows[Array], chosen: slice | Ints, rows: int) -> None:
    for columns in (windows.values, windows.past_covariates, windows.covariates):
        columns[chosen, :rows] = np.nan


def band_of(quantiles: Floats, levels: tuple[float, ...]) -> tuple[Floats, Floats]:
    """The median, and the width of the 80% band."""
    return quantiles[..., levels.index(0.5)], quantiles[..., levels.index(0.9)] - quantiles[..., levels.index(0.1)]


def hindcast_errors(
    hindcast: ComponentForecast,
    past: Floats,
    levels: tuple[float, ...],
    bounds: tuple[Floats, Floats],
    settings: Adaptation,
) -> RecentErrors:
    """`bounds` are each variable's lowest and highest values."""
    assert hindcast.quantiles is not None
    median, width = band_of(hindcast.quantiles, levels)
    return recent_errors(past, clamp(median, bounds[0][:, None], bounds[1][:, None]), width, settings)


def recent_errors(past: Floats, median: Floats, width: Floats, settings: Adaptation) -> RecentErrors:
    """From [B, L, V] values, and the hindcast's [B, V, H] median, within bounds, and width."""
    lag = settings.lag
    errors: Floats = past[:, -lag:].swapaxes(1, 2) - median[..., :lag]
    had_history = ~np.logical_and.reduce(np.isnan(past[:, :-lag]), 1)
    scored = ~np.isnan(errors) & had_history[..., None]
    unit = np.maximum(width[..., :lag], 1e-300)
    errors = clamp(errors, -settings.largest_error * unit, settings.largest_error * unit) / unit
    count = scored.sum(2)
    size = np.where(scored, np.abs(errors), 0).sum(2) / np.maximum(count, 1)
    bias = np.where(scored, clamp(errors, -1, 1), 0).sum(2) / np.maximum(count, 1)
    return RecentErrors(bias, size, count / lag)


def log_excess(errors: RecentErrors, settings: Adaptation) -> Floats:
    """[B, V]: the log of the errors' size over the usual one."""
    excess: Floats = errors.known * np.log((errors.size + 1e-3) / settings.usual_size)
    return excess


def adapted(quantiles: Floats, levels: tuple[float, ...], errors: RecentErrors, settings: Adaptation) -> Floats:
    excess = log_excess(errors, settings)
    log_factor = settings.width_gain * clamp(excess, settings.least_excess, 1)
    log_factor += settings.alarm_gain * np.maximum(excess - settings.alarm_excess, 0)
    median, width = band_of(quantiles, levels)
    moved = median + settings.level_gain * (errors.known * errors.bias)[..., None] * width
    result: Floats = moved[..., None] + np.exp(log_factor)[..., None, None] * (quantiles - median[..., None])
    return result

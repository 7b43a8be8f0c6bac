"""One variable's forecast, with the effects of events on it.

Planned events are regressors like any other. Unplanned ones help only if their effect outlasts the wait for them: one
that merely mirrors the series explains the past well and the future not at all. So a variable is fitted with and
without them, and the two are weighed by past errors in which the events still to come count as unknown.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from eventcast.arrays import Bools, Floats
from eventcast.distributions.quantiles import from_log_odds
from eventcast.forecasters.auto.regressors import lasting
from eventcast.forecasters.statistical import BLEND, CURRENT, SeriesWindows
from eventcast.forecasters.statistical.fit import Fit

SETTINGS = CURRENT
LEVELS = (0.01, 0.025, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.975, 0.99)
SHARPNESS = 2.0  # log-odds for each unit of the log of the errors' ratio, times the root of their number
REACH = 0.3  # of the horizon, at which errors are compared


@dataclass(frozen=True)
class Unplanned:
    """The columns of the unplanned types come first among the events'."""

    basis: Floats  # [columns of a type, lags]
    profiles: Floats  # as in `EventRows`
    surprises: Floats  # [C, L] the past onsets less those foreseen
    variances: Floats  # [C, H] of the onsets to come
    ending: Floats  # likewise
    alike: Bools  # likewise


@dataclass(frozen=True)
class VariableForecast:
    fit: Fit
    knots: Floats  # [Q, H] at LEVELS
    responses: Floats  # [C, lags] to one unplanned onset, on the transformed scale

    @classmethod
    def of(cls, windows: SeriesWindows, unplanned: Unplanned | None) -> Self:
        fit = Fit(windows, 0, SETTINGS)
        if unplanned is None:
            return cls(fit, fit.quantiles([BLEND], LEVELS)[0].T, np.empty((0, 1)))
        types = len(unplanned.surprises)
        while_on = fit.parts.event_slopes[: types * len(unplanned.basis)].reshape(types, -1) @ unplanned.basis
        responses = lasting(while_on, unplanned.profiles)
        variance = _summed(unplanned.variances, responses**2) + while_on.sum(1) ** 2 @ unplanned.ending
        plain = Fit(_without(windows, types * len(unplanned.basis)), 0, SETTINGS)
        weight = _weight(fit, plain, unplanned, responses)
        knots = weight * fit.quantiles([BLEND], LEVELS, variance) + (1 - weight) * plain.quantiles([BLEND], LEVELS)
        return cls(fit, knots[0].T, responses)


def _summed(impulses: Floats, responses: Floats) -> Floats:
    rows = impulses.shape[1]
    return np.asarray(np.sum([np.convolve(*pair)[:rows] for pair in zip(impulses, responses, strict=True)], axis=0))


def _without(windows: SeriesWindows, columns: int) -> SeriesWindows:
    first = windows.regressors.shape[2] - windows.event_columns
    regressors = np.delete(windows.regressors, slice(first, first + columns), axis=2)
    return replace(windows, regressors=regressors, event_columns=windows.event_columns - columns)


def _weight(fit: Fit, plain: Fit, unplanned: Unplanned, responses: Floats) -> float:
    """Of the fit that has the unplanned events."""
    parts = fit.parts
    rows = min(len(fit.blended.errors), len(plain.blended.errors))
    ahead = max(1, min(round(REACH * parts.horizon), rows // 3))
    with_events, without = (
        np.convolve(one.blended.errors[-rows:], one.blended.response[:ahead], "valid") for one in (fit, plain)
    )
    # Counted from the end, since a fit starts at the variable's first value.
    compared = parts.observed[-len(without) :] - (len(parts.ticks) - parts.horizon)
    with_events += _summed(unplanned.surprises, responses[:, :ahead])[compared]
    # While an event is on, what counts is how the two did from the origins at which one was.
    if (
        np.count_nonzero(alike := unplanned.alike[: unplanned.surprises.shape[1]].take(compared - ahead, mode="wrap"))
        > ahead
    ):
        with_events, without = with_events[alike], without[alike]
    gain = np.log(np.abs(without).sum() + 1e-20) - np.log(np.abs(with_events).sum() + 1e-20)
    return float(from_log_odds(SHARPNESS * np.sqrt(len(without) / ahead) * gain))

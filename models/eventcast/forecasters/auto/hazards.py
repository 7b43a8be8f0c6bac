"""Rates that follow a reading, as failures follow wear.

A type's rate is its usual one, times an exponential function of one variable's last state: proportional hazards. The
slope's posterior includes no slope at all. The state and the events are then run forward together, so that a path's
own failure, or a planned service, lowers its risk from then on.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from eventcast.arrays import Floats
from eventcast.checkpoint import checkpoint
from eventcast.data.spec import Spec
from eventcast.data.track import Track
from eventcast.distributions.law import SCENARIOS
from eventcast.distributions.process import frailty_levels
from eventcast.forecasters.auto.dynamics import Dynamics
from eventcast.forecasters.auto.regressors import EventRows, lag_basis, spread_over_lags
from eventcast.forecasters.statistical import SeriesWindows
from eventcast.forecasters.statistical.design import standardised
from eventcast.forecasters.statistical.windows import SeriesWindow, phases_of

_SIZES = np.geomspace(0.1, 6, 12)
SLOPES = np.array([*-_SIZES[::-1], 0, *_SIZES])  # of the rate's logarithm, by the variable's standard deviation
PRIOR_ODDS = 0.25  # that a type follows some variable
LEAST_BELIEF = 0.3  # which is more than those odds alone give
LEAST_ROWS = 30
MOST_VARIABLES = 3
WILDEST = 0.01  # of the readings at either end, which count as the next ones do
REACH = 0.15  # of the range of the past states, by which the hazard is followed beyond it
BLOCK = 24  # steps, by which events that come in bursts are told
RUNS = 32  # of each scenario


class Hazard(NamedTuple):
    """Of one type."""

    code: int
    rates: Floats  # [SCENARIOS, H] events a step
    regularity: float  # from 0 if its events leave the risk as it was, to 1 if there are as few repeats as can be


def hazards_of(spec: Spec, track: Track, calendar: SeriesWindows, usual: Floats, frailties: Floats) -> Iterator[Hazard]:
    """Of the types that follow a variable. `usual` has their [C, rows] rates without it, up to the horizon's end."""
    events, context = EventRows.of(spec, track), spec.context
    window = calendar.since(0, 0)
    usual = _reaching_back(usual, window, context)
    exposure, counts = usual[:, :context].copy(), events.begun[: len(usual), :context]
    exposure[:, : events.first] = 0
    readings = list(map(_scores, track.values[:context].T))
    odds = PRIOR_ODDS / len(readings)
    beliefs = np.array([1 - _posterior(own, counts, exposure, odds)[0][:, len(_SIZES)] for own in readings])
    followed = np.where(beliefs.max(0) > LEAST_BELIEF, beliefs.argmax(0), -1)
    ranked = sorted(set(followed.tolist()) - {-1}, key=lambda variable: -beliefs[variable].max())
    for variable in ranked[:MOST_VARIABLES]:
        checkpoint()
        start = int(np.isnan(own := readings[variable]).argmin())
        jumps = [_with_next_step(part)[:, start:] for part in (events.sized, events.begun)]
        inputs = _inputs(spec, events, window, usual)[:, start:]
        dynamics = Dynamics.fit(own[start:], inputs, jumps[0], np.minimum(jumps[1], 1))
        states = np.where(np.isnan(own[start:]), np.nan, dynamics.states)
        posterior, means = _posterior(states, counts[:, start:], exposure[:, start:], odds)
        if not (codes := np.flatnonzero((followed == variable) & (posterior[:, len(_SIZES)] < 1 - LEAST_BELIEF))).size:
            continue
        slopes, scales = np.zeros((2, len(usual), SCENARIOS))
        rng = np.random.default_rng(0)
        for code, frailty in enumerate(frailties.tolist()):
            drawn = posterior[code].cumsum().searchsorted((np.arange(SCENARIOS) + 0.5) / SCENARIOS)
            drawn = drawn if code in codes else np.full(SCENARIOS, len(_SIZES))
            slopes[code] = SLOPES[drawn]
            scales[code] = rng.permutation(frailty_levels(frailty, SCENARIOS)) / means[code, drawn]
        most = np.maximum(counts.max(1), 1.5 * usual[:, context:].max(1))
        rates, repeats = _run(dynamics, jumps, slopes, usual[:, None, context:] * scales[..., None], most)
        for code in codes.tolist():
            # A day's events are counted in the step after it.
            late = np.column_stack([rates[code, :, :1], rates[code, :, :-1]])
            curves = rates[code] + events.early[code] * (late - rates[code])
            yield Hazard(code, curves, _regularity(rates[code], repeats[code]))


def _reaching_back(usual: Floats, window: SeriesWindow, context: int) -> Floats:
    """[C, T]. Earlier rows take the mean rate at their time of the cycle."""
    earlier = len(window.ticks) - usual.shape[1]
    season = max((one for one in window.seasons if 2 * one <= context - earlier), default=1)
    phases = phases_of(window.ticks, season)
    rows = np.maximum(np.bincount(phases[earlier:context], minlength=round(season)), 1)
    means = [np.bincount(phases[earlier:context], own[: context - earlier], len(rows)) / rows for own in usual]
    return np.hstack([np.array(means)[:, phases[:earlier]], usual])


def _scores(readings: Floats) -> Floats:
    """In standard deviations from the mean. All are missing if they can tell nothing."""
    given = readings[~np.isnan(readings)]
    if np.count_nonzero(~np.isnan(np.diff(readings))) < LEAST_ROWS:
        return readings * np.nan
    low, high = np.quantile(given, [WILDEST, 1 - WILDEST])
    if not high > low:
        return readings * np.nan
    scaled = ((readings - low) / (high - low)).clip(-REACH, 1 + REACH)
    return np.asarray((scaled - np.nanmean(scaled)) / np.nanstd(scaled))


def _posterior(states: Floats, counts: Floats, exposure: Floats, odds: float) -> tuple[Floats, Floats]:
    """[C, SLOPES] each slope's chance, and the mean of its factor over the past. The total count is taken as given."""
    known = ~np.isnan(states[:-1])
    states, counts, exposure = states[:-1][known], counts[:, 1:][:, known], exposure[:, 1:][:, known]
    counts, factors = counts * (exposure > 0), np.exp(np.outer(states, SLOPES))
    totals = counts.sum(1, keepdims=True)
    means = (exposure @ factors + 1e-300) / (exposure.sum(1, keepdims=True) + 1e-300)
    gains = np.outer(counts @ states, SLOPES) - totals * np.log(means)
    if len(states):
        # A burst of events is one piece of evidence.
        fitted = exposure * factors[:, gains.argmax(1)].T
        errors = counts - fitted * totals / (fitted.sum(1, keepdims=True) + 1e-300)
        by_block = np.add.reduceat(errors, np.arange(0, len(states), BLOCK), 1)
        gains /= np.maximum((by_block**2).sum(1, keepdims=True) / np.maximum(totals, 1), 1)
    return special.softmax(gains + np.where(SLOPES, np.log(odds / len(SLOPES)), 0), 1), means


def _with_next_step(events: Floats) -> Floats:
    """[2 types, T] from [types, T]. An effect may show only in the reading after the event's own."""
    return np.vstack([events, np.pad(events, ((0, 0), (1, 0)))[:, :-1]])


def _inputs(spec: Spec, events: EventRows, window: SeriesWindow, usual: Floats) -> Floats:
    """[K, T] the cycles, the covariates, and events for as long as they last or linger."""
    angles = [2 * np.pi * window.ticks * harmonic / season for season in window.seasons for harmonic in (1, 2, 3)]
    waves = np.reshape([np.sin(angles), np.cos(angles)], (-1, len(window.ticks)))
    covariates, _ = standardised(window.covariates, np.arange(spec.context), 1.0)
    impulses = events.impulses.copy()
    impulses[: len(usual), spec.context :] += usual[:, spec.context :] * events.sizes[: len(usual), :1]
    return np.vstack([waves, _with_next_step(covariates), spread_over_lags(impulses, lag_basis(spec)).T])


def _run(dynamics: Dynamics, jumps: list[Floats], slopes: Floats, usual: Floats, most: Floats) -> tuple[Floats, Floats]:
    """The [C, SCENARIOS, H] mean rates, and the [C] mean number of events after a path's first.

    Every plan meets the same random numbers, so one that does nothing changes nothing.
    """
    types, _, horizon = usual.shape
    rng, origin, later = np.random.default_rng(1), len(dynamics.states), len(jumps[0]) // 2
    low, high = dynamics.states.min(), dynamics.states.max()
    states = np.full(SCENARIOS * RUNS, dynamics.states[-1])
    rates, (fired, totals) = np.empty(usual.shape), np.zeros((2, types, len(states)))
    for step in range(horizon):
        now = usual[..., step, None] * np.exp(slopes[..., None] * states.reshape(SCENARIOS, RUNS))
        now = np.minimum(now, most[:, None, None])
        rates[..., step] = now.mean(2)
        drawn = np.zeros((len(jumps[0]), len(states)))
        drawn[later : later + types] = fired
        drawn[:types] = fired = np.floor(now.reshape(types, -1) + rng.random(fired.shape))
        totals += fired
        sizes, struck = (part[:, origin + step, None] + drawn for part in jumps)
        states = dynamics.next_states(states, origin + step, sizes, np.minimum(struck, 1))
        states += rng.choice(dynamics.shocks, len(states))
        states = states.clip(low - REACH * (high - low), high + REACH * (high - low))
    return rates, np.maximum(totals - 1, 0).mean(1)


def _regularity(rates: Floats, repeats: float) -> float:
    totals = rates.sum(1)
    independent = np.mean(totals - 1 + np.prod(1 - np.minimum(rates, 1), axis=1))
    room = independent - np.maximum(totals - 1, 0).mean()
    return float(np.clip((independent - repeats) / room, 0, 1)) if room > 0.01 else 0.0

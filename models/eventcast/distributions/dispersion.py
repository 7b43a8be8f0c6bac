"""Fitting an `EventLaw` to held-out forecasts, by the composite likelihood of counts in windows of several lengths."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from eventcast.arrays import Bools, Floats
from eventcast.distributions import renewal, trials
from eventcast.distributions.law import SCENARIOS, EventLaw, Timing, TypeLaw
from eventcast.distributions.process import frailty_levels

MOST_WINDOWS = 128  # of one length, once alike ones are merged
MOST_TRIALS = 4000  # steps in the windows of one length
WILD = 1e-6  # the least likelihood of a count, so that one freak does not decide
# Gaussian priors on the logarithms: a process near Poisson's, with a little doubt about its rate.
PRIOR_FRAILTY, FRAILTY_SPREAD, SHAPE_SPREAD = 0.03, 2.0, 1.5
REGULARITY_PENALTY = 2.0  # an exponential prior's rate
FRAILTY_RANGE, SHAPE_RANGE = (1e-4, 100.0), (0.01, 2000.0)


@dataclass(frozen=True)
class _Windows:
    """Of one length and one type."""

    expected: Floats  # [n, steps]
    counts: Floats  # [n]
    weights: Floats  # [n]
    rate_variance: float  # the variance among the model's draws of a window's events, over their squared mean

    def levels(self, frailty: float) -> Floats:
        """[R, 1]: the draws and the frailty together, taken as one log-normal factor."""
        return frailty_levels((1 + frailty) * (1 + self.rate_variance) - 1, SCENARIOS)[:, None]


def fit_law(
    curves: Floats, counts: Floats, observed: Bools, horizon: int, timings: Sequence[Timing], independent: float
) -> EventLaw:
    """From N forecasts' [N, S, C, M] draws of expected events, and [N, C, M] counts in the `observed` [N, M] cells.

    Forecasts overlap: `independent` is how many separate horizons they cover. The fewer, the nearer the law stays to
    a Poisson process.
    """
    types = []
    for code, timing in enumerate(timings):
        expected = _by_window(curves[:, :, code] * observed[:, None], curves.shape[3] // horizon).sum(-1, dtype=float)
        happened = _by_window(counts[:, code] * observed, curves.shape[3] // horizon).sum(-1, dtype=float)
        if timing == "once-a-step":
            happened = np.minimum(happened, 1)
        weight = min(independent / max(len(counts), 1), 1.0)
        windows = [_windows(expected, happened, length, weight) for length in _lengths(horizon)]
        windows = [part for part in windows if part.counts.size]
        types.append(_fit_trials(windows) if timing == "once-a-step" else _fit_renewal(windows, timing))
    return EventLaw(types=tuple(types))


def _lengths(horizon: int) -> list[int]:
    """From a step, through a predicted event's window, to the horizon."""
    return sorted({min(length, horizon) for length in (1, 4, round(math.sqrt(4 * horizon)), horizon)})


def _by_window(values: Floats, length: int) -> Floats:
    """[..., n, length] from the last axis, less what is left over."""
    count = values.shape[-1] // length
    return values[..., : count * length].reshape(*values.shape[:-1], count, length)


def _windows(draws: Floats, counts: Floats, length: int, weight: float) -> _Windows:
    """From [N, S, H] expected events and [N, H] counts."""
    steps = _by_window(draws, length)
    expected = steps.mean(1).reshape(-1, length)
    totals = expected.sum(1)
    kept = totals > 0
    variances = steps.sum(3).var(1).ravel()
    rate_variance = float((variances[kept] / totals[kept]).sum() / max(totals.sum(), 1e-300))
    # There are more short windows than long ones, and they would otherwise decide alone.
    weights = np.full(np.count_nonzero(kept), weight * math.sqrt(length / counts.shape[1]))
    return _Windows(expected[kept], _by_window(counts, length).sum(2).ravel()[kept], weights, rate_variance)


def _merged(windows: _Windows) -> _Windows:
    """Windows with the same count and nearly the same expected total become one, of one step."""
    totals = windows.expected.sum(1)
    bins = np.rint(10 * np.log(np.maximum(totals, 1e-4)))
    groups = np.unique(windows.counts + 1j * bins, return_inverse=True)[1]
    weights = np.bincount(groups, windows.weights).astype(float)
    expected = np.bincount(groups, windows.weights * totals) / weights
    counts = np.bincount(groups, windows.weights * windows.counts) / weights
    return _Windows(expected[:, None], np.rint(counts), weights, windows.rate_variance)


def _sampled(windows: _Windows, most: int) -> _Windows:
    """At most so many, drawn systematically by weight and in order of count, so that rare counts keep their share."""
    if len(windows.counts) <= most:
        return windows
    order = np.lexsort((windows.expected.sum(1), windows.counts))
    summed = windows.weights[order].cumsum()
    share = summed[-1] / most
    chosen, times = np.unique(order[np.searchsorted(summed, (np.arange(most) + 0.5) * share)], return_counts=True)
    return _Windows(
        windows.expected[chosen], windows.counts[chosen], share * times.astype(float), windows.rate_variance
    )


def _frailty_penalty(frailty: float) -> float:
    return (math.log(frailty / PRIOR_FRAILTY) / FRAILTY_SPREAD) ** 2 / 2


def _fit_renewal(windows: list[_Windows], timing: Timing) -> TypeLaw:
    windows = [_sampled(_merged(part), MOST_WINDOWS) for part in windows]

    def loss(logs: Floats) -> float:
        frailty, shape = np.exp(logs).tolist()
        total = _frailty_penalty(frailty) + (math.log(shape) / SHAPE_SPREAD) ** 2 / 2
        for part in windows:
            chances = renewal.chance_of(part.levels(frailty) * part.expected[:, 0], part.counts, shape)
            total -= float(part.weights @ np.log(chances.mean(0) + WILD))
        return total

    start = np.log([PRIOR_FRAILTY, 1.0])
    simplex = np.array([start, start + np.array([2.0, 0.0]), start + np.array([0.0, -1.0])])
    found = optimize.minimize(
        loss,
        start,
        method="Nelder-Mead",
        bounds=np.log([FRAILTY_RANGE, SHAPE_RANGE]).tolist(),
        options={"initial_simplex": simplex, "xatol": 0.1, "fatol": 0.1, "maxfev": 60},
    )
    frailty, shape = np.exp(found.x).round(5).tolist()
    return TypeLaw(timing=timing, frailty=frailty, shape=shape)


def _fit_trials(windows: list[_Windows]) -> TypeLaw:
    # A single step's chance is the same under every law.
    windows = [_sampled(part, MOST_TRIALS // part.expected.shape[1]) for part in windows if part.expected.shape[1] > 1]
    regularities = np.linspace(0, 1, 51)

    def losses(log_frailty: float) -> Floats:
        """For each regularity."""
        frailty = math.exp(log_frailty)
        total = _frailty_penalty(frailty) + REGULARITY_PENALTY * regularities
        for part in windows:
            chances = trials.as_chances(part.levels(frailty)[..., None] * part.expected)
            counts = part.counts.astype(np.int64)
            observed = counts, np.arange(len(counts))
            regular = trials.regular_counts(chances, counts.max()).mean(1)[observed]
            independent = trials.independent_counts(chances, counts.max()).mean(1)[observed]
            mixed = np.outer(regularities, regular) + np.outer(1 - regularities, independent)
            total -= np.log(mixed + WILD) @ part.weights
        return total

    lowest, highest = map(math.log, FRAILTY_RANGE)
    found = optimize.minimize_scalar(
        lambda log_frailty: float(losses(log_frailty).min()),
        bounds=(lowest, highest),
        method="bounded",
        options={"xatol": 0.1},
    )
    regularity = float(regularities[losses(found.x).argmin()])
    return TypeLaw(timing="once-a-step", frailty=round(math.exp(found.x), 5), regularity=round(regularity, 2))

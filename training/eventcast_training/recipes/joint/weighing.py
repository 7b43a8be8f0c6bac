"""The blend's weights: the most probable given the validation windows, under a Dirichlet prior (stacking).

With little evidence they stay near the prior, which favours the simple forecasters when there is little to train on.
"""

from collections.abc import Mapping
from typing import Protocol

import numpy as np
from scipy import optimize, special

from eventcast.arrays import Floats
from eventcast.families.joint.design import CELLS, LEVELS
from eventcast_training.recipes.joint.component import Candidate
from eventcast_training.recipes.joint.examples import Example

Weights = dict[str, tuple[float, ...]]

ERRORS_A_HORIZON = 10  # the evidence in one separate horizon
PRIOR_STRENGTH = 4.0
POOLING_STRENGTH = 20.0  # with which each variable's or type's weights are drawn to the common ones
LEAST_WEIGHT = 0.04
# A slow component must lower the loss by this share, once there are this many separate horizons to tell by.
LEAST_GAIN, ENOUGH_HORIZONS = 0.006, 30
MOST_STEPS = 12
_LEVELS = [LEVELS.index(level) for level in (0.1, 0.3, 0.5, 0.7, 0.9)]


class Loss(Protocol):
    def __call__(self, weights: Floats) -> tuple[float, Floats]:
        """The logarithm of one variable's or type's loss, and its gradient."""


class Evidence(Protocol):
    def __call__(self, candidates: list[Candidate], windows: int) -> list[Loss]: ...


def weigh(candidates: Mapping[str, Candidate], evidence: Evidence, horizons: float) -> Weights:
    """`horizons` is how many separate ones the validation data holds. A candidate that earns nothing is left out."""
    kept = dict(candidates)
    while True:
        losses, errors = _losses(kept, evidence, horizons)
        prior = np.array([candidate.prior for candidate in kept.values()])
        common, loss = _most_probable(losses, errors, PRIOR_STRENGTH * prior / prior.sum())
        unearned = _unearned(kept, common) or _not_worth_waiting_for(kept, losses, errors, loss)
        if not unearned:
            break
        kept = {name: candidate for name, candidate in kept.items() if name not in unearned}
    own = [common]
    if len(losses) > 1:
        own = [_most_probable([single], errors, POOLING_STRENGTH * common)[0] for single in losses]
    weights = np.maximum(np.array(own).round(4), 1e-3)
    return dict(zip(kept, map(tuple, (weights / weights.sum(1, keepdims=True)).T.tolist()), strict=True))


def _losses(candidates: Mapping[str, Candidate], evidence: Evidence, horizons: float) -> tuple[list[Loss], float]:
    windows = min(len(candidate.forecast) for candidate in candidates.values())
    return evidence(list(candidates.values()), windows), ERRORS_A_HORIZON * min(horizons, windows)


def _most_probable(losses: list[Loss], errors: float, prior: Floats) -> tuple[Floats, float]:
    # Variables err together, so many of them are less evidence than their number.
    count = errors * len(losses) ** 0.5

    def objective(logits: Floats) -> tuple[float, Floats]:
        weights = special.softmax(logits)
        values, gradients = zip(*(loss(weights) for loss in losses), strict=True)
        gradient = count * np.mean(gradients, 0) * weights - prior
        return count * float(np.mean(values)) - prior @ np.log(weights), gradient - weights * gradient.sum()

    found = optimize.minimize(
        objective, np.log(prior), jac=True, method="L-BFGS-B", options={"maxfun": 40}, bounds=[(-12, 12)] * len(prior)
    )
    weights = special.softmax(found.x)
    return weights, float(np.mean([loss(weights)[0] for loss in losses]))


def _unearned(candidates: Mapping[str, Candidate], weights: Floats) -> list[str]:
    """The best of the forecasts that suit any window always stays, for requests far outside the training range."""
    by_name = dict(zip(candidates, weights.tolist(), strict=True))
    unconditional = [name for name, candidate in candidates.items() if candidate.forecast.confidence is None]
    fallback = max(unconditional, key=lambda name: (not candidates[name].is_slow, by_name[name]), default=None)
    return [name for name, weight in by_name.items() if weight < LEAST_WEIGHT and name != fallback]


def _not_worth_waiting_for(
    candidates: Mapping[str, Candidate], losses: list[Loss], errors: float, loss: float
) -> list[str]:
    if errors < ERRORS_A_HORIZON * ENOUGH_HORIZONS:
        return []
    for component in dict.fromkeys(name.split("/")[0] for name, candidate in candidates.items() if candidate.is_slow):
        own = [name for name in candidates if name.startswith(f"{component}/")]
        others = np.array([name not in own for name in candidates])
        if others.any():
            prior = np.array([candidate.prior for candidate in candidates.values()])
            prior = np.where(others, PRIOR_STRENGTH * prior / prior[others].sum(), 0)
            without = [_restricted(single, others) for single in losses]
            if _most_probable(without, errors, prior[others])[1] < loss + LEAST_GAIN:
                return own
    return []


def _restricted(loss: Loss, chosen: np.ndarray) -> Loss:
    def of_chosen(weights: Floats) -> tuple[float, Floats]:
        full = np.zeros(len(chosen))
        full[chosen] = weights
        value, gradient = loss(full)
        return value, gradient[chosen]

    return of_chosen


def series_evidence(example: Example, truth: Floats, lowest: Floats, highest: Floats) -> Evidence:
    """The pinball loss, in each id's own units. `truth` is [B, H, V]."""
    steps = np.unique(np.linspace(0, truth.shape[1] - 1, MOST_STEPS).round().astype(int))
    levels = np.array(LEVELS)[_LEVELS]

    def loss_of(candidates: list[Candidate], windows: int, variable: int) -> Loss:
        actual = truth[:windows, steps, variable]
        observed = ~np.isnan(actual)
        said = [
            c.forecast.quantiles[:windows, variable][:, steps][..., _LEVELS]
            for c in candidates
            if c.forecast.quantiles is not None
        ]
        bounded = np.clip(said, lowest[variable], highest[variable])
        errors = ((actual[..., None] - bounded) / example.id_spread[:windows, variable, None, None])[:, observed]
        errors = errors.reshape(len(candidates), -1).astype(np.float32)
        tiled = np.tile(levels, int(observed.sum())).astype(np.float32)

        def loss(weights: Floats) -> tuple[float, Floats]:
            error = weights.astype(np.float32) @ errors
            slope = tiled - (error < 0)
            total = float(error @ slope) + 1e-6 * (len(error) + 1)
            return np.log(total), (errors @ slope).astype(float) / total

        return loss

    return lambda candidates, windows: [loss_of(candidates, windows, index) for index in range(truth.shape[2])]


def event_evidence(example: Example) -> Evidence:
    """The Poisson deviance of each step's counts."""
    all_counts, observed = example.counts.sum(3), example.exposure[..., -1] > 0

    def loss_of(candidates: list[Candidate], windows: int, code: int) -> Loss:
        kept = observed[:windows, :, code]
        counts = all_counts[:windows, :, code][kept].astype(float)
        cells = np.array(
            [c.forecast.cells[:windows, :, code].mean(1) for c in candidates if c.forecast.cells is not None]
        )
        expected = cells.reshape(*cells.shape[:2], -1, CELLS).sum(3, dtype=float)[:, kept] + 1e-12
        happened = counts > 0
        totals, at_events, counts = expected.sum(1), expected[:, happened], counts[happened]

        def loss(weights: Floats) -> tuple[float, Floats]:
            ratio = counts / (weights @ at_events)
            deviance = float(weights @ totals - counts.sum() + counts @ np.log(ratio)) + 1
            return np.log(deviance), (totals - at_events @ ratio) / deviance

        return loss

    return lambda candidates, windows: [loss_of(candidates, windows, code) for code in range(all_counts.shape[2])]

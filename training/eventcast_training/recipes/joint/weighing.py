"""The blend's weights: the most probable given the validation windows, under a Dirichlet prior (stacking).

With little evidence they stay near the prior, which favours the simple forecasters when there is little to train on.
"""

from collections.abc import Mapping

import numpy as np
from scipy import optimize, special

from eventcast.arrays import Bools, Floats
from eventcast_training.recipes.joint.component import Candidate
from eventcast_training.recipes.joint.evidence import Evidence, Loss

Weights = dict[str, tuple[float, ...]]

ERRORS_A_HORIZON = 10  # the evidence in one separate horizon
PRIOR_STRENGTH = 4.0
POOLING_STRENGTH = 20.0  # with which each variable's or type's weights are drawn to the common ones
LEAST_WEIGHT = 0.04
# A slow component must lower the loss by this share, once there are this many separate horizons to tell by.
LEAST_GAIN, ENOUGH_HORIZONS = 0.006, 30


def weigh(candidates: Mapping[str, Candidate], evidence: Evidence, horizons: float) -> Weights:
    """`horizons` is how many separate ones the validation data holds. A candidate that earns nothing is left out."""
    kept = dict(candidates)
    while True:
        losses, errors = _losses(kept, evidence, horizons)
        prior = np.array([candidate.prior for candidate in kept.values()])
        common, loss = _most_probable(losses, errors, PRIOR_STRENGTH * prior / prior.sum())
        # Slow components go first: they forecast fewer windows, and the rest are then judged on all.
        unearned = _not_worth_waiting_for(kept, losses, errors, loss) or _unearned(kept, common)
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


def _restricted(loss: Loss, chosen: Bools) -> Loss:
    def of_chosen(weights: Floats) -> tuple[float, Floats]:
        full = np.zeros(len(chosen))
        full[chosen] = weights
        value, gradient = loss(full)
        return value, gradient[chosen]

    return of_chosen

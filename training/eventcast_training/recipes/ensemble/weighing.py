"""The blend's weights: the most probable given the validation windows, under a Dirichlet-tree prior (stacking).

One validation period says little about which kind of forecaster will suit the next, so the components' shares stay
near the prior unless the evidence is plain. Within a component the weights follow the evidence more readily.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from eventcast.arrays import Bools, Floats
from eventcast_training.recipes.ensemble.component import Candidate
from eventcast_training.recipes.ensemble.evidence import Evidence, Loss

Weights = dict[str, tuple[float, ...]]

ERRORS_A_HORIZON = 10  # the evidence in one separate horizon
# If every ensemble is at its best after an epoch or two, one period says little of the next, however long it is.
ERRORS_AN_EPOCH_SQUARED = 5
# The prior is worth so many errors: on the components' shares, and on the weights within each.
BETWEEN_STRENGTH, WITHIN_STRENGTH = 25.0, 5.0
POOLING_STRENGTH = 30.0  # with which each variable's or type's weights are drawn to the common ones
LEAST_WEIGHT = 0.05
# A slow component must lower the loss by this share, once there are this many separate horizons to tell by.
LEAST_GAIN, ENOUGH_HORIZONS = 0.02, 30


class _Prior(NamedTuple):
    """Its log density is `powers @ log(groups @ weights)`."""

    groups: Floats  # [G, candidates] 0 or 1
    powers: Floats  # [G]
    mode: Floats  # [candidates]


def weigh(candidates: Mapping[str, Candidate], evidence: Evidence, horizons: float) -> Weights:
    """`horizons` is how many separate ones the validation data holds. A candidate that earns nothing is left out."""
    kept = dict(candidates)
    epochs = max((one.best_epoch for one in kept.values() if one.best_epoch is not None), default=np.inf)
    while True:
        losses, all_errors = _losses(kept, evidence, horizons)
        errors = min(all_errors, ERRORS_AN_EPOCH_SQUARED * epochs**2)
        common = _most_probable(losses, errors, _tree_prior(kept))
        # Slow components go first: they forecast fewer windows, and the rest are then judged on all.
        unearned = _slow_members_without_gain(kept, losses, all_errors) or _unearned(kept, common)
        if not unearned:
            break
        kept = {name: candidate for name, candidate in kept.items() if name not in unearned}
    own = [common]
    if len(losses) > 1:
        own = [_most_probable([single], errors, _flat_prior(common, POOLING_STRENGTH)) for single in losses]
    weights = np.maximum(np.array(own).round(4), 1e-3)
    return dict(zip(kept, map(tuple, (weights / weights.sum(1, keepdims=True)).T.tolist()), strict=True))


def _losses(candidates: Mapping[str, Candidate], evidence: Evidence, horizons: float) -> tuple[list[Loss], float]:
    windows = min(len(candidate.forecast) for candidate in candidates.values())
    return evidence(list(candidates.values()), windows), ERRORS_A_HORIZON * min(horizons, windows)


def _components(candidates: Mapping[str, Candidate]) -> Bools:
    """[components, candidates]: which belong to each."""
    owners = np.array([name.split("/")[0] for name in candidates])
    return np.array([owners == owner for owner in dict.fromkeys(owners)])


def _flat_prior(mode: Floats, strength: float) -> _Prior:
    return _Prior(np.eye(len(mode)), strength * mode, mode)


def _tree_prior(candidates: Mapping[str, Candidate]) -> _Prior:
    mode = np.array([candidate.prior for candidate in candidates.values()], float)
    mode /= mode.sum()
    components = _components(candidates)
    shares = components @ mode
    within = WITHIN_STRENGTH * mode / (shares @ components)
    between = BETWEEN_STRENGTH * shares - WITHIN_STRENGTH
    return _Prior(np.vstack([np.eye(len(mode)), components]), np.concatenate([within, between]), mode)


def _most_probable(losses: list[Loss], errors: float, prior: _Prior) -> Floats:
    # Variables err together, so many of them are less evidence than their number.
    count = errors * len(losses) ** 0.5

    def objective(logits: Floats) -> tuple[float, Floats]:
        weights = special.softmax(logits)
        values, gradients = zip(*(loss(weights) for loss in losses), strict=True)
        totals = prior.groups @ weights
        gradient = weights * (count * np.mean(gradients, 0) - (prior.powers / totals) @ prior.groups)
        return count * float(np.mean(values)) - prior.powers @ np.log(totals), gradient - weights * gradient.sum()

    start, bounds = np.log(prior.mode), [(-12, 12)] * len(prior.mode)
    found = optimize.minimize(objective, start, jac=True, method="L-BFGS-B", options={"maxfun": 40}, bounds=bounds)
    weights: Floats = special.softmax(found.x)
    return weights


def _unearned(candidates: Mapping[str, Candidate], weights: Floats) -> list[str]:
    """The best of the forecasts that suit any window always stays, for requests far outside the training range."""
    by_name = dict(zip(candidates, weights.tolist(), strict=True))
    unconditional = [name for name, candidate in candidates.items() if candidate.forecast.confidence is None]
    quick = [name for name in unconditional if not candidates[name].is_slow]
    hindcasters = [name for name in quick if candidates[name].hindcast]
    fallback = max(hindcasters or quick or unconditional, key=by_name.__getitem__, default=None)
    return [name for name, weight in by_name.items() if weight < LEAST_WEIGHT and name != fallback]


def _slow_members_without_gain(candidates: Mapping[str, Candidate], losses: list[Loss], errors: float) -> list[str]:
    if errors < ERRORS_A_HORIZON * ENOUGH_HORIZONS:
        return []
    is_slow = np.array([candidate.is_slow for candidate in candidates.values()])
    slow_components = [own for own in _components(candidates) if is_slow[own].any() and not own.all()]
    with_all = _least_loss(losses, errors, np.ones_like(is_slow)) if slow_components else 0.0
    for own in slow_components:
        if _least_loss(losses, errors, ~own) - with_all < LEAST_GAIN:
            return [name for name, is_own in zip(candidates, own, strict=True) if is_own]
    return []


def _least_loss(losses: list[Loss], errors: float, chosen: Bools) -> float:
    """Of the best blend of the chosen candidates."""
    restricted = [_restricted(single, chosen) for single in losses]
    weights = _most_probable(restricted, errors, _flat_prior(np.full(chosen.sum(), 1 / chosen.sum()), 1))
    return float(np.mean([loss(weights)[0] for loss in restricted]))


def _restricted(loss: Loss, chosen: Bools) -> Loss:
    def of_chosen(weights: Floats) -> tuple[float, Floats]:
        full = np.zeros(len(chosen))
        full[chosen] = weights
        value, gradient = loss(full)
        return value, gradient[chosen]

    return of_chosen

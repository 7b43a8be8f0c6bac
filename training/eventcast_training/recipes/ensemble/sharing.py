"""The closed loop's share of each variable and type, beside the blend of all the other components.

It is a rival account of the same process, and either may simply be right. So the prior on its share has most of its
mass at 0 and at 1, and the share is the posterior's mean. Stacking alone would leave a right model half of a rare risk.
"""

from collections.abc import Mapping

import numpy as np
from scipy import special

from eventcast.arrays import Floats
from eventcast_training.recipes.ensemble.component import Candidate
from eventcast_training.recipes.ensemble.evidence import Evidence
from eventcast_training.recipes.ensemble.examples import Example
from eventcast_training.recipes.ensemble.weighing import ERRORS_A_HORIZON, LEAST_GAIN, Weights

SHARES = np.linspace(0, 1, 11)
PRIOR = np.array([0.5, *[0.2 / 9] * 9, 0.3])
LEAST_SHARE, NEARLY_ALL = 0.25, 0.8  # beyond them, a share is rounded to 0 or 1
MOST_OF_A_SERIES = 0.9  # the others make the hindcast, and follow a window that is unlike the training data
LEAST_EVIDENCE = 1.0  # a log-likelihood ratio, for which it is worth serving
LEAST_EVENT_GAIN = 0.005  # of the deviance
_PREFIX = "loop/"


def apart(candidates: dict[str, Candidate]) -> tuple[Candidate | None, dict[str, Candidate]]:
    """The loop's candidate and the others. With no others, it is weighed as any would be."""
    others = {name: candidate for name, candidate in candidates.items() if not name.startswith(_PREFIX)}
    loop = next((candidate for name, candidate in candidates.items() if name not in others), None)
    return (loop, others) if others else (None, candidates)


def event_shares(
    loop: Candidate,
    others: Mapping[str, Candidate],
    weights: Weights,
    evidence: Evidence,
    example: Example,
    separate: float,
) -> Floats:
    """[C]. The validation data holds so many `separate` horizons."""
    log_losses, windows = _log_losses(loop, others, weights, evidence)
    assert loop.forecast.cells is not None
    # Events that come in bursts are less evidence than their number.
    exposure = example.exposure[:windows].mean(3).swapaxes(1, 2)
    expected = (loop.forecast.cells[:windows, 0].reshape(*exposure.shape, -1).sum(3) * exposure).sum(2)
    errors = example.counts[:windows].sum((1, 3)) - expected
    dispersion = np.maximum((errors**2).sum(0) / (expected.sum(0) + 1), 1)
    deviances = np.exp(log_losses)
    support = (deviances[:, :1] - deviances) * (min(separate / windows, 1) / dispersion)[:, None]
    return _posterior_means(support, (log_losses[:, :1] - log_losses).max(1) > LEAST_EVENT_GAIN)


def series_shares(
    loop: Candidate,
    others: Mapping[str, Candidate],
    weights: Weights,
    evidence: Evidence,
    horizons: float,
    is_served: bool,
) -> Floats:
    """[V]. If it `is_served` for events anyway, its series costs nothing more."""
    log_losses, windows = _log_losses(loop, others, weights, evidence)
    gains = log_losses[:, :1] - log_losses
    support = gains * ERRORS_A_HORIZON * min(horizons, windows)
    shares = _posterior_means(support, gains.max(1) > (0 if is_served else LEAST_GAIN))
    return np.minimum(shares, MOST_OF_A_SERIES)


def with_shares(weights: Weights, loop: Candidate, shares: Floats) -> Weights:
    if not shares.any():
        return weights
    rest = {other: tuple((np.array(own) * (1 - shares)).tolist()) for other, own in weights.items()}
    return (rest if shares.min() < 1 else {}) | {_PREFIX + loop.name: tuple(shares.tolist())}


def _log_losses(
    loop: Candidate, others: Mapping[str, Candidate], weights: Weights, evidence: Evidence
) -> tuple[Floats, int]:
    """[targets, SHARES], and the number of windows that they are of."""
    candidates = [*(others[name] for name in weights), loop]
    windows = min(len(candidate.forecast) for candidate in candidates)
    pairs = zip(evidence(candidates, windows), np.array(list(weights.values())).T, strict=True)
    return np.array([[loss(np.append((1 - s) * own, s))[0] for s in SHARES] for loss, own in pairs]), windows


def _posterior_means(support: Floats, gains_enough: Floats) -> Floats:
    """From [targets, SHARES] log-likelihoods over that of no share."""
    means = special.softmax(support + np.log(PRIOR), axis=1) @ SHARES
    earned = gains_enough & (support.max(1) > LEAST_EVIDENCE) & (means >= LEAST_SHARE)
    shares: Floats = np.where(means > NEARLY_ALL, 1, means.round(3)) * earned
    return shares

"""How far counts stray from the count model's means, on held-out windows."""

import numpy as np

from eventcast.arrays import Floats
from eventcast.families.dualtpp.bands import mix_factors, shared_out
from eventcast.families.dualtpp.profile import Profile
from eventcast.families.dualtpp.settings import Calibration
from eventcast.history.spec import Spec
from eventcast_training.recipes.dualtpp.examples import CountExamples

MIX_PRIORS = np.geomspace(0.1, 1e5, 13)
MIX_WINDOWS = 400
PRIOR_WINDOWS = 3


def calibrate(examples: CountExamples, means: Floats, variances: Floats, spec: Spec, profile: Profile) -> Calibration:
    """`means` and `variances` [B, H] are the count model's for the examples."""
    # Errors of neighbouring steps go together, which the paper's independent steps leave out.
    errors, spread = (examples.counts - means).cumsum(1), variances.cumsum(1)
    total = _dispersion(errors * examples.targets, spread * examples.targets)
    # Overlapping windows repeat each other, so a short held-out stretch earns only part of its factor.
    separate = sum({id(span): span.steps for span in examples.spans}.values()) / np.arange(1, spec.horizon + 1)
    total **= separate / (separate + PRIOR_WINDOWS)
    reached = max(int(examples.targets.any(0).sum()), 1)
    total[reached:] = total[reached - 1]
    counts, shares = _types(examples, means, spec, profile)
    best = int((counts[:, None] * np.log(shares)).sum((0, 2)).argmax())
    expected = counts.sum(1, keepdims=True) * shares[:, best]
    by_type = _dispersion(counts - expected, expected * (1 - shares[:, best]))
    by_type **= separate[-1] / (separate[-1] + PRIOR_WINDOWS)
    return Calibration(
        mix_prior=MIX_PRIORS[best], total_dispersion=tuple(total.tolist()), type_dispersion=tuple(by_type.tolist())
    )


def _types(examples: CountExamples, means: Floats, spec: Spec, profile: Profile) -> tuple[Floats, Floats]:
    """Counts by type [B, C], and their predicted shares under each prior [B, priors, C]."""
    counts, shares = [], []
    for index in range(0, len(means), len(means) // MIX_WINDOWS + 1):
        events, edges = examples.spans[index].track.events, examples.windows.edges[index]
        steps = max(int(examples.targets[index].sum()), 1)
        ahead = edges[spec.context : spec.context + steps + 1]
        usual = shared_out(means[index, :steps] + 1e-9, profile.expected_by_type(spec.clock, ahead)).sum(0)
        weights = usual * mix_factors(events.between(edges[0], ahead[0]), profile, spec.clock, MIX_PRIORS[:, None])
        shares.append(weights / weights.sum(1, keepdims=True))
        counts.append(np.bincount(events.between(ahead[0], ahead[-1]).codes, minlength=len(usual)))
    return np.array(counts, float), np.array(shares)


def _dispersion(errors: Floats, variances: Floats) -> Floats:
    """By column, the factor on the variances that matches the errors. One wild error counts only as a large one."""
    factors = np.ones(errors.shape[1])
    for _ in range(10):
        squares = np.minimum(np.abs(errors), 3 * np.sqrt(factors * variances) + 2) ** 2
        factors = (squares.sum(0) + 1) / (variances.sum(0) + 1)
    return factors

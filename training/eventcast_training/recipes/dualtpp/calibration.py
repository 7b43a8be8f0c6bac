"""What is fitted after the networks: the mix of types, and how far counts stray from their means."""

import itertools
from dataclasses import dataclass

import numpy as np
import torch

from eventcast.arrays import Bools, Floats
from eventcast.data.spec import Spec
from eventcast.distributions.dispersion import fit_law
from eventcast.distributions.law import SCENARIOS
from eventcast.forecasters.dualtpp.count_network import CountBatch, surprise
from eventcast.forecasters.dualtpp.distribution import rate_factors
from eventcast.forecasters.dualtpp.mix import PastTypes, fading, mix_factors, shared_out
from eventcast.forecasters.dualtpp.profile import Profile
from eventcast.forecasters.dualtpp.settings import Calibration, Mix, RecentMix
from eventcast_training.recipes.dualtpp.examples import CountExamples
from eventcast_training.recipes.dualtpp.smoothing import LEAST_GAIN

MOST_WINDOWS = 1000
MOST_CELLS = 200_000  # windows times steps times types
MIX_PRIORS = np.geomspace(0.1, 1e5, 13).tolist()
RECENT_PRIORS = (0.25, 1.0, 4.0, 16.0, 64.0)
HALF_LIVES = (0.5, 2.0, 8.0)
LASTING = (0.5, 0.8, 0.95)
PRIOR_CORRELATION, PRIOR_HORIZONS = 0.5, 10
PATTERN_LEEWAY = 3.0
# In standard errors: the gain up to which the count model has no weight, and that from which it has all.
DOUBTFUL, CLEAR = 1.5, 3.0


@dataclass(frozen=True)
class _Types:
    """The types before and after the origins of N windows."""

    counts: Floats  # [N, H, C], zero beyond a span's end
    baseline: Floats  # [N, H, C] the profile's shares
    context: PastTypes
    recent: dict[float, PastTypes]  # by half-life

    def shares(self, mix: Mix) -> Floats:
        recent = self.context if mix.recent is None else self.recent[mix.recent.half_life]
        weights = self.baseline * mix_factors(mix, self.context, recent, self.counts.shape[1])
        shares: Floats = weights / weights.sum(2, keepdims=True)
        return shares

    def log_likelihood(self, mix: Mix) -> float:
        return float((self.counts * np.log(self.shares(mix))).sum())


def calibrate(
    examples: CountExamples, means: Floats, variances: Floats, spec: Spec, profile: Profile, type_loss: float
) -> Calibration:
    """`means` and `variances` [B, H] are the count model's for the examples; `type_loss` is the event model's."""
    horizons = sum({id(span): span.steps for span in examples.spans}.values()) / spec.horizon
    correlation = _correlation(examples.counts - means, means, variances, examples.targets, horizons)
    most = min(MOST_WINDOWS, max(MOST_CELLS // (spec.horizon * len(spec.type_names)), 8))
    chosen = slice(None, None, len(means) // most + 1)
    types = _types(examples, chosen, spec, profile)
    mix = _best_mix(types, min(horizons / len(types.counts), 1))

    expected = (means[chosen, :, None] * types.shares(mix)).swapaxes(1, 2)
    curves = rate_factors(means[chosen], variances[chosen], correlation, SCENARIOS)[:, :, None] * expected[:, None]
    counts = types.counts.swapaxes(1, 2)
    law = fit_law(curves, counts, examples.targets[chosen], spec.horizon, ["any"] * counts.shape[1], horizons)
    # Types that keep a pattern of their own are far surer to the event model than to any mix.
    patterned = type_loss < -types.log_likelihood(mix) / max(types.counts.sum(), 1) / 2
    return Calibration(mix=mix, correlation=correlation, law=law, pattern_leeway=PATTERN_LEEWAY if patterned else 0)


def _correlation(errors: Floats, means: Floats, variances: Floats, targets: Bools, horizons: float) -> float:
    """Of the steps' rates, which the paper takes to be independent. One wild error counts only as a large one."""
    spreads = np.sqrt(variances + 1e-9)
    scores = np.where(targets, np.clip(errors / spreads, -3, 3), 0)
    doubts = np.where(targets, np.sqrt(np.maximum(variances - means, 0)) / spreads, 0)
    found, possible = (float((part.sum(1) ** 2 - (part**2).sum(1)).sum()) for part in (scores, doubts))
    correlation = min(max(found / possible, 0), 1) if possible > 1e-9 else PRIOR_CORRELATION
    return round((horizons * correlation + PRIOR_HORIZONS * PRIOR_CORRELATION) / (horizons + PRIOR_HORIZONS), 3)


def _types(examples: CountExamples, chosen: slice, spec: Spec, profile: Profile) -> _Types:
    spans, edges = examples.spans[chosen], examples.windows.edges[chosen]
    counts = np.zeros((len(spans), spec.horizon, len(spec.type_names)))
    baseline = np.empty(counts.shape)
    context = []
    recent: dict[float, list[PastTypes]] = {half_life: [] for half_life in HALF_LIVES}
    for index, (span, ahead) in enumerate(zip(spans, edges[:, spec.context :], strict=True)):
        past = span.track.events.between(edges[index, 0], ahead[0])
        future = span.track.events.between(ahead[0], ahead[-1])
        np.add.at(counts[index], (np.searchsorted(ahead, future.times) - 1, future.codes), 1)
        baseline[index] = shared_out(np.ones(spec.horizon), profile.expected_by_type(spec.clock, ahead))
        context.append(PastTypes.of(past, profile, spec.clock))
        for half_life, found in recent.items():
            found.append(PastTypes.of(past, profile, spec.clock, fading(past, ahead[0], spec, half_life)))
    counts[~examples.targets[chosen]] = 0
    return _Types(counts, baseline, _stacked(context), {life: _stacked(found) for life, found in recent.items()})


def _stacked(windows: list[PastTypes]) -> PastTypes:
    return PastTypes(np.array([past.observed for past in windows]), np.array([past.expected for past in windows]))


def _best_mix(types: _Types, weight: float) -> Mix:
    """The recent types count only if they clearly help. `weight` allows for the windows' overlap."""
    plain = max((Mix(prior=prior) for prior in MIX_PRIORS), key=types.log_likelihood)
    recent = [
        RecentMix(prior=prior, half_life=half_life, lasting=lasting)
        for prior, half_life, lasting in itertools.product(RECENT_PRIORS, HALF_LIVES, LASTING)
    ]
    best = max((Mix(prior=plain.prior, recent=choice) for choice in recent), key=types.log_likelihood)
    best = max((Mix(prior=prior, recent=best.recent) for prior in MIX_PRIORS), key=types.log_likelihood)
    return best if weight * (types.log_likelihood(best) - types.log_likelihood(plain)) > LEAST_GAIN else plain


def count_weight(gain: float) -> float:
    return round(min(max((gain - DOUBTFUL) / (CLEAR - DOUBTFUL), 0), 1), 2)


def gain_in_errors(examples: CountExamples, batch: CountBatch, means: Floats, variances: Floats, spec: Spec) -> float:
    """The count model's gain over the profile on held-out windows, in standard errors.

    Both are scored with the count model's variances. CountWindows overlap, so those within one horizon count as one.
    """
    counts, spread = torch.as_tensor(batch.counts), torch.as_tensor(variances)
    gains = surprise(counts, torch.as_tensor(batch.baseline), spread) - surprise(counts, torch.as_tensor(means), spread)
    owners = np.unique([id(span) for span in examples.spans], return_inverse=True)[1]
    periods = examples.windows.edges[:, spec.context] // (spec.horizon * spec.spacing.length)
    blocks = np.unique(np.column_stack([owners, periods]), axis=0, return_inverse=True)[1]
    totals = np.bincount(blocks, gains.numpy().sum(1, where=examples.targets))
    if len(totals) < 2:
        return 0.0
    return float(totals.mean() * np.sqrt(len(totals)) / (totals.std(ddof=1) + 1e-9))

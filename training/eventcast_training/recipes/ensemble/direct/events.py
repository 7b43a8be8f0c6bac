"""The event ensembles' loss and their starting point."""

from typing import NamedTuple

import torch
from torch import Tensor

from eventcast.forecasters.direct.ensembles import EventEnsemble
from eventcast.forecasters.direct.variants import DirectInputs, Variant
from eventcast.forecasters.generative.likelihood import poisson_loss
from eventcast_training.recipes.ensemble.direct.pool import Pool


class EventBatch(NamedTuple):
    inputs: DirectInputs
    counts: Tensor  # [B, steps, C, CELLS]
    exposure: Tensor


def event_batch(pool: Pool, variant: Variant) -> EventBatch:
    inputs = variant.select(pool.features)._replace(baselines=None, gain=None, shift=None)
    return EventBatch(inputs, pool.counts, pool.exposure)


def event_loss(ensemble: EventEnsemble, batch: EventBatch, mixup: float) -> Tensor:
    inputs, counts, exposure = _mixed_up(batch, mixup) if mixup else batch
    losses = poisson_loss(ensemble(inputs), counts, exposure)
    return losses.flatten(-2).sum(-1).mean()


def event_score(ensemble: EventEnsemble, batch: EventBatch) -> Tensor:
    """Half the Poisson deviance by step, of the members together."""
    expected = (ensemble(batch.inputs).exp().mean(0) * batch.exposure).sum(-1)
    counts = batch.counts.sum(-1)
    deviance: Tensor = expected - counts + counts.xlogy(counts) - counts.xlogy(expected)
    return deviance.sum(-1).mean()


def start_events(ensemble: EventEnsemble, batch: EventBatch) -> None:
    """Start from where in a step each type usually falls, and the power of the responses' rate that fits best."""
    by_cell = batch.counts.sum((0, 1))
    ensemble.initial_timing[:] = (by_cell / by_cell.sum(1, keepdim=True).clamp(min=1) + 0.02).log()
    if (excitation := batch.inputs.excitation) is None:
        return
    counts, exposure = batch.counts.sum(3).flatten(0, 1), batch.exposure.mean(3).flatten(0, 1)
    powers, total = torch.linspace(0, 1.5, 7), counts.sum(0) + 0.5
    log_factors = [power * excitation.flatten(0, 1) for power in powers]
    log_rates = torch.stack([(total / ((exposure * x.exp()).sum(0) + 1)).log() for x in log_factors])
    fits = torch.stack([(counts * x).sum(0) for x in log_factors]) + total * log_rates
    best = fits.argmax(0)
    ensemble.initial_excitation[:, 0] = powers[best]
    ensemble.initial_log_rate[:, 0] = log_rates.gather(0, best[None])[0]


def _mixed_up(batch: EventBatch, strength: float) -> EventBatch:
    """After "mixup: Beyond Empirical Risk Minimization". A few dozen events are otherwise learned by heart."""
    inputs = batch.inputs
    share = torch.distributions.Beta(strength, strength, False).sample((len(batch.counts),)).to(batch.counts.device)

    def mixed(values: Tensor) -> Tensor:
        return torch.lerp(values, values.roll(1, 0), share.view(-1, *[1] * (values.dim() - 1)))

    excitation = None if inputs.excitation is None else mixed(inputs.excitation)
    inputs = inputs._replace(window=mixed(inputs.window), step=mixed(inputs.step), excitation=excitation)
    return EventBatch(inputs, mixed(batch.counts), mixed(batch.exposure))

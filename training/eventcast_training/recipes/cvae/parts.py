"""The parts of the network that are trained, and stopped, each on its own score."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils.data import default_convert

from eventcast.families.cvae.guides import EventGuide, SeriesGuide, poisson_loss
from eventcast.families.cvae.network import Network
from eventcast_training.recipes.cvae.batches import Batches, ElboBatch, EventBatch, SeriesBatch, cell_counts
from eventcast_training.recipes.cvae.origins import Origins

# Behind the guides the decoders have far less to learn, and get this share of the rounds.
GUIDED_ROUNDS = 1 / 8


@dataclass(frozen=True)
class Part:
    name: str
    network: nn.Module
    batch: Callable[..., Any]
    loss: Callable[[Any, Any], Tensor]
    score: Callable[[Any, Any], Tensor]
    batch_size: int
    rounds: int
    time: float  # its claim on the time limit, against the others'
    after_step: Callable[[Any], None] | None = None


def guide_parts(network: Network, batches: Batches, sample: Origins) -> list[Part]:
    """Each guide is also set to its starting point, from the `sample` of training windows."""
    settings, parts = batches.design.settings, []
    size, rounds = settings.batch_size, settings.rounds

    def prune(guide: SeriesGuide | EventGuide) -> None:
        guide.trunk.prune(settings.learning_rate * settings.sparsity)

    if (series := network.series_guide) is not None:
        seen = [default_convert(batches.for_series_guide(origins)) for origins in sample.in_batches()]
        series.start_from(*map(torch.cat, zip(*((b.inputs.anchors, b.truth, b.weight) for b in seen), strict=True)))
        draw = batches.for_series_guide
        parts.append(Part("series-guide", series, draw, _series_loss, _series_score, 2 * size, rounds, 2, prune))
    if (events := network.event_guide) is not None:
        events.start_from(torch.from_numpy(cell_counts(batches.windows(sample)[0], batches.design)))
        loss = partial(_event_loss, mixup=settings.mixup)
        parts.append(Part("event-guide", events, batches.for_event_guide, loss, _event_score, size, rounds, 1, prune))
    return parts


def vae_part(network: Network, batches: Batches) -> Part:
    size, rounds = batches.design.settings.batch_size, batches.design.settings.rounds
    if batches.design.guided:
        size, rounds = math.ceil(size / 2), math.ceil(rounds * GUIDED_ROUNDS)
    return Part("vae", network, batches.for_elbo, _elbo_loss, _elbo_loss, size, rounds, 1)


def _series_loss(guide: SeriesGuide, batch: SeriesBatch[Tensor]) -> Tensor:
    return guide.crps(guide(batch.inputs), batch.truth, batch.weight, batch.edge)


def _series_score(guide: SeriesGuide, batch: SeriesBatch[Tensor]) -> Tensor:
    return guide.crps(guide(batch.inputs).mean(0), batch.truth, batch.weight, batch.edge)


def _event_loss(guide: EventGuide, batch: EventBatch[Tensor], mixup: float) -> Tensor:
    inputs, counts, watched = batch
    if mixup:  # "mixup: Beyond Empirical Risk Minimization": a few dozen events are otherwise learned by heart
        share = torch.distributions.Beta(mixup, mixup).sample((len(counts),)).to(counts.device)

        def mixed(x: Tensor) -> Tensor:
            return torch.lerp(x, x.roll(1, 0), share.view(-1, *[1] * (x.dim() - 1)))

        inputs = inputs._replace(
            window_features=mixed(inputs.window_features), step_features=mixed(inputs.step_features)
        )
        counts, watched = mixed(counts), watched * watched.roll(1, 0)
    return (poisson_loss(guide(inputs), counts).sum((-1, -2)) * watched).mean()


def _event_score(guide: EventGuide, batch: EventBatch[Tensor]) -> Tensor:
    expected = guide(batch.inputs).clamp(min=-20).exp().mean(0)
    return (poisson_loss(expected.log(), batch.counts).sum((-1, -2)) * batch.watched).mean()


def _elbo_loss(network: Network, batch: ElboBatch[Tensor]) -> Tensor:
    return network.negative_elbo(*batch)

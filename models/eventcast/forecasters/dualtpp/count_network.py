"""The count model, with its loss."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from eventcast.forecasters.dualtpp.network import constant_layer, masked_mean
from eventcast.forecasters.dualtpp.settings import Constants


class CountBatch(NamedTuple):
    """The fields of `CountInputs`, then what happened."""

    baseline: Tensor
    levels: Tensor
    recent: Tensor
    ahead: Tensor
    counts: Tensor  # [B, H]
    targets: Tensor  # [B, H] whether the count is to be predicted


class CountNetwork(nn.Module):
    """Equation 11. The mean is the profile's, times a linear function of recent levels and the paper's network.

    That factor is raised to the power `weight`, so zero leaves the profile's mean with a learned variance.
    """

    weight: Tensor

    def __init__(self, calendar_width: int, width: int, constants: Constants) -> None:
        super().__init__()
        self.linear = constant_layer(2 * constants.levels, [0.0])
        sizes = [constants.levels + 2 + calendar_width, width, width, width]
        self.past = nn.Linear(constants.recent_steps + 1, width, bias=False)
        self.layers = nn.ModuleList(map(nn.Linear, sizes, sizes[1:]))
        self.corrections = constant_layer(width, [0.0, 0.0, 0.0])
        self.dispersion = nn.Parameter(torch.tensor([0.0, -0.4]))
        self.register_buffer("weight", torch.ones(1))
        self.least_variance = constants.least_count_variance

    def forward(self, baseline: Tensor, levels: Tensor, recent: Tensor, ahead: Tensor) -> tuple[Tensor, Tensor]:
        return self._moments(baseline, levels, recent, ahead)[:2]

    def score(self, batch: CountBatch) -> Tensor:
        """Equation 13, for a step."""
        means, variances, _ = self._moments(*batch[:4])
        return masked_mean(surprise(batch.counts, means, variances + self.least_variance), batch.targets)

    def loss(self, batch: CountBatch, shrinkage: float) -> Tensor:
        """The score with Gaussian priors on both corrections. `shrinkage` falls as the data grows."""
        means, variances, corrections = self._moments(*batch[:4])
        penalty = (self.linear.weight / 0.15).square().sum() + (corrections / 0.02).square().sum(-1).mean()
        return (
            masked_mean(surprise(batch.counts, means, variances + self.least_variance), batch.targets)
            + shrinkage * penalty / 2
        )

    def _moments(
        self, baseline: Tensor, levels: Tensor, recent: Tensor, ahead: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        first, *others = self.layers
        hidden = (
            first(torch.cat([levels, ahead, torch.log(1 + baseline[..., None]) / 4], -1)) + self.past(recent)[:, None]
        )
        for layer in others:
            hidden = layer(hidden.relu())
        corrections = self.corrections(hidden.relu())
        # Before any evidence, half of the context's typical level is taken to last.
        lasting = levels[..., :2].sum(-1) / 2
        linear = self.linear(torch.cat([levels, levels * ahead[..., :1]], -1))[..., 0]
        means = baseline * (self.weight * (lasting + linear + corrections[..., 0] / 4)).clamp(-15, 15).exp()
        # A part of the variance for chance and a part for doubt about the rate. Scaled, so as to be learned quickly.
        factors, fixed = (10 * self.dispersion + 2 * corrections[..., 1:]).clamp(-15, 6).exp(), means.detach()
        return means, fixed * factors[..., 0] + fixed**2 * factors[..., 1], corrections


def surprise(counts: Tensor, means: Tensor, variances: Tensor) -> Tensor:
    """The Gaussian negative log-likelihood, but linear far out (Huber): one snowstorm must not move every forecast."""
    spreads = variances.sqrt()
    scores, kink = (counts - means).abs() / spreads, 1.5 + 2 / spreads.detach()
    inner = torch.minimum(scores, kink)
    return inner * (scores - inner / 2) + spreads.log()

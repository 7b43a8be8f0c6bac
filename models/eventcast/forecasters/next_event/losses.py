"""The losses of sections 2.3 and 3. Equations 5 and 6 are printed as expected log-probabilities; these negate them."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from eventcast.forecasters.next_event.network import Network, Points
from eventcast.forecasters.next_event.settings import CONSTANTS

_INTEGRAL_DRAWS = 6
_JITTER = 0.03


def log_concentrations(points: Points, places: Tensor) -> Tensor:
    """[B, G, C] for places [B, G]: equation 3."""
    bells = _bell((places[..., None, None] - points.centres[:, None]) / points.widths[:, None])
    total = ((points.heights * points.weights)[:, None] * bells).sum(-1)
    return functional.elu(total).clamp(max=CONSTANTS.highest_log_concentration)


def logit_moments(points: Points, places: Tensor) -> tuple[Tensor, Tensor]:
    """Means and variances, [B, G, C]: equations 1 and 2."""
    centres, heights, widths, weights = (part[..., None] for part in points)
    gram = torch.minimum(weights, weights.mT) * _bell((centres - centres.mT) / widths)
    cross = weights * _bell((places[:, None, None] - centres) / widths)
    solved = torch.linalg.solve(gram + CONSTANTS.gram_noise * torch.eye(gram.shape[-1], device=gram.device), cross)
    return (heights * solved).sum(2).mT, 1 - (cross * solved).sum(2).mT


def dirichlet_loss(concentrations: Tensor, codes: Tensor) -> Tensor:
    """[B]: equation 5, the uncertainty cross-entropy."""
    return torch.digamma(concentrations.sum(1)) - torch.digamma(concentrations.gather(1, codes[:, None])[:, 0])


def logistic_normal_loss(means: Tensor, variances: Tensor, codes: Tensor) -> Tensor:
    """[B]: equation 6, with its last term x / 2 taken as log(1 + x) / 2.

    The two agree to the order of the expansion. But as printed, the loss goes below zero when the leading type has
    a large variance, and so rewards doubt about it; this form is exact there.
    """
    log_means = means + variances / 2
    relative_variance = (torch.expm1(variances) * log_means.softmax(1).square()).sum(1)
    return log_means.logsumexp(1) - torch.log1p(relative_variance) / 2 - means.gather(1, codes[:, None])[:, 0]


def time_loss(points: Points, places: Tensor) -> Tensor:
    """[B]: terms (ii) and (iii) of equation 8, the integral by stratified draws."""
    # Ties and rounded times repeat one gap exactly, where a density could grow without bound.
    ends = (places + _JITTER * (2 * torch.rand_like(places) - 1)).abs()[:, None]
    strata = torch.arange(_INTEGRAL_DRAWS, device=places.device) + torch.rand_like(ends)
    intensities = log_concentrations(points, torch.cat([ends, ends * strata / _INTEGRAL_DRAWS], 1)).exp().mean(2)
    intensities = intensities / CONSTANTS.evidence
    return ends[:, 0] * intensities[:, 1:].mean(1) - torch.log(intensities[:, 0])


class Terms(NamedTuple):
    """Means over a batch."""

    uncertainty_cross_entropy: Tensor
    cross_entropy: Tensor  # of the Dirichlet's mean, or of the mean logits
    time: Tensor  # zero without the point process
    penalty: Tensor  # equation 7


def terms(network: Network, points: Points, places: Tensor, codes: Tensor) -> Terms:
    """Equation 7's integrals are estimated at one random place a history, and averaged over the types.

    For the Dirichlet, the paper drops its first term. Kept, on the log-concentrations, it makes them grow with the
    density of the data; without it they all drift upwards, since equation 5 always gains by that.
    """
    settings, both = network.settings, torch.stack([places, torch.rand_like(places)], 1)
    if network.variant.gaussian_process:
        levels, variances = logit_moments(points, both)
        loss = logistic_normal_loss(levels[:, 0], variances[:, 0], codes)
        of_prior = variances[:, 1]
    else:
        levels = log_concentrations(points, both)
        loss = dirichlet_loss(levels[:, 0].exp(), codes)
        prior = _share_variances(torch.ones_like(levels[:1, 1]))
        of_prior = _share_variances(levels[:, 1].exp()) / prior.clamp(min=1e-9)  # a lone type has no variance
    penalty = settings.mean_penalty * levels[:, 1].square() + settings.variance_penalty * (1 - of_prior).square()
    time = time_loss(points, places) if network.variant.point_process else torch.zeros_like(loss)
    return Terms(loss.mean(), functional.cross_entropy(levels[:, 0], codes), time.mean(), penalty.mean())


def _share_variances(concentrations: Tensor) -> Tensor:
    total = concentrations.sum(1, keepdim=True)
    return concentrations / total * (1 - concentrations / total) / (total + 1)


def _bell(distances: Tensor) -> Tensor:
    # The floor keeps clear of denormal numbers, which are many times slower.
    return torch.exp(-0.5 * distances.square().clamp(max=60))

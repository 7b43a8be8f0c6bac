"""Bayesian linear regression that learns where along each curve there is an effect.

Each coefficient has a prior variance of its own, re-estimated from its neighbourhood by MacKay's rule (automatic
relevance determination). So a curve is smooth, is exactly zero where the data shows nothing, and can still be sharp.
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

ITERATIONS = 10
CORRELATION = 0.6  # between neighbouring knots
# A coefficient is kept where its neighbourhood's squared z-scores average more than this.
EVIDENCE = 2.5
EVIDENCE_ALONE = 4.0
NEGLIGIBLE = 0.01  # of a prior variance, in the coefficient's own sampling variances
UNSEEN = 0.1  # likewise: of an effect that may be there, though it is too small to show


@dataclass(frozen=True)
class Prior:
    correlation: Tensor  # [columns, columns]
    neighbours: Tensor  # [columns, columns] the weights with which evidence is pooled
    evidence: Tensor  # [columns]; 0 for a nuisance column, whose variance stays as it is


class Posterior(NamedTuple):
    coefficients: Tensor
    gram: Tensor
    variances: Tensor  # of the prior

    def covariance(self, prior: Prior) -> Tensor:
        """Without the demand for evidence, which would make it sure of a zero."""
        unseen = (UNSEEN / self.gram.diagonal().clamp(min=1e-300)).clamp(max=1)
        spreads = torch.maximum(self.variances * prior.evidence.clamp(min=1), unseen).sqrt()
        before = spreads[:, None] * prior.correlation * spreads
        after: Tensor = before @ torch.linalg.inv(torch.eye(len(before)) + self.gram @ before)
        return after


def prior_for(groups: list[tuple[int, int]], nuisance: int) -> Prior:
    """Each group has a number of smooth columns, then a number that stand apart. The nuisance columns come last."""
    correlations, neighbours, evidence = [], [], []
    for smooth, apart in groups:
        distance = (torch.arange(smooth)[:, None] - torch.arange(smooth)).abs().double()
        correlations += [CORRELATION**distance, torch.eye(apart)]
        neighbours += [(1 - distance / 3).relu(), torch.eye(apart)]
        evidence += [EVIDENCE] * smooth + [EVIDENCE_ALONE] * apart
    return Prior(
        torch.block_diag(*correlations, torch.eye(nuisance)).double(),
        torch.block_diag(*neighbours, torch.eye(nuisance)).double(),
        torch.tensor(evidence + [0.0] * nuisance).double(),
    )


def shrunk_coefficients(gram: Tensor, moment: Tensor, prior: Prior, variance: float) -> Tensor:
    return shrunk(gram, moment, prior, variance).coefficients


def shrunk(gram: Tensor, moment: Tensor, prior: Prior, variance: float) -> Posterior:
    """From X'X and X'y, each over the noise's variance. `variance` is where each prior variance starts."""
    variances = torch.full_like(moment, variance)
    learned = prior.evidence > 0
    for _ in range(ITERATIONS):
        active = (variances * gram.diagonal() > NEGLIGIBLE).nonzero()[:, 0]
        spreads = variances[active].sqrt()
        covariance = spreads[:, None] * prior.correlation[active][:, active] * spreads
        inverse = torch.linalg.inv(torch.eye(len(active)) + gram[active][:, active] @ covariance)
        dual = inverse @ moment[active]
        coefficients, fit, freedom = (torch.zeros_like(moment) for _ in range(3))
        coefficients[active] = covariance @ dual
        fit[active] = coefficients[active] * dual
        freedom[active] = 1 - inverse.diagonal()
        ratio = (prior.neighbours @ fit) / (prior.evidence * (prior.neighbours @ freedom)).clamp(min=1e-12)
        variances = torch.where(learned, variances * ratio.clamp(0.01, 10), variances)
    return Posterior(coefficients, gram, variances)

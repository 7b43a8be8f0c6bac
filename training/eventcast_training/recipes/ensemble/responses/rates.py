"""One type's counts on earlier events: a linear Hawkes model, by iteratively reweighted least squares."""

import torch
from torch import Tensor

from eventcast_training.recipes.ensemble.responses.evidence import Residuals
from eventcast_training.recipes.ensemble.responses.shrinkage import Prior, shrunk_coefficients

LEAST_RATE = 0.2  # of the mean, where a row's variance is estimated


def rate_coefficients(counts: Tensor, columns: Tensor, gram: Tensor, prior: Prior, reweight: bool) -> Tensor:
    """`columns` end with a constant one, and `gram` is their product with themselves."""
    mean = float(counts.mean())
    if not mean:
        return torch.zeros(columns.shape[1])
    start = max(mean, 0.3) ** 2
    noise = float(counts.var()) + 1e-9
    coefficients = shrunk_coefficients(gram / noise, (columns.T @ counts).double() / noise, prior, start).float()
    if not reweight:
        return coefficients
    expected = (columns @ coefficients).clamp(min=LEAST_RATE * mean)
    dispersion = ((counts - expected).square() / expected).mean().clamp(min=0.1)
    weighted = columns / (dispersion * expected)[:, None]
    return shrunk_coefficients((weighted.T @ columns).double(), (weighted.T @ counts).double(), prior, start).float()


def rate_residuals(counts: Tensor, columns: Tensor, coefficients: Tensor, terms: dict[int, slice]) -> Residuals:
    """Pearson's. `terms` says where the columns of each planned term are."""
    expected = columns @ coefficients
    spread = expected.clamp(min=float(counts.mean()) + 1e-9).sqrt()
    spread *= ((counts - expected) / spread).std().clamp(min=0.3)
    parts = {term: columns[:, own] @ coefficients[own] for term, own in terms.items()}
    fitted = {term: ((part - part.mean()) / spread).double().numpy() for term, part in parts.items()}
    return Residuals(((counts - expected) / spread).double().numpy(), fitted)

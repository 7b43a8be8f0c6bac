"""The series ensembles' loss and their starting point."""

from typing import NamedTuple

import torch
from torch import Tensor

from eventcast.forecasters.components.design import LEVELS
from eventcast.forecasters.direct.ensembles import SeriesEnsemble
from eventcast.forecasters.direct.variants import DirectInputs, Variant
from eventcast.forecasters.features.series import PRIOR_WEIGHTS
from eventcast_training.recipes.ensemble.direct.pool import Pool, SeriesTargets

MOST_FITTED = 24_000  # steps of windows in the linear fit, over all variables
# The prior's spread for a baseline's weight, and for how that changes from the first lead to the last.
WEIGHT_SPREAD, CHANGE_SPREAD = 0.2, 0.2
PIECES = 3  # of each weight's curve over the leads

_LEVELS = torch.tensor(LEVELS)
# Each level stands for the probability between the midpoints to its neighbours.
_LEVEL_WEIGHTS = 2 * torch.cat([torch.zeros(1), (_LEVELS[1:] + _LEVELS[:-1]) / 2, torch.ones(1)]).diff()


class SeriesBatch(NamedTuple):
    inputs: DirectInputs
    targets: SeriesTargets


def series_batch(pool: Pool, variant: Variant, variable_weights: Tensor) -> SeriesBatch:
    assert pool.series is not None
    inputs, targets = variant.select(pool.features), pool.series._replace(weight=pool.series.weight * variable_weights)
    if len(inputs.window) != len(targets.truth):
        targets = SeriesTargets(*(part.mT.flatten(0, 1)[..., None] for part in targets))
    return SeriesBatch(inputs, targets)


def equalising_weights(targets: SeriesTargets) -> Tensor:
    """[V] factors that give each variable a loss of about 1 before training."""
    return 1 / (targets.weight * (targets.truth.abs().clamp(max=10) + 0.1)).mean((0, 1)).clamp(min=1e-6)


def crps(quantiles: Tensor, targets: SeriesTargets) -> Tensor:
    """The weighted mean of the pinball loss, integrated over the levels.

    A quantile beyond a bound will be clipped to it, so where the truth is on that bound it is right.
    """
    error = targets.truth[..., None] - quantiles
    with torch.no_grad():
        slope = (_LEVELS.to(error.device) - 0.5 + 0.5 * error.sign()) * _LEVEL_WEIGHTS.to(error.device)
        if targets.edge.any():
            slope = torch.where(error * targets.edge[..., None] < 0, 0, slope)
        slope = slope * targets.weight[..., None]
    return (error * slope).mean() * len(LEVELS)


def series_loss(ensemble: SeriesEnsemble, batch: SeriesBatch) -> Tensor:
    return crps(ensemble(batch.inputs), batch.targets)


def series_score(ensemble: SeriesEnsemble, batch: SeriesBatch) -> Tensor:
    return crps(ensemble(batch.inputs), batch.targets)


def start_series(ensemble: SeriesEnsemble, batch: SeriesBatch, names: list[str], independent: float) -> None:
    """Start from a median regression on the baselines, so that even a little data gives a sound model.

    `independent` is how many separate errors the training data holds for each variable.
    """
    inputs, targets = batch
    assert inputs.baselines is not None
    assert inputs.gain is not None
    assert inputs.shift is not None
    count = max(MOST_FITTED // (inputs.lead.shape[1] * ensemble.variables), 256)
    rows = torch.randperm(len(inputs.lead))[:count]
    lead = inputs.lead[rows].flatten(0, 1)
    place = torch.linspace(0, PIECES, lead.shape[1])[:, None]
    curves = torch.cat([torch.ones_like(place), (1 - (place - torch.arange(PIECES + 1)).abs()).relu()], 1)
    spreads = torch.tensor([WEIGHT_SPREAD] + [CHANGE_SPREAD] * (PIECES + 1)).repeat_interleave(len(names))
    prior = torch.tensor([PRIOR_WEIGHTS.get(name, 0.0) for name in names])
    weights = ensemble.initial_weights.view(lead.shape[1], ensemble.variables, len(names))
    for variable in range(ensemble.variables):
        baselines, gain, shift = (
            x[rows, :, variable].flatten(0, 1) for x in (inputs.baselines, inputs.gain, inputs.shift)
        )
        truth, weight = (x[rows, :, variable].flatten() for x in (targets.truth, targets.weight))
        y, weight = (truth - shift[:, 0]) / gain[:, 0], weight * gain[:, 0]
        if log_spread := float(ensemble.log_spreads[variable]):
            y = y.clamp(min=1e-12).log() / log_spread
            weight = weight * ((baselines @ prior).clamp(-10, 10) * log_spread).exp()
        y = y - baselines @ prior
        x = ((lead @ curves)[:, :, None] * baselines[:, None]).flatten(1) * spreads
        coefficients, error = median_regression(x, y, weight, independent)
        weights[:, variable] = prior + curves @ (coefficients * spreads).view(-1, len(names))
        overall = (error.abs() @ weight + 1e-3) / (weight.sum() + 1e-3)
        pull = 0.02 * weight.sum() + 1e-6
        ensemble.initial_width[:, variable] = ((error.abs() * weight) @ lead + pull * overall) / (weight @ lead + pull)


def median_regression(x: Tensor, y: Tensor, weight: Tensor, independent: float) -> tuple[Tensor, Tensor]:
    """The coefficients and errors of `y` on [n, k] `x` under a standard normal prior and Laplace errors, by
    iteratively reweighted least squares. The rows count as `independent` ones.
    """
    weight = weight / weight.sum().clamp(min=1e-12)
    error = y
    for _ in range(4):
        scale = (error.abs() @ weight).clamp(min=1e-4)
        weighted = x * (min(independent, len(y)) * weight / (scale * (error.abs() + 0.1 * scale)))[:, None]
        gram = (weighted.T @ x).double()
        # Single precision leaves the product a little off, which must not outweigh the prior.
        ridge = torch.diag(1 + 1e-5 * gram.diagonal())
        coefficients = torch.linalg.solve(gram + ridge, (weighted.T @ y).double()).float()
        error = y - x @ coefficients
    return coefficients, error

"""One variable on the columns, with a level for each id and autoregressive errors (Cochrane and Orcutt's method)."""

from typing import NamedTuple

import torch
from torch import Tensor

from eventcast.arrays import Floats
from eventcast.forecasters.features.own_slopes import LOG_OFFSET
from eventcast_training.recipes.ensemble.responses.evidence import Residuals
from eventcast_training.recipes.ensemble.responses.shrinkage import Posterior, Prior, shrunk

HUBER = 3.0  # in mean absolute errors
PASSES = 2
UNLIKE_LEVELS = 0.25  # a standard deviation of their logarithms
LEAST_POWER = 0.6  # of the level, that the spread goes by. A Poisson count's is a half


class SeriesFit(NamedTuple):
    posterior: Posterior
    filter_weights: Tensor
    errors: Tensor  # one step ahead, in the link's scale
    error: float = 0.0  # their mean size in each id's spreads, whichever the link


class SeriesRegression:
    def __init__(self, values: Tensor, columns: Tensor, rows: Tensor, track: Tensor, lags: list[int]) -> None:
        self.observed = observed = ~values.isnan()
        self.values, self.track, rows = values[observed], track[observed], rows[observed]
        self.count = torch.bincount(self.track).clamp(min=1)[:, None]
        self.columns = self._centred(columns[observed])
        centred = self._centred(self.values[:, None])
        self.level = self.values - centred[:, 0]
        spread = self._id_means(centred.square())[:, 0].sqrt()
        self.spread = spread.clamp(min=float(spread.mean()) * 1e-3 + 1e-300)
        # The place of each row's earlier ones. One that is missing points past the end, at a row of zeros.
        place = torch.full((int(rows.max()) + 1,), len(rows))
        place[rows] = torch.arange(len(rows))
        self.earlier = [place[(rows - lag).clamp(min=0)] for lag in lags]
        for earlier in self.earlier:
            earlier[self.track[earlier.clamp(max=len(rows) - 1)] != self.track] = len(rows)

    def adding(self, spread: float, prior: Prior) -> SeriesFit:
        """Its coefficients are in units of `spread`."""
        target = ((self.values - self.level) / spread).float()
        fit = self._fit(target, (spread / self.spread).float(), prior)
        return fit._replace(error=float((fit.errors.abs() * spread / self.spread).mean()))

    def multiplying(self, prior: Prior) -> SeriesFit:
        shifted = (self.values + LOG_OFFSET * self.level).clamp(min=1e-300)
        target = self._centred(shifted.log()[:, None])[:, 0].float()
        fit = self._fit(target, torch.ones_like(target), prior)
        return fit._replace(error=float((shifted * (-fit.errors).expm1().abs() / self.spread).mean()))

    def grows_with_level(self) -> bool:
        """Whether ids differ much in level, and their spreads go with it."""
        if (self.level <= 0).any():
            return False
        (variance, covariance), _ = torch.stack([self.level, self.spread]).log().cov()
        return bool(variance > UNLIKE_LEVELS**2 and covariance > LEAST_POWER * variance)

    def residuals(self, fit: SeriesFit, terms: dict[int, slice]) -> Residuals:
        """`terms` says where the columns of each planned term are."""
        spread = self._id_means(fit.errors.square()[:, None])[:, 0].sqrt()
        spread = spread.clamp(min=1e-2 * float(spread.mean()) + 1e-30)

        def standardised(values: Tensor) -> Floats:
            return torch.zeros(len(self.observed)).masked_scatter(self.observed, values / spread).double().numpy()

        parts = {term: self.columns[:, own] @ fit.posterior.coefficients[own].float() for term, own in terms.items()}
        fitted = {term: standardised(self._whitened(part, fit.filter_weights)) for term, part in parts.items()}
        return Residuals(standardised(fit.errors), fitted)

    def _fit(self, target: Tensor, precision: Tensor, prior: Prior) -> SeriesFit:
        residual = target
        coefficients = torch.zeros(self.columns.shape[1])
        for _ in range(PASSES):
            filter_weights = self._autoregression(residual, precision)
            x, y = self._whitened(self.columns, filter_weights), self._whitened(target, filter_weights)
            errors = (y - x @ coefficients) * precision
            # The first pass has explained nothing yet, so its large errors are the effects themselves.
            robust = (HUBER * errors.abs().mean() / errors.abs().clamp(min=1e-12)).clamp(max=1)
            weight = precision * robust.sqrt() if coefficients.any() else precision
            noise = (
                ((y - x @ coefficients) * weight)
                .square()
                .mean()
                .clamp(min=1e-8 * float(target.square().mean()) + 1e-20)
            )
            weighted = x * weight[:, None]
            gram, moment = weighted.T @ weighted, weighted.T @ (y * weight)
            start = float(target.square().mean()) + 1e-12
            posterior = shrunk((gram / noise).double(), (moment / noise).double(), prior, start)
            coefficients = posterior.coefficients.float()
            residual = target - self.columns @ coefficients
        return SeriesFit(posterior, filter_weights, y - x @ coefficients)

    def _autoregression(self, residual: Tensor, precision: Tensor) -> Tensor:
        padded = torch.cat([residual, residual.new_zeros(1)])
        lagged = torch.stack([padded[earlier] * precision for earlier in self.earlier], 1).double()
        gram = lagged.T @ lagged
        ridge = (5 * gram.diagonal().mean() / len(residual) + 1e-30) * torch.eye(len(gram)).double()
        weights: Tensor = torch.linalg.solve(gram + ridge, lagged.T @ (residual * precision).double())
        return weights

    def _whitened(self, values: Tensor, filter_weights: Tensor) -> Tensor:
        padded, whitened = torch.cat([values, torch.zeros_like(values[:1])]), values.clone()
        for earlier, weight in zip(self.earlier, filter_weights.tolist(), strict=True):
            if abs(weight) > 0.02:
                whitened.sub_(padded.index_select(0, earlier), alpha=weight)
        return whitened

    def _id_means(self, values: Tensor) -> Tensor:
        totals = values.new_zeros(len(self.count), values.shape[1]).index_add_(0, self.track, values)
        return (totals / self.count).index_select(0, self.track)

    def _centred(self, values: Tensor) -> Tensor:
        return values - self._id_means(values)

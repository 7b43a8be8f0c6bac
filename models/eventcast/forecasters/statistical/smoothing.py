"""Exponential smoothing, averaged over a grid of parameters by their evidence.

Each model is ETS(A,Ad,N) of Hyndman et al., "Forecasting with Exponential Smoothing", around a line:

    y[t] = drift * t + level + phi * slope + e[t]
    level += phi * slope + alpha * e[t]
    slope = phi * slope + beta * e[t]

With a negative beta a shock fades, so the same equations hold ARMA(1,1) and ARIMA(1,1,2). The errors are linear in
the series and in the three unknowns (first level, first slope, drift): one FFT filters the series for the whole grid,
and the unknowns are integrated out exactly. G is the number of models.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from eventcast.arrays import Array, Floats
from eventcast.forecasters.statistical.point_forecast import PointForecast
from eventcast.forecasters.statistical.settings import Smoothers

_FIXED = 1e12  # the prior precision of an unknown that a model does not have


@dataclass(frozen=True)
class _Bank:
    """All that does not depend on the series, for up to `size` rows."""

    size: int
    alpha: Floats  # [G]
    beta: Floats
    phi: Floats
    precision: Floats  # [G, 3]
    transfer: Array  # [G, size + 1], from the series to the errors
    unknowns: Floats  # [G, 3, size], the errors that each unknown explains
    powers: Floats  # [G, size + 1] of phi


def smooth(values: Floats, steps: int, grid: Smoothers) -> PointForecast:
    values = values[-grid.memory :]
    rows = len(values)
    bank, covariance, complexity = _bank_for(grid, rows)
    unknowns = bank.unknowns[:, :, :rows]
    filtered = np.fft.irfft(bank.transfer * np.fft.rfft(values - values[0], 2 * bank.size))[:, :rows]
    estimates = (covariance @ (unknowns @ filtered[:, :, None]))[:, :, 0]
    errors = filtered - (estimates[:, None] @ unknowns)[:, 0]
    weights, noise = _weights(errors, estimates, complexity, bank.precision, grid)

    _, first_slope, drift = estimates.T
    level = values[-1] - (1 - bank.alpha) * errors[:, -1]
    slope = first_slope * bank.powers[:, rows] + bank.beta * np.vecdot(bank.powers[:, :rows], errors[:, ::-1])
    ahead = np.arange(1, steps + 1)
    damped = np.repeat(bank.phi[:, None], steps, axis=1).cumprod(axis=1).cumsum(axis=1)
    means = level[:, None] + slope[:, None] * damped + drift[:, None] * ahead
    mean = weights @ means
    response = np.append(1.0, weights @ (bank.alpha[:, None] + bank.beta[:, None] * damped[:, :-1]))
    parameter_variance = weights @ (means - mean) ** 2 + noise * (weights @ covariance[:, 2, 2]) * ahead**2
    return PointForecast(mean, weights @ errors, response, parameter_variance)


def _weights(
    errors: Floats, estimates: Floats, complexity: Floats, precision: Floats, grid: Smoothers
) -> tuple[Floats, float]:
    """Each model's posterior probability, and the best one's error variance."""
    freedom = max(errors.shape[1] - 1, 1)
    squares = errors**2
    penalty = np.vecdot(precision, estimates**2)
    noise = float((squares.sum(axis=1) + penalty).min()) / freedom + 1e-30
    # Large errors count as under Student's t, so that a few of them do not choose the model.
    knee = grid.robustness * noise
    misfit = knee * np.log1p(squares / knee).sum(axis=1) + penalty + 1e-30
    scores = -grid.evidence / 2 * (freedom * np.log(misfit) + complexity)
    weights = np.exp(scores - scores.max())
    return weights / weights.sum(), noise


def _models(grid: Smoothers) -> list[tuple[float, float, float, float]]:
    """Each distinct alpha, beta, phi and prior of the drift."""
    models = set()
    for gain, trend, phi, drift in product(grid.gains, grid.trends, grid.dampings, grid.drifts):
        if grid.reverts:
            fading = gain * (1 - trend)
            models.add((gain * trend + fading / phi, -fading * (1 - phi) / phi**2, phi, drift))
        else:
            models.add((gain, gain * trend, phi if trend else 0.0, drift))
    return sorted(models)


@lru_cache(maxsize=256)
def _bank_for(grid: Smoothers, rows: int) -> tuple[_Bank, Floats, Floats]:
    """Also the unknowns' [G, 3, 3] covariance over the noise's variance, and what they cost each model in evidence."""
    bank = _bank(grid, min(grid.memory, max(16, 1 << (rows - 1).bit_length())))
    unknowns = bank.unknowns[:, :, :rows]
    information = unknowns @ unknowns.mT + bank.precision[:, None] * np.eye(3)
    complexity = np.linalg.slogdet(information)[1] - np.log(bank.precision[:, 1:]).sum(axis=1)
    return bank, np.linalg.inv(information), complexity


@lru_cache(maxsize=64)
def _bank(grid: Smoothers, size: int) -> _Bank:
    alpha, beta, phi, drift = np.array(_models(grid)).T
    powers = phi[:, None] ** np.arange(size + 1)
    inputs = np.zeros((size, 4, len(phi)))
    inputs[0, 0] = 1
    inputs[:, 1] = 1
    inputs[:, 2] = np.cumsum(powers[:, 1:], axis=1).T
    inputs[:, 3] = np.arange(1, size + 1)[:, None]
    errors = np.empty_like(inputs)
    level = np.zeros(inputs.shape[1:])
    slope = np.zeros(inputs.shape[1:])
    for row in range(size):
        expected = level + phi * slope
        errors[row] = inputs[row] - expected
        level = expected + alpha * errors[row]
        slope = phi * slope + beta * errors[row]
    precision = np.zeros((len(phi), 3))
    precision[:, 1] = grid.first_slope**-2
    precision[:, 2] = 1 / np.maximum(drift**2, 1 / _FIXED)
    transfer = np.fft.rfft(errors[:, 0].T, 2 * size)
    return _Bank(size, alpha, beta, phi, precision, transfer, errors[:, 1:].transpose(2, 1, 0).copy(), powers)

"""Exponential smoothing, averaged over a grid of parameters by their evidence.

Each model is ETS(A,Ad,N) of Hyndman et al., "Forecasting with Exponential Smoothing", around a line:

    y[t] = drift * t + level + phi * slope + e[t]
    level += phi * slope + alpha * e[t]
    slope = phi * slope + beta * e[t]

With a negative beta a shock fades, so the same equations hold ARMA(1,1) and ARIMA(1,1,2). The errors are linear in
the series and in the three unknowns (first level, first slope, drift): one FFT filters the series for the whole grid,
and the unknowns are integrated out exactly. Models that differ only in their drift's prior share a filter: there are
F filters and D priors, which make G models.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from eventcast.arrays import Array, Floats, Ints
from eventcast.forecasters.statistical.point_forecast import PointForecasts
from eventcast.forecasters.statistical.ragged import alike, padded_length
from eventcast.forecasters.statistical.settings import Smoothers

_FIXED = 1e12  # the prior precision of an unknown that a model does not have
_ERRORS_AT_ONCE = 40_000
_FACTORS = 32  # that share one logarithm


@dataclass(frozen=True, eq=False)
class _Bank:
    """All that does not depend on the series, for up to `size` rows."""

    size: int
    precision: Floats  # [D, 3]
    transfer: Array  # [F, size + 1], from the series to the errors
    unknowns: Floats  # [F, 3, size], the errors that each unknown explains
    powers: Floats  # [F, 1, size + 1] of phi, the highest first


def smooth(values: Floats, counts: Ints, steps: int, grid: Smoothers) -> PointForecasts:
    """Of [B, W] `ragged` values."""
    alpha, beta, phi = _filters(grid).repeat(len(set(grid.drifts)), axis=1)
    counts, errors = np.minimum(counts, grid.memory), np.zeros(values.shape)
    weights, last_errors, kept_errors, first_slope, drift = states = np.empty((5, len(values), len(phi)))
    drift_variance = np.empty((len(values), 1))
    lengths = counts.tolist()
    for some in alike(lengths, lambda place: lengths[place] * len(phi), _ERRORS_AT_ONCE):
        rows = lengths[some[0]]
        errors[some, -rows:], states[:, some], drift_variance[some, 0] = _fitted(values[some, -rows:], grid)

    level = values[:, -1:] - (1 - alpha) * last_errors
    slope = first_slope + beta * kept_errors
    ahead = np.arange(1, steps + 1)
    damped = np.repeat(phi[:, None], steps, axis=1).cumprod(axis=1).cumsum(axis=1)
    means = level[..., None] + slope[..., None] * damped + drift[..., None] * ahead
    mean = weights[:, None] @ means
    response = np.ones((len(values), steps))
    response[:, 1:] = (weights[:, None] @ (alpha[:, None] + beta[:, None] * damped[:, :-1]))[:, 0]
    parameter_variance = (weights[:, None] @ (means - mean) ** 2)[:, 0] + drift_variance * ahead**2
    return PointForecasts(mean[:, 0], errors, response, parameter_variance, counts)


def _fitted(values: Floats, grid: Smoothers) -> tuple[Floats, Floats, Floats]:
    """Of [B, rows] values: the models' mean errors, [5, B, G] what each model ends with, and the drift's variance."""
    count, rows = values.shape
    bank, covariance, complexity = _bank_for(grid, rows)
    unknowns = bank.unknowns[:, :, :rows]
    spectra = np.fft.rfft(values - values[:, :1], 2 * bank.size)
    filtered = np.fft.irfft(bank.transfer * spectra[:, None])[:, :, None, :rows]
    estimates = (covariance.reshape(len(unknowns), -1, 3) @ np.vecdot(unknowns, filtered)[..., None]).reshape(
        count, len(unknowns), -1, 3
    )
    errors = estimates @ unknowns
    np.subtract(filtered, errors, out=errors)  # [B, F, D, rows]
    penalty = (bank.precision * estimates**2) @ np.ones(3)
    by_model = errors.reshape(count, -1, rows)
    weights, noise = _weights(by_model, penalty.reshape(count, -1), complexity, grid)
    # What is left of the errors and of the first slope, in the last slope.
    kept = np.vecdot(bank.powers[..., -rows:], errors), estimates[..., 1] * bank.powers[..., -rows - 1]
    states = np.array([weights.reshape(penalty.shape), errors[..., -1], *kept, estimates[..., 2]])
    drift_variance = noise * np.vecdot(weights, covariance[..., 2, 2].ravel())
    return (weights[:, None] @ by_model)[:, 0], states.reshape(5, count, -1), drift_variance


def _weights(errors: Floats, penalty: Floats, complexity: Floats, grid: Smoothers) -> tuple[Floats, Floats]:
    """[B, G] each model's posterior probability, and [B] the best one's error variance."""
    freedom = max(errors.shape[2] - 1, 1)
    noise = (np.vecdot(errors, errors) + penalty).min(axis=1) / freedom + 1e-30
    # Large errors count as under Student's t, so that a few of them do not choose the model.
    knee = grid.robustness * noise[:, None]
    factors = errors * errors
    factors *= 1 / knee[..., None]
    factors += 1
    with np.errstate(over="ignore"):  # such a model has no weight
        products = np.multiply.reduceat(factors, np.arange(0, errors.shape[2], _FACTORS), axis=2)
    misfit = knee * np.log(products).sum(axis=2) + penalty + 1e-30
    scores = -grid.evidence / 2 * (freedom * np.log(misfit) + complexity)
    weights = np.exp(scores - scores.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True), noise


@lru_cache(maxsize=32)
def _filters(grid: Smoothers) -> Floats:
    """[3, F] each distinct alpha, beta and phi."""
    filters = set()
    for gain, trend, phi in product(grid.gains, grid.trends, grid.dampings):
        if grid.reverts:
            fading = gain * (1 - trend)
            filters.add((gain * trend + fading / phi, -fading * (1 - phi) / phi**2, phi))
        else:
            filters.add((gain, gain * trend, phi if trend else 0.0))
    return np.array(sorted(filters)).T


@lru_cache(maxsize=1024)
def _bank_for(grid: Smoothers, rows: int) -> tuple[_Bank, Floats, Floats]:
    """Also the unknowns' [F, D, 3, 3] covariance over the noise's variance, and their [G] cost in evidence."""
    from scipy.fft import next_fast_len  # slow to import, and many commands never get here

    bank = _bank(grid, next_fast_len(padded_length(rows), real=True))
    unknowns = bank.unknowns[:, :, :rows]
    information = (unknowns @ unknowns.mT)[:, None] + bank.precision[:, None] * np.eye(3)
    complexity = np.linalg.slogdet(information)[1] - np.log(bank.precision[:, 1:]).sum(axis=1)
    return bank, np.linalg.inv(information), complexity.ravel()


@lru_cache(maxsize=64)
def _bank(grid: Smoothers, size: int) -> _Bank:
    alpha, beta, phi = _filters(grid)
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
    precision = np.array(
        [(0, grid.first_slope**-2, 1 / max(drift**2, 1 / _FIXED)) for drift in sorted(set(grid.drifts))]
    )
    transfer = np.fft.rfft(errors[:, 0].T.copy(), 2 * size)
    return _Bank(size, precision, transfer, errors[:, 1:].transpose(2, 1, 0).copy(), powers[:, None, ::-1].copy())

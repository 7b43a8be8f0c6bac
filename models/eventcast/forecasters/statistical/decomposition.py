"""Splits a series into seasons, the regressors' effects and a remainder.

This is ridge regression with autocorrelated errors. The errors are white noise, a random walk and an AR(1) process.
The cosine transform makes the first two exactly independent and the third nearly so, which turns generalised least
squares into weighted least squares. The penalties are chosen by the evidence (MacKay, "Bayesian interpolation").
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from eventcast.arrays import Floats, Ints, clamp
from eventcast.forecasters.statistical.design import (
    Group,
    covariate_groups,
    hourly_groups,
    muting_groups,
    season_groups,
    standardised,
    weekend_groups,
)
from eventcast.forecasters.statistical.outliers import excess
from eventcast.forecasters.statistical.settings import DecompositionSettings
from eventcast.forecasters.statistical.windows import SeriesWindow

_LEAST_ROWS = 4
_STRETCHES = 8
_LEAST_RANGE = 1e-13  # of the largest value; anything less is rounding
_LEAST_NOISE = 1e-9  # of the changes' variance; an exact fit would otherwise be singular


@dataclass(frozen=True)
class Decomposition:
    """Row 0 is the first observed one. Arrays of O rows hold the observed rows only."""

    values: Floats  # [O]
    observed: Ints  # [O]
    ticks: Floats  # [L + H]
    seasons: tuple[float, ...]  # those that the history covers
    horizon: int
    constant: bool
    slope: float  # of the line through the remainder, shrunk by the evidence
    seasonal: Floats  # [L + H]
    effects: Floats  # [L + H]
    event_slopes: Floats  # the effect of one unit in each of the events' columns
    remainder: Floats  # [O], with outliers cut
    outliers: Floats  # [O], what was cut
    variance: Floats  # [H], from not knowing the coefficients
    novelty: Floats  # [P, H] how the columns in the horizon differ from the newest rows
    covariance: Floats  # [P, P] of their coefficients
    optimism: float  # how much larger errors are on new rows than on fitted ones

    @property
    def steps(self) -> int:
        """From the last observed row to the horizon's end."""
        return len(self.ticks) - 1 - int(self.observed[-1])


def decompose(values: Floats, window: SeriesWindow, settings: DecompositionSettings) -> Decomposition:
    observed = window.observed
    seasons = tuple(season for season in window.seasons if observed[-1] + 1 >= settings.least_cycles * season)
    calendar = season_groups(window.ticks, seasons, settings)
    groups = calendar + weekend_groups(window, settings) + covariate_groups(window.covariates, observed, settings)
    groups += hourly_groups(window, settings) + muting_groups(values, window, settings)
    events, event_units = standardised(window.events, observed, settings.reach)
    if len(events):
        groups.append(Group(events, settings.events))
    constant = bool(np.ptp(values) < _LEAST_RANGE)
    seasonal = np.zeros(len(window.ticks))
    effects = np.zeros(len(window.ticks))
    event_slopes = np.zeros(len(event_units))
    variance = np.zeros(window.horizon)
    novelty: Floats = np.zeros((0, window.horizon))
    covariance: Floats = np.zeros((0, 0))
    optimism = 1.0
    slope = 0.0
    if groups and len(values) >= _LEAST_ROWS and not constant:
        columns = np.vstack([group.columns for group in groups])
        # A line is fitted too, lest a season take up the trend. It stays in the remainder, for the forecasters.
        line = Group(window.ticks[None], settings.trend)
        design = np.vstack([line.columns, columns])[:, observed]
        coefficients, covariance, optimism = _regress(values, design, [line, *groups], settings)
        slope = float(coefficients[0])
        coefficients = coefficients[1:]
        covariance = covariance[1:, 1:]
        split = sum(len(group.columns) for group in calendar)
        seasonal = coefficients[:split] @ columns[:split]
        effects = coefficients[split:] @ columns[split:]
        event_slopes[event_units > 0] = coefficients[len(columns) - len(events) :] / event_units[event_units > 0]
        # The level absorbs an error in whatever the newest rows share with the future.
        newest = observed[-max(_LEAST_ROWS, window.horizon) :]
        novelty = columns[:, -window.horizon :] - columns[:, newest].mean(axis=1, keepdims=True)
        variance = np.maximum((novelty * (covariance @ novelty)).sum(axis=0), 0)
    if settings.lasting_evidence and not constant:
        growth = _growth(values - (seasonal + effects)[observed], window, settings)
        effects = effects + growth
        slope -= (growth[observed[-1]] - growth[0]) / max(observed[-1], 1)
    remainder = values - seasonal[observed] - effects[observed]
    outliers = excess(remainder, settings.outliers)
    return Decomposition(
        values=values,
        observed=observed,
        ticks=window.ticks,
        seasons=seasons,
        horizon=window.horizon,
        constant=constant,
        slope=slope,
        seasonal=seasonal,
        effects=effects,
        event_slopes=event_slopes,
        remainder=remainder - outliers,
        outliers=outliers,
        variance=variance,
        novelty=novelty,
        covariance=covariance,
        optimism=optimism,
    )


def _growth(values: Floats, window: SeriesWindow, settings: DecompositionSettings) -> Floats:
    """[L + H] the part of a rise or fall that every forecaster keeps: as far as each stretch of the past has had it.

    It follows the past's curve, and goes on at the newest slope, which is never taken to be above the mean one.
    A series that wanders far from that curve is left to the forecasters, which follow its newest slope.
    """
    rows = np.arange(len(window.ticks)) - window.observed[-1]
    if len(values) < 2 * _STRETCHES or settings.lasting_evidence is None:
        return np.zeros(len(rows))
    starts, past = np.arange(_STRETCHES) * len(values) // _STRETCHES, rows[window.observed]
    counts = np.diff(starts, append=len(values))
    centres, means = np.add.reduceat([past, values], starts, axis=1) / counts
    slopes = np.diff(means) / np.diff(centres)
    usual = slopes.mean()
    evidence = abs(usual) * np.sqrt(len(slopes)) / (slopes.std(ddof=1) + 1e-30)
    bend, newest, _ = np.polyfit(centres, means, 2)
    wanders = np.std(values - (newest + bend * past) * past) > settings.most_wander * np.diff(values).std()
    share = 0.0 if wanders else np.interp(evidence, settings.lasting_evidence, (0, 1))
    ahead = usual * clamp(newest / (usual or 1), 0, 1)
    return np.asarray(share * np.where(rows < 0, (newest + bend * rows) * rows, ahead * rows))


def _regress(
    values: Floats, columns: Floats, groups: list[Group], settings: DecompositionSettings
) -> tuple[Floats, Floats, float]:
    """The coefficients' posterior mean and covariance, and the optimism of the fit."""
    from scipy.fft import dct  # slow to import, and many commands never get here

    unit = float(np.sqrt(np.mean(np.diff(values) ** 2)))
    # Leaving out the constant term leaves the level free.
    target = dct(values, norm="ortho")[1:] / unit
    design = dct(columns, norm="ortho")[:, 1:]
    inverse_spectra = _inverse_spectra(len(values), settings)
    sizes = [len(group.columns) for group in groups]
    membership = np.repeat(np.arange(len(groups)), sizes)
    believed = np.array([group.prior.variance for group in groups])
    strength = np.array([group.prior.strength for group in groups])
    degrees = np.repeat([group.prior.degrees for group in groups], sizes)

    group_variances = believed * settings.first_variance
    variances = group_variances[membership]
    precision = inverse_spectra[len(inverse_spectra) // 2] * 4
    for remaining in reversed(range(settings.passes)):
        weighted = design * np.sqrt(precision)
        covariance = np.linalg.inv(weighted @ weighted.T + np.diag(1 / variances))
        coefficients = covariance @ (design @ (precision * target))
        determined = clamp(1 - np.diag(covariance) / variances, 0, 1)
        if not remaining:
            break
        cleaned = values - excess(values - unit * coefficients @ columns, settings.outliers)
        target = dct(cleaned, norm="ortho")[1:] / unit
        leverage = clamp((weighted * (covariance @ weighted)).sum(axis=0), 0, 0.999)
        power = (target - coefficients @ design) ** 2 / (1 - leverage)
        scales = inverse_spectra @ power / len(power) + _LEAST_NOISE
        best = int(scales.argmin())
        noise = scales[best]
        precision = inverse_spectra[best] / noise
        relative = coefficients**2 * group_variances[membership] / variances
        group_variances = (np.bincount(membership, relative) + strength * believed * noise) / (
            np.bincount(membership, determined) + strength
        )
        variances = (coefficients**2 + degrees * group_variances[membership]) / (determined + degrees)
    optimism = np.sqrt(len(target) / max(len(target) - determined.sum(), 1.0))
    return coefficients * unit, covariance * unit**2, float(optimism)


@lru_cache(maxsize=16)
def _inverse_spectra(rows: int, settings: DecompositionSettings) -> Floats:
    """[G, rows - 1] for each kind of remainder. Determinants are 1, so the least weighted squares are the likeliest."""
    cosines = np.cos(np.pi * np.arange(1, rows) / rows)
    walk = 1 / (2 - 2 * cosines)
    decays = (settings.swing_decay, *settings.slower_decays)
    swings = [size * (1 / (1 - 2 * decay * cosines + decay**2)) for decay in decays for size in settings.swings]
    spectra = 1 + np.multiply.outer(settings.walks, walk)[:, None] + np.array(swings)
    spectra = spectra.reshape(-1, rows - 1)
    return np.asarray(np.exp(np.log(spectra).mean(axis=1, keepdims=True)) / spectra)

"""Factors that give each central band its stated cover on the validation windows (split conformal prediction)."""

from itertools import product

import numpy as np

from eventcast.arrays import Floats
from eventcast.forecasters.components.design import LEVELS, MEDIAN
from eventcast.forecasters.components.fitted import Adaptation, Calibration
from eventcast.forecasters.ensemble.adaptation import RecentErrors, adapted, log_excess
from eventcast_training.recipes.ensemble.weighing import ERRORS_A_HORIZON

WIDENING_RANGE = (0.6, 3.0)
LEADS = 5
NEAR = 0.4  # in the log of the lead
# Validation windows overlap. A correction is trusted by half when it rests on this many separate misses.
HALF_TRUST = 1.5
KEPT_WIDENING = 0.7  # as a power of a factor
WIDTH_GAINS, LEVEL_GAINS = np.linspace(0, 0.6, 5), np.linspace(0, 0.45, 4)
# Gaussian priors, as mean and spread. The errors' size persists more often than a calm validation period
# shows; their sign seldom does, since the forecasts have already followed the level.
WIDTH_PRIOR, LEVEL_PRIOR = (0.2, 0.15), (0.0, 0.1)
CALIBRATED_SIZE = 0.31  # the mean error of a normal distribution, in widths of its 80% band
ALARM_LEVEL, LEAST_ALARM = 0.975, 0.7
MOST_STEPS = 8
_SCORED = (0.1, 0.3, 0.5, 0.7, 0.9)


def calibrate(quantiles: Floats, truth: Floats, lowest: Floats, highest: Floats, horizons: float) -> Calibration:
    """From [B, V, H, Q] quantiles and [B, V, H] truths, which hold this many separate horizons.

    Steps share evidence with their neighbours. A band that touches a bound says nothing about its width.
    """
    variables, horizon = truth.shape[1:]
    leads = np.unique(np.geomspace(1, horizon, LEADS).round().astype(int))
    near = [np.abs(np.log(np.arange(1, horizon + 1) / lead)) <= NEAR for lead in leads]
    factors = np.ones((variables, len(leads), MEDIAN))
    median = quantiles[..., MEDIAN]
    for index, level in enumerate(LEVELS[:MEDIAN]):
        low, high = quantiles[..., index], quantiles[..., -1 - index]
        reach = np.where(truth > median, high - median, median - low)
        needed = np.abs(truth - median) / np.where(reach > 0, reach, np.nan)
        needed[(low <= lowest[:, None]) | (high >= highest[:, None])] = np.nan
        for variable, knot in np.ndindex(variables, len(leads)):
            factors[variable, knot, index] = _enough_for(needed[:, variable, near[knot]], 1 - 2 * level, horizons)
    return Calibration.model_validate({"leads": leads.tolist(), "widening": factors.round(4).tolist()})


def weakened(calibration: Calibration) -> Calibration:
    """For a model that has since learned from the validation period, and so has made part of the correction itself.

    No narrowing is kept: that period also chose the model, so its errors are on the small side.
    """
    kept = np.maximum(np.array(calibration.widening, float), 1) ** KEPT_WIDENING
    return calibration.changed(widening=kept.round(4).tolist())


def _enough_for(needed: Floats, cover: float, horizons: float) -> float:
    """Shrunk towards 1 where few separate horizons would be expected to fall outside the band."""
    known = needed[~np.isnan(needed)]
    if not known.size:
        return 1.0
    outside = horizons * known.size / needed.size * (1 - cover)
    return float(np.clip(np.quantile(known, cover), *WIDENING_RANGE) ** (outside / (outside + HALF_TRUST)))


def fit_adaptation(
    start: Adaptation, errors: RecentErrors, quantiles: Floats, truth: Floats, id_spread: Floats, horizons: float
) -> Adaptation:
    """From [B, V, H, Q] quantiles and [B, V, H] truths, which hold this many separate horizons."""
    usual, alarms = [], []
    for size, known in zip(errors.size.T, errors.known.T, strict=True):
        usual.append(float(np.median(np.append(size[known > 0], CALIBRATED_SIZE))) + 1e-3)
    start = start.changed(usual_size=usual)
    for excess in log_excess(errors, start).T:
        alarms.append(max(float(np.quantile(excess, ALARM_LEVEL)), LEAST_ALARM))
    start = start.changed(alarm_excess=alarms)

    steps = np.unique(np.linspace(0, truth.shape[2] - 1, MOST_STEPS).round().astype(int))
    quantiles, truth = quantiles[:, :, steps][..., [LEVELS.index(level) for level in _SCORED]], truth[:, :, steps]
    evidence = ERRORS_A_HORIZON * horizons * truth.shape[1] ** 0.5

    def negative_log_posterior(option: Adaptation) -> float:
        error = (truth[..., None] - adapted(quantiles, _SCORED, errors, option)) / id_spread[..., None, None]
        losses = np.nansum(error * (np.array(_SCORED) - (error < 0)), (0, 2, 3))
        gains = ((option.width_gain, WIDTH_PRIOR), (option.level_gain, LEVEL_PRIOR))
        penalty = sum(((gain - mean) / spread) ** 2 / 2 for gain, (mean, spread) in gains)
        return float(evidence * np.log(losses + 1e-9).mean() + penalty)

    pairs = product(WIDTH_GAINS.round(2).tolist(), LEVEL_GAINS.round(2).tolist())
    return min(
        (start.changed(width_gain=width, level_gain=level) for width, level in pairs), key=negative_log_posterior
    )

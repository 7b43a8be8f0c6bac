"""How strongly bands and level should follow recent errors, chosen on the validation windows."""

from itertools import product

import numpy as np

from eventcast.arrays import Floats
from eventcast.forecasters.components.design import LEVELS
from eventcast.forecasters.components.fitted import Adaptation
from eventcast.forecasters.ensemble.adaptation import RecentErrors, adapted, log_excess
from eventcast_training.recipes.ensemble.weighing import ERRORS_A_HORIZON

WIDTH_GAINS, LEVEL_GAINS = np.linspace(0, 0.6, 5), np.linspace(0, 0.45, 4)
# Gaussian priors, as mean and spread. The errors' size persists more often than a calm validation period
# shows; their sign seldom does, since the forecasts have already followed the level.
WIDTH_PRIOR, LEVEL_PRIOR = (0.2, 0.15), (0.0, 0.1)
CALIBRATED_SIZE = 0.31  # the mean error of a normal distribution, in widths of its 80% band
ALARM_LEVEL, LEAST_ALARM = 0.975, 0.7
MOST_STEPS = 8
_SCORED = (0.1, 0.3, 0.5, 0.7, 0.9)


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

    def improbability(option: Adaptation) -> float:
        error = (truth[..., None] - adapted(quantiles, _SCORED, errors, option)) / id_spread[..., None, None]
        losses = np.nansum(error * (np.array(_SCORED) - (error < 0)), (0, 2, 3))
        gains = ((option.width_gain, WIDTH_PRIOR), (option.level_gain, LEVEL_PRIOR))
        penalty = sum(((gain - mean) / spread) ** 2 / 2 for gain, (mean, spread) in gains)
        return float(evidence * np.log(losses + 1e-9).mean() + penalty)

    pairs = product(WIDTH_GAINS.round(2).tolist(), LEVEL_GAINS.round(2).tolist())
    return min((start.changed(width_gain=width, level_gain=level) for width, level in pairs), key=improbability)

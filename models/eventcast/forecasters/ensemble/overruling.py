"""What one series' own history shows plainly, and a mean with the networks' forecasts would blur."""

from collections.abc import Sequence

import numpy as np

from eventcast.arrays import Bools, Floats
from eventcast.forecasters.statistical import BLEND, LocalSettings, SeriesWindows
from eventcast.forecasters.statistical.fit import Fit, fit_together
from eventcast.forecasters.statistical.sparse import dequantised

# The networks look whole weeks back, so they expect a yearly date up to this many days early.
EARLY_DAYS, YEARLY_SHARE = 3, 0.01
# A mean of quantiles misplaces the jump from zero to a sale, and with it the mean. So a slow seller keeps its own
# distribution, unless validation has left it under this weight. Where this share are zeros, validation cannot tell.
SPARSE_WEIGHT, RARE = 0.2, 0.8


def forecasts_and_limits(
    windows: SeriesWindows, levels: Sequence[float], settings: LocalSettings, weight: float
) -> tuple[Floats, Floats]:
    """The per-series blend's [B, H, Q] quantiles, and [B, H, Q, 2] the least and most that the whole blend's may be.

    `weight` is theirs in the blend.
    """
    quantiles = np.zeros((len(windows.past), windows.horizon, len(levels)))
    limits = quantiles[..., None] + [-np.inf, np.inf]
    fits = {index: Fit(windows, index, settings) for index, past in enumerate(windows.past) if np.isfinite(past).any()}
    fit_together(fits.values(), levels)
    for index, fit in fits.items():
        own = fit.quantiles([BLEND], levels)[0]
        quantiles[index] = dequantised(own, np.asarray(levels), windows.past[index]) if fit.sparse else own
        if fit.transform.highest < settings.transform.most_growth:  # a share, under its ceiling
            limits[index, ..., 1] = fit.highest
        steps = overruled_steps(fit, windows)
        if fit.sparse and (weight >= SPARSE_WEIGHT or np.mean(fit.parts.values == 0) >= RARE):
            steps[:] = True
        limits[index, steps] = own[steps, :, None]
    return quantiles, limits


def overruled_steps(fit: Fit, windows: SeriesWindows) -> Bools:
    """[H] those at which the fit to one of these windows knows best."""
    return replaced_steps(fit) | _dated_steps(fit, windows.regressors.shape[2] - windows.event_columns)


def replaced_steps(fit: Fit) -> Bools:
    """[H] those in a state, such as a closed day, that has values of its own."""
    horizon = fit.parts.horizon
    return np.asarray(np.any([np.zeros(horizon, bool), *(state.rows[-horizon:] for state in fit._states)], axis=0))


def _dated_steps(fit: Fit, covariates: int) -> Bools:
    """[H] those on a day of the month or the year that has stood out. Their flags follow the given `covariates`."""
    flags = fit._window.covariates[:, covariates:] > 0
    ahead = flags[-fit.parts.horizon :]
    yearly = ahead[:, flags.mean(0) < YEARLY_SHARE].any(1)
    return np.asarray(ahead.any(1) | (np.convolve(yearly, np.ones(EARLY_DAYS + 1))[EARLY_DAYS:] > 0))

"""Factors that give each central band its stated cover on the validation windows (split conformal prediction)."""

import numpy as np

from eventcast.arrays import Floats
from eventcast.forecasters.components.design import LEVELS, MEDIAN
from eventcast.forecasters.components.fitted import Calibration

WIDENING_RANGE = (0.6, 3.0)
LEADS = 5
NEAR = 0.4  # in the log of the lead
# Validation windows overlap. A correction is trusted by half when it rests on this many separate misses.
HALF_TRUST = 1.5
KEPT_WIDENING = 0.7  # as a power of a factor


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

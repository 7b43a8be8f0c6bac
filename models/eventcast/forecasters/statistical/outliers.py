"""Lone values that stick out of a series."""

import numpy as np

from eventcast.arrays import Floats
from eventcast.forecasters.statistical.settings import OutlierSettings


def excess(values: Floats, settings: OutlierSettings) -> Floats:
    """What to take off each value. A running median follows a shift that has lasted, so that is left alone."""
    width = settings.rows
    if len(values) < 2 * width:
        return np.zeros(len(values))
    starts = np.minimum(np.maximum(np.arange(len(values)) - width // 2, 0), len(values) - width)
    medians = np.sort(values[starts[:, None] + np.arange(width)], axis=1)[:, width // 2]
    deviations = values - medians
    changes = np.sort(np.abs(np.diff(values)))
    limit = settings.limit * changes[int(settings.usual_change * len(changes))]
    if not limit:
        return np.zeros(len(values))
    # The further past the limit, the less of a value is believed.
    believed = limit / np.maximum(np.abs(deviations), limit)
    return np.asarray(deviations * (1 - believed**settings.fade))

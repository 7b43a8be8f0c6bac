"""Lone values that stick out of a series."""

import numpy as np

from eventcast.arrays import Floats, Ints, clamp
from eventcast.forecasters.statistical.ragged import at, sliding
from eventcast.forecasters.statistical.settings import OutlierSettings


def excess(values: Floats, settings: OutlierSettings, counts: Ints | None = None) -> Floats:
    """What to take off [B, W] values. A running median follows a shift that has lasted, so that is left alone.

    With `counts`, the values are `ragged`.
    """
    span, width, excesses = settings.rows, values.shape[1], np.zeros(values.shape)
    if width < 2 * span or not settings.limit:
        return excesses
    counts = np.full(len(values), width) if counts is None else counts
    changes = np.sort(np.abs(values[:, 1:] - values[:, :-1]))
    padding = width - counts[:, None]
    usual = padding + (settings.usual_change * (counts[:, None] - 1)).astype(np.int64)
    limits = settings.limit * at(changes, np.minimum(usual, width - 2))
    # Most series have no value that far from any of its neighbours, and need no medians.
    reach = np.maximum.reduce([np.abs(values[:, lag:] - values[:, :-lag]).max(axis=1) for lag in range(1, span)])
    some = ((counts >= 2 * span) & (limits[:, 0] > 0) & (reach > limits[:, 0])).nonzero()[0]
    if some.size:
        values, limits = values[some], limits[some]
        starts = clamp(np.arange(width) - span // 2, padding[some], width - span)
        deviations = values - at(np.sort(sliding(values, span))[..., span // 2], starts)
        # The further past the limit, the less of a value is believed.
        believed = limits / np.maximum(np.abs(deviations), limits)
        excesses[some] = deviations * (1 - np.power(believed, settings.fade, where=believed < 1, out=believed))
    return excesses

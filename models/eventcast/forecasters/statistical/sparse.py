"""Series that are often zero by chance. Each step has a chance of a value, and that value has a gamma law."""

import numpy as np

from eventcast.arrays import Floats, clamp
from eventcast.distributions.quantiles import log_odds
from eventcast.forecasters.statistical.settings import SparseSettings
from eventcast.forecasters.statistical.windows import SeriesWindow, phases_of

_SURE = 1e-6


def is_sparse(values: Floats, window: SeriesWindow, settings: SparseSettings) -> bool:
    """Zeros at night or on Sundays are a season's, so only those at the busier phases count."""
    zero = values == 0
    if (
        len(values) < settings.rows
        or np.count_nonzero(zero) / len(zero) < settings.zeros
        or zero.all()
        or values.min() < 0
    ):
        return False
    phases = phases_of(window.ticks[window.observed], window.whole_season or 1)
    shares = np.bincount(phases, ~zero)[phases] / np.bincount(phases)[phases]
    if zero[shares >= shares.mean() - 1e-9].mean() < settings.zeros / 2:
        return False
    surprises = ~zero - shares
    if surprises[1:] @ surprises[:-1] > settings.persistence * (surprises @ surprises):
        return bool(values[~zero].min() == values.max())  # it is idle for spells, which other forecasters follow better
    # A few closed days among busy ones are outliers.
    return bool(zero.mean() >= settings.many_zeros or values[~zero].mean() < settings.few * values[~zero].min())


def sparse_quantiles(values: Floats, fitted: Floats, means: Floats, levels: Floats, settings: SparseSettings) -> Floats:
    """[H, Q] with the `means`, given the means that were `fitted` to the newest of the past `values`.

    They are still to be rounded if the values are whole, and cut off at zero. Until then they run on below zero, in
    such a way that a line between two of them, over the log-odds of their levels, has the right chance of none.
    """
    from scipy.special import gammaincinv  # slow to import, and many commands never get here

    seen, least = np.count_nonzero(values), values[values > 0].min()
    trust, floor = seen / (seen + settings.half_trust), settings.floor * values.mean()
    fitted, means = (np.maximum(trust * part + (1 - trust) * values.mean(), floor) for part in (fitted, means))
    edge = _edge(values)
    newest = values[-len(fitted) :]
    if least == values.max():
        chances = clamp(means / least, _SURE, 1 - 0.5 / len(values))
        return np.asarray(edge + least * (log_odds(levels) + log_odds(chances)[:, None]) * (100 if least > 1 else 1))

    # Purchases come at random, at a rate in proportion to the mean: the one that gives as many zeros as there were.
    rates = np.geomspace(0.5 / values.max(), 4 / least, 48)
    rate = np.interp(np.count_nonzero(newest), -np.expm1(-np.outer(rates, fitted)).sum(axis=1), rates)
    past_chances, chances = (clamp(-np.expm1(-rate * part), _SURE, part / least) for part in (fitted, means))
    ratios = ((newest - edge) / (fitted / past_chances - edge))[newest > 0]
    shape = (len(ratios) + 1) / (np.sum((ratios - 1) ** 2) + settings.size_variance)
    chances, sizes = np.minimum(chances, 1 - _SURE)[:, None], (means / chances - edge)[:, None]
    odds = log_odds(levels) + log_odds(chances)
    above = np.where(odds > 0, sizes / shape * gammaincinv(shape, clamp(1 - (1 - levels) / chances, 0, 1)), np.inf)
    nearest = np.take_along_axis(np.stack([above, odds]), above.argmin(axis=1)[None, :, None], 2)
    slopes = np.where(nearest[1] > 0, nearest[0] / np.maximum(nearest[1], _SURE), sizes - edge / 2)
    return np.asarray(edge + np.where(odds > 0, above, slopes * odds))


def dequantised(quantiles: Floats, levels: Floats, values: Floats) -> Floats:
    """The same [..., Q] as a trained blend has them: a whole zero is spread evenly over what rounds to it."""
    edge = _edge(values)
    is_zero = quantiles <= edge
    chances = np.append(levels, 1)[is_zero.sum(axis=-1, keepdims=True)]  # of a zero, at most
    return np.where(is_zero, edge * (2 * levels / chances - 1), np.minimum(quantiles, 3 * np.nanmax(values)))


def _edge(values: Floats) -> float:
    """Below which a forecast is zero."""
    return 0.0 if (values % 1 > 0).any() else 0.5

"""A ridge autoregression on the newest rows, on means of older ones, and on earlier cycles."""

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.forecasters.statistical.point_forecast import PointForecast
from eventcast.forecasters.statistical.settings import AutoregressionSettings


def autoregress(
    values: Floats, observed: Ints, steps: int, seasons: tuple[float, ...], settings: AutoregressionSettings
) -> PointForecast:
    rows = int(observed[-1]) + 1
    weights = 0.5 ** ((rows - 1 - observed) / settings.half_life)
    centre = weights @ values / weights.sum()
    filled = np.interp(np.arange(rows), observed, values - centre)
    terms = _terms(rows, seasons, settings)
    order = terms.shape[1]
    # Before the history the series is taken to have stood at its first value.
    padded = np.concatenate([np.full(order, filled[0]), filled])
    design = np.array([np.convolve(padded[:-1], term, "valid")[observed[1:]] for term in terms])
    target = filled[observed[1:]]
    weighted = design * weights[1:]
    noise = weights[1:] @ (target - design[0]) ** 2 / weights[1:].sum() + 1e-30
    penalties = np.full(len(terms), settings.penalty * noise)
    penalties[0] = noise
    coefficients = np.linalg.solve(weighted @ design.T + np.diag(penalties), weighted @ target)
    lags = _stationary(coefficients @ terms, settings.most_persistence)
    errors = target - np.convolve(padded[:-1], lags, "valid")[observed[1:]]

    # The forecast and a lone shock run through the same recursion.
    paths = np.zeros((2, order + steps))
    paths[0, :order] = padded[-order:]
    paths[1, order - 1] = 1
    oldest_first = lags[::-1].copy()
    for step in range(steps):
        paths[:, order + step] = paths[:, step : order + step] @ oldest_first
    response = paths[1, order - 1 : -1]
    parameter_variance = np.mean(errors**2) * np.cumsum(response) ** 2 / weights.sum()
    optimism = np.sqrt(1 + len(terms) / len(target))
    return PointForecast(centre + paths[0, order:], errors * optimism, response, parameter_variance)


def _terms(rows: int, seasons: tuple[float, ...], settings: AutoregressionSettings) -> Floats:
    """[P, order]: each term's weights on the lags, from lag 1."""
    spans = [span for span in settings.spans if 2 * span <= rows]
    periods = [round(season) for season in seasons if 3 * season <= rows]
    order = max([settings.lags, *spans, *(settings.cycles * period + 1 for period in periods)])
    terms = np.zeros((settings.lags + len(spans) + 2 * len(periods), order))
    terms[: settings.lags, : settings.lags] = np.eye(settings.lags)
    for index, span in enumerate(spans, settings.lags):
        terms[index, :span] = 1 / span
    for index, period in enumerate(periods):
        same_phase = period * np.arange(1, settings.cycles + 1) - 1
        terms[-2 * index - 1, same_phase] = 1 / settings.cycles
        terms[-2 * index - 2, same_phase + 1] = 1 / settings.cycles
    newest = [period + shift for period in periods for shift in settings.around_cycle if period > settings.lags + 1]
    return np.vstack([terms, np.arange(1, order + 1) == np.array(newest)[:, None]])


def _stationary(lags: Floats, limit: float) -> Floats:
    """Damps the lags until no root is explosive, which holds when their polynomial does not wind around zero."""
    size = max(256, 1 << (8 * len(lags)).bit_length())
    distances = np.arange(1, len(lags) + 1)
    damping = limit ** (1 / len(lags))
    while True:
        polynomial = np.fft.rfft(np.append(1.0, -lags), size)
        turn = np.angle(polynomial[1:] * polynomial[:-1].conj()).sum()
        if polynomial[0].real > 0 and abs(turn) < 1:
            return lags
        lags = lags * damping**distances
        damping **= 2

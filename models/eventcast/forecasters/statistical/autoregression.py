"""A ridge autoregression on the newest rows, on means of older ones, and on earlier cycles."""

from functools import lru_cache

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.forecasters.statistical.point_forecast import PointForecasts
from eventcast.forecasters.statistical.ragged import alike, at, by_row, convolved, newest
from eventcast.forecasters.statistical.settings import AutoregressionSettings


def autoregress(
    values: Floats,
    observed: Ints,
    counts: Ints,
    steps: int,
    seasons: tuple[float, ...],
    settings: AutoregressionSettings,
) -> PointForecasts:
    """Of [B, W] `ragged` values, whose last `observed` row is W - 1."""
    shapes = [
        (
            tuple(span for span in settings.spans if 2 * span <= rows),
            tuple(round(one) for one in seasons if 3 * one <= rows),
        )
        for rows in (values.shape[1] - observed[:, 0]).tolist()
    ]
    stacks = list(alike(shapes, lambda _: 1, len(shapes)))
    forecasts = PointForecasts.joined(
        _with_terms(values[some], observed[some], counts[some], steps, _terms(*shapes[some[0]], settings), settings)
        for some in stacks
    )
    order = np.concatenate(stacks).argsort()
    return PointForecasts._make(field[order] for field in forecasts)


def _with_terms(
    values: Floats, observed: Ints, counts: Ints, steps: int, terms: Floats, settings: AutoregressionSettings
) -> PointForecasts:
    width, order = values.shape[1], terms.shape[1]
    weights = (0.5 ** (np.arange(width)[::-1] / settings.half_life))[observed] * newest(counts, width)
    total = weights.sum(axis=1, keepdims=True)
    centre = np.vecdot(weights, values)[:, None] / total
    target, has_past = values - centre, newest(counts - 1, width)
    filled = by_row(target, observed, counts)
    # Before the history the series is taken to have stood at its first value.
    padded = np.concatenate([filled[:, :1].repeat(order, axis=1), filled], axis=1)
    design = _design(padded, observed + order, terms)
    weights *= has_past
    weighted = design * weights[:, None]
    noise = np.vecdot(weights, (target - design[:, 0]) ** 2) / weights.sum(axis=1) + 1e-30
    penalties = np.diag([1.0] + [settings.penalty] * (len(terms) - 1)) * noise[:, None, None]
    coefficients = np.linalg.solve(weighted @ design.mT + penalties, weighted @ target[..., None]).mT
    lags, fitted = (coefficients @ terms)[:, 0], (coefficients @ design)[:, 0]
    if (damped := _make_stationary(lags, settings.most_persistence)).size:
        fitted[damped] = at(convolved(padded[damped], lags[damped]), observed[damped] + order - 1)
    errors = (target - fitted) * has_past

    # The forecast and a lone shock run through the same recursion.
    paths = np.zeros((len(values), 2, order + steps))
    paths[:, 0, :order] = padded[:, -order:]
    paths[:, 1, order - 1] = 1
    oldest_first = lags[:, None, ::-1].copy()
    for step in range(steps):
        paths[..., order + step] = np.vecdot(paths[..., step : order + step], oldest_first)
    response, counts = paths[:, 1, order - 1 : -1], counts - 1
    parameter_variance = (np.vecdot(errors, errors) / counts)[:, None] * response.cumsum(axis=1) ** 2 / total
    optimism = np.sqrt(1 + len(terms) / counts)[:, None]
    return PointForecasts(centre + paths[:, 0, order:], errors * optimism, response, parameter_variance, counts)


def _design(values: Floats, rows: Ints, terms: Floats) -> Floats:
    """[B, P, W] each term at the `rows`. Its weights change at few lags, so it is made from running sums there."""
    sums, changes = np.zeros((len(values), values.shape[1] + 1)), np.zeros((len(terms), terms.shape[1] + 1))
    values.cumsum(axis=1, out=sums[:, 1:])
    changes[:, :-1] = terms
    changes[:, 1:] -= terms
    lags = np.flatnonzero(changes.any(axis=0))
    return np.asarray(changes[:, lags] @ at(sums, rows[:, None] - lags[:, None]))


@lru_cache(maxsize=32)
def _terms(spans: tuple[int, ...], periods: tuple[int, ...], settings: AutoregressionSettings) -> Floats:
    """[P, order]: each term's weights on the lags, from lag 1."""
    order = max([settings.lags, *spans, *(settings.cycles * period + 1 for period in periods)])
    terms = np.zeros((settings.lags + len(spans) + 2 * len(periods), order))
    terms[: settings.lags, : settings.lags] = np.eye(settings.lags)
    for index, span in enumerate(spans, settings.lags):
        terms[index, :span] = 1 / span
    for index, period in enumerate(periods):
        same_phase = period * np.arange(1, settings.cycles + 1) - 1
        terms[-2 * index - 1, same_phase] = 1 / settings.cycles
        terms[-2 * index - 2, same_phase + 1] = 1 / settings.cycles
    single = [period + shift for period in periods for shift in settings.around_cycle if period > settings.lags + 1]
    return np.vstack([terms, np.arange(1, order + 1) == np.array(single)[:, None]])


def _make_stationary(lags: Floats, limit: float) -> Ints:
    """Damps [B, order] lags in place until no root is explosive, and gives the rows that needed it.

    None is explosive when their polynomial does not wind around zero, which it cannot if their sizes sum to under 1.
    """
    order = lags.shape[1]
    size, damping = max(256, 1 << (8 * order).bit_length()), limit ** (1 / order)
    rows, is_damped = (np.abs(lags).sum(axis=1) >= 1).nonzero()[0], np.zeros(len(lags), bool)
    while rows.size:
        polynomial = np.fft.rfft(np.concatenate([np.ones((len(rows), 1)), -lags[rows]], axis=1), size)
        turn = np.angle(polynomial[:, 1:] * polynomial[:, :-1].conj()).sum(axis=1)
        rows = rows[(polynomial[:, 0].real <= 0) | (np.abs(turn) >= 1)]
        lags[rows] *= damping ** np.arange(1, order + 1)
        is_damped[rows] = True
        damping **= 2
    return is_damped.nonzero()[0]

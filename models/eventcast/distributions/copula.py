"""Joint paths of many ids, from each id's own distribution and a Gaussian copula.

The correlation between two ids is that of their past errors. It is held as each id's row of standardised errors, so
its cost grows with the number of ids and not with its square. The correlation between steps is common to all ids.
"""

import numpy as np
from scipy import signal, special

from eventcast.arrays import Floats, parts_of

SCORES = np.linspace(-3.5, 3.5, 29)  # the normal scores at which an id's quantiles are held
LEVELS = tuple(special.ndtr(SCORES).tolist())
ERRORS = 128  # the latest that count
SMOOTHING = 0.1  # of the level that errors are measured from
LEAST_CYCLES = 3  # of a season, before it is taken out


def filled(pasts: Floats) -> Floats:
    """[N, L] with each gap holding the value before it, or the first value where there is none before."""
    seen = ~np.isnan(pasts)
    rows = np.maximum.accumulate(np.where(seen, np.arange(pasts.shape[1]), seen.argmax(1)[:, None]), 1)
    return np.nan_to_num(np.take_along_axis(pasts, rows, 1))


def _smoothed(pasts: Floats, season: int) -> tuple[Floats, Floats]:
    """The [N, L] histories without their seasons, and their level by exponential smoothing."""
    values = filled(pasts)
    if season > 1 and values.shape[1] >= LEAST_CYCLES * season:
        cycles = values[:, values.shape[1] % season :].reshape(len(values), -1, season)
        values = (cycles - np.median(cycles - cycles.mean(2, keepdims=True), 1, keepdims=True)).reshape(len(values), -1)
    values = values - values[:, :1]
    return values, signal.lfilter([SMOOTHING], [1, SMOOTHING - 1], values)


def error_paths(pasts: Floats, season: int, horizon: int) -> Floats | None:
    """[N, origins, H] that smoothing's errors from the latest origins. None if the histories are too short to tell."""
    values, level = _smoothed(pasts, season)
    pasts = pasts[:, -values.shape[1] :][:, -ERRORS - horizon :]
    is_told = (~np.isnan(pasts)).mean(1) > 0.8  # a gap is filled with one value, whose errors all go together
    if values.shape[1] < LEAST_CYCLES * horizon + 8 or horizon > ERRORS or not is_told.any():
        return None
    errors = np.lib.stride_tricks.sliding_window_view(values[:, 1:], horizon, 1) - level[:, :-horizon, None]
    return np.asarray(errors[is_told, -ERRORS:])


def error_scores(pasts: Floats, season: int, ahead: int, rng: np.random.Generator) -> Floats:
    """[N, ERRORS] rows of unit length, whose products are correlations, from [N, L] histories that end together.

    The errors are those of exponential smoothing, `ahead` steps before. Seasons are taken out first, since ids that
    share one do not err together for it. An id with too little history gets errors that are unrelated to all others.
    """
    values, level = _smoothed(pasts, season)
    errors = (values[:, ahead:] - level[:, :-ahead])[:, -ERRORS:]
    is_known = ~np.isnan(pasts[:, pasts.shape[1] - errors.shape[1] :])
    errors = np.where(is_known, errors, 0)
    errors = np.where(
        is_known, errors - errors.sum(1, keepdims=True) / np.maximum(is_known.sum(1, keepdims=True), 1), 0
    )
    # A few wild steps must not decide every correlation.
    limit = 2 * np.abs(errors).sum(1, keepdims=True) / np.maximum(is_known.sum(1, keepdims=True), 1)
    scores = np.zeros((len(pasts), ERRORS))
    scores[:, ERRORS - errors.shape[1] :] = errors.clip(-limit, limit)
    unknown = np.count_nonzero(scores, axis=1) < 4
    scores[unknown] = rng.standard_normal((np.count_nonzero(unknown), ERRORS))
    scores /= np.abs(scores).max(1, keepdims=True)
    unit: Floats = (scores / np.linalg.norm(scores, axis=1, keepdims=True)).astype(np.float32)
    return unit


def step_correlations(paths: Floats) -> Floats:
    """[H, H] of the normal scores of [N, S, H] paths. Ties, as between counts, say nothing and are given one score."""
    from scipy.stats import rankdata  # slow to import

    ids, count, horizon = paths.shape
    covariance = 1e-6 * ids * count * np.eye(horizon)
    for some in parts_of(ids, 2 * count * horizon):
        scores = special.ndtri((rankdata(paths[some], axis=1) - 0.5) / count).reshape(-1, horizon)
        covariance += scores.T @ scores
    correlations: Floats = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    return correlations


def shared_noise(correlations: Floats, count: int, rng: np.random.Generator) -> Floats:
    """[ERRORS, S, H] normal draws that are so correlated along H. Half of them mirror the others."""
    half, factor = count // 2, np.linalg.cholesky(correlations).T.astype(np.float32)
    noise = np.empty((ERRORS, 2 * half, len(factor)), np.float32)
    for own in noise:
        own[:half] = rng.standard_normal((half, len(factor)), np.float32) @ factor
        own[half:] = -own[:half]
    return noise


def joint_paths(knots: Floats, scores: Floats, noise: Floats) -> Floats:
    """[N, S, H] from [N, H, K] quantiles at LEVELS, and the ids' `error_scores`."""
    ids, horizon, count = knots.shape
    places = (scores @ noise.reshape(len(noise), -1)).reshape(ids, -1, horizon)
    places = ((places - np.float32(SCORES[0])) * np.float32(1 / (SCORES[1] - SCORES[0]))).clip(0, count - 1.001)
    below = places.astype(np.int32)
    places -= below
    below += (np.arange(ids * horizon, dtype=np.int32) * count).reshape(ids, 1, horizon)
    paths: Floats = knots.ravel()[below] + places * np.diff(knots.ravel())[below]
    return paths

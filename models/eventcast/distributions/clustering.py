"""Expected events from intensity curves: RNN-ODE Algorithm 3, in the limit of many draws.

The algorithm pools sequences drawn by thinning and fits a Gaussian mixture, sized by BIC. That pool tends to the
curve itself, so the mixture is fitted to the curve directly, for all types and all sizes at once.
"""

import math
from functools import lru_cache

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.distributions.law import Windowing
from eventcast.distributions.peaks import DEFAULT_WINDOWING, EventWindows, Window, trimmed


def mixture_windows(
    cells: Floats, cells_per_step: int, rng: np.random.Generator | None = None, rule: Windowing = DEFAULT_WINDOWING
) -> EventWindows:
    """From [C, M] expected events by cell. With `rng`, the mixture is fitted to a pool drawn as the paper draws it."""
    # A long horizon has more events than clusters, so its windows grow with it.
    reach = max(rule.reach * cells_per_step, cells.shape[1] / (3 * rule.most_clusters))
    means = _mixture_centres(cells if rng is None else _pooled(cells, rng, rule), cells_per_step, rule)
    windows = {code: _around(centres * cells_per_step, reach, cells.shape[1]) for code, centres in enumerate(means)}
    return trimmed(windows, cells, cells_per_step, rule.trim)


def _pooled(cells: Floats, rng: np.random.Generator, rule: Windowing) -> Floats:
    """The mean events by cell of sequences drawn by thinning. A dense curve needs few sequences, or part of one."""
    pools = []
    for curve in cells:
        sequences = min(rule.sequences, rule.most_candidates / (curve.max() * len(curve)))
        pools.append(np.bincount(thinned(curve, 1, sequences, rng).astype(np.int64), minlength=len(curve)) / sequences)
    return np.array(pools)


def _mixture_centres(cells: Floats, cells_per_step: int, rule: Windowing) -> list[Floats]:
    """For each type, the means of the mixture with the least BIC, tallest first."""
    horizon = cells.shape[1] // cells_per_step
    by_step = cells.reshape(len(cells), horizon, cells_per_step).astype(float) + 1e-30
    mass = by_step.sum(2)
    # One weighted point a step, at the step's centre of mass.
    points = np.arange(horizon) + by_step @ ((np.arange(cells_per_step) + 0.5) / cells_per_step) / mass
    total = mass.sum(1, keepdims=True)
    mass, most = mass / total, min(math.ceil(horizon / 3), rule.most_clusters)
    size, rank, first = _components(most)

    means = _peaks(points, mass, most)[:, rank, None]
    variances = np.ones_like(means) * np.maximum(horizon / size / 4, rule.least_spread)[:, None] ** 2
    weights = np.ones_like(means) / size[:, None]
    points, mass = points[:, None], mass[:, None]
    for _ in range(rule.iterations):
        # Each point stands for a small Gaussian, whose variance is the least that a cluster can have.
        squares = (points - means) ** 2 + rule.least_spread**2
        density = np.exp(np.maximum(squares / (-2 * variances), -200)) * (weights / np.sqrt(variances))
        mixture = np.add.reduceat(density, first, 1)
        shares = density * (mass / mixture)[:, size - 1]
        weights = shares.sum(2, keepdims=True) + 1e-100
        means = (shares * points).sum(2, keepdims=True) / weights
        variances = (
            np.maximum((shares * points**2).sum(2, keepdims=True) / weights - means**2, 0) + rule.least_spread**2
        )

    pool = np.maximum(rule.sequences * total, 2)
    bic = (3 * np.arange(1, most + 1) - 1) * np.log(pool) - 2 * pool * (np.log(mixture) * mass).sum(2)
    centres = []
    for code, best in enumerate(bic.argmin(1)):
        chosen = slice(first[best], first[best] + best + 1)
        weight, height = weights[code, chosen, 0], (weights / np.sqrt(variances + 1))[code, chosen, 0]
        order = np.argsort(-height)
        centres.append(means[code, chosen, 0][order][weight[order] >= rule.least_weight])
    return centres


@lru_cache(maxsize=32)
def _components(most: int) -> tuple[Ints, Ints, Ints]:
    """The components of every size, in a row: each one's mixture size and rank in it, and where each size starts."""
    sizes = np.arange(1, most + 1)
    first = np.cumsum(sizes) - sizes
    return np.repeat(sizes, sizes), np.arange(sizes.sum()) - np.repeat(first, sizes), first


def _peaks(points: Floats, mass: Floats, count: int) -> Floats:
    """[C, count] starting means: the heaviest point, then the heaviest that is not near an earlier one, and so on."""
    left, peaks, types = mass.copy(), [], np.arange(len(mass))
    apart = mass.shape[1] / count / 1.5
    for _ in range(count):
        peaks.append(points[types, left.argmax(1)])
        left *= np.minimum(((points - peaks[-1][:, None]) / apart) ** 4, 1)
    return np.stack(peaks, 1)


def _around(centres: Floats, reach: float, length: int) -> list[Window]:
    """A cluster that lies on a sharper one is the same event."""
    kept: list[float] = []
    for centre in centres.tolist():
        if all(abs(centre - other) >= reach for other in kept):
            kept.append(centre)
    middles = np.sort(kept)
    borders = np.concatenate([[0], (middles[1:] + middles[:-1]) / 2, [length]])
    starts, ends = np.maximum(middles - reach, borders[:-1]), np.minimum(middles + reach, borders[1:])
    return list(zip(starts.tolist(), middles.tolist(), ends.tolist(), strict=True))


def thinned(cells: Floats, cells_per_step: int, sequences: float, rng: np.random.Generator) -> Floats:
    """The pooled times, in steps, of this many sequences (Lewis and Shedler's thinning), from [M] expected events."""
    candidates = rng.uniform(0, len(cells), rng.poisson(cells.max() * len(cells) * sequences))
    kept = rng.uniform(0, cells.max(), len(candidates)) < cells[candidates.astype(np.int64)]
    times: Floats = candidates[kept] / cells_per_step
    return times

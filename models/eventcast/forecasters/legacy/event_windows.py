"""Where to expect events, from one type's curve of [M] expected events by cell.

Windows are [3, n]: their starts, centres and ends, in cells. Those of one type do not overlap.
"""

import math

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.forecasters.legacy.model import CELLS

REACH = 2.0  # the furthest a window extends on either side, in steps
LEAST_REACH = 0.5
MOST_WINDOWS = 100  # roughly: a long horizon gets wider windows
NEGLIGIBLE = 1e-4  # of the expected events

SEQUENCES = 1000  # N in RNN-ODE's Algorithm 3: the size of the pool that BIC believes in
LEAST_WEIGHT = 0.01  # its epsilon
LEAST_SPREAD = 0.5  # steps; events on the grid would otherwise make a cluster of every step
MOST_CLUSTERS = 24
MOST_CANDIDATES = 100_000
ITERATIONS = 6


def peak_windows(curve: Floats, least: float) -> Floats:
    """The likeliest window, then the likeliest in what is left, until none can expect `least` events."""
    count, total = len(curve), float(curve.sum())
    # Under half the mean gap, so that where events are frequent each still gets a window of its own.
    reach = min(max(0.45 * count / (total + 1e-300), LEAST_REACH * CELLS), REACH * CELLS)
    reach = int(max(reach, count / (2 * MOST_WINDOWS)))
    # Nearly flat, with a rise in the middle so that a window centres on a peak.
    kernel = 1 + 0.2 * (1 - np.abs(np.arange(-reach, reach + 1)) / (reach + 1))
    left, free = curve.copy(), np.ones(count, bool)
    found: list[tuple[int, float, int]] = []
    while not found or left.sum() > NEGLIGIBLE * total:
        scores = np.where(free, np.correlate(left, kernel, "full")[reach:-reach], 0)
        centre = int(scores.argmax())
        if found and scores[centre] < least:
            break
        start, end = centre, centre + 1
        while start > max(centre - reach, 0) and free[start - 1]:
            start -= 1
        while end < min(centre + reach + 1, count) and free[end]:
            end += 1
        left[start:end] = 0
        free[start:end] = False
        found.append((start, centre + 0.5, end))
    return np.array(sorted(found)).T


def mixture_windows(curve: Floats) -> Floats:
    """RNN-ODE's Algorithm 3, with the Gaussian mixture fitted to the curve that its pool of draws tends to."""
    reach = max(REACH * CELLS, len(curve) / (3 * MOST_CLUSTERS))
    kept: list[float] = []
    for centre in (_mixture_centres(curve) * CELLS).tolist():
        if all(abs(centre - other) >= reach for other in kept):  # a cluster on a sharper one is the same event
            kept.append(centre)
    centres = np.sort(kept)
    borders = np.concatenate([[0], (centres[1:] + centres[:-1]) / 2, [len(curve)]])
    return np.stack([np.maximum(centres - reach, borders[:-1]), centres, np.minimum(centres + reach, borders[1:])])


def thinned(curve: Floats, rng: np.random.Generator) -> Floats:
    """The mean events by cell of sequences drawn by thinning. A dense curve needs few sequences, or part of one."""
    candidates_each = curve.max() * len(curve)
    sequences = min(SEQUENCES, MOST_CANDIDATES / candidates_each)
    cells = rng.uniform(0, len(curve), rng.poisson(candidates_each * sequences)).astype(np.int64)
    kept = rng.uniform(0, curve.max(), len(cells)) < curve[cells]
    means: Floats = np.bincount(cells[kept], minlength=len(curve)) / sequences
    return means


def trimmed(windows: list[Floats], curves: Floats) -> tuple[Ints, Floats]:
    """Each window's type, and all types' windows in steps, cut down to where the mass is."""
    edges = np.arange(curves.shape[1] + 1)
    parts = []
    for (starts, centres, ends), curve in zip(windows, curves, strict=True):
        cumulative = np.append(0, np.cumsum(curve, dtype=float))
        before, after = np.interp([starts, ends], edges, cumulative)
        first, last = np.interp(before + (after - before) * np.array([[0.01], [0.99]]), cumulative, edges)
        # To whole cells, which keeps an event on a cell's very end inside its window.
        low, high = np.clip([np.floor(first), np.ceil(last)], starts, ends)
        parts.append([np.minimum(low, centres), centres, np.maximum(high, centres)])
    codes = np.repeat(np.arange(len(curves)), [window.shape[1] for window in windows])
    return codes, np.concatenate(parts, axis=1) / CELLS


def _mixture_centres(curve: Floats) -> Floats:
    """The means, in steps, of the mixture with the least BIC, tallest first. All sizes are fitted at once."""
    by_step = curve.reshape(-1, CELLS) + 1e-30
    horizon, total = len(by_step), by_step.sum()
    # One weighted point a step, at the step's centre of mass.
    points = np.arange(horizon) + by_step @ ((np.arange(CELLS) + 0.5) / CELLS) / by_step.sum(1)
    mass = by_step.sum(1) / total
    sizes = np.arange(1, min(math.ceil(horizon / 3), MOST_CLUSTERS) + 1)
    size_of = np.repeat(sizes, sizes)  # by component, the size of its mixture
    firsts = np.cumsum(sizes) - sizes  # by mixture, its first component

    starting = _starting_means(points, mass, len(sizes))
    means = np.concatenate([starting[:size] for size in sizes])
    variances = np.maximum(horizon / size_of / 4, LEAST_SPREAD) ** 2
    weights = 1 / size_of
    for _ in range(ITERATIONS):
        # Each point stands for a small Gaussian, whose variance is the least that a cluster can have.
        squares = (points[:, None] - means) ** 2 + LEAST_SPREAD**2
        density = np.exp(np.maximum(squares / (-2 * variances), -200)) * (weights / np.sqrt(variances))
        mixtures = np.add.reduceat(density, firsts, 1)
        responsibility = density * (mass[:, None] / mixtures)[:, size_of - 1]
        weights = responsibility.sum(0) + 1e-100
        means = points @ responsibility / weights
        variances = np.maximum(points**2 @ responsibility / weights - means**2, 0) + LEAST_SPREAD**2

    pool = max(SEQUENCES * total, 2)
    bic = (3 * sizes - 1) * np.log(pool) - 2 * pool * (mass @ np.log(mixtures))
    chosen = (size_of == sizes[bic.argmin()]) & (weights >= LEAST_WEIGHT)
    heights = weights / np.sqrt(variances + 1)
    centres: Floats = means[chosen][np.argsort(-heights[chosen])]
    return centres


def _starting_means(points: Floats, mass: Floats, count: int) -> Floats:
    """The heaviest point, then the heaviest that is not near an earlier one, and so on."""
    left = mass.copy()
    apart = len(mass) / count / 1.5
    means = []
    for _ in range(count):
        means.append(points[left.argmax()])
        left *= np.minimum(((points - means[-1]) / apart) ** 4, 1)
    return np.array(means)

"""The stationary renewal process with gamma gaps of mean one.

Its time is counted in expected events, which makes it the trend-renewal process of any curve. All its chances follow
from the excess E(N - n)+ of the count N in a window, since P(N > n) is the excess over n less that over n + 1.
"""

import numpy as np
from scipy import special

from eventcast.arrays import Floats, Ints

SHORTEST = 1e-12  # of a window; the incomplete gamma function is undefined at (0, 0)


def chance_of_any(expected: Floats, shape: Floats | float) -> Floats:
    """In a window that expects so many events. It is E min(gap, window), in a form that is exact for small ones."""
    scaled = shape * expected
    # The function at `shape` follows from that at `shape + 1` by an addition, which halves the time.
    above = special.gammainc(shape + 1, scaled)
    below = above + np.exp(special.xlogy(shape, scaled) - scaled - special.gammaln(shape + 1))
    chance: Floats = expected * np.maximum(1 - below, 0) + above
    return np.minimum(chance, 1)


def excess(expected: Floats, counts: Floats, shape: Floats | float) -> Floats:
    """E(N - n)+, which is E(window - the sum of n gaps)+."""
    order = counts * shape
    scaled = np.maximum(expected, SHORTEST) * shape
    density = np.exp(order * np.log(scaled) - scaled - special.gammaln(order + 1))
    result: Floats = (expected - counts) * special.gammainc(order, scaled) + counts * density
    return result


def chance_of(expected: Floats, counts: Floats, shape: float) -> Floats:
    """P(N = n)."""
    at = excess(expected, counts, shape)
    below = np.where(counts > 0, excess(expected, np.maximum(counts - 1, 0), shape), expected + 1)
    return np.maximum(below - 2 * at + excess(expected, counts + 1, shape), 0)


def count_quantiles(expected: Floats, shapes: Floats, levels: Floats, knots: int) -> Floats:
    """[Q, C] of an equal mixture of windows that expect [R, C] events.

    The distribution is exact where the knots are neighbours, which is at low counts, and interpolated elsewhere.
    """
    fewest = expected.min(0)
    most = expected.max(0)
    lowest = np.floor(np.maximum(fewest - 5 * np.sqrt(fewest / shapes) - 2, 0))
    span = np.ceil(most + 4 * np.sqrt(most / shapes) + 5 / shapes + 2) - lowest
    ranks = np.arange(min(knots, int(span.max())) + 1)
    counts = lowest[:, None] + np.maximum(ranks, np.rint(span[:, None] * (ranks / ranks[-1]) ** 2))
    excesses = excess(expected[..., None], counts, shapes[:, None]).sum(0) / len(expected)
    # The mean of P(N <= n) over the counts from one knot to just before the next.
    below = np.maximum.accumulate(1 + np.diff(excesses) / np.diff(counts), 1)
    middles = (counts[:, :-1] + counts[:, 1:] - 1) / 2
    quantiles = [np.interp(levels, chances, at) for chances, at in zip(below, middles, strict=True)]
    whole: Floats = np.ceil(quantiles).T
    return whole


def arrivals(lengths: Floats, shape: float, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """One sequence in each window: the window and the time of every event. The first arrivals are stratified."""
    # The gap that spans the window's start is length-biased, and the start falls anywhere within it.
    spanning = special.gammaincinv(shape + 1, stratified(len(lengths), rng)) / shape
    times = (spanning * stratified(len(lengths), rng))[:, None]
    running = np.arange(len(lengths))
    windows, found = [], []
    while True:
        inside = times < lengths[running, None]
        windows.append(running[inside.nonzero()[0]])
        found.append(times[inside])
        running = running[inside[:, -1]]
        if not running.size:
            return np.concatenate(windows), np.concatenate(found)
        last = times[inside[:, -1], -1]
        more = int((lengths[running] - last).mean() + 2 / shape) + 4
        times = last[:, None] + rng.gamma(shape, 1 / shape, (len(running), more)).cumsum(1)


def stratified(count: int, rng: np.random.Generator) -> Floats:
    """Uniform numbers, one in each of `count` equal parts of (0, 1), in random order."""
    return (rng.permutation(count) + rng.random(count)) / count

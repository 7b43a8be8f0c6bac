"""Expected events from intensity curves: the likeliest window, then the likeliest in what is left, and so on.

A Gaussian mixture gives a broad hump one event, however many it holds. These windows tile it, and rank better.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from eventcast.arrays import Floats, Ints

REACH = 2.0  # the furthest a window extends on either side, in steps
LEAST_REACH = 0.5
MOST_WINDOWS = 100  # roughly, for one type: a long horizon gets wider windows
NEGLIGIBLE = 1e-4  # of a type's expected events


@dataclass(frozen=True)
class EventWindows:
    """In steps after the origin. Windows of one type do not overlap."""

    codes: Ints
    centres: Floats
    earliest: Floats
    latest: Floats


def peak_windows(cells: Floats, cells_per_step: int, least: float = 0) -> EventWindows:
    """From [C, M] expected events by cell. The search ends once no window can expect `least` events."""
    return trimmed([_peaks(curve, cells_per_step, least) for curve in cells.astype(float)], cells, cells_per_step)


def trimmed(windows: list[Floats], cells: Floats, cells_per_step: int) -> EventWindows:
    """Each type's [3, n] starts, centres and ends, in cells, cut down to where the mass is."""
    edges, parts = np.arange(cells.shape[1] + 1), []
    for (starts, centres, ends), curve in zip(windows, cells, strict=True):
        cumulative = np.append(0, np.cumsum(curve, dtype=float))
        before, after = np.interp([starts, ends], edges, cumulative)
        inner = np.interp(before + (after - before) * np.array([[0.01], [0.99]]), cumulative, edges)
        # To whole cells, which keeps an event on a cell's very end inside its window.
        low, high = np.minimum(np.maximum([np.floor(inner[0]), np.ceil(inner[1])], starts), ends)
        parts.append([centres, np.minimum(low, centres), np.maximum(high, centres)])
    codes = np.repeat(np.arange(len(cells)), [window.shape[1] for window in windows])
    return EventWindows(codes, *np.concatenate(parts, axis=1) / cells_per_step)


def _peaks(curve: Floats, cells_per_step: int, least: float) -> Floats:
    count, total = len(curve), float(curve.sum())
    # Under half the mean gap, so that where events are frequent each still gets a window of its own.
    reach = min(max(0.45 * count / (total + 1e-300), LEAST_REACH * cells_per_step), REACH * cells_per_step)
    reach = int(max(reach, count / (2 * MOST_WINDOWS)))
    left, free, kernel = curve.copy(), np.ones(count), _kernel(reach)
    found: list[tuple[int, float, int]] = []
    while not found or left.sum() > NEGLIGIBLE * total:
        scores = np.correlate(left, kernel, "full")[reach:-reach] * free
        centre = int(scores.argmax())
        if found and scores[centre] < least:
            break
        start, end = centre, centre + 1
        while start > max(centre - reach, 0) and free[start - 1]:
            start -= 1
        while end < min(centre + reach + 1, count) and free[end]:
            end += 1
        left[start:end] = free[start:end] = 0
        found.append((start, centre + 0.5, end))
    return np.array(sorted(found)).T


@lru_cache(maxsize=32)
def _kernel(reach: int) -> Floats:
    """Nearly flat, with a rise in the middle so that a window that could sit anywhere around a peak centres on it."""
    return 1 + 0.2 * (1 - np.abs(np.arange(-reach, reach + 1)) / (reach + 1))

"""Expected events from intensity curves: the likeliest window, then the likeliest in what is left, and so on.

A Gaussian mixture gives a broad hump one event, however many it holds. These windows tile it, and rank better.
"""

import bisect
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.summary.law import Windowing

DEFAULT_WINDOWING = Windowing()
NEGLIGIBLE = 1e-4  # of a type's expected events


@dataclass(frozen=True)
class EventWindows:
    """In steps after the origin. Windows of one type do not overlap."""

    codes: Ints
    centres: Floats
    earliest: Floats
    latest: Floats


def peak_windows(
    cells: Floats, cells_per_step: int, least: float = 0, rule: Windowing = DEFAULT_WINDOWING
) -> EventWindows:
    """From [C, M] expected events by cell. The search ends once no window can expect `least` events."""
    windows = [_peaks(curve, cells_per_step, least, rule) for curve in cells.astype(float)]
    return trimmed(windows, cells, cells_per_step, rule.trim)


def trimmed(windows: list[Floats], cells: Floats, cells_per_step: int, trim: float) -> EventWindows:
    """Each type's [3, n] starts, centres and ends, in cells, cut down to where the mass is."""
    edges, parts = np.arange(cells.shape[1] + 1), []
    for (starts, centres, ends), curve in zip(windows, cells, strict=True):
        cumulative = np.zeros(len(edges))
        curve.cumsum(out=cumulative[1:])
        before, after = np.interp([starts, ends], edges, cumulative)
        inner = np.interp(before + (after - before) * np.array([[trim], [1 - trim]]), cumulative, edges)
        # To whole cells, which keeps an event on a cell's very end inside its window.
        low, high = np.minimum(np.maximum([np.floor(inner[0]), np.ceil(inner[1])], starts), ends)
        parts.append([centres, np.minimum(low, centres), np.maximum(high, centres)])
    codes = np.repeat(np.arange(len(cells)), [window.shape[1] for window in windows])
    return EventWindows(codes, *np.concatenate(parts, axis=1) / cells_per_step)


def _peaks(curve: Floats, cells_per_step: int, least: float, rule: Windowing) -> Floats:
    count, total = len(curve), float(curve.sum())
    reach = max(rule.gap_share * count / (total + 1e-300), rule.least_reach * cells_per_step)
    reach = int(max(min(reach, rule.reach * cells_per_step), count / (2 * rule.most_windows)))
    kernel = _kernel(reach)
    left = np.zeros(count + 2 * reach)  # the curve less the windows found, with a margin on either side
    left[reach : reach + count] = curve
    free = np.ones(count)
    cumulative = [0.0, *curve.cumsum().tolist()]
    remaining = total
    borders = [0, count]  # of the stretches that no window holds
    found: list[tuple[int, float, int]] = []
    while not found or remaining > NEGLIGIBLE * total:
        scores = np.correlate(left, kernel) * free
        centre = int(scores.argmax())
        if found and scores[centre] < least:
            break
        after = bisect.bisect(borders, centre)
        start = max(centre - reach, borders[after - 1])
        end = min(centre + reach + 1, borders[after])
        borders[after:after] = start, end
        left[reach + start : reach + end] = 0
        free[start:end] = 0
        remaining -= cumulative[end] - cumulative[start]
        found.append((start, centre + 0.5, end))
    return np.array(sorted(found)).T


@lru_cache(maxsize=32)
def _kernel(reach: int) -> Floats:
    """Nearly flat, with a rise in the middle so that a window that could sit anywhere around a peak centres on it."""
    return 1 + 0.2 * (1 - np.abs(np.arange(-reach, reach + 1)) / (reach + 1))

"""Expected events from intensity curves: the likeliest window, then the likeliest in what is left, and so on.

A Gaussian mixture gives a broad hump one event, however many it holds. These windows tile it, and rank better.
"""

import bisect
import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.distributions.law import Windowing

Window = tuple[float, float, float]  # its start, centre and end, in cells
DEFAULT_WINDOWING = Windowing()


class EventWindows(NamedTuple):
    """In steps after the origin. Windows of one type do not overlap."""

    codes: Ints
    centres: Floats
    earliest: Floats
    latest: Floats


def peak_windows(
    cells: Floats, cells_per_step: int, least: float = 0, rule: Windowing = DEFAULT_WINDOWING, fewest: int = 0
) -> EventWindows:
    """From [C, M] expected events by cell. The search ends once no window can expect `least` events, and each type
    has the `fewest` windows, which is 0 or 1.
    """
    cells = cells.astype(float, copy=False)
    totals = cells.sum(1).tolist()
    windows = {
        code: found
        for code, total in enumerate(totals)
        if (fewest or total >= least) and (found := _peaks(cells[code], total, cells_per_step, least, rule, fewest))
    }
    return trimmed(windows, cells, cells_per_step, rule.trim)


def trimmed(windows: Mapping[int, Sequence[Window]], cells: Floats, cells_per_step: int, trim: float) -> EventWindows:
    """Each type's windows, cut down to where the mass is. They are few, so plain floats are quicker than arrays."""
    rows = []
    for code, own in windows.items():
        cumulative = [0.0, *cells[code].cumsum().tolist()]
        for start, centre, end in own:
            before, after = _reached(cumulative, start), _reached(cumulative, end)
            # To whole cells, which keeps an event on a cell's very end inside its window.
            low = math.floor(_place_of(cumulative, before + (after - before) * trim))
            high = math.ceil(_place_of(cumulative, before + (after - before) * (1 - trim)))
            rows.append((code, centre, min(max(low, start), end, centre), max(min(max(high, start), end), centre)))
    codes, *places = np.array(rows, float).reshape(-1, 4).T
    return EventWindows(codes.astype(np.int64), *(place / cells_per_step for place in places))


def _reached(cumulative: list[float], place: float) -> float:
    cell = int(place)
    if cell == place:
        return cumulative[cell]
    return cumulative[cell] + (cumulative[cell + 1] - cumulative[cell]) * (place - cell)


def _place_of(cumulative: list[float], mass: float) -> float:
    """The last place by which no more than this is reached."""
    cell = bisect.bisect(cumulative, mass) - 1
    if cell == len(cumulative) - 1:
        return cell
    return cell + (mass - cumulative[cell]) / (cumulative[cell + 1] - cumulative[cell])


def _peaks(
    curve: Floats, total: float, cells_per_step: int, least: float, rule: Windowing, fewest: int
) -> list[Window]:
    count = len(curve)
    reach = max(rule.gap_share * count / (total + 1e-300), rule.least_reach * cells_per_step)
    reach = int(max(min(reach, rule.reach * cells_per_step), count / (2 * rule.most_windows)))
    kernel = _kernel(reach)
    left = np.zeros(count + 2 * reach)  # the curve less the windows found, with a margin on either side
    left[reach : reach + count] = curve
    scores = np.correlate(left, kernel)
    if scores[scores.argmax()] < least and not fewest:
        return []
    free = np.ones(count)
    cumulative = [0.0, *curve.cumsum().tolist()]
    remaining = total
    borders = [0, count]  # of the stretches that no window holds
    found: list[Window] = []
    while scores[centre := int(scores.argmax())] >= least or len(found) < fewest:
        after = bisect.bisect(borders, centre)
        start = max(centre - reach, borders[after - 1])
        end = min(centre + reach + 1, borders[after])
        borders[after:after] = start, end
        found.append((start, centre + 0.5, end))
        remaining -= cumulative[end] - cumulative[start]
        if not remaining > rule.negligible * total:
            break
        left[reach + start : reach + end] = 0
        free[start:end] = 0
        scores = np.correlate(left, kernel) * free
    return sorted(found)


@lru_cache(maxsize=32)
def _kernel(reach: int) -> Floats:
    """Nearly flat, with a rise in the middle so that a window that could sit anywhere around a peak centres on it."""
    return 1 + 0.2 * (1 - np.abs(np.arange(-reach, reach + 1)) / (reach + 1))

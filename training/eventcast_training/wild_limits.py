"""How far from the rest of their history a variable's values ordinarily go."""

from collections.abc import Sequence

import numpy as np

from eventcast.arrays import Bools, Floats
from eventcast.data.spec import WildLimits
from eventcast.data.wild import ALIKE, Bulk, bulk_of, stretches

Stretches = Sequence[tuple[Floats, Bulk]]
# In widths of the bulk: about ten standard deviations from the mean of Gaussian noise.
LEAST_LIMIT = 2.0
BURST_QUANTILE = 0.9
# A distance is ordinary once it has been reached this often, and by this share of the values. An absurd one needs more.
ORDINARY = (2, 1 / 2000)
ORDINARY_IF_ABSURD = (5, 1 / 500)


def wild_limits(columns: Sequence[Floats], context: int) -> WildLimits:
    """`columns` has the variable's history in each id."""
    burst = _burst(columns)
    parts = [column[stretch] for column in columns for stretch in stretches(len(column), context)]
    judged = [(part, bulk) for part in parts if (bulk := bulk_of(part, burst)) is not None]
    return WildLimits(below=_limit(judged, upward=False), above=_limit(judged, upward=True), burst=burst)


def _burst(columns: Sequence[Floats]) -> float:
    """The size of a large departure from a history's usual value."""
    given = [values for column in columns if (values := column[~np.isnan(column)]).size]
    if not given:
        return 1.0
    departures = np.concatenate([np.abs(values - np.median(values)) for values in given])
    if departures.any():
        return float(np.quantile(departures[departures > 0], BURST_QUANTILE))
    return abs(float(given[0][0])) or 1.0


def _limit(judged: Stretches, upward: bool) -> float:
    """Spikes that recur are real, and so is each larger one that is like them. The limit lies in the first gap."""
    distances, absurd, count = _distances(judged, upward)
    ordinary = max(_reached(distances[~absurd], count, *ORDINARY), _reached(distances, count, *ORDINARY_IF_ABSURD))
    for distance in np.sort(distances[distances > ordinary]).tolist():
        if distance > ALIKE * ordinary:
            break
        ordinary = distance
    return max(ALIKE * ordinary, LEAST_LIMIT)


def _distances(judged: Stretches, upward: bool) -> tuple[Floats, Bools, int]:
    """Of each value beyond its stretch's bulk: how far, and whether absurdly. Also how many values were judged."""
    distances: list[Floats] = [np.empty(0)]
    absurd: list[Bools] = [np.empty(0, bool)]
    for values, bulk in judged:
        beyond = bulk.distances(values, upward)
        is_beyond = beyond > 0
        distances.append(beyond[is_beyond])
        absurd.append(np.abs(values[is_beyond]) > bulk.absurd_size)
    return np.concatenate(distances), np.concatenate(absurd), sum(bulk.seen for _, bulk in judged)


def _reached(distances: Floats, count: int, times: int, share: float) -> float:
    """The largest distance that was reached often enough."""
    needed = max(times, int(share * count))
    return float(np.sort(distances)[-needed]) if len(distances) >= needed else 0.0

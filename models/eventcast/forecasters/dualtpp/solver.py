"""Equation 16: how many events fall in one bin, and their gaps.

Gap i is Gaussian, with `means[i]` >= 0 and `variances[i]`; the first runs from the start of the bin. Costs are
negative log-likelihoods, less their constants.
"""

from dataclasses import dataclass

import numpy as np

from eventcast.arrays import Floats


@dataclass(frozen=True)
class Placement:
    gaps: Floats  # of the events inside the bin
    cost: float
    pressure: float  # the Lagrange multiplier of the bin's end; positive where gaps are squeezed


def place(means: Floats, variances: Floats, length: float, count: int) -> Placement:
    """The inner quadratic program, solved exactly: the likeliest gaps with `count` events in the bin and the next not.

    At most one of the two constraints binds, and each gap then gives way in proportion to its variance.
    """
    if means[:count].sum() > length:
        moved, pressure = count, _squeeze(means[:count], variances[:count], length)
    else:
        moved = count + 1
        pressure = min(float(means[:moved].sum() - length), 0.0) / float(variances[:moved].sum())
    gaps, costs = _under(pressure, means[:moved], variances[:moved])
    return Placement(gaps[:count], float(costs.sum()), pressure)


def best_placement(means: Floats, variances: Floats, length: float, count_costs: Floats) -> Placement:
    """The outer search, over the counts from 0 to `len(count_costs) - 1`. There is a gap for each of them.

    The paper's binary search can miss, since unequal variances give the cost several minima. Here the count with the
    lowest bound on its cost is solved, which tightens the others' bounds, until none can win. One usually does it.
    """
    surplus, give = means.cumsum() - length, variances.cumsum()
    # Exact, but for letting a gap be squeezed below zero.
    bounds = np.minimum(surplus, 0) ** 2 / (2 * give)
    bounds[1:] += np.maximum(surplus[:-1], 0) ** 2 / (2 * give[:-1])
    solved: dict[int, Placement] = {}
    while (count := int(np.argmin(bounds + count_costs))) not in solved:
        solved[count] = placement = place(means, variances, length, count)
        if placement.pressure > 0:  # weak duality: any pressure bounds the cost of any count
            gaps, costs = _under(placement.pressure, means[:-1], variances[:-1])
            dual = costs.cumsum() + placement.pressure * (gaps.cumsum() - length)
            bounds[1:] = np.maximum(bounds[1:], dual)
    return solved[count]


def _under(pressure: float, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
    gaps = np.maximum(means - pressure * variances, 0)
    return gaps, (gaps - means) ** 2 / (2 * variances)


def _squeeze(means: Floats, variances: Floats, length: float) -> float:
    """The pressure under which the gaps sum to `length`. Those that close first drop out of the sum."""
    last_to_close = np.argsort(-means / variances)
    return float(np.max((means[last_to_close].cumsum() - length) / variances[last_to_close].cumsum()))

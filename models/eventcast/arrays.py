"""Array types, and the shape legend used in comments throughout.

B windows in a batch      T rows of a series        L steps of context     H steps of horizon
V variables               K covariates              C event types          N events
S Monte Carlo draws       Q quantile levels         M intensity cells

An *instant* is int64 microseconds since 1970, UTC. A *wall* time is the same count read off a local clock.
A *position* is a float number of steps along a grid; step i covers the positions in (i - 1, i].
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Json = dict[str, Any]

NUMBERS_AT_ONCE = 500_000


# On the small arrays of one forecast, NumPy's own `clip` spends most of its time checking arguments.


def clamp(values: Array, lowest: Array | float, highest: Array | float) -> Floats:
    return np.minimum(np.maximum(values, lowest), highest)


def parts_of(count: int, numbers_each: int) -> list[slice]:
    """Many draws are worked through in parts, so that a request at the limits fits a worker's memory."""
    size = max(NUMBERS_AT_ONCE // max(numbers_each, 1), 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]

"""The columns that tell apart rows with one time, and so belong in the id."""

import itertools
from collections.abc import Mapping

import numpy as np

from eventcast.arrays import Array, Floats, Ints

_MOST_CANDIDATES, _MOST_COLUMNS = 10, 3
_LEAST_REPEATED = 0.1  # of the rows; fewer are slips
_RESOLVED = 0.99


def key_columns(groups: Ints, labels: Mapping[str, Array], numbers: Mapping[str, Floats]) -> list[str]:
    """The fewest columns under which rows of one group differ, or none. Rows of a group share an id and a time.

    A measurement differs from row to row too, but takes far more values than a group has rows.
    """
    sizes = np.bincount(groups)
    repeats = len(groups) - len(sizes)
    if not repeats or repeats < _LEAST_REPEATED * len(groups):
        return []
    whole = {name: column for name, column in numbers.items() if len(numbers) > 1 and (column % 1 == 0).all()}
    candidates = {}
    for name, column in {**labels, **whole}.items():
        distinct, codes = np.unique(column, return_inverse=True)
        most = 2 * sizes.max() if name in whole else max(sizes.max(), len(groups) / 3)
        if 1 < len(distinct) <= most:
            candidates[name] = codes
    for count in range(1, _MOST_COLUMNS + 1):
        for names in itertools.combinations(list(candidates)[:_MOST_CANDIDATES], count):
            keys = groups
            for name in names:
                keys = np.unique(keys * len(groups) + candidates[name], return_inverse=True)[1]
            if keys.max() + 1 - len(sizes) >= _RESOLVED * repeats:
                return list(names)
    return []

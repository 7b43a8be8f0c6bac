"""Which ids each total is of."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from eventcast import limits
from eventcast.arrays import Ints, Json
from eventcast.errors import InputError, quoted


class Groups(NamedTuple):
    """Groups with the same ids, such as a state and its only city, are one total."""

    rows: list[tuple[str, Json, int]]  # each group's level, its labels, and its total
    members: sparse.csr_array  # [totals, ids] of ones

    @property
    def sizes(self) -> Ints:
        return np.diff(self.members.indptr).astype(np.int64)


def groups_of(labels: Sequence[Json], by: Sequence[Sequence[str]]) -> Groups:
    """`labels` has, for each id, the value of every column that `by` names."""
    if not 1 <= len(by) <= limits.GROUPINGS:
        raise InputError(f"`by` must have 1 to {limits.GROUPINGS} groupings; [] is the grand total", "/by")
    rows, totals = [], dict[tuple[int, ...], int]()
    for columns in dict.fromkeys(map(tuple, by)):
        found: dict[tuple[object, ...], list[int]] = {}
        for index, own in enumerate(labels):
            found.setdefault(tuple(own[column] for column in columns), []).append(index)
        for place, column in enumerate(columns):
            if all(key[place] is None for key in found):
                raise InputError(f"no id has a value of {quoted(column)} to be grouped by", "/by")
        for key, ids in found.items():
            total = totals.setdefault(tuple(ids), len(totals))
            rows.append(("/".join(columns) or "total", dict(zip(columns, key, strict=True)), total))
    indices, edges = np.concatenate(list(totals)), np.cumsum([0, *map(len, totals)])
    return Groups(
        rows, sparse.csr_array((np.ones(len(indices), np.float32), indices, edges), (len(totals), len(labels)))
    )

"""Decomposed series of about one length, for the forecasters to continue together. W is their padded length."""

from collections.abc import Hashable, Sequence

import numpy as np

from eventcast.forecasters.statistical.decomposition import Decomposition
from eventcast.forecasters.statistical.ragged import newest, packed, padded_length


def width_of(parts: Decomposition) -> int:
    """With room for the rows as the wall clock counts them, which are more if it has skipped an hour."""
    rows = parts.observed.item(-1) + 1
    return padded_length(max(rows, round(parts.ticks[:rows].max() - parts.ticks[0]) + 1))


def shape_of(parts: Decomposition) -> tuple[int, Hashable]:
    """What the series of a stack have in common. The first is their width."""
    ahead = parts.ticks.item(-1) - parts.ticks.item(parts.observed[-1])
    return width_of(parts), (parts.steps, ahead, parts.horizon, parts.seasons)


class Stack:
    """The fields of a `Decomposition`, as `ragged` arrays. Every series has its last observed value at row W - 1."""

    def __init__(self, members: Sequence[Decomposition]) -> None:
        self.steps, self.horizon, self.seasons = members[0].steps, members[0].horizon, members[0].seasons
        self.width = width = width_of(members[0])
        self.counts = np.array([len(one.values) for one in members])
        self.rows = np.array([len(one.ticks) for one in members]) - self.steps  # gaps included
        self.given = newest(self.counts, width)
        by_value = zip(*((one.values, one.remainder, one.outliers, one.observed) for one in members), strict=True)
        self.values, self.remainder, self.outliers, observed = packed(by_value, self.counts, width)  # [B, W]
        self.observed = observed + (width - self.rows)[:, None]
        by_row = zip(*((one.ticks, one.seasonal, one.effects) for one in members), strict=True)
        self.ticks, self.seasonal, self.effects = packed(by_row, self.rows + self.steps, width + self.steps)
        self.variance = np.array([one.variance for one in members])  # [B, H]
        self.slope, self.optimism = np.array([(one.slope, one.optimism) for one in members]).T[..., None]  # [B, 1]

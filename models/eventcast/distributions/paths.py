"""Sampled sequences of events."""

import hashlib
from dataclasses import dataclass

import numpy as np

from eventcast import limits
from eventcast.arrays import Floats, Ints
from eventcast.errors import InputError


@dataclass(frozen=True)
class EventPaths:
    """The events of all paths, in any order."""

    count: int
    types: int
    horizon: int
    owners: Ints  # [N] the path of each event
    codes: Ints  # [N]
    positions: Floats  # [N]

    def cells(self, cells_per_step: int) -> Ints:
        """[N] the cell of each event. Like a step, a cell includes its end."""
        return np.maximum(np.ceil(self.positions * cells_per_step).astype(np.int64) - 1, 0)

    def counts(self, cells_per_step: int = 1) -> Ints:
        """[paths, C, M] events by cell."""
        shape = (self.count, self.types, self.horizon * cells_per_step)
        index = np.ravel_multi_index((self.owners, self.codes, self.cells(cells_per_step)), shape)
        return np.bincount(index, minlength=np.prod(shape)).reshape(shape)

    def counts_of(self, chosen: Ints) -> Floats:
        """[chosen, C, H] events by step. Those of all the paths at once could take more memory than a worker has."""
        distinct, places = np.unique(chosen, return_inverse=True)
        kept = np.isin(self.owners, distinct)
        counts = np.zeros((len(distinct), self.types, self.horizon), np.float32)
        np.add.at(counts, (np.searchsorted(distinct, self.owners[kept]), self.codes[kept], self.cells(1)[kept]), 1)
        return counts[places]


def check_path_events(expected: float, paths: int, most: int = limits.EVENTS) -> None:
    """Refuse so many paths that each expect so many events."""
    if expected * paths > most:
        remedy = f"at most {int(most / expected):,} paths" if expected <= most else "no paths"
        message = f"the paths would hold about {expected * paths:,.0f} events, and may hold {most:,}"
        raise InputError(f"{message}; ask for {remedy}, or a shorter horizon", "/paths")


def id_seed(id_: str | None) -> int:
    """To keep apart the random numbers of separate ids. Python's own hash differs from process to process."""
    return 0 if id_ is None else int.from_bytes(hashlib.sha256(id_.encode(errors="replace")).digest()[:7])

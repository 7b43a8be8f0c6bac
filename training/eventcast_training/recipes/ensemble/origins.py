"""The origins that windows are cut at, for training and for validation."""

from dataclasses import dataclass

import numpy as np

from eventcast.arrays import Bools, Ints
from eventcast.data.spec import Spec
from eventcast.data.track import Track
from eventcast.errors import InputError
from eventcast_training.logs import gaps_in


@dataclass(frozen=True)
class Origins:
    """No target is taken from beyond `limits`, so training windows never reach into validation data."""

    tracks: Ints
    rows: Ints
    limits: Ints  # by track

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Ints | slice) -> "Origins":
        return Origins(self.tracks[index], self.rows[index], self.limits)

    def in_batches(self, size: int = 128) -> list["Origins"]:
        return [self[start : start + size] for start in range(0, len(self), size)]

    def spread(self, most: int) -> "Origins":
        """At most this many, evenly spread but at no fixed stride, which could lock on to a time of day."""
        if len(self) <= most:
            return self
        return self[((np.arange(most) + np.random.default_rng(0).random(most)) * len(self) / most).astype(np.int64)]

    def shuffled(self, most: int) -> "Origins":
        """A spread whose every prefix is a fair sample too."""
        spread = self.spread(most)
        golden_turns = np.arange(len(spread)) * (5**0.5 - 1) / 2 % 1
        return spread[np.argsort(np.argsort(golden_turns))]


def origins_between(tracks: list[Track], spec: Spec, firsts: Ints, limits: Ints, warm: bool, part: str) -> Origins:
    """Origins from each track's first row up to its limit. `warm` ones have a full context where the track allows."""
    found = []
    for track, first, limit in zip(tracks, firsts.tolist(), limits.tolist(), strict=True):
        start = max(first, min(spec.context - 1, limit // 2) if warm or not spec.variables else 0, 0)
        rows = np.arange(start, limit)
        found.append(rows[_has_values(track, spec, rows, limit) if spec.variables else _recorded(track, spec, rows)])
    owners = np.repeat(np.arange(len(tracks)), [len(rows) for rows in found])
    if not owners.size:
        rows_in_all = sum(map(len, tracks))
        raise InputError(f"too little data to leave any for {part}: {rows_in_all} steps of {spec.step}, gaps included")
    return Origins(owners, np.concatenate(found), limits)


def _recorded(track: Track, spec: Spec, rows: Ints) -> Bools:
    """Whether the horizon is clear of the stretches that seem missing from a log. All rows are kept if none is."""
    clear = np.ones(len(rows), bool)
    for gap in gaps_in(track, spec):
        start, end = track.grid.positions(np.array(gap[:2]))
        clear &= (rows + spec.horizon <= start) | (rows >= end)
    return clear if clear.any() else ~clear


def _has_values(track: Track, spec: Spec, rows: Ints, limit: int) -> Bools:
    seen = np.append(0, np.cumsum(~np.isnan(track.values).all(1)))
    before, after = np.maximum(rows + 1 - spec.context, 0), np.minimum(rows + spec.horizon, limit) + 1
    usable: Bools = (seen[rows + 1] > seen[before]) & (seen[after] > seen[rows + 1])
    return usable

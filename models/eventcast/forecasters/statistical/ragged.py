"""Series of unequal lengths in one array: each is aligned on the right, and padded on the left.

A series' numbers never depend on the others of its stack. Its padding follows from its own length, and every sum,
product of matrices and transform is taken over one series at a time.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from eventcast.arrays import Array, Bools, Floats, Ints

Item = TypeVar("Item")
Result = TypeVar("Result")

_FEW_TAPS = 24  # beyond which a call of BLAS for each output is the quicker way


def padded_length(rows: int) -> int:
    """There are four to an octave."""
    step = max(8, 1 << max(rows.bit_length() - 3, 0))
    return -(-rows // step) * step


def alike(keys: Iterable[Hashable], cells: Callable[[int], int], most_cells: int) -> Iterator[list[int]]:
    """The places of equal keys, in runs whose arrays stay in the cache. `cells` is the size of the item at a place."""
    by_key = defaultdict(list)
    for place, key in enumerate(keys):
        by_key[key].append(place)
    for places in by_key.values():
        size = max(most_cells // cells(places[0]), 1)
        yield from (places[first : first + size] for first in range(0, len(places), size))


def in_stacks(
    work: Callable[[list[Item]], Iterable[Result]], items: Sequence[Item], stacks: Iterable[list[int]]
) -> list[Result]:
    """The results in the items' order."""
    results: dict[int, Result] = {}
    for places in stacks:
        results.update(zip(places, work([items[place] for place in places]), strict=True))
    return [results[place] for place in range(len(items))]


def packed(arrays: Iterable[Sequence[Array]], lengths: Ints, width: int) -> list[Array]:
    """[B, width] of each sequence of B arrays with these lengths. The padding repeats the first value."""
    ends = lengths.cumsum()[:, None]
    places = np.maximum(ends + np.arange(-width, 0), ends - lengths[:, None])
    return [np.concatenate(own).take(places) for own in arrays]


def newest(counts: Ints, width: int) -> Bools:
    """[B, width] where each series has its `counts` newest values."""
    return np.arange(width, 0, -1) <= counts[..., None]


def at(values: Array, places: Array) -> Array:
    """Each row of [B, W] at its own [B, ...] places. It is several times as quick as `take_along_axis`."""
    starts = np.arange(0, values.size, values.shape[1])
    return values.take(places + starts.reshape(-1, *[1] * (places.ndim - 1)))


def repadded(values: Array, counts: Ints) -> Array:
    """With just the `counts` newest values, and padded with the first of them."""
    width = values.shape[1]
    return at(values, np.maximum(np.arange(width), width - counts[:, None]))


def by_row(values: Floats, observed: Ints, counts: Ints) -> Floats:
    """[B, W] with a straight line across each gap."""
    filled, width = values.copy(), values.shape[1]
    for index in (observed[:, 0] < width - counts).nonzero()[0].tolist():
        own = slice(-counts[index], None)
        filled[index] = np.interp(np.arange(width), observed[index, own], values[index, own])
    return filled


def sliding(values: Array, width: int) -> Array:
    """[B, W - width + 1, width], a view. NumPy's own takes longer to check its arguments than most sums here do."""
    values = np.ascontiguousarray(values)
    shape = (len(values), values.shape[1] - width + 1, width)
    return np.ndarray(shape, values.dtype, values, strides=(*values.strides, values.itemsize))


def convolved(values: Floats, taps: Floats) -> Floats:
    """[B, W]: each row with its own [B, taps], from zeros before its start."""
    count = taps.shape[1]
    if count == 1:
        return values * taps
    windows = sliding(np.concatenate([np.zeros((len(values), count - 1)), values], axis=1), count)
    oldest_first = taps[:, ::-1].copy()
    if count > _FEW_TAPS:
        return np.asarray(np.vecdot(windows, oldest_first[:, None]))
    return np.asarray(np.einsum("bwt,bt->bw", windows, oldest_first))

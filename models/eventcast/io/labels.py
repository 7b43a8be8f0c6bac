"""Columns of ids and event types. They are text, whatever they look like: NA is not missing, and 007 is not 7."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa

from eventcast.arrays import Array, Bools
from eventcast.data.dataset import tidy
from eventcast.io.table import CellError, Column, distinct
from eventcast.limits import NAME_LENGTH


@dataclass(frozen=True)
class Labels:
    names: tuple[str, ...]  # sorted, and "" for a blank
    codes: Array  # each row's index into them

    @classmethod
    def of(cls, column: Column) -> Self:
        cells, codes = distinct(column)
        names = [tidy(name) for name in cells.cast(pa.string()).to_pylist()]
        for code, name in enumerate(names):
            if len(name) > NAME_LENGTH:
                raise CellError(np.argmax(codes == code), f"the text is over {NAME_LENGTH} characters long; shorten it")
        return cls((), codes).renamed(names + [""] * bool(column.null_count))

    @classmethod
    def constant(cls, name: str, rows: int) -> Self:
        return cls((name,), np.zeros(rows, np.int32))

    def renamed(self, names: Sequence[str]) -> Self:
        """With a new name for each code. Those that come to share one are merged."""
        places = {name: place for place, name in enumerate(sorted(set(names)))}
        return type(self)(tuple(places), np.array([places[name] for name in names], np.int32)[self.codes])

    def kept(self, mask: Bools) -> Self:
        """Without the other rows, nor the names that only they have."""
        used, codes = np.unique(self.codes[mask], return_inverse=True)
        return type(self)(tuple(self.names[code] for code in used), codes.astype(np.int32))

    def spans(self) -> dict[str, slice]:
        """Where each name's rows lie, once the rows are sorted by code."""
        ends = np.bincount(self.codes, minlength=len(self.names)).cumsum().tolist()
        return {name: slice(start, end) for name, start, end in zip(self.names, [0, *ends], ends, strict=False)}

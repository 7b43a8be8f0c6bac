"""Users' data as it was read, before any model is involved."""

import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Self

import numpy as np

from eventcast.arrays import Floats, Ints, Json
from eventcast.data.clock import Clock
from eventcast.data.grid import Grid
from eventcast.data.step import Step
from eventcast.errors import InputError, Notice, listed

ONLY_TYPE = "event"  # the type of every event in a log that names none


def tidy(name: str) -> str:
    """A name without what cannot be seen: padding, and the choice between two encodings of an accent."""
    return unicodedata.normalize("NFC", name).strip().strip("\0\ufeff\u200b").strip()


@dataclass(frozen=True)
class Series:
    grid: Grid
    names: tuple[str, ...]
    values: Floats  # [T, V] float64, row i at grid.time(i), NaN where missing
    # A text column's values are codes into its sorted names, which are the same for all ids.
    categories: dict[str, tuple[str, ...]] = field(default_factory=dict)
    # The time of the last measurement that was taken out as a sentinel. Its row is blank, but is not the future.
    last_sentinel: int | None = None

    @property
    def times(self) -> Ints:
        return self.grid.times(np.arange(len(self.values)))

    def columns(self, names: Sequence[str], rows: slice = slice(None)) -> Floats:
        """In the order of `names`. Asking for all of them as they stand copies nothing."""
        if tuple(names) == self.names:
            return self.values[rows]
        if missing := [name for name in names if name not in self.names]:
            raise InputError(f"the series has no column {listed(missing)}; it has {listed(self.names)}")
        return self.values[rows, [self.names.index(name) for name in names]]

    def cells(self, name: str, rows: slice | Ints = slice(None)) -> list[str | float | None]:
        """One column as a request would hold it: texts or numbers, and None where missing."""
        values = self.values[rows, self.names.index(name)].tolist()
        if texts := self.categories.get(name):
            return [None if code != code else texts[int(code)] for code in values]
        return [None if value != value else value for value in values]


@dataclass(frozen=True)
class EventLog:
    """Sorted by time, then type, value and end, so that ties do not depend on the order they came in."""

    times: Ints  # [N] instants
    codes: Ints  # [N] indices into `names`
    values: Floats  # [N] NaN where none was given
    names: tuple[str, ...]
    ends: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # [N] by default `times`: no event lasts

    def __post_init__(self) -> None:
        if not len(self.ends):
            object.__setattr__(self, "ends", self.times)

    @classmethod
    def sorted(cls, times: Ints, codes: Ints, values: Floats, names: tuple[str, ...], ends: Ints | None = None) -> Self:
        if ends is None:
            order = np.lexsort((values, codes, times))
            return cls(times[order], codes[order], values[order], names)
        order = np.lexsort((ends, values, codes, times))
        return cls(times[order], codes[order], values[order], names, ends[order])

    @classmethod
    def joined(cls, logs: Sequence[Self]) -> Self:
        """One after the other, and so in order only within each."""
        if len(logs) == 1:
            return logs[0]
        times, codes, values, ends = (
            np.concatenate([getattr(log, name) for log in logs]) for name in ("times", "codes", "values", "ends")
        )
        return cls(times, codes, values, logs[0].names, ends)

    @classmethod
    def empty(cls, names: tuple[str, ...] = ()) -> Self:
        return cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), names)

    def between(self, after: int, until: int) -> Self:
        """The events in (after, until]."""
        start, stop = np.searchsorted(self.times, [after, until], side="right")
        return self[start:stop]

    def during(self, after: int, until: int) -> Self:
        """As `between`, with the earlier events that last into it."""
        return self[(self.ends > after) & (self.times <= until)]

    def by_owner(self, owners: Ints, count: int) -> list[Self]:
        """Undoes `joined`. `owners` has, in rising order, each event's place among the `count` logs."""
        edges = owners.searchsorted(np.arange(count + 1)).tolist()
        return [self[start:stop] for start, stop in pairwise(edges)]

    def __getitem__(self, index: slice | np.ndarray) -> Self:
        return type(self)(self.times[index], self.codes[index], self.values[index], self.names, self.ends[index])

    def __len__(self) -> int:
        return len(self.times)


@dataclass(frozen=True)
class History:
    """One id's data."""

    id: str | None
    series: Series | None
    events: EventLog
    fault: str | None = None  # why its rows could not be read, where that was not to stop the other ids


@dataclass(frozen=True)
class Dataset:
    """Histories sorted by id. All share the same series names and the same, sorted, event type names."""

    clock: Clock
    step: Step | None  # None with no series
    histories: list[History]
    notices: list[Notice] = field(default_factory=list)
    reading: Json = field(default_factory=dict)  # what the data was taken to mean, for a bundle to remember

    @property
    def columns(self) -> tuple[str, ...]:
        return next((history.series.names for history in self.histories if history.series), ())

    @property
    def event_types(self) -> tuple[str, ...]:
        return self.histories[0].events.names if self.histories else ()

    def expect_plans(self, planned: Collection[str]) -> None:
        """Withdraws the reader's notice of events after the series, if all of them are of these types."""
        if not any(notice.code == "events_after_series" for notice in self.notices):
            return
        ends = [(own.events, own.series.grid.time(len(own.series.values) - 1)) for own in self.histories if own.series]
        if all(log.names[code] in planned for log, end in ends for code in log.codes[log.times > end].tolist()):
            self.notices[:] = [notice for notice in self.notices if notice.code != "events_after_series"]

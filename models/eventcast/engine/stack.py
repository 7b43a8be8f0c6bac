"""Windows as they were recorded, stacked so that each check is one pass over them all. A request is a stack of one."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.data.batch import Origin, cut_at
from eventcast.data.spec import Spec
from eventcast.data.track import Track
from eventcast.errors import InputError, Notice


@dataclass
class Entry:
    """One id's part of a stack."""

    track: Track  # the stack cuts it down to its window
    origin: Origin
    rows: Ints | range  # those of the uncut track that the series had. Rows between them are absent
    notices: list[Notice]
    event_notices: list[Notice] = field(default_factory=list)  # they come after those of the tables
    refusal: InputError | None = None

    def refuse(self, error: InputError) -> None:
        self.refusal = self.refusal or error


class Stack:
    def __init__(self, spec: Spec, entries: Sequence[Entry]) -> None:
        self.spec, self.entries = spec, entries
        cut = cut_at(spec, [entry.track for entry in entries], [entry.origin for entry in entries])
        self.measured, self.covariates = cut.measured, cut.covariates
        self.past: Floats = cut.measured[:, : spec.context, : len(spec.variables)]  # [B, L, V]
        self.present = np.zeros((len(entries), spec.context), bool)  # the steps that had a row
        for index, (entry, window) in enumerate(zip(entries, cut.tracks, strict=True)):
            entry.track = window
            if spec.variables:
                self._mark_absent(index, entry)

    def _mark_absent(self, index: int, entry: Entry) -> None:
        context, rows = self.spec.context, entry.rows
        shift = context - 1 - entry.origin.row
        first = max(int(rows[0]) + shift, 0) if len(rows) else 0
        if isinstance(rows, range):
            self.present[index, first : max(rows.stop + shift, 0)] = True
        else:
            self.present[index, rows[slice(*rows.searchsorted((-shift, context - shift)))] + shift] = True
        absent = context - first - np.count_nonzero(self.present[index])
        if absent > 0 and self.spec.absent_is_zero:
            zero_absent(self.spec, self.past[index], first + np.flatnonzero(~self.present[index, first:]))
        elif absent > 0:
            message = f"{absent} steps up to the origin have no row, and count as missing"
            entry.notices.append(Notice("missing_rows", message))


def zero_absent(spec: Spec, values: Floats, rows: Ints) -> None:
    """In place. A meter with no row has no reading, and not one of zero."""
    values[np.ix_(rows, np.flatnonzero([not variable.cumulative for variable in spec.variables]))] = 0.0

"""Windows as they were recorded, stacked so that each check is one pass over them all. A request is a stack of one."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from eventcast.arrays import Bools, Floats, Ints
from eventcast.data.dataset import EventLog
from eventcast.data.grid import Grid
from eventcast.data.spec import Spec
from eventcast.errors import InputError, Notice

_NO_EVENTS = EventLog.empty()
_NO_STATIC = np.empty(0)


@dataclass
class Entry:
    """One id's part of a stack. Row `context - 1` of its grid is the last whole step up to the origin."""

    id: str | None
    grid: Grid
    origin: int
    notices: list[Notice]
    static: Floats = field(default_factory=lambda: _NO_STATIC)
    events: EventLog = _NO_EVENTS  # those that the model is shown
    event_notices: list[Notice] = field(default_factory=list)  # they come after those of the tables
    refusal: InputError | None = None

    def refuse(self, error: InputError) -> None:
        self.refusal = self.refusal or error


@dataclass(frozen=True)
class Stack:
    spec: Spec
    entries: list[Entry]
    measured: Floats  # [B, L + H, V + P] the variables and then the past covariates, NaN after the origin
    present: Bools  # [B, L] the steps that had a row
    covariates: Floats  # [B, L + H, K]

    @classmethod
    def blank(cls, spec: Spec, entries: list[Entry]) -> Self:
        shape = (len(entries), spec.context + spec.horizon)
        measured = np.full((*shape, len(spec.variables) + len(spec.past_covariates)), np.nan)
        covariates = np.full((*shape, len(spec.covariates)), np.nan)
        return cls(spec, entries, measured, np.zeros((len(entries), spec.context), bool), covariates)

    @property
    def past(self) -> Floats:
        """[B, L, V]"""
        return self.measured[:, : self.spec.context, : len(self.spec.variables)]

    def measure(self, index: int, rows: Ints | slice, values: Floats, first: int) -> None:
        """Put values in some rows of the context. Other rows from `first` on are absent."""
        spec = self.spec
        absent = spec.context - first - len(values)
        if absent > 0 and spec.absent_is_zero:
            counted = [column for column in range(len(spec.variables)) if column not in spec.meters]
            self.measured[index, first : spec.context, counted] = 0.0
        elif absent > 0:
            message = f"{absent} steps up to the origin have no row, and count as missing"
            self.entries[index].notices.append(Notice("missing_rows", message))
        self.measured[index, rows] = values
        self.present[index, rows] = True

"""What a pretrained model is shown of one id at one origin."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.data.clock import DAY
from eventcast.data.spec import WORKED_WEEKEND, Spec, Variable


@dataclass(frozen=True)
class Inputs:
    """NaN marks a gap."""

    values: Floats  # [V, L]
    past: Floats  # [P, L] inputs that are not known in advance
    known: Floats  # [K, L + H]

    @classmethod
    def of(
        cls, spec: Spec, values: Floats, past_covariates: Floats, covariates: Floats, events: Floats, holidays: Floats
    ) -> Self:
        """From a track's columns, with the [types, L + H] events by row and what `holiday_rows` gives."""
        unplanned, planned = np.split(events, [len(spec.forecast_types)])
        past = np.vstack([_encoded(spec.past_covariates, past_covariates.T, values), unplanned[:, : values.shape[1]]])
        return cls(values, past, np.vstack([_encoded(spec.covariates, covariates.T, values), planned, holidays]))

    @property
    def horizon(self) -> int:
        return int(self.known.shape[1] - self.values.shape[1])

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.values), len(self.past), len(self.known)

    @cached_property
    def key(self) -> bytes:
        arrays = (self.values, self.past, self.known)
        return hashlib.sha256(b"".join(repr(array.shape).encode() + array.tobytes() for array in arrays)).digest()

    def earlier(self, lag: int) -> Self:
        """As it was so many steps ago, for a forecast of those steps."""
        return type(self)(self.values[:, :-lag], self.past[:, :-lag], self.known[:, : self.values.shape[1]])

    def newest(self, rows: int) -> Self:
        """With no more history than that, and none before the first value."""
        first = max(self.values.shape[1] - rows, int(np.isfinite(self.values).any(0).argmax()))
        return type(self)(self.values[:, first:], self.past[:, first:], self.known[:, first:])

    def with_inputs(self, most: int) -> Self:
        """Those that go most closely with a variable. One that has never varied says nothing."""
        rows = self.values.shape[1]
        scores = np.nan_to_num(standardised(np.vstack([self.past, self.known[:, :rows]]), rows)[0])
        closeness = np.abs(scores @ np.nan_to_num(standardised(self.values, rows)[0]).T).max(1)
        kept = np.asarray(scores.any(1))
        kept[np.argsort(np.where(kept, -closeness, 1), kind="stable")[most:]] = False
        return replace(self, past=self.past[kept[: len(self.past)]], known=self.known[kept[len(self.past) :]])


def standardised(table: Floats, rows: int) -> tuple[Floats, Floats, Floats]:
    """By the first `rows` of each series, with its [N, 1] centre and spread. float32 could not hold every series."""
    past, seen = table[:, :rows], np.isfinite(table[:, :rows])
    count = np.maximum(seen.sum(1, keepdims=True), 1)
    # From the highest value, so that a constant has no spread at all.
    centre = np.nan_to_num(np.fmax.reduce(past, 1, keepdims=True))
    centre += np.nansum(past - centre, 1, keepdims=True) / count
    spread = np.sqrt(np.nansum((past - centre) ** 2, 1, keepdims=True) / count)
    return ((table - centre) / np.where(spread > 0, spread, np.inf)).clip(-1e6, 1e6), centre, spread


def holiday_rows(spec: Spec, walls: Ints) -> Floats:
    """[1, T] how many holidays each row holds, or [0, T] if the spec has none."""
    if spec.holidays is None:
        return np.empty((0, len(walls)))
    days = sorted({day for name, own in spec.holidays.days.items() if name != WORKED_WEEKEND for day in own})
    first, width = walls // DAY, max(round(spec.spacing.length / DAY), 1)
    return np.array([np.searchsorted(days, first + width) - np.searchsorted(days, first)], float)


def most_rows(spec: Spec) -> int:
    """Of `past` and `known` together."""
    return len(spec.covariates) + len(spec.past_covariates) + len(spec.event_types) + bool(spec.holidays)


def _encoded(columns: tuple[Variable, ...], table: Floats, values: Floats) -> Floats:
    """A category stands for the variables' mean level beside it (target encoding)."""
    table, rows = table.astype(np.float64), values.shape[1]
    for column, codes in zip(columns, table, strict=True):
        if column.categories:
            level = np.nanmean(np.vstack([standardised(values, rows)[0], np.zeros(rows)]), 0)
            given, size = ~np.isnan(codes), len(column.categories)
            seen = given[:rows] & np.isfinite(values).any(0)
            own = codes[:rows][seen].astype(np.int64)
            means = np.bincount(own, level[seen], size) / (np.bincount(own, minlength=size) + 1)
            codes[given] = means[codes[given].astype(np.int64)]
    return table

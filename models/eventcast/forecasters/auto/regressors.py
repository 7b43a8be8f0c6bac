"""A request's covariates and events as columns to regress on. T is the window's rows, past and future."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.data.clock import DAY
from eventcast.data.spec import Spec
from eventcast.data.track import Track

LAGS = (0, 1, 2, 4, 8, 16, 32)  # in steps: a response is a straight line from each to the next
ROWS_A_LAG = 8  # the history is at least this many times as long as a lag
EVENT_COLUMNS = 64  # many types share them, and so get only the shorter lags
LATE_START = 20  # mean gaps. A log whose first event is later than that into the window did not cover its start


def covariate_width(spec: Spec) -> int:
    return sum(len(covariate.categories) or 1 for covariate in spec.covariates)


def covariate_columns(spec: Spec, track: Track) -> Floats:
    """[T, columns], with one for each category."""
    columns = [np.empty((len(track), 0))]
    for covariate, values in zip(spec.covariates, track.covariates.T[..., None], strict=True):
        if covariate.categories:
            columns.append(np.where(np.isnan(values), np.nan, values == np.arange(len(covariate.categories))))
        else:
            columns.append(values)
    return np.hstack(columns)


def lag_basis(spec: Spec) -> Floats:
    """[columns, lags] the triangles that each type's response is made of."""
    most = max(EVENT_COLUMNS // max(len(spec.event_types), 1), 1)
    knots = [lag for lag in LAGS if lag * ROWS_A_LAG <= spec.context][:most]
    end = max(2 * knots[-1], 1)
    return np.array([np.interp(np.arange(end), [*knots, end], peak) for peak in np.eye(len(knots), len(knots) + 1)])


def spread_over_lags(impulses: Floats, basis: Floats) -> Floats:
    """[T, types x columns] from [types, T]."""
    rows = impulses.shape[1]
    columns = [np.convolve(impulse, triangle)[:rows] for impulse in impulses for triangle in basis]
    return np.array(columns).reshape(-1, rows).T


@dataclass(frozen=True)
class EventRows:
    """The known events of each type, by row."""

    counts: Floats  # [C, T] in the step that ends at each row
    impulses: Floats  # [C, T] as the series feels them: by their values, and for as long as they last
    sizes: Floats  # [C, 2] the mean impulse of a past event, and its mean square
    early: Floats  # [C] the share of an impulse that falls on the row before its count
    first: int  # the first row that the log covers

    @classmethod
    def of(cls, spec: Spec, track: Track) -> Self:
        types = len(spec.event_types)
        codes = track.events.codes
        starts = track.event_positions
        lengths = track.event_end_positions - starts
        values = _relative_values(codes, track.events.values, types)
        counts = _by_row(codes, np.ceil(starts), np.ones(len(codes)), types, len(track))

        if spec.spacing.length >= DAY and not spec.numbered:
            starts = np.floor(starts)  # a day is timed by its start, and holds that afternoon's events
        # An impulse is spread evenly from its start to its end, and over one step if that is longer.
        ends = starts + np.maximum(lengths, 1)
        changes = np.zeros((types, len(track)))
        for positions, signed in ((np.maximum(starts, 0), values), (np.maximum(ends, 0), -values)):
            rows, share = np.divmod(positions, 1)
            changes += _by_row(codes, rows, signed * (1 - share), types, len(track))
            changes += _by_row(codes, rows + 1, signed * share, types, len(track))
        impulses = changes.cumsum(axis=1).round(9)

        wholes = values * np.maximum(lengths, 1)
        events = np.maximum(np.bincount(codes, minlength=types), 1)
        sizes = np.column_stack([np.bincount(codes, wholes**power, types) / events for power in (1, 2)])
        shares = np.zeros(types)
        np.add.at(shares, codes, np.ceil(track.event_positions) - starts)
        return cls(counts, impulses, sizes, np.minimum(shares / events, 1), _first_row(spec, track))

    def impulses_of(self, counts: Floats) -> Floats:
        """What [..., types, rows] counts of the first types come to, if their events are like the past ones."""
        types = counts.shape[-2]
        impulses = counts * self.sizes[:types, :1]
        early = impulses[..., 1:] * self.early[:types, None]
        impulses[..., 1:] -= early
        impulses[..., :-1] += early
        return impulses


def _by_row(codes: Ints, rows: Floats, weights: Floats, types: int, length: int) -> Floats:
    inside = (rows >= 0) & (rows < length)
    cells = codes[inside] * length + rows[inside].astype(np.int64)
    return np.bincount(cells, weights[inside], types * length).reshape(types, length).astype(np.float64)


def _relative_values(codes: Ints, values: Floats, types: int) -> Floats:
    """Over the mean size of the type's values. An event with none has the type's mean value, or else 1."""
    given = ~np.isnan(values)
    sizes = np.bincount(codes[given], np.abs(values[given]), types)
    totals = np.bincount(codes[given], values[given], types)
    counts = np.bincount(codes[given], minlength=types)
    relative = np.ones(len(codes))
    valued = sizes[codes] > 0
    own = codes[valued]
    relative[valued] = np.where(given[valued], values[valued] * counts[own], totals[own]) / sizes[own]
    return relative


def _first_row(spec: Spec, track: Track) -> int:
    last = spec.context - 1
    positions = track.event_positions[track.event_positions <= last]
    measured = np.flatnonzero(~np.isnan(track.values).all(axis=1))
    series_start = int(measured[0]) if measured.size else last
    if not positions.size:
        return series_start if spec.variables else 0
    log_start = max(int(np.ceil(positions[0])), 0)
    if not spec.variables:  # the window starts there because of that event, so its step is no evidence
        return min(log_start + 1, last)
    mean_gap = (last - log_start + 1) / len(positions)
    late = log_start - series_start > LATE_START * mean_gap and len(positions) >= LATE_START
    return log_start if late else min(log_start, series_start)

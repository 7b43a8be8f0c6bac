"""What is known at an origin. Training, requests, files, backtests, live scores and anomalies all go by this."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eventcast.arrays import Array, Bools, Floats
from eventcast.data.dataset import EventLog
from eventcast.data.grid import Grid
from eventcast.data.spec import Spec
from eventcast.data.track import Track, preprocess


class Origin(NamedTuple):
    row: int  # the last whole step
    instant: int  # that step's time, or one before the next step's


class Bounds(NamedTuple):
    """Of one window, or of each event's. They are instants or positions, as the events' times are."""

    start: Array | float  # one step before the first row
    origin: Array | float
    stop: Array | float  # plans count if they begin before this
    beyond: Array | float  # later than any row can show


def known_events(times: Array, ends: Array, planned: Bools, bounds: Bounds) -> tuple[Bools, Array]:
    """Which events a forecast may see, and their ends as it may see them.

    Of an unplanned event that is still on, it is known only that it has not ended: its end is put beyond the window.
    """
    known = (ends > bounds.start) & np.where(planned, times < bounds.stop, times <= bounds.origin)
    return known, np.where(planned | (ends <= bounds.origin), np.minimum(ends, bounds.beyond), bounds.beyond)


def bounds_at(grid: Grid, origin: Origin, context: int, horizon: int, is_format_1: bool) -> Bounds:
    last = origin.row + horizon
    # A period that is timed by its start runs on until the next step. Format 1 sees nothing between steps.
    known_until = grid.time(origin.row) if is_format_1 else origin.instant
    stop = grid.time(last) + 1 if is_format_1 else grid.time(last + 1)
    return Bounds(grid.time(origin.row - context), known_until, stop, grid.time(last + 2))


class Batch(NamedTuple):
    """What a forecaster is given: windows, each a track of the spec's context and horizon.

    Row `context - 1` is the last whole step up to the origin. Later rows hold only covariates and planned events.
    """

    spec: Spec
    tracks: Sequence[Track]


class Cut(NamedTuple):
    """Windows as they were recorded. Their columns are views of the stacked arrays, so one pass can check them all."""

    tracks: list[Track]
    measured: Floats  # [B, L + H, V + P] the variables and then the past covariates
    covariates: Floats  # [B, L + H, K]


def make_batch(spec: Spec, tracks: Sequence[Track], origins: Sequence[Origin], keep_all: bool = False) -> Batch:
    """From tracks as they were recorded, of any length, with one origin for each."""
    windows = cut_at(spec, tracks, origins).tracks
    return Batch(spec, [preprocess(window, spec, spec.context, keep_all) for window in windows])


def cut_at(spec: Spec, tracks: Sequence[Track], origins: Sequence[Origin]) -> Cut:
    shape, variables = (len(tracks), spec.context + spec.horizon), len(spec.variables)
    measured = np.full((*shape, variables + len(spec.past_covariates)), np.nan)
    covariates = np.full((*shape, len(spec.covariates)), np.nan)
    windows = []
    logs = _known_logs(spec, tracks, origins)
    for index, (track, origin, events) in enumerate(zip(tracks, origins, logs, strict=True)):
        first = origin.row - spec.context + 1
        values, past_covariates = measured[index, :, :variables], measured[index, :, variables:]
        _copy_rows(track.values, first, values[: spec.context])
        if spec.inputs:
            _copy_rows(track.past_covariates, first, past_covariates[: spec.context])
            _copy_rows(track.covariates, first, covariates[index])
        grid, offset = track.grid.moved(first), _offset(track.grid, origin)
        windows.append(Track(track.id, grid, values, covariates[index], events, past_covariates, track.static, offset))
    return Cut(windows, measured, covariates)


def _copy_rows(table: Floats, first: int, window: Floats) -> None:
    start, stop = max(first, 0), min(first + len(window), len(table))
    if start < stop and window.size:
        window[start - first : stop - first] = table[start:stop]


def _offset(grid: Grid, origin: Origin) -> float:
    start = grid.time(origin.row)
    if origin.instant == start:
        return 0.0
    return min((origin.instant - start) / (grid.time(origin.row + 1) - start), 1 - 1e-6)  # under one in float32 too


def _known_logs(spec: Spec, tracks: Sequence[Track], origins: Sequence[Origin]) -> list[EventLog]:
    """In one pass over all the logs."""
    sizes = [len(track.events) for track in tracks]
    if not any(sizes):
        return [track.events for track in tracks]
    log = EventLog.joined([track.events for track in tracks])
    window = (spec.context, spec.horizon, spec.is_format_1)
    bounds = [bounds_at(track.grid, origin, *window) for track, origin in zip(tracks, origins, strict=True)]
    by_event = bounds[0] if len(bounds) == 1 else Bounds(*np.array(bounds).T.repeat(sizes, 1))
    known, ends = known_events(log.times, log.ends, log.codes >= len(spec.forecast_types), by_event)
    shown = EventLog(log.times, log.codes, log.values, log.names, ends)[known]
    return [shown] if len(tracks) == 1 else shown.by_owner(np.arange(len(tracks)).repeat(sizes)[known], len(tracks))

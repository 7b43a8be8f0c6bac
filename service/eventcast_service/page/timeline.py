"""A history laid out for the page, with every time written out so that the browser needs no calendar."""

import math

import numpy as np

from eventcast import limits
from eventcast.answers.bodies import event_list
from eventcast.arrays import Json
from eventcast.errors import InputError, listed
from eventcast.history.clock import Clock
from eventcast.history.dataset import EventLog, History
from eventcast.history.grid import Grid
from eventcast.history.spec import Spec
from eventcast.history.times import format_times
from eventcast.history.track import track_of, with_jumps

# How far the origin can move back: in steps, or in events for a model that has no steps.
REACH = 2_000


def stepped_timeline(spec: Spec, clock: Clock, history: History, origin: int) -> Json:
    """The origin can stand at `times[first]` to `times[last]`. A context lies before those, and a horizon after."""
    grid = Grid.through(clock, spec.spacing, origin) if history.series is None else history.series.grid
    last = math.floor(grid.positions(np.array([origin]))[0])
    first = _earliest_origin(spec, history, grid, last)
    rows = np.arange(first - spec.context, last + spec.horizon + 1)
    times = grid.times(rows)
    values, covariates = _rows_of(history, spec, rows)
    jumps = with_jumps(EventLog.empty(spec.type_names), grid.moved(int(rows[0])), values, spec)
    events = history.events.between(int(times[0]), int(times[-1]))
    return _log(spec, clock, events) | {
        "times": format_times(times, clock, clock.timezone is not None),
        "first": spec.context,
        "last": spec.context + last - first,
        "series": _columns(spec.variable_names, values),
        "covariates": _columns(spec.covariate_names, covariates),
        "derived": event_list(jumps, clock),
    }


def event_timeline(spec: Spec, clock: Clock, history: History) -> Json:
    """The origin can stand at any time when an event of a known type happened."""
    events = history.events[-(REACH + spec.context) :]
    known = np.array([name in spec.type_codes for name in events.names], bool)[events.codes]
    if not known.any():
        raise InputError(f"the log has no event of a type that this model knows: {listed(spec.type_names)}")
    stops = np.unique(events.times[known])
    if len(events) < len(history.events):
        stops = stops[min(spec.context, len(stops) - 1) :]
    times = format_times(stops, clock, clock.timezone is not None)
    return _log(spec, clock, events) | {"times": times, "first": 0, "last": len(times) - 1, "derived": []}


def _log(spec: Spec, clock: Clock, events: EventLog) -> Json:
    """`kinds` pairs each name in the log with the model's type for it, which differs for a rare, pooled one."""
    names = [name for name in events.names if name in spec.type_codes]
    return {
        "events": event_list(events, clock),
        "kinds": [(name, spec.type_names[spec.type_codes[name]]) for name in names],
    }


def _earliest_origin(spec: Spec, history: History, grid: Grid, last: int) -> int:
    """Where the data starts, but no further back than the page can hold."""
    past = history.events.times[history.events.times <= grid.time(last)]
    first = 0
    if history.series is None and past.size:
        first = math.ceil(grid.positions(past[:1])[0])
    if past.size > limits.EVENTS:
        first = max(first, math.ceil(grid.positions(past[[-limits.EVENTS]])[0]) + spec.context)
    return min(max(first, last - REACH), last)


def _rows_of(history: History, spec: Spec, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variables and the covariates at `rows`, NaN where the series does not reach."""
    if history.series is None:
        return np.empty((len(rows), 0)), np.empty((len(rows), 0))
    track = track_of(history, spec)
    inside = ((rows >= 0) & (rows < len(track)))[:, None]
    held = np.clip(rows, 0, len(track) - 1)
    return np.where(inside, track.values[held], np.nan), np.where(inside, track.covariates[held], np.nan)


def _columns(names: tuple[str, ...], values: np.ndarray) -> Json:
    """NaN is left for orjson, which writes it as null."""
    return dict(zip(names, values.T.tolist(), strict=True))

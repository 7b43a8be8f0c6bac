"""A history laid out for the page, with every time written out so that the browser needs no calendar."""

import math

import numpy as np

from eventcast import limits
from eventcast.arrays import Ints, Json
from eventcast.data.clock import DAY, Clock
from eventcast.data.dataset import EventLog, History, Series
from eventcast.data.grid import Grid
from eventcast.data.spec import Spec
from eventcast.data.times import format_times
from eventcast.data.track import track_of, with_jumps
from eventcast.engine.bodies import attributes, event_list
from eventcast.engine.cards import described
from eventcast.errors import InputError, listed

# How far the origin can move back: in steps, or in events for a model that has no steps.
REACH = 2_000


def stepped_timeline(spec: Spec, clock: Clock, history: History, origin: int) -> Json:
    """The origin can stand at `times[first]` to `times[last]`. A context lies before those, and a horizon after."""
    grid = Grid.through(clock, spec.spacing, origin) if history.series is None else history.series.grid
    last = math.floor(grid.positions(np.array([origin]))[0])
    first = _earliest_origin(spec, history, grid, last)
    # A period that is timed by its start ends one row later, and so may the planned events in it.
    beyond = 0 if spec.is_format_1 else 1
    rows = np.arange(first - spec.context, last + spec.horizon + beyond + 1)
    times = grid.times(rows)
    start, end = int(times[0]), int(times[-1])
    events = history.events.during(start, end) if spec.lasting_types else history.events.between(start, end)
    series = history.series
    return _log(spec, clock, events) | {
        "times": format_times(times, clock, clock.timezone is not None),
        "first": spec.context,
        "last": spec.context + last - first,
        "series": _columns(series, spec.variable_names, rows),
        "covariates": _columns(series, spec.covariate_names, rows),
        "past_covariates": _columns(series, spec.past_covariate_names, rows),
        "static": {} if series is None else attributes(series, spec.static_names),
        "holidays": _holidays(spec, clock, start, end),
        "derived": event_list(_jumps(spec, history).between(start, end), clock),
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


def auto_card(card: Json, spec: Spec) -> Json:
    """`auto`'s card as if it had been trained on the history that gave `spec`."""
    own = {"description": card["description"], "timezone": card["timezone"]}
    request = {"step": spec.spacing.describe(spec.clock), "horizon": spec.horizon} | card.get("request", {})
    return card | described(spec) | own | {"request": request}


def _log(spec: Spec, clock: Clock, events: EventLog) -> Json:
    """`kinds` pairs each name in the log with the model's type for it, which differs for a rare, pooled one."""
    names = [name for name in events.names if name in spec.type_codes]
    with_ends = not spec.is_format_1 and bool(spec.variables or spec.lasting_types)
    return {
        "events": event_list(events, clock, with_ends),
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


def _columns(series: Series | None, names: tuple[str, ...], rows: Ints) -> Json:
    """The cells at the consecutive `rows`, as they were recorded, and None where the series does not reach."""
    if series is None:
        return {}
    series.columns(names, slice(0))  # names any that is missing
    start, stop = max(int(rows[0]), 0), min(int(rows[-1]) + 1, len(series.values))
    before, after = [None] * (start - int(rows[0])), [None] * (int(rows[-1]) + 1 - stop)
    return {name: [*before, *series.cells(name, slice(start, stop)), *after] for name in names}


def _jumps(spec: Spec, history: History) -> EventLog:
    nothing = EventLog.empty(spec.type_names)
    if history.series is None or not spec.jumps:
        return nothing
    track = track_of(history, spec)
    return with_jumps(nothing, track.grid, track.values, spec)


def _holidays(spec: Spec, clock: Clock, start: int, end: int) -> list[Json]:
    if spec.holidays is None:
        return []
    first, last = (clock.wall(np.array([start, end])) // DAY).tolist()
    found = sorted((day, name) for name, days in spec.holidays.days.items() for day in days if first <= day <= last)
    midnights = clock.instants(np.array([day * DAY for day, _ in found], np.int64))
    times = format_times(midnights, clock, clock.timezone is not None)
    return [{"time": time, "name": name} for time, (_, name) in zip(times, found, strict=True)]

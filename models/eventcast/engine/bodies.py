"""Request bodies made from a history, so that files and frames are answered exactly as requests are."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eventcast.arrays import Bools, Json
from eventcast.data.alignment import JITTER
from eventcast.data.batch import Origin, bounds_at, known_events
from eventcast.data.clock import LAST_INSTANT, Clock
from eventcast.data.dataset import EventLog, History, Series
from eventcast.data.grid import Grid
from eventcast.data.step import Step
from eventcast.data.times import JsonTime, format_time, format_times
from eventcast.data.usual import LONGEST_CONTEXT, QUIET_LOG
from eventcast.errors import InputError, listed


def origin_in(card: Json, clock: Clock, history: History, origin: int | None) -> tuple[Grid, Origin]:
    """On the series' grid, or with none, on one through the origin. By default it is the end of what is known."""
    if origin is None or history.fault or (card["variables"] and history.series is None):
        origin = last_known(card, history)
    series = history.series if card["variables"] else None
    if series is None:
        grid = Grid.through(clock, Step.parse(card["step"]), origin)
        return grid, Origin(math.floor(grid.position(origin)), origin)
    row = math.floor(series.grid.position(origin))
    if not 0 <= row < len(series.values) + card["context"] - 1:
        first, last = format_times(series.grid.times(np.array([0, len(series.values) - 1])), clock)
        raise InputError(f"the series runs from {first} to {last}, which is no history for {_written(origin, clock)}")
    return series.grid, Origin(row, origin)


def forecast_body(card: Json, clock: Clock, history: History, origin: int | None = None) -> Json:
    """What the model described by `card` uses of `history` at `origin`: by default, the end of what is known."""
    grid, cut = origin_in(card, clock, history, origin)
    body: Json = dict(card.get("request", {}))  # what `auto` must be told, having no training to go by
    if history.id is not None:
        body["id"] = history.id
    body["origin"] = _written(cut.instant, clock)
    log_context = card["context"]
    if "event_types" in body:
        log_context, start = _reach(card, history, grid, cut)
        body |= {"log_start": _written(start, clock)} if start < cut.instant else {}
        card = card | {"context": min(log_context, LONGEST_CONTEXT)}
    if card["variables"] and (series := history.series) is not None:
        start = cut.row - card["context"] + 1
        measured = [*card["variables"], *card.get("past_covariates", ())]
        body["series"] = _table(series, measured, start, cut.row + 1)
        if card["covariates"]:
            body["covariates"] = _table(series, card["covariates"], start, cut.row + card["horizon"] + 1)
        if card.get("static"):
            body["static"] = attributes(series, card["static"])

    return body | event_fields(card | {"context": log_context}, history.events, grid, cut)


def _reach(card: Json, history: History, grid: Grid, origin: Origin) -> tuple[int, int]:
    """The steps of a log that `auto` is sent, which are more if it is quiet, and when the part that is sent starts."""
    times = history.events.times[history.events.times <= origin.instant]
    start = card["log_start"] if history.series is None else grid.time(-1)
    start = int(times[:1].min(initial=start))
    first = math.floor(grid.position(times[-QUIET_LOG] if len(times) > QUIET_LOG else start))
    steps = max(origin.row - first + 1, card["context"])
    return steps, max(start, grid.time(origin.row - steps))


def event_fields(card: Json, log: EventLog, grid: Grid, origin: Origin) -> Json:
    """The events that are known at the origin. One that is still on is sent with the latest end that there can be."""
    if not len(log):
        return {"events": []} | ({"planned_events": []} if card["planned_types"] else {})
    bounds = bounds_at(grid, origin, card["context"], card["horizon"], card.get("reading") is None)
    with_ends, planned = uses_ends(card), _of_types(log, card["planned_types"])
    bounds = bounds._replace(beyond=LAST_INSTANT)
    known, ends = known_events(log.times, log.ends if with_ends else log.times, planned, bounds)
    log, has_begun = replace(log, ends=ends), log.times <= bounds.origin
    fields = {"events": event_list(log[known & has_begun], grid.clock, with_ends)}
    if card["planned_types"]:
        fields["planned_events"] = event_list(log[known & ~has_begun], grid.clock, with_ends)
    return fields


def uses_ends(card: Json) -> bool:
    """A model of a series is sent them even if it learned none, so that its reply says so."""
    return card.get("reading") is not None and bool(card["variables"] or card.get("lasting_types"))


def has_values(card: Json, series: Series, origin: int | None) -> bool:
    """Whether any variable has one, up to the origin if that is given."""
    stop = None if origin is None else max(math.floor(series.grid.position(origin)) + 1, 0)
    return not np.isnan(series.columns(card["variables"], slice(stop))).all()


def last_known(card: Json, history: History) -> int:
    """The last measurement, or with no series the last event. Covariates and planned events may run on after it."""
    if history.fault:
        raise InputError(history.fault)
    if card["variables"]:
        if history.series is None:
            raise InputError(f"this model needs a series with {listed(card['variables'])}")
        rows = np.isfinite(history.series.columns(card["variables"])).nonzero()[0]
        if not rows.size:
            raise InputError("the series has no values")
        grid, last = history.series.grid, rows.item(-1)
        if history.series.last_sentinel is not None:
            row = int(grid.position(history.series.last_sentinel) + JITTER)
            last = max(last, min(row, len(history.series.values) - 1))
        return grid.time(last)
    times = history.events.times[~_of_types(history.events, card["planned_types"])]
    if not times.size:
        raise InputError("with no events and no series, an origin must be given")
    return int(times[-1])


def event_list(events: EventLog, clock: Clock, with_ends: bool = False) -> list[Json]:
    times = format_times(events.times, clock, clock.timezone is not None)
    written: list[Json] = [
        {"time": time, "type": events.names[code]} | ({} if value != value else {"value": value})
        for time, code, value in zip(times, events.codes.tolist(), events.values.tolist(), strict=True)
    ]
    if with_ends:
        lasting = np.flatnonzero(events.ends > events.times)
        ends = format_times(events.ends[lasting], clock, clock.timezone is not None)
        for index, end in zip(lasting.tolist(), ends, strict=True):
            written[index]["end"] = end
    return written


def attributes(series: Series, names: Sequence[str]) -> Json:
    """A request's `static`, from those of the columns `names` that the series has."""
    found = {}
    for name in names:
        if name in series.names:
            rows = np.flatnonzero(~np.isnan(series.columns([name])[:, 0]))
            found[name] = series.cells(name, rows[-1:])[0] if rows.size else None
    return found


def _written(instant: int, clock: Clock) -> JsonTime:
    return format_time(instant, clock, clock.timezone is not None)


def _of_types(events: EventLog, names: Sequence[str]) -> Bools:
    return np.array([name in names for name in events.names], bool)[events.codes]


def _table(series: Series, names: Sequence[str], start: int, stop: int) -> Json:
    start, clock = max(start, 0), series.grid.clock
    rows = slice(start, max(stop, 0))
    values = series.columns(names, rows)
    columns = dict(zip(names, np.where(np.isnan(values), np.array(None), values).T.tolist(), strict=True))
    columns |= {name: series.cells(name, rows) for name in names if name in series.categories}
    # One date cannot tell the 30th of each month from its end, and one offset cannot tell when the clocks change.
    instants = series.grid.times(np.arange(start, start + len(values)))
    one_offset = len(set((clock.wall(instants) - instants).tolist())) == 1
    one_will_do = one_offset and series.grid.step.unit != "month"
    times = format_times(instants[:1] if one_will_do else instants, clock, clock.timezone is not None)
    return ({"times": times} if len(times) != 1 else {"start": times[0]}) | {"values": columns}

"""Request bodies made from a history, so that files and frames are answered exactly as requests are."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eventcast.arrays import Json
from eventcast.errors import InputError, listed
from eventcast.history.alignment import JITTER
from eventcast.history.clock import Clock
from eventcast.history.dataset import EventLog, History, Series
from eventcast.history.grid import Grid
from eventcast.history.step import Step
from eventcast.history.times import format_time, format_times


def forecast_body(card: Json, clock: Clock, history: History, origin: int | None = None) -> Json:
    """What the model described by `card` uses of `history` at `origin`: by default, the end of what is known."""
    if origin is None or (card["variables"] and history.series is None):
        origin = last_known(card, history)
    series, context, horizon = history.series if card["variables"] else None, card["context"], card["horizon"]
    grid = Grid.through(clock, Step.parse(card["step"]), origin) if series is None else series.grid
    row = int(np.floor(grid.positions(np.array([origin]))[0]))
    body: Json = dict(card.get("request", {}))  # what `auto` must be told, having no training to go by
    if history.id is not None:
        body["id"] = history.id
    body["origin"] = format_time(origin, clock, clock.timezone is not None)
    if series is not None:
        if not 0 <= row < len(series.values) + context - 1:
            first, last = format_times(grid.times(np.array([0, len(series.values) - 1])), clock)
            raise InputError(f"the series runs from {first} to {last}, which is no history for {body['origin']}")
        measured = [*card["variables"], *card.get("past_covariates", ())]
        body["series"] = _table(series, measured, row - context + 1, row + 1)
        if card["covariates"]:
            body["covariates"] = _table(series, card["covariates"], row - context + 1, row + horizon + 1)
        if card.get("static"):
            body["static"] = attributes(series, card["static"])
    return body | _event_fields(card, history.events, grid.moved(row), origin)


def _event_fields(card: Json, events: EventLog, grid: Grid, origin: int) -> Json:
    """Row 0 of `grid` is the last whole step."""
    rows = np.array([-card["context"], 0, card["horizon"], card["horizon"] + 1])
    start, last_step, end, after_end = grid.times(rows).tolist()
    if card.get("reading") is None:  # format 1 sees nothing between steps
        origin = last_step
    else:  # the last period may be timed by its start
        end = after_end - 1
    with_ends = uses_ends(card)
    past = events.between(start, origin)
    if with_ends:
        past = events.during(start, origin)
        planned = _of_types(past, card["planned_types"])
        past = replace(past, ends=np.where(planned, past.ends, np.minimum(past.ends, origin)))
    fields = {"events": event_list(past, grid.clock, with_ends)}
    if card["planned_types"]:
        future = events.between(origin, end)
        fields["planned_events"] = event_list(future[_of_types(future, card["planned_types"])], grid.clock, with_ends)
    return fields


def uses_ends(card: Json) -> bool:
    """A model of a series is sent them even if it learned none, so that its reply says so."""
    return card.get("reading") is not None and bool(card["variables"] or card.get("lasting_types"))


def last_known(card: Json, history: History) -> int:
    """The last measurement, or with no series the last event. Covariates and planned events may run on after it."""
    if card["variables"]:
        if history.series is None:
            raise InputError(f"this model needs a series with {listed(card['variables'])}")
        rows = np.flatnonzero(~np.isnan(history.series.columns(card["variables"])).all(1))
        if not rows.size:
            raise InputError("the series has no values")
        grid, last = history.series.grid, int(rows[-1])
        if history.series.last_sentinel is not None:
            row = int(grid.positions(np.array([history.series.last_sentinel]))[0] + JITTER)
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


def _of_types(events: EventLog, names: Sequence[str]) -> np.ndarray:
    return np.isin(events.codes, [code for code, name in enumerate(events.names) if name in names])


def _table(series: Series, names: Sequence[str], start: int, stop: int) -> Json:
    start, clock = max(start, 0), series.grid.clock
    rows = slice(start, max(stop, 0))
    values = series.columns(names, rows)
    columns = dict(zip(names, np.where(np.isnan(values), np.array(None), values).T.tolist(), strict=True))
    columns |= {name: series.cells(name, rows) for name in names if name in series.categories}
    # One date cannot tell the 30th of each month from its end, and one offset cannot tell when the clocks change.
    instants = series.grid.times(np.arange(start, start + len(values)))
    one_offset = len(np.unique(clock.wall(instants) - instants)) == 1
    one_will_do = one_offset and series.grid.step.unit != "month"
    times = format_times(instants[:1] if one_will_do else instants, clock, clock.timezone is not None)
    return ({"times": times} if len(times) != 1 else {"start": times[0]}) | {"values": columns}

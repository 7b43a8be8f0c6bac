"""A /forecast request, checked against the model and cut to its window."""

import math
from dataclasses import dataclass, field

import numpy as np

from eventcast.data.batch import Origin
from eventcast.data.clock import FIRST_INSTANT, LAST_INSTANT
from eventcast.data.dataset import EventLog
from eventcast.data.grid import Grid
from eventcast.data.spec import Spec
from eventcast.data.track import Track, preprocess
from eventcast.engine.findings import check_covariates, check_history, drifts_of, note_findings
from eventcast.engine.meanings import blank_sentinels, check_meanings
from eventcast.engine.query import Query, RequestClock
from eventcast.engine.readings import Meter, meters_of
from eventcast.engine.request_data import RequestData, in_one_log
from eventcast.engine.requests import ForecastRequest
from eventcast.engine.stack import Entry, Stack
from eventcast.errors import InputError, Notice
from eventcast.forecasters.base import Options


@dataclass(frozen=True, kw_only=True)
class ForecastQuery(Query):
    track: Track  # its window, as a batch holds it
    options: Options
    request: ForecastRequest
    meters: dict[int, Meter]
    scenarios: dict[str, Track] = field(default_factory=dict)  # the window as each has it


def forecast_query(spec: Spec, request: ForecastRequest, options: Options, steps_back: int = 0) -> ForecastQuery:
    """With `steps_back`, for a forecast from so many whole steps earlier in the request's own history."""
    notices: list[Notice] = []
    event_notices: list[Notice] = []
    data = RequestData.of(spec, request, notices, event_notices)
    if request.series is None or data.moment is None:
        origin = origin_on(spec, data.grid, data.last_row, "/origin" if request.series is None else "/series")
    else:
        origin = origin_at(spec, data.grid, data.moment, data.clock, notices)
    rows = data.series[0]
    if late := len(rows) - rows.searchsorted(origin.row, side="right"):
        notices.append(Notice("after_origin", f"ignored {late} series rows after the origin"))
    events = _as_listed(data, origin, event_notices)
    if steps_back:
        origin = origin_on(spec, data.grid, origin.row - steps_back)
    first = origin.row - spec.context + 1
    track = data.track(request.id, first, spec.context + spec.horizon, events)
    entry = Entry(track, Origin(spec.context - 1, origin.instant), rows - first, notices, event_notices)
    [query] = queries_of(Stack(spec, [entry]), request, options, data.clock)
    if isinstance(query, InputError):
        raise query
    return query


def queries_of(
    stack: Stack, request: ForecastRequest, options: Options, clock: RequestClock
) -> list[ForecastQuery | InputError]:
    """Checks each window and preprocesses it. Of `request`, only the settings are read."""
    spec, keep_all = stack.spec, request.keep_all or stack.spec.keeps_all
    blank_sentinels(stack, spec.variables + spec.past_covariates, stack.measured, keep_all)
    blank_sentinels(stack, spec.covariates, stack.covariates, keep_all)
    check_covariates(stack, options.horizon)
    check_history(stack)
    check_meanings(stack)
    for entry in stack.entries:
        entry.notices.extend(entry.event_notices)
    tracks = [preprocess(entry.track, spec, spec.context, keep_all) for entry in stack.entries]
    past = np.array([track.values for track in tracks])[:, : spec.context]
    drifts = drifts_of(stack, past)
    if not spec.is_format_1:
        note_findings(stack, tracks, past, options.horizon, clock)
    queries: list[ForecastQuery | InputError] = []
    for index, (entry, track, drift) in enumerate(zip(stack.entries, tracks, drifts, strict=True)):
        try:
            meters = meters_of(spec, stack.past[index], track, entry.notices) if spec.meters else {}
        except InputError as error:
            entry.refuse(error)
        queries.append(
            entry.refusal
            or ForecastQuery(
                spec,
                track.id,
                clock,
                entry.notices,
                drift,
                track=track,
                options=options,
                request=request,
                meters=meters,
            )
        )
    return queries


def origin_at(spec: Spec, grid: Grid, instant: int, clock: RequestClock, notices: list[Notice]) -> Origin:
    """For an instant that may lie between two steps of `grid`."""
    position = grid.position(instant)
    on_step = origin_on(spec, grid, math.floor(position))
    if position.is_integer():
        return on_step
    if not spec.is_format_1:
        return Origin(on_step.row, instant)
    moved_to = clock.write(np.array([on_step.instant]))[0]
    notices.append(Notice("origin_moved", f"the origin is between two steps, and was moved to {moved_to}"))
    return on_step


def origin_on(spec: Spec, grid: Grid, row: int, pointer: str = "/origin") -> Origin:
    for edge in (row - spec.context, row + spec.horizon):
        # Roughly first, since the exact times of rows that are far out would overflow.
        if abs(edge) * grid.step.length >= 2**60 or not FIRST_INSTANT <= grid.time(edge) <= LAST_INSTANT:
            within = "the range of step numbers" if spec.numbered else "the years 1 to 9999"
            raise InputError(f"the context and the horizon must lie within {within}", pointer)
    return Origin(row, grid.time(row))


def _as_listed(data: RequestData, origin: Origin, notices: list[Notice]) -> EventLog:
    """Both lists in one, without the events that are in the wrong one."""
    spec, past, planned = data.spec, data.past, data.planned
    late, early = past.times > origin.instant, planned.times <= origin.instant
    if spec.planned_types and not spec.is_format_1:
        # The last period of the history may be timed by its start, so its planned events may be in either list.
        late &= (past.times >= data.grid.time(origin.row + 1)) | (past.codes < len(spec.forecast_types))
        early &= planned.ends <= data.grid.time(origin.row)
    if count := np.count_nonzero(late):
        message = f"ignored {count} events after the origin"
        if data.moment is None and not spec.is_format_1:
            message += "; to count them, set `origin` to the time up to which the log is complete"
        if spec.planned_types:
            message += "; events known in advance go in `planned_events`"
        notices.append(Notice("after_origin", message))
        past = past[~late]
    if count := np.count_nonzero(early):
        message = f"ignored {count} planned events that are not after the origin; past ones go in `events`"
        notices.append(Notice("planned_in_past", message))
        planned = planned[~early]
    return in_one_log(past, planned)

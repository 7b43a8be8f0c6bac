"""A /forecast request, checked against the model and cut to its window."""

import math
from dataclasses import dataclass, field

import numpy as np

from eventcast.arrays import Ints
from eventcast.data.clock import FIRST_INSTANT, LAST_INSTANT
from eventcast.data.dataset import ONLY_TYPE, tidy
from eventcast.data.grid import Grid
from eventcast.data.spec import Spec
from eventcast.data.step import Step
from eventcast.data.track import Track, learnable
from eventcast.engine.findings import check_covariates, check_history, drifts_of, note_findings
from eventcast.engine.known_events import known_events
from eventcast.engine.meanings import blank_sentinels, check_meanings, without_strays
from eventcast.engine.query import Query, RequestClock
from eventcast.engine.readings import Meter, meters_of, with_meter_paths
from eventcast.engine.request_times import RequestTimes
from eventcast.engine.requests import ForecastRequest, Table
from eventcast.engine.stack import Entry, Stack
from eventcast.engine.tables import static_values, table_grid, table_rows
from eventcast.errors import InputError, Notice, listed, pointer_to, quoted


@dataclass(frozen=True, kw_only=True)
class ForecastQuery(Query):
    """`track` has the spec's context and full horizon. Its row `context - 1` is the last whole step up to the origin.

    After the origin it holds only planned events and covariates.
    """

    track: Track
    horizon: int
    request: ForecastRequest  # what the model is to give
    asked: ForecastRequest  # what the caller wants, which differs where there are meters
    offset: float = 0.0  # in [0, 1): how far the origin is past row `context - 1`
    meters: dict[int, Meter] = field(default_factory=dict)


def forecast_query(spec: Spec, request: ForecastRequest) -> ForecastQuery:
    _check_horizon(spec, request)
    check_tables(spec, request.series, request.covariates)
    _check_fields(spec, request)
    notices: list[Notice] = []
    times = RequestTimes.of(spec, request, request.origin, "/origin", notices)
    instants = times.series
    keep_all = request.keep_all or spec.keeps_all
    if request.series is not None and request.origin is None and not spec.is_format_1 and not keep_all:
        series, instants = without_strays(request.series, instants, spec, times.clock, notices)
        request = request if series is request.series else request.model_copy(update={"series": series})

    entry = Entry(request.id, *_window_grid(spec, request, times, instants, notices), notices)
    stack = Stack.blank(spec, [entry])
    if request.series is not None:
        _add_series(stack, request.series, instants)
    if request.covariates is not None:
        _add_covariates(stack, request.covariates, times.covariates)
    if request.static or spec.static:
        entry.static = static_values(request.static, spec, notices)
    logs = times.logs(spec, request, entry.event_notices)
    entry.events = known_events(spec, entry.grid, entry.origin, *logs, request.origin is not None, entry.event_notices)

    [query] = queries_of(stack, request, times.clock)
    if isinstance(query, InputError):
        raise query
    return query


def queries_of(stack: Stack, request: ForecastRequest, clock: RequestClock) -> list[ForecastQuery | InputError]:
    """Checks each window and puts it in the model's terms. Of `request`, only the settings are read."""
    spec, variables = stack.spec, len(stack.spec.variables)
    horizon = request.horizon or spec.horizon
    keep_all = request.keep_all or spec.keeps_all
    blank_sentinels(stack, spec.variables + spec.past_covariates, stack.measured, keep_all)
    blank_sentinels(stack, spec.covariates, stack.covariates, keep_all)
    check_covariates(stack, horizon)
    check_history(stack)
    check_meanings(stack)

    tracks = []
    tables = zip(stack.measured[..., :variables], stack.covariates, stack.measured[..., variables:], strict=True)
    for entry, (values, covariates, past_covariates) in zip(stack.entries, tables, strict=True):
        entry.notices.extend(entry.event_notices)
        track = Track(entry.id, entry.grid, values, covariates, entry.events, past_covariates, entry.static)
        tracks.append(learnable(track, spec, spec.context, keep_all))
    past = np.array([track.values for track in tracks])[:, : spec.context]
    drifts = drifts_of(stack, past)
    if not spec.is_format_1:
        note_findings(stack, tracks, past, horizon, clock)

    for_model = with_meter_paths(spec, request) if spec.meters else request
    queries: list[ForecastQuery | InputError] = []
    for index, (entry, track, drift) in enumerate(zip(stack.entries, tracks, drifts, strict=True)):
        try:
            meters = meters_of(spec, stack.past[index], track, entry.notices) if spec.meters else {}
        except InputError as error:
            entry.refuse(error)
        queries.append(
            entry.refusal
            or ForecastQuery(
                id=entry.id,
                clock=clock,
                notices=entry.notices,
                drift=drift,
                track=track,
                horizon=horizon,
                request=for_model,
                asked=request,
                offset=_offset(entry.grid, spec.context - 1, entry.origin),
                meters=meters,
            )
        )
    return queries


def _offset(grid: Grid, row: int, origin: int) -> float:
    start = grid.time(row)
    return 0.0 if origin == start else (origin - start) / (grid.time(row + 1) - start)


def check_settings(spec: Spec, request: ForecastRequest) -> None:
    """All that does not depend on the tables."""
    _check_horizon(spec, request)
    _check_fields(spec, request)


def _check_horizon(spec: Spec, request: ForecastRequest) -> None:
    if (horizon := request.horizon or spec.horizon) > spec.horizon:
        raise InputError(f"horizon {horizon} is beyond the {spec.horizon} steps this model was trained for", "/horizon")


def _check_fields(spec: Spec, request: ForecastRequest) -> None:
    if request.step is not None and _step(request.step) != spec.spacing:
        raise InputError(f"this model's step is {spec.spacing.describe(spec.clock)}; leave `step` out", "/step")
    for index, name in enumerate(request.planned_types):
        if tidy(name) not in spec.planned_types:
            raise _not_planned(spec, name, f"/planned_types/{index}")
    for index, name in enumerate(request.cumulative):
        if not any(variable.cumulative and variable.name == name for variable in spec.variables):
            message = f"{quoted(name)} is not a meter of this model; a trained one takes its meters from --cumulative"
            raise InputError(message, f"/cumulative/{index}")
    for name in request.thresholds:
        if name not in spec.variable_names:
            message = f"no variable {quoted(name)}; the model has {listed(spec.variable_names)}"
            raise InputError(message, pointer_to("thresholds", name))
    for index, event in enumerate(request.planned_events):
        if (kind := tidy(event.get("type", ONLY_TYPE))) in spec.type_codes and kind not in spec.planned_types:
            raise _not_planned(spec, kind, f"/planned_events/{index}/type")


def check_tables(spec: Spec, series: Table | None, covariates: Table | None) -> None:
    for part, table, names in (
        ("series", series, spec.variable_names + spec.past_covariate_names),
        ("covariates", covariates, spec.covariate_names),
    ):
        if table is None and names:
            raise InputError(f"this model needs `{part}` with {listed(names)}", f"/{part}")
        if table is not None and not names:
            raise InputError(f"this model was trained with no {part}; leave `{part}` out", f"/{part}")


def _step(text: str) -> Step:
    try:
        return Step.parse(text)
    except InputError as error:
        raise InputError(str(error), "/step") from None


def _not_planned(spec: Spec, name: str, pointer: str) -> InputError:
    message = f"{quoted(name)} was not trained as planned; the planned types are {listed(spec.planned_types)}"
    return InputError(message, pointer)


def _window_grid(
    spec: Spec, request: ForecastRequest, times: RequestTimes, series_instants: Ints, notices: list[Notice]
) -> tuple[Grid, int]:
    clock, origin = times.clock, times.moment
    if request.series is None:
        if origin is None:
            raise InputError("with no series, `origin` must say until when the log is complete", "/origin")
        return window_at_row(spec, Grid.through(clock.clock, spec.spacing, origin), 0)
    grid, row = table_grid(request.series, series_instants, clock.clock, spec.spacing)
    if origin is None:
        return window_at_row(spec, grid, row, "/series")
    # An origin that repeats the last time means that row, whatever its jitter or its pass of a repeated hour.
    if request.series.times is not None and request.origin == request.series.times[series_instants.argmax()]:
        return window_at_row(spec, grid, row)
    return window_at(spec, grid, origin, clock, notices)


def window_at(spec: Spec, grid: Grid, origin: int, clock: RequestClock, notices: list[Notice]) -> tuple[Grid, int]:
    """As `window_at_row`, for an origin that may lie between two steps of `grid`."""
    position = grid.position(origin)
    window, last_step = window_at_row(spec, grid, math.floor(position))
    if position.is_integer():
        return window, last_step
    if not spec.is_format_1:
        return window, origin
    moved_to = clock.write(np.array([last_step]))[0]
    notices.append(Notice("origin_moved", f"the origin is between two steps, and was moved to {moved_to}"))
    return window, last_step


def window_at_row(spec: Spec, grid: Grid, row: int, pointer: str = "/origin") -> tuple[Grid, int]:
    """The grid whose row `context - 1` is this row, and the origin."""
    for edge in (row - spec.context, row + spec.horizon):
        # Roughly first, since the exact times of rows that are far out would overflow.
        if abs(edge) * grid.step.length >= 2**60 or not FIRST_INSTANT <= grid.time(edge) <= LAST_INSTANT:
            within = "the range of step numbers" if spec.numbered else "the years 1 to 9999"
            raise InputError(f"the context and the horizon must lie within {within}", pointer)
    return grid.moved(row - spec.context + 1), grid.time(row)


def _add_series(stack: Stack, table: Table, instants: Ints) -> None:
    spec, [entry] = stack.spec, stack.entries
    names = spec.variable_names + spec.past_covariate_names
    rows, values = table_rows(table, instants, entry.grid, names, "series", entry.notices, spec.text_columns)
    start, stop = rows.searchsorted((0, spec.context)).tolist()
    if late := len(rows) - stop:
        entry.notices.append(Notice("after_origin", f"ignored {late} series rows after the origin"))
    stack.measure(0, rows[start:stop], values[start:stop], max(rows.item(0), 0))


def _add_covariates(stack: Stack, table: Table, instants: Ints) -> None:
    spec, [entry] = stack.spec, stack.entries
    names = spec.covariate_names
    rows, values = table_rows(table, instants, entry.grid, names, "covariates", entry.notices, spec.text_columns)
    start, stop = rows.searchsorted((0, spec.context + spec.horizon)).tolist()
    stack.covariates[0, rows[start:stop]] = values[start:stop]

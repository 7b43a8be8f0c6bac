"""A /forecast request, checked against the model and cut to its window."""

from dataclasses import dataclass

import numpy as np

from eventcast.answers.query import Query, RequestClock, event_log, event_times
from eventcast.answers.requests import ForecastRequest, Table
from eventcast.answers.tables import table_grid, table_rows, table_times
from eventcast.arrays import Floats, Ints
from eventcast.errors import InputError, Notice, listed, pointer_to, quoted
from eventcast.history.clock import FIRST_INSTANT, LAST_INSTANT
from eventcast.history.dataset import ONLY_TYPE, EventLog, tidy
from eventcast.history.grid import Grid
from eventcast.history.local import instants_in_sequence
from eventcast.history.spec import Spec
from eventcast.history.times import WrittenTimes, parse_times
from eventcast.history.track import Track, with_jumps

# A level this many training spreads outside the training range earns a warning.
FAR_OUTSIDE = 1.0


@dataclass(frozen=True, kw_only=True)
class ForecastQuery(Query):
    """`track` has the spec's context and full horizon, with the origin at row `context - 1`.

    After the origin it holds only planned events and covariates.
    """

    track: Track
    horizon: int
    request: ForecastRequest
    offset: float = 0.0  # in [0, 1): how far the origin is past row `context - 1`


def forecast_query(spec: Spec, request: ForecastRequest) -> ForecastQuery:
    horizon = request.horizon or spec.horizon
    _check_fields(spec, request, horizon)
    series_times = table_times(request.series, spec, "series")
    covariate_times = table_times(request.covariates, spec, "covariates")
    past_times = event_times(request.events, spec)
    planned_times = event_times(request.planned_events, spec, "planned_events")
    origin_times = parse_times([] if request.origin is None else [request.origin], spec.numbered, "/origin")
    clock = RequestClock.of(spec, series_times, covariate_times, past_times, planned_times, origin_times)

    notices: list[Notice] = []
    series_instants = instants_in_sequence(series_times, clock.clock, notices)
    covariate_instants = instants_in_sequence(covariate_times, clock.clock, notices)
    grid = _window_grid(spec, request, clock, series_instants, origin_times, notices)
    values = _window(request.series, series_instants, grid, spec.variable_names, spec, "series", notices)
    covariates = _window(
        request.covariates, covariate_instants, grid, spec.covariate_names, spec, "covariates", notices
    )
    _check_history(spec, values, covariates[spec.context : spec.context + horizon], notices)

    past = event_log(request.events, past_times.on(clock.clock), spec, notices)
    planned = event_log(request.planned_events, planned_times.on(clock.clock), spec, notices, "planned_events")
    events = _known_events(spec, grid, past, planned, notices)
    events = with_jumps(events, grid, values, spec)
    track = Track(request.id, grid, values, covariates, events)
    drift = _drift(spec, values[: spec.context], notices)
    return ForecastQuery(
        id=request.id, clock=clock, notices=notices, drift=drift, track=track, horizon=horizon, request=request
    )


def _check_fields(spec: Spec, request: ForecastRequest, horizon: int) -> None:
    if horizon > spec.horizon:
        raise InputError(f"horizon {horizon} is beyond the {spec.horizon} steps this model was trained for", "/horizon")
    for field, table, names in (
        ("series", request.series, spec.variable_names),
        ("covariates", request.covariates, spec.covariate_names),
    ):
        if table is None and names:
            raise InputError(f"this model needs `{field}` with {listed(names)}", f"/{field}")
        if table is not None and not names:
            raise InputError(f"this model was trained with no {field}; leave `{field}` out", f"/{field}")
    for name in request.thresholds:
        if name not in spec.variable_names:
            message = f"no variable {quoted(name)}; the model has {listed(spec.variable_names)}"
            raise InputError(message, pointer_to("thresholds", name))
    for index, event in enumerate(request.planned_events):
        if (kind := tidy(event.get("type", ONLY_TYPE))) in spec.type_codes and kind not in spec.planned_types:
            message = f"{quoted(kind)} was not trained as planned; the planned types are {listed(spec.planned_types)}"
            raise InputError(message, f"/planned_events/{index}/type")


def _window_grid(
    spec: Spec,
    request: ForecastRequest,
    clock: RequestClock,
    series_instants: Ints,
    origin_times: WrittenTimes,
    notices: list[Notice],
) -> Grid:
    """The grid whose row `context - 1` is the origin."""
    origin = origin_times.on(clock.clock)
    if request.series is not None:
        grid, row = table_grid(request.series, series_instants, clock.clock, spec.spacing)
        # An origin that repeats the last time means that row, whatever its jitter or its pass of a repeated hour.
        if origin.size and (
            request.series.times is None or request.origin != request.series.times[series_instants.argmax()]
        ):
            position = float(grid.positions(origin)[0])
            row = int(np.floor(position))
            if position != row:
                moved_to = clock.write(grid.times(np.array([row])))[0]
                notices.append(Notice("origin_moved", f"the origin is between two steps, and was moved to {moved_to}"))
    elif origin.size:
        grid, row = Grid.through(clock.clock, spec.spacing, int(origin[0])), 0
    else:
        raise InputError("with no series, `origin` must say until when the log is complete", "/origin")
    if not _representable(grid, row - spec.context, row + spec.horizon):
        within = "the range of step numbers" if spec.numbered else "the years 1 to 9999"
        raise InputError(
            f"the context and the horizon must lie within {within}", "/origin" if origin.size else "/series"
        )
    return grid.moved(row - spec.context + 1)


def _representable(grid: Grid, *rows: int) -> bool:
    """Roughly first, since the exact times of rows that are far out would overflow."""
    return all(abs(row) * grid.step.length < 2**60 and FIRST_INSTANT <= grid.time(row) <= LAST_INSTANT for row in rows)


def _window(
    table: Table | None,
    instants: Ints,
    grid: Grid,
    names: tuple[str, ...],
    spec: Spec,
    field: str,
    notices: list[Notice],
) -> Floats:
    window = np.full((spec.context + spec.horizon, len(names)), np.nan)
    if table is not None:
        rows, values = table_rows(table, instants, grid, names, field, notices)
        end = spec.context if field == "series" else len(window)
        if field == "series" and (late := np.count_nonzero(rows >= end)):
            notices.append(Notice("after_origin", f"ignored {late} series rows after the origin"))
        kept = (rows >= 0) & (rows < end)
        window[rows[kept]] = values[kept]
        if field == "series" and (absent := end - max(int(rows[0]), 0) - np.count_nonzero(kept)) > 0:
            notices.append(Notice("missing_rows", f"{absent} steps up to the origin have no row, and count as missing"))
    return window


def _check_history(spec: Spec, values: Floats, future_covariates: Floats, notices: list[Notice]) -> None:
    for name, unknown in zip(spec.covariate_names, np.isnan(future_covariates).sum(0), strict=True):
        if unknown == len(future_covariates):
            message = f"{quoted(name)} has no value after the origin; covariates must reach through the horizon"
            raise InputError(message, pointer_to("covariates", "values", name))
        if unknown:
            notices.append(Notice("missing_covariate", f"{quoted(name)} is missing at {unknown} steps of the horizon"))
    if not spec.variables:
        return
    seen = ~np.isnan(values)
    rows = np.flatnonzero(seen.any(1))
    if not rows.size:
        raise InputError(f"the series has no value in the {spec.context} steps up to the origin", "/series/values")
    if (given := spec.context - rows[0]) < spec.context:
        notices.append(Notice("short_history", f"{given} of {spec.context} steps given; the bands are wider for it"))
    if silent := [name for name, count in zip(spec.variable_names, seen.sum(0), strict=True) if not count]:
        notices.append(Notice("no_values", f"no recent value of {listed(silent)}; its bands are wider for it"))


def _known_events(spec: Spec, grid: Grid, past: EventLog, planned: EventLog, notices: list[Notice]) -> EventLog:
    start, origin, end = grid.times(np.array([-1, spec.context - 1, spec.context + spec.horizon - 1])).tolist()
    if late := np.count_nonzero(past.times > origin):
        hint = "; events known in advance go in `planned_events`" if spec.planned_types else ""
        notices.append(Notice("after_origin", f"ignored {late} events after the origin{hint}"))
    if early := np.count_nonzero(planned.times <= origin):
        message = f"ignored {early} planned events that are not after the origin; past ones go in `events`"
        notices.append(Notice("planned_in_past", message))
    past, planned = past.between(start, origin), planned.between(origin, end)
    return EventLog(
        np.concatenate([past.times, planned.times]),
        np.concatenate([past.codes, planned.codes]),
        np.concatenate([past.values, planned.values]),
        spec.type_names,
    )


def _drift(spec: Spec, past: Floats, notices: list[Notice]) -> dict[str, float]:
    drift = {}
    for variable, column in zip(spec.variables, past.T, strict=True):
        if (seen := column[~np.isnan(column)]).size:
            beyond = max(variable.lowest - seen.min(), seen.max() - variable.highest, 0.0)
            drift[variable.name] = float(beyond / variable.spread)
            if drift[variable.name] > FAR_OUTSIDE:
                known = f"{variable.lowest:g} to {variable.highest:g}"
                message = f"{quoted(variable.name)} is far outside its training range of {known}"
                notices.append(Notice("outside_training_range", message))
    return drift

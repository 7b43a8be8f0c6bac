"""A /forecast request, checked against the model and cut to its window."""

from dataclasses import dataclass, field

import numpy as np

from eventcast.answers.findings import check_covariates, check_history, drift_of, findings
from eventcast.answers.known_events import known_events
from eventcast.answers.meanings import blank_sentinels, meaning_notices, without_strays
from eventcast.answers.query import Query, RequestClock, event_log, event_times
from eventcast.answers.readings import Meter, meters_of, with_meter_paths
from eventcast.answers.requests import ForecastRequest, Table
from eventcast.answers.tables import static_values, table_grid, table_rows, table_times
from eventcast.arrays import Bools, Floats, Ints
from eventcast.errors import InputError, Notice, listed, pointer_to, quoted
from eventcast.history.clock import FIRST_INSTANT, LAST_INSTANT
from eventcast.history.dataset import ONLY_TYPE, tidy
from eventcast.history.grid import Grid
from eventcast.history.local import instants_in_sequence
from eventcast.history.spec import Spec
from eventcast.history.step import Step
from eventcast.history.times import WrittenTimes, parse_times
from eventcast.history.track import Track, learnable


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
    horizon = request.horizon or spec.horizon
    _check_fields(spec, request, horizon)
    series_times = table_times(request.series, spec, "series")
    covariate_times = table_times(request.covariates, spec, "covariates")
    past_times = event_times(request.events, spec)
    planned_times = event_times(request.planned_events, spec, "planned_events")
    origin_times = parse_times([] if request.origin is None else [request.origin], spec.numbered, "/origin")
    clock = RequestClock.of(spec, series_times, covariate_times, past_times, planned_times, origin_times)

    notices: list[Notice] = []
    keep_all = request.keep_all or spec.keeps_all
    series_instants = instants_in_sequence(series_times, clock.clock, notices)
    covariate_instants = instants_in_sequence(covariate_times, clock.clock, notices)
    if request.series is not None and request.origin is None and not spec.is_format_1 and not keep_all:
        series, series_instants = without_strays(request.series, series_instants, spec, clock, notices)
        request = request if series is request.series else request.model_copy(update={"series": series})
    grid, origin = _window_grid(spec, request, clock, series_instants, origin_times, notices)
    measured, present = _series_window(request.series, series_instants, grid, spec, notices)
    covariates = _covariate_window(request.covariates, covariate_instants, grid, spec, notices)
    static = static_values(request.static, spec, notices) if request.static or spec.static else np.empty(0)
    # Those of the events come after those of the tables.
    event_notices: list[Notice] = []
    past = event_log(request.events, past_times.on(clock.clock), spec, event_notices, "events", clock.clock)
    planned = event_log(
        request.planned_events, planned_times.on(clock.clock), spec, event_notices, "planned_events", clock.clock
    )
    events = known_events(spec, grid, origin, past, planned, request.origin is not None, event_notices)

    blank_sentinels(spec, spec.variables + spec.past_covariates, measured, grid, events, keep_all, notices)
    blank_sentinels(spec, spec.covariates, covariates, grid, events, keep_all, notices)
    values, past_covariates = measured[:, : len(spec.variables)], measured[:, len(spec.variables) :]
    check_covariates(spec, covariates[spec.context : spec.context + horizon], notices)
    check_history(spec, values[: spec.context], notices)
    notices += meaning_notices(spec, values[: spec.context], present, grid)
    notices += event_notices

    track = Track(request.id, grid, values, covariates, events, past_covariates, static)
    track = learnable(track, spec, spec.context, keep_all)
    drift = drift_of(spec, track.values[: spec.context], notices)
    if not spec.is_format_1:
        notices += findings(spec, track, horizon, clock)
    return ForecastQuery(
        id=request.id,
        clock=clock,
        notices=notices,
        drift=drift,
        track=track,
        horizon=horizon,
        request=with_meter_paths(spec, request) if spec.meters else request,
        asked=request,
        offset=_offset(grid, spec.context - 1, origin),
        meters=meters_of(spec, values[: spec.context], track, notices),
    )


def _offset(grid: Grid, row: int, origin: int) -> float:
    start = grid.time(row)
    return 0.0 if origin == start else (origin - start) / (grid.time(row + 1) - start)


def _check_fields(spec: Spec, request: ForecastRequest, horizon: int) -> None:
    if horizon > spec.horizon:
        raise InputError(f"horizon {horizon} is beyond the {spec.horizon} steps this model was trained for", "/horizon")
    check_tables(spec, request.series, request.covariates)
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
    spec: Spec,
    request: ForecastRequest,
    clock: RequestClock,
    series_instants: Ints,
    origin_times: WrittenTimes,
    notices: list[Notice],
) -> tuple[Grid, int]:
    """The grid whose row `context - 1` is the last whole step, and the origin."""
    origin = origin_times.on(clock.clock)
    between_steps = False
    if request.series is not None:
        grid, row = table_grid(request.series, series_instants, clock.clock, spec.spacing)
        # An origin that repeats the last time means that row, whatever its jitter or its pass of a repeated hour.
        if origin.size and (
            request.series.times is None or request.origin != request.series.times[series_instants.argmax()]
        ):
            position = float(grid.positions(origin)[0])
            row = int(np.floor(position))
            between_steps = position != row and not spec.is_format_1
            if position != row and spec.is_format_1:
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
    return grid.moved(row - spec.context + 1), int(origin[0]) if between_steps else grid.time(row)


def _representable(grid: Grid, *rows: int) -> bool:
    """Roughly first, since the exact times of rows that are far out would overflow."""
    return all(abs(row) * grid.step.length < 2**60 and FIRST_INSTANT <= grid.time(row) <= LAST_INSTANT for row in rows)


def _series_window(
    table: Table | None, instants: Ints, grid: Grid, spec: Spec, notices: list[Notice]
) -> tuple[Floats, Bools]:
    """The variables and then the past covariates, NaN after the origin; and which steps of the context had a row."""
    names = spec.variable_names + spec.past_covariate_names
    window = np.full((spec.context + spec.horizon, len(names)), np.nan)
    present = np.zeros(spec.context, bool)
    if table is not None:
        rows, values = table_rows(table, instants, grid, names, "series", notices, spec.text_columns)
        if late := np.count_nonzero(rows >= spec.context):
            notices.append(Notice("after_origin", f"ignored {late} series rows after the origin"))
        kept = (rows >= 0) & (rows < spec.context)
        first = max(int(rows[0]), 0)
        absent = spec.context - first - np.count_nonzero(kept)
        if absent > 0 and spec.absent_is_zero:
            counted = [index for index in range(len(spec.variables)) if index not in spec.meters]
            window[first : spec.context, counted] = 0.0
        elif absent > 0:
            notices.append(Notice("missing_rows", f"{absent} steps up to the origin have no row, and count as missing"))
        window[rows[kept]] = values[kept]
        present[rows[kept]] = True
    return window, present


def _covariate_window(table: Table | None, instants: Ints, grid: Grid, spec: Spec, notices: list[Notice]) -> Floats:
    window = np.full((spec.context + spec.horizon, len(spec.covariates)), np.nan)
    if table is not None:
        rows, values = table_rows(table, instants, grid, spec.covariate_names, "covariates", notices, spec.text_columns)
        kept = (rows >= 0) & (rows < len(window))
        window[rows[kept]] = values[kept]
    return window

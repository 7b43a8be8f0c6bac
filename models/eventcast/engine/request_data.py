"""The data in a request about a series, read on one clock and put in a model's terms. Nothing is cut off yet."""

from typing import NamedTuple, Self

import numpy as np

from eventcast.arrays import Bools, Floats, Ints
from eventcast.data.dataset import EventLog
from eventcast.data.grid import Grid
from eventcast.data.local import instants_in_sequence
from eventcast.data.spec import Spec
from eventcast.data.times import parse_times
from eventcast.data.track import Track
from eventcast.engine.meanings import without_strays
from eventcast.engine.query import RequestClock, event_log, event_times
from eventcast.engine.requests import AnomaliesRequest, ForecastRequest
from eventcast.engine.tables import static_values, table_grid, table_rows, table_times
from eventcast.errors import InputError, Notice, listed

_NO_ROWS: tuple[Ints, Floats] = np.empty(0, np.int64), np.empty((0, 0))


class RequestData(NamedTuple):
    spec: Spec
    clock: RequestClock
    moment: int | None  # the route's own time: `origin` or `since`
    grid: Grid  # the series', or with none, one through the moment
    last_row: int
    series: tuple[Ints, Floats]  # rows, and there the variables and then the past covariates
    covariates: tuple[Ints, Floats]
    static: Floats
    past: EventLog
    planned: EventLog

    @classmethod
    def of(
        cls, spec: Spec, request: ForecastRequest | AnomaliesRequest, notices: list[Notice], event_notices: list[Notice]
    ) -> Self:
        _check_tables(spec, request)
        is_forecast, table = isinstance(request, ForecastRequest), request.series
        field = "origin" if is_forecast else "since"
        given = getattr(request, field)
        written = table_times(table, spec, "series"), table_times(request.covariates, spec, "covariates")
        past, planned = event_times(request.events, spec), event_times(request.planned_events, spec, "planned_events")
        moments = parse_times([] if given is None else [given], spec.numbered, f"/{field}")
        clock = RequestClock.of(spec, *written, past, planned, moments)
        instants, covariate_instants = (instants_in_sequence(times, clock.clock, notices) for times in written)
        moment = None if given is None else moments.on(clock.clock).item()

        series = covariates = _NO_ROWS
        if table is not None:
            if is_forecast and given is None and not (spec.is_format_1 or request.keep_all or spec.keeps_all):
                table, instants = without_strays(table, instants, spec, clock, notices)
            grid, last_row = table_grid(table, instants, clock.clock, spec.spacing)
            names = spec.variable_names + spec.past_covariate_names
            series = table_rows(table, instants, grid, names, "series", notices, spec.text_columns)
            # A moment that repeats the last time means that row, whatever its jitter or its pass of a repeated hour.
            if table.times is not None and given == table.times[instants.argmax()]:
                moment = grid.time(last_row)
        elif moment is None:
            raise InputError("with no series, `origin` must say until when the log is complete", "/origin")
        else:
            grid, last_row = Grid.through(clock.clock, spec.spacing, moment), 0
        if request.covariates is not None:
            names, texts = spec.covariate_names, spec.text_columns
            covariates = table_rows(request.covariates, covariate_instants, grid, names, "covariates", notices, texts)
        static = static_values(request.static, spec, notices) if request.static or spec.static else np.empty(0)
        past_log, planned_log = (
            event_log(getattr(request, name), times.on(clock.clock), spec, event_notices, name, clock.clock)
            for name, times in (("events", past), ("planned_events", planned))
        )
        return cls(spec, clock, moment, grid, last_row, series, covariates, static, past_log, planned_log)

    def track(self, id_: str | None, first: int, length: int, events: EventLog) -> Track:
        """Over `length` rows of the grid, from `first` on."""
        spec, variables = self.spec, len(self.spec.variables)
        measured = _placed(*self.series, first, (length, variables + len(spec.past_covariates)))
        covariates = _placed(*self.covariates, first, (length, len(spec.covariates)))
        values, past_covariates = measured[:, :variables], measured[:, variables:]
        return Track(id_, self.grid.moved(first), values, covariates, events, past_covariates, self.static)


def in_one_log(past: EventLog, planned: EventLog) -> EventLog:
    """An event that is in both lists counts once, as planned."""
    if not len(planned):
        return past
    if len(past) and past.times[-1] >= planned.times[0]:
        past = past[~is_among(past, planned)]
    both = EventLog.joined([past, planned])
    return EventLog.sorted(both.times, both.codes, both.values, both.names, both.ends)


def is_among(events: EventLog, others: EventLog) -> Bools:
    keys = set(zip(others.times.tolist(), others.codes.tolist(), strict=True))
    return np.array([key in keys for key in zip(events.times.tolist(), events.codes.tolist(), strict=True)], bool)


def _placed(rows: Ints, values: Floats, first: int, shape: tuple[int, int]) -> Floats:
    table = np.empty(shape)
    if values.size:  # a table has rows and columns, or the model has no such columns
        table.fill(np.nan)
        start, stop = rows.searchsorted((first, first + len(table))).tolist()
        table[rows[start:stop] - first] = values[start:stop]
    return table


def _check_tables(spec: Spec, request: ForecastRequest | AnomaliesRequest) -> None:
    for part, table, names in (
        ("series", request.series, spec.variable_names + spec.past_covariate_names),
        ("covariates", request.covariates, spec.covariate_names),
    ):
        if table is None and names:
            raise InputError(f"this model needs `{part}` with {listed(names)}", f"/{part}")
        if table is not None and not names:
            raise InputError(f"this model was trained with no {part}; leave `{part}` out", f"/{part}")

"""A model's example request, turned back into the history that it was made from."""

from dataclasses import replace

import numpy as np

from eventcast.arrays import Ints, Json
from eventcast.data.clock import Clock
from eventcast.data.dataset import History, Series
from eventcast.data.local import instants_in_sequence
from eventcast.data.spec import Spec
from eventcast.data.times import parse_times
from eventcast.engine.bodies import last_known
from eventcast.engine.engine import Engine, parse_request
from eventcast.engine.query import RequestClock, event_log, event_times
from eventcast.engine.requests import ForecastRequest, Table
from eventcast.engine.tables import static_values, table_grid, table_rows, table_times
from eventcast.forecasters.auto.cards import is_auto
from eventcast.forecasters.auto.spec import spec_for
from eventcast_service.page.timeline import auto_card, event_timeline, stepped_timeline


def example_timeline(engine: Engine, example: Json) -> Json:
    card, request = engine.card, parse_request(engine.routes[0], example)
    if isinstance(request, ForecastRequest):
        spec = spec_for(request) if is_auto(card) else engine.spec
        card = auto_card(card, spec) if is_auto(card) else card
        timeline = _stepped(spec, card, request)
    else:
        spec = engine.spec
        written = event_times(request.events, spec)
        clock = RequestClock.of(spec, written).clock
        events = event_log(request.events, written.on(clock), spec, [], clock=clock)
        timeline = event_timeline(spec, clock, History(None, None, events))
    return timeline | {"card": card, "id": request.id, "ids": [], "warnings": []}


def _stepped(spec: Spec, card: Json, request: ForecastRequest) -> Json:
    events = request.events + request.planned_events
    written = event_times(events, spec)
    origin = parse_times([] if request.origin is None else [request.origin], spec.numbered, "/origin")
    clock = RequestClock.of(spec, written, origin, table_times(request.series, spec, "series")).clock
    history = History(None, None, event_log(events, written.on(clock), spec, [], clock=clock))
    if request.series is not None:
        history = replace(history, series=_series(spec, clock, request.series, request))
    end = last_known(card, history) if request.origin is None else int(origin.on(clock)[0])
    return stepped_timeline(spec, clock, history, end)


def _series(spec: Spec, clock: Clock, series: Table, request: ForecastRequest) -> Series:
    """A request's tables and attributes side by side, as a file would hold them."""
    grid, _ = table_grid(series, _instants(series, spec, clock), clock, spec.spacing)
    measured = spec.variable_names + spec.past_covariate_names
    tables = [
        table_rows(table, _instants(table, spec, clock), grid, names, "example", [], spec.text_columns)
        for table, names in ((series, measured), (request.covariates, spec.covariate_names))
        if table is not None
    ]
    first = int(tables[0][0].min())
    length = max(int(rows.max()) for rows, _ in tables) - first + 1
    columns = []
    for rows, values in tables:
        columns.append(np.full((length, values.shape[1]), np.nan))
        columns[-1][rows[rows >= first] - first] = values[rows >= first]
    columns.append(np.tile(static_values(request.static, spec, []), (length, 1)))
    categories = {name: column.categories for name, column in spec.text_columns.items()}
    names = measured + spec.covariate_names + spec.static_names
    return Series(grid.moved(first), names, np.hstack(columns), categories)


def _instants(table: Table, spec: Spec, clock: Clock) -> Ints:
    return instants_in_sequence(table_times(table, spec, "example"), clock, [])

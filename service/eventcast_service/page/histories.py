"""What the page shows: a model's example request, or a user's files."""

from collections.abc import Mapping
from dataclasses import asdict, replace

import numpy as np

from eventcast import limits
from eventcast.answers.bodies import last_known
from eventcast.answers.query import RequestClock, event_log, event_times
from eventcast.answers.requests import ForecastRequest, Table
from eventcast.answers.tables import table_grid, table_rows, table_times
from eventcast.arrays import Ints, Json
from eventcast.engine import Engine, parse_request
from eventcast.errors import InputError, Notice, quoted
from eventcast.files import FileLimits, Upload, read_dataset
from eventcast.history.clock import Clock
from eventcast.history.dataset import History, Series
from eventcast.history.local import instants_in_sequence
from eventcast.history.spec import Spec
from eventcast.history.times import parse_times
from eventcast.interface.read_options import read_options
from eventcast_service.page.timeline import event_timeline, stepped_timeline

# Files are read in the service's own memory, so far less is allowed than on the command line.
UNPACKED_TIMES_BODY = 10
ROWS = 10 * limits.HISTORY_ROWS
CELLS = 5_000_000
IDS = 1_000


def uploaded_timeline(
    engine: Engine, uploads: Mapping[str, Upload], wanted: str | None, read: Json, most_bytes: int
) -> Json:
    """The history of the id `wanted`, or else of the first."""
    spec = engine.spec
    most = FileLimits(most_bytes, UNPACKED_TIMES_BODY * most_bytes, rows=ROWS, cells=CELLS, ids=IDS)
    options = replace(read_options(engine.card, read), limits=most)
    dataset = read_dataset(uploads.get("series"), uploads.get("events"), options)
    history = next((history for history in dataset.histories if wanted in (None, history.id)), None)
    if history is None:
        raise InputError("the files have no " + ("rows" if wanted is None else f"id {quoted(wanted)}"), "/id")
    if "/forecast" in engine.routes:
        timeline = stepped_timeline(spec, dataset.clock, history, last_known(engine.card, history))
    else:
        timeline = event_timeline(spec, dataset.clock, history)
    ids = [history.id for history in dataset.histories if history.id is not None]
    notices = list(dataset.notices)
    if "events" not in uploads and len(spec.event_types) > 2 * len(spec.jumps):
        notices.append(Notice("no_events_file", "with no events file, the model takes it that nothing happened"))
    warnings = [asdict(notice) for notice in notices]
    return timeline | {"card": engine.card, "id": history.id, "ids": ids, "warnings": warnings}


def example_timeline(engine: Engine, example: Json) -> Json:
    spec, request = engine.spec, parse_request(engine.routes[0], example)
    events = request.events + (request.planned_events if isinstance(request, ForecastRequest) else [])
    written = event_times(events, spec)
    if not isinstance(request, ForecastRequest):
        clock = RequestClock.of(spec, written).clock
        timeline = event_timeline(spec, clock, History(None, None, event_log(events, written.on(clock), spec, [])))
    else:
        origin = parse_times([] if request.origin is None else [request.origin], spec.numbered, "/origin")
        clock = RequestClock.of(spec, written, origin, table_times(request.series, spec, "series")).clock
        series = None if request.series is None else _series(spec, clock, request.series, request.covariates)
        history = History(None, series, event_log(events, written.on(clock), spec, []))
        end = last_known(engine.card, history) if request.origin is None else int(origin.on(clock)[0])
        timeline = stepped_timeline(spec, clock, history, end)
    return timeline | {"card": engine.card, "id": request.id, "ids": [], "warnings": []}


def _series(spec: Spec, clock: Clock, series: Table, covariates: Table | None) -> Series:
    """A request's two tables side by side, as a file would hold them."""
    grid, _ = table_grid(series, _instants(series, spec, clock), clock, spec.spacing)
    tables = [
        table_rows(table, _instants(table, spec, clock), grid, names, field, [])
        for field, table, names in (
            ("series", series, spec.variable_names),
            ("covariates", covariates, spec.covariate_names),
        )
        if table is not None
    ]
    first, last = int(tables[0][0].min()), max(int(rows.max()) for rows, _ in tables)
    columns = []
    for rows, values in tables:
        columns.append(np.full((last - first + 1, values.shape[1]), np.nan))
        columns[-1][rows[rows >= first] - first] = values[rows >= first]
    return Series(grid.moved(first), spec.variable_names + spec.covariate_names, np.hstack(columns))


def _instants(table: Table, spec: Spec, clock: Clock) -> Ints:
    return instants_in_sequence(table_times(table, spec, "example"), clock, [])

"""One run of a watch: read its sources, forecast every id, and put the result or the failure on the board."""

import logging
import time
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path

from eventcast.api.many import ManyForecasts, in_parts
from eventcast.api.tables import Tables
from eventcast.arrays import Json
from eventcast.bundle.runtime import Runtime
from eventcast.bundle.store import read_bundle
from eventcast.data.clock import Clock
from eventcast.data.grid import Grid
from eventcast.data.step import Step
from eventcast.engine.engine import Engine
from eventcast.errors import EventcastError, InputError, Notice, quoted
from eventcast.forecasters.registry import UNTRAINED
from eventcast.io import ReadOptions, sources_from
from eventcast.io.sources import One
from eventcast_service.models.discovery import bundles_in
from eventcast_service.watch.board import Board
from eventcast_service.watch.definition import NOW, Watch
from eventcast_service.watch.file import in_keys
from eventcast_service.watch.table import tabulate

AUTO_STEPS = 2_000  # read from Prometheus for `auto`, unless the watch gives a `history`
log = logging.getLogger(__name__)


def run_once(board: Board, name: str, bundles: Sequence[Path], pretrained: str | None = None) -> None:
    """`pretrained` is the service's, for a watch that names none."""
    watch, began = board.watches[name], time.time()
    notices: list[Notice] = []
    try:
        engine = _engine(watch, bundles, pretrained)
        tables = _read(watch, engine.card, began, notices)
        notices += [Notice(notice.code, in_keys(notice.message)) for notice in tables.dataset.notices]
        summary, samples, rows = tabulate(watch, _outcomes(engine, tables), notices)
        summary = {"version": engine.version, "run_seconds": round(time.time() - began, 3)} | summary
        board.publish(name, began, summary, samples, rows)
    except EventcastError as error:
        board.fail(name, in_keys(str(error)))
    except Exception as error:
        log.exception("unexpected failure", extra={"fields": {"watch": name}})
        board.fail(name, f"the run failed with {type(error).__name__}; the service's log has the stack")


def _engine(watch: Watch, bundles: Sequence[Path], pretrained: str | None) -> Engine:
    """As it is on disk now, so that a watch follows a model that is swapped."""
    model, runtime = watch.model, Runtime(pretrained=watch.pretrained or pretrained)
    folder = next((folder for folder in bundles_in(bundles) if folder.name == model), None)
    if folder is None and model not in UNTRAINED:
        raise InputError(f"the model {quoted(model)} is no longer served")
    if folder is not None and watch.pretrained:
        engine = Engine.open(folder, runtime)  # which refuses one that the bundle was not trained with
    else:
        engine = Engine(model, None if folder is None else read_bundle(folder), runtime)
    if "/forecast" not in engine.routes:
        raise InputError(f"{quoted(model)} is a {engine.family} model, which does not forecast")
    return engine


def _read(watch: Watch, card: Json, began: float, notices: list[Notice]) -> Tables:
    series: list[One] = [*watch.series]
    events: list[One] = [*watch.events]
    read, origin = dict(watch.read), watch.origin
    # A clock with no zone shows this machine's time, unless its times come from Prometheus.
    now = datetime.fromtimestamp(began, UTC).astimezone(UTC if watch.prometheus else None)
    if watch.prometheus:
        from eventcast_service.watch.prometheus import read_frames

        if not (step := card["step"] or read.get("step")) or card["numbered"]:
            raise InputError("Prometheus needs a model on dates, or for auto a --step such as 5min")
        grid = Grid.round(Clock(card["timezone"] or read.get("timezone")), Step.parse(step))
        labels = (ReadOptions(id_column=read.get("id_column")).id_column or "").replace(",", " ").split()
        steps = card["context"] + 1 if card["step"] else AUTO_STEPS
        frames = read_frames(watch.prometheus, grid, steps, began, labels, notices)
        series += [] if frames.series is None else [frames.series]
        events += [] if frames.events is None else [frames.events]
        if origin is None and not (watch.series or watch.series_query):
            origin = frames.end.isoformat()
    sources = sources_from(series, events, watch.database, watch.series_query, watch.events_query)
    if not any(sources):
        raise InputError("Prometheus has no events in the watch's `history`")
    arguments: Json = {"series": sources[0], "events": sources[1], "id": watch.id}
    arguments["origin"] = now.isoformat(timespec="seconds") if origin == NOW else origin
    given = {name: value for name, value in arguments.items() if value is not None}
    return Tables.read(card, given | watch.request, read, many=True)


def _outcomes(engine: Engine, tables: Tables) -> Iterator[tuple[str | None, Json | Exception]]:
    histories = [tables.chosen()] if "id" in tables.fields else tables.dataset.histories
    if not histories:
        raise InputError("the data is empty")
    many = ManyForecasts(engine, len(histories))
    for part in in_parts(histories, many.part_size(tables.fields)):
        yield from zip([history.id for history in part], many.of_histories(tables, part), strict=True)

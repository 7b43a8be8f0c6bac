"""A model that answers in this process."""

import copy
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import get_args

from eventcast.api.calls import Body, Calls, Parts, Time
from eventcast.api.datasets import ROLES
from eventcast.api.keywords import in_keywords, naming_keywords
from eventcast.api.many import ManyForecasts, in_parts
from eventcast.api.plain import plain
from eventcast.api.read_options import read_options
from eventcast.api.results import Backtest
from eventcast.api.tables import TableLike, Tables, required_source
from eventcast.api.totals import local_totals
from eventcast.arrays import Json
from eventcast.bundle.manifest import Bundle, Manifest
from eventcast.bundle.runtime import Device, Runtime
from eventcast.cores import map_on_cores, uncollected
from eventcast.data.dataset import History
from eventcast.data.spec import Spec
from eventcast.disk import write_output
from eventcast.engine.engine import Engine
from eventcast.engine.parts import events_scored_in_parts
from eventcast.errors import InputError, quoted
from eventcast.io import read_time

KEPT_MODELS = 4  # unpickled ones, in each process
_unpickled: dict[tuple[object, ...], "Model"] = {}


def load(
    path: str | os.PathLike[str],
    *,
    device: Device = "auto",
    threads: int = 1,
    pretrained: str | os.PathLike[str] | None = None,
) -> "Model":
    """Open a model in this process.

    Args:
        path: A bundle made by `eventcast train`, or "auto", which needs no training.
        device: Where its graphs run. "auto" takes a GPU if one works.
        threads: How many CPU threads one call may use.
        pretrained: For "auto", a model to forecast with as well: a name on Hugging Face, such as "amazon/chronos-2",
            or a folder. For a bundle that was trained with one, a folder with the same files.
    """
    if device not in get_args(Device):
        raise InputError(f"device must be one of {', '.join(get_args(Device))}; found {device!r}")
    if threads < 1:
        raise InputError(f"threads must be at least 1; found {threads}")
    if not isinstance(pretrained, str | os.PathLike | None):
        raise InputError(f"pretrained must be a name or a folder; found {pretrained!r}")
    runtime = Runtime(device, threads, None if pretrained is None else os.fspath(pretrained))
    with naming_keywords():
        return Model(Engine.open(Path(path).expanduser(), runtime))


class Model(Calls):
    """Made by `load`. It gives the same numbers as the service, can be shared between threads, and pickles."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def __repr__(self) -> str:
        return f"<eventcast.Model {self._engine.name!r}: {self._engine.card['family']}, {self._engine.version}>"

    def __reduce__(self) -> tuple[object, ...]:
        """Graphs cannot be pickled, so a copy is opened from the bundle's bytes."""
        engine = self._engine
        stored = engine.bundle and (engine.bundle.manifest_text, engine.bundle.files)
        return _reopened, (engine.name, replace(engine.runtime), stored)  # without the device that it found here

    def describe(self) -> Json:
        """The model's step, context, horizon, columns, event types, routes, validation scores and effects."""
        return self._engine.details

    def example(self) -> Json:
        """A valid request body."""
        if self._engine.example is None:
            raise InputError("this model was trained without an example request")
        return copy.deepcopy(self._engine.example)

    def backtest(
        self,
        series: TableLike | None = None,
        events: TableLike | None = None,
        *,
        start: Time | None = None,
        until: Time | None = None,
        stride: int | None = None,
        report: str | os.PathLike[str] | None = None,
        read: Body | None = None,
        alert: Mapping[str, float | Sequence[float]] | str | Sequence[str] | None = None,
        against: TableLike | None = None,
        by: str | Sequence[str] = (),
        rows: bool | str | os.PathLike[str] = False,
        spans: Sequence[Body] = (),
        totals_by: Sequence[str | Sequence[str]] = (),
        horizon: int | None = None,
        holidays: str | None = None,
    ) -> Backtest:
        """Roll through frames or files, and score the model beside simple baselines, as `eventcast backtest` does.

        `start` is the first origin, by default where training ended, and `until` the last time scored. `stride` is
        the steps between origins. `report` is an .html file to write with plots. `read` is as for `forecast`.
        `alert` scores alerts on event types at some chances, such as `{"failure": [0.2, 0.5]}`.

        `against` is "auto", a bundle, or a frame or file of your own forecasts. `by` also scores by "id", "type",
        "step" or a static column. `rows` keeps every scored row in the result's `rows`; a path also writes them.
        `spans` are scored too, and are as for `forecast`. So are the totals of `totals_by`, which is `by` of `totals`.

        `horizon` and `holidays` are for `auto`, whose `read` also takes step, covariates, planned and cumulative.
        """
        from eventcast.evaluation.rivals import rival_of
        from eventcast.evaluation.rows import ROW_FILES, for_users, write_rows
        from eventcast.evaluation.run import backtest  # it brings SciPy, which a forecast may not need
        from eventcast.evaluation.untrained import ForData, refuse_for_trained

        engine = self._engine
        if not isinstance(horizon, int | None):
            raise InputError(f"horizon= must be a whole number; found {horizon!r}")
        page = None if report is None else Path(report).expanduser()
        if page is not None and page.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"report= must end in .html; found {quoted(page.name)}")
        table = None if isinstance(rows, bool) else Path(rows).expanduser()
        if table is not None and table.suffix.lower() not in ROW_FILES:
            raise InputError(f"rows= must be True, or end in .csv or .parquet; found {quoted(table.name)}")
        if stride is not None and not (isinstance(stride, Integral) and stride >= 1):
            raise InputError(f"stride= must be a whole number from 1; found {stride!r}")
        with naming_keywords():
            sources = {"series": required_source(series, "series"), "events": required_source(events, "events")}
            given = [totals_by] if isinstance(totals_by, str) else totals_by
            groupings = [[one] if isinstance(one, str) else list(one) for one in given]
            labels = [name for one in groupings for name in one]
            tables = Tables.read(engine.card, {**sources, "horizon": horizon}, read, labels=labels)
            dataset = tables.dataset
            if engine.bundle is None:
                engine = ForData(engine, tables.card, dataset, holidays)
                read = {name: value for name, value in (read or {}).items() if name not in ROLES}
            else:
                refuse_for_trained(horizon=horizon, holidays=holidays)
            first, last = (
                None if time is None else read_time(str(time), dataset.clock, keyword, tables.day_first)
                for time, keyword in ((start, "start="), (until, "until="))
            )
            rival = None
            if (other := required_source(against, "against")) is not None:
                options = read_options(engine.card, read or {})
                rival = rival_of(other, engine, dataset, options, lambda card: Tables.read(card, sources, read).dataset)
            result = backtest(
                engine,
                dataset,
                first,
                last,
                stride and int(stride),
                alert=alert,
                rival=rival,
                by=by,
                keeps_rows=bool(rows),
                spans=plain({"spans": spans})["spans"],
                totals_by=groupings,
            )
        if table is not None:
            write_rows(table, result.outcome.rows, dataset)
        if page is not None:
            from eventcast.evaluation.report import report_page

            write_output(page, report_page(engine, dataset, result).encode())
        notes = [warning | {"message": in_keywords(warning["message"])} for warning in result.summary["warnings"]]
        summary = Backtest(result.summary | {"warnings": notes})
        summary.rows = for_users(result.outcome.rows, dataset) if rows else None
        return summary

    def _spec(self) -> Spec | None:
        return None if self._engine.bundle is None else self._engine.spec

    def _card(self, route: str, model: str | None) -> Json:
        return self._engine.card

    def _ask(self, route: str, body: Json) -> Json:
        return self._engine.ask(route, body)

    def _ask_of_log(self, route: str, body: Json) -> Json:
        if route != "/anomalies":
            return self._ask(route, body)
        return events_scored_in_parts(self._engine, body["events"], body)

    def _forecast_bodies(self, bodies: Sequence[Json], workers: int | None) -> Parts:
        many = ManyForecasts(self._engine, len(bodies))
        parts = in_parts(bodies, many.part_size(bodies[0]) if bodies else 1)
        return _uncollected(map_on_cores(many.of_bodies, parts, self._workers(workers)))

    def _forecast_ids(self, tables: Tables, histories: Sequence[History], workers: int | None) -> Parts:
        many = ManyForecasts(self._engine, len(histories))
        parts = in_parts(histories, many.part_size(tables.fields))
        return _uncollected(map_on_cores(partial(many.of_histories, tables), parts, self._workers(workers)))

    def _totals(self, tables: Tables, histories: Sequence[History], by: list[list[str]], workers: int | None) -> Json:
        return local_totals(self._engine, tables, histories, by, self._workers(workers))

    def _workers(self, wanted: int | None) -> int | None:
        return wanted if self._engine.can_fork else 1


def _reopened(name: str, runtime: Runtime, stored: tuple[bytes, dict[str, bytes]] | None) -> Model:
    """A pool sends its model with every task, and a process opens it once. A forked one does not use its parent's."""
    key = (os.getpid(), name, runtime, stored and stored[0])
    if (model := _unpickled.get(key)) is None:
        bundle = stored and Bundle(Manifest.model_validate_json(stored[0]), *stored)
        model = _unpickled[key] = Model(Engine(name, bundle, runtime))
        for old in list(_unpickled)[:-KEPT_MODELS]:
            _unpickled.pop(old, None)
    return model


def _uncollected(parts: Parts) -> Parts:
    with uncollected():
        yield from parts

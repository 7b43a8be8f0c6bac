"""A model that answers in this process."""

import copy
import os
from collections.abc import Sequence
from datetime import date
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import get_args

from eventcast.api.calls import Body, Calls, Parts
from eventcast.api.keywords import in_keywords, naming_keywords
from eventcast.api.many import ManyForecasts, in_parts
from eventcast.api.results import Backtest
from eventcast.api.tables import Table, Tables, required_source
from eventcast.arrays import Json
from eventcast.bundle.runtime import Device, Runtime
from eventcast.cores import map_on_cores, uncollected
from eventcast.data.dataset import History
from eventcast.data.spec import Spec
from eventcast.disk import write_output
from eventcast.engine.engine import Engine
from eventcast.errors import InputError, quoted
from eventcast.forecasters.auto.engine import AutoEngine, open_engine
from eventcast.io import read_time

Time = str | date | float


def load(path: str | os.PathLike[str], *, device: Device = "auto", threads: int = 1) -> "Model":
    """Open a bundle made by `eventcast train`, or "auto". `threads` is how many CPU threads one call may use."""
    if device not in get_args(Device):
        raise InputError(f"device must be one of {', '.join(get_args(Device))}; found {device!r}")
    if threads < 1:
        raise InputError(f"threads must be at least 1; found {threads}")
    return Model(open_engine(Path(path).expanduser(), Runtime(device, threads)))


class Model(Calls):
    """Made by `load`. It gives the same numbers as the service, and is safe to share between threads."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def __repr__(self) -> str:
        return f"<eventcast.Model {self._engine.name!r}: {self._engine.card['family']}, {self._engine.version}>"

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
        series: Table | None = None,
        events: Table | None = None,
        *,
        start: Time | None = None,
        until: Time | None = None,
        stride: int | None = None,
        report: str | os.PathLike[str] | None = None,
        read: Body | None = None,
    ) -> Backtest:
        """Roll through frames or files, and score the model beside simple baselines, as `eventcast backtest` does.

        `start` is the first origin, by default where training ended, and `until` the last time scored. `stride` is
        the steps between origins. `report` is an .html file to write with plots. `read` is as for `forecast`.
        """
        from eventcast.evaluation.run import backtest  # it brings SciPy, which a forecast may not need

        if self._spec() is None:
            raise InputError("a backtest needs a trained model; make one with eventcast.train")
        page = None if report is None else Path(report).expanduser()
        if page is not None and page.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"report= must end in .html; found {quoted(page.name)}")
        if stride is not None and not (isinstance(stride, Integral) and stride >= 1):
            raise InputError(f"stride= must be a whole number from 1; found {stride!r}")
        with naming_keywords():
            sources = {"series": required_source(series, "series"), "events": required_source(events, "events")}
            tables = Tables.read(self._engine.card, sources, read)
            dataset = tables.dataset
            first, last = (
                None if time is None else read_time(str(time), dataset.clock, keyword, tables.day_first)
                for time, keyword in ((start, "start="), (until, "until="))
            )
            result = backtest(self._engine, dataset, first, last, stride and int(stride))
        if page is not None:
            from eventcast.evaluation.report import report_page

            write_output(page, report_page(self._engine, dataset, result).encode())
        notes = [warning | {"message": in_keywords(warning["message"])} for warning in result.summary["warnings"]]
        return Backtest(result.summary | {"warnings": notes})

    def _spec(self) -> Spec | None:
        return None if isinstance(self._engine, AutoEngine) else self._engine.spec

    def _card(self, route: str, model: str | None) -> Json:
        return self._engine.card

    def _ask(self, route: str, body: Json) -> Json:
        return self._engine.ask(route, body)

    def _forecast_bodies(self, bodies: Sequence[Json], workers: int | None) -> Parts:
        many = ManyForecasts(self._engine, len(bodies))
        parts = in_parts(bodies, many.part_size(bodies[0]) if bodies else 1)
        return _uncollected(map_on_cores(many.of_bodies, parts, self._workers(workers)))

    def _forecast_ids(self, tables: Tables, histories: Sequence[History], workers: int | None) -> Parts:
        many = ManyForecasts(self._engine, len(histories))
        parts = in_parts(histories, many.part_size(tables.fields))
        return _uncollected(map_on_cores(partial(many.of_histories, tables), parts, self._workers(workers)))

    def _workers(self, wanted: int | None) -> int | None:
        """Neither a GPU's context nor a pool of threads survives a fork."""
        runtime = self._engine.runtime
        return wanted if runtime.device_in_use == "cpu" and runtime.threads == 1 else 1


def _uncollected(parts: Parts) -> Parts:
    with uncollected():
        yield from parts

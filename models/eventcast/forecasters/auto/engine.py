"""`auto` behind the same calls as a loaded bundle."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Self, cast

from eventcast import limits
from eventcast.arrays import Json
from eventcast.build import build_id
from eventcast.bundle.runtime import Runtime
from eventcast.data.spec import Spec
from eventcast.engine import forecast
from eventcast.engine.engine import Engine
from eventcast.engine.forecast_query import ForecastQuery
from eventcast.engine.query import Query
from eventcast.engine.requests import ForecastRequest, Request
from eventcast.errors import InputError
from eventcast.forecasters.auto.cards import AUTO
from eventcast.forecasters.auto.predictor import Predictor, work_of
from eventcast.forecasters.auto.spec import spec_for


@dataclass(frozen=True, kw_only=True)
class AutoQuery(ForecastQuery):
    spec: Spec
    work: int  # in the units of `limits.WORK`


class AutoEngine(Engine):
    """It has no bundle, and so no manifest, spec or predictor: each query carries a spec of its own."""

    def __init__(self) -> None:
        self.name = AUTO
        self.version = hashlib.sha256(build_id().encode()).hexdigest()[:12]  # its numbers follow the code
        self.routes = ("/forecast",)
        self.runtime = Runtime("cpu")
        sales = [round(100 + day / 2 + 20 * (day % 7 > 4) + 5 * math.sin(day * day)) for day in range(56)]
        self.example = {"model": AUTO, "step": "1d", "series": {"start": "2024-01-01", "values": {"sales": sales}}}

    @property
    def card(self) -> Json:
        lists = "variables covariates event_types planned_types past_covariates static cumulative lasting_types"
        return {
            "name": self.name,
            "version": self.version,
            "family": AUTO,
            "device": "cpu",
            "step": None,
            "context": limits.CONTEXT,
            "horizon": None,
            "timezone": None,
            "numbered": False,
            "routes": list(self.routes),
            "categories": {},
            "holidays": None,
            "description": "Needs no training: it is fitted to the history in each request.",
            "units": {},
            "reading": {},
        } | {name: [] for name in lists.split()}

    @property
    def details(self) -> Json:
        return self.card | {"validation": {}, "effects": []}

    def stacking(self) -> Self:
        return self

    def prepare(self, route: str, request: Request) -> AutoQuery:
        if not isinstance(request, ForecastRequest):
            raise InputError(f"auto answers only /forecast; {route} needs a trained model", "/model")
        spec = spec_for(request)
        work = work_of(spec, request)
        query = forecast.prepare(spec, Predictor(spec), request)
        query.drift.clear()  # there is no training range to drift from
        return AutoQuery(**vars(query), spec=spec, work=work)

    def answer(self, route: str, queries: Sequence[Query]) -> list[Json]:
        replies = []
        for query in cast(Sequence[AutoQuery], queries):
            model = {"name": self.name, "version": self.version, "family": AUTO}
            body = forecast.answer(query.spec, Predictor(query.spec), [query])[0]
            replies.append({"model": model, "id": query.id, **body, "warnings": list(map(asdict, query.notices))})
        return replies


def open_engine(path: Path, runtime: Runtime | None = None) -> Engine:
    """The bundle at `path`, or `auto` for that word if no bundle is called so."""
    if path == Path(AUTO) and not (path / "manifest.json").exists():
        return AutoEngine()
    return Engine.open(path, runtime)


def spec_of(engine: Engine, query: Query) -> Spec:
    return query.spec if isinstance(query, AutoQuery) else engine.spec

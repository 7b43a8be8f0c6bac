"""A loaded model that answers request bodies. The service, the command line and `load` all go through it."""

import copy
import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self

from pydantic import ValidationError

from eventcast.arrays import Json
from eventcast.build import build_id
from eventcast.bundle.manifest import EXAMPLE, Bundle, Manifest
from eventcast.bundle.runtime import Runtime
from eventcast.bundle.store import is_bundle, read_bundle
from eventcast.data.spec import Spec
from eventcast.engine import anomalies, forecast, next_event, series_anomalies
from eventcast.engine.cards import described, untrained_card, untrained_example
from eventcast.engine.implied_spec import implied_spec
from eventcast.engine.query import Query
from eventcast.engine.requests import LONG, AnomaliesRequest, ForecastRequest, NextEventRequest, Request, field_errors
from eventcast.errors import BundleError, InputError, quoted
from eventcast.forecasters import FAMILIES
from eventcast.forecasters.base import Forecaster
from eventcast.forecasters.ensemble.pretrained import without_pretrained
from eventcast.forecasters.pretrained.locating import folder_named
from eventcast.forecasters.pretrained.model import Pretrained
from eventcast.forecasters.registry import UNTRAINED, Model, open_model

if TYPE_CHECKING:
    from eventcast.engine.totals.answer import Totals


class Answers(Protocol):
    """A route's module. Each has its own kind of model, request and query."""

    def prepare(self, spec: Spec, model: Any, request: Any, /) -> Query: ...

    def answer(self, model: Any, queries: Sequence[Any], /) -> list[Json]: ...


class Route(NamedTuple):
    request: type[Request]
    answers: Answers


ROUTES = {
    "/forecast": Route(ForecastRequest, forecast),
    "/next-event": Route(NextEventRequest, next_event),
    "/anomalies": Route(AnomaliesRequest, anomalies),
}


class Engine:
    """Safe to share between threads. With no bundle, `name` is that of a forecaster that needs no training."""

    def __init__(self, name: str, bundle: Bundle | None = None, runtime: Runtime | None = None) -> None:
        self.name, self.bundle = name, bundle
        self.example: Json | None
        if bundle is None:
            self.family, self.runtime = name, Runtime()
            self.routes: tuple[str, ...] = ("/forecast",)
            self.model: Model = UNTRAINED[name]()
            made_of = build_id()  # its numbers follow the code
            if runtime is not None and runtime.pretrained is not None:
                self.forecaster.pretrained = model = Pretrained.named(runtime.pretrained, runtime)
                # So that a copy in another process has the same.
                self.runtime, made_of = replace(runtime, pretrained=model.pin.exact_name), made_of + model.pin.sha256
            self.version = hashlib.sha256(made_of.encode()).hexdigest()[:12]
            self.example = untrained_example(name)
            return
        self.family, self.runtime, self.version = bundle.manifest.family, runtime or Runtime(), bundle.version
        self.example = json.loads(bundle.files[EXAMPLE]) if EXAMPLE in bundle.files else None
        if self.family not in FAMILIES:
            raise BundleError(f"{name} is of family {quoted(self.family)}, which this release does not have")
        self.routes = FAMILIES[self.family].routes
        try:
            self.model = open_model(bundle, self.runtime)
        except (ValidationError, KeyError) as error:
            raise BundleError(f"the bundle {name} lacks settings or graphs that its family needs") from error

    @classmethod
    def open(cls, folder: Path, runtime: Runtime | None = None) -> Self:
        """The bundle in `folder`, or if there is none, the forecaster of that name."""
        if str(folder) in UNTRAINED and not is_bundle(folder):
            return cls(str(folder), None, runtime)
        engine = cls(folder.absolute().name, read_bundle(folder), runtime)
        if (wanted := engine.runtime.pretrained) is None:
            return engine
        if (own := engine.pretrained) is None:
            raise InputError(f"{quoted(engine.name)} has no pretrained model; train it with --pretrained to add one")
        if wanted not in (own.pin.name, own.pin.exact_name) and folder_named(wanted) != own.folder:
            trained = f"{quoted(engine.name)} was trained with {quoted(own.pin.exact_name, 200)}"
            raise InputError(f"{trained}, so --pretrained can only be a folder with the same files")
        return engine

    @property
    def manifest(self) -> Manifest:
        if self.bundle is None:
            raise InputError(f"{self.name} has no training, and this needs a trained model", "/model")
        return self.bundle.manifest

    @property
    def spec(self) -> Spec:
        return self.manifest.spec

    @property
    def forecaster(self) -> Forecaster:
        assert isinstance(self.model, Forecaster), "only a model that answers /forecast is one"
        return self.model

    @property
    def pretrained(self) -> Pretrained | None:
        return self.model.pretrained if isinstance(self.model, Forecaster) else None

    @cached_property
    def _without_pretrained(self) -> Model:
        """Scoring a series takes a forecast for every step, which would be far beyond the limits."""
        assert self.bundle is not None
        return open_model(without_pretrained(self.bundle), self.runtime)

    @property
    def can_fork(self) -> bool:
        """Neither a GPU's context nor a pool of threads survives a fork."""
        devices = {self._device, self.pretrained.device if self.pretrained else "cpu"}
        return devices == {"cpu"} and self.runtime.threads == 1

    @property
    def _device(self) -> str:
        return self.pretrained.device if self.bundle is None and self.pretrained else self.runtime.device_in_use

    def spec_for(self, request: Request) -> Spec:
        """What it was trained on, or else what the request implies."""
        return implied_spec(request) if self.bundle is None and isinstance(request, ForecastRequest) else self.spec

    @property
    def card(self) -> Json:
        """The model's entry in /models."""
        takes = untrained_card(self.forecaster.description) if self.bundle is None else described(self.spec)
        takes |= {"pretrained": self.pretrained.card} if self.pretrained else {}
        return self._identity | {"device": self._device, **takes, "routes": list(self.routes)}

    @property
    def details(self) -> Json:
        """The reply of /models/{name}."""
        card = self.card | {"components": self.model.components() if isinstance(self.model, Forecaster) else {}}
        if self.bundle is None:
            return card | {"validation": {}, "effects": []}
        return card | self.manifest.model_dump(mode="json", include={"validation", "effects"})

    @property
    def _identity(self) -> Json:
        return {"name": self.name, "version": self.version, "family": self.family}

    def stacking(self) -> Self:
        """The same model, several times quicker on many queries. A reply's last digits then depend on the others."""
        twin = copy.copy(self)
        if isinstance(self.model, Forecaster):
            twin.model = copy.copy(self.model)
            twin.model.stacks = True
        return twin

    def prepare(self, route: str, request: Request, spec: Spec | None = None) -> Query:
        """Check a request against the model. Every InputError is raised here, and none in `answer`."""
        if self.bundle is None and route not in self.routes:
            raise InputError(f"{self.name} answers only /forecast; {route} needs a trained model", "/model")
        spec = spec or self.spec_for(request)
        if isinstance(request, AnomaliesRequest):
            if request.series is not None:
                if not spec.variables:
                    raise InputError(f"{quoted(self.name)} was trained with no series, so cannot score one", "/series")
                return series_anomalies.prepare(spec, self.forecaster, request)
            for name in ("since", "planned_events", "covariates", "static"):
                if request.model_dump(include={name}, exclude_defaults=True):
                    raise InputError(f"`{name}` goes only with a `series`", f"/{name}")
        if route not in self.routes:
            can = " and ".join(self.routes)
            if spec.variables:
                can += ", and /anomalies if it is given a `series`"
            raise InputError(f"{quoted(self.name)} is a {self.family} model, which answers {can}", "/model")
        query = ROUTES[route].answers.prepare(spec, self.model, request)
        if self.bundle is None:
            query.drift.clear()  # there is no training range to drift from
        return query

    def answer(self, route: str, queries: Sequence[Query]) -> list[Json]:
        """Replies to prepared queries, computed as one batch."""
        answers: Answers = series_anomalies if route == "/anomalies" and self.spec.variables else ROUTES[route].answers
        model = self._without_pretrained if route == "/anomalies" and self.pretrained else self.model
        return [
            {"model": self._identity, "id": query.id, **body, "warnings": [dict(vars(note)) for note in query.notices]}
            for query, body in zip(queries, answers.answer(model, queries), strict=True)
        ]

    def totals(self, labels: Sequence[Json], by: Sequence[Sequence[str]]) -> "Totals":
        from eventcast.engine.totals.answer import Totals  # it brings more of SciPy than a forecast needs

        if "/forecast" not in self.routes:
            raise InputError(f"{quoted(self.name)} does not answer /forecast, so it has no totals", "/model")
        return Totals(self.stacking().forecaster, self._identity, labels, by)

    def ask(self, route: str, body: Mapping[str, object]) -> Json:
        """Validate, prepare and answer one body."""
        return self.answer(route, [self.prepare(route, parse_request(route, body, local=True))])[0]


def parse_request(route: str, body: Mapping[str, object], local: bool = False) -> Request:
    """A `local` body, made in this process, may hold more events than one that is sent."""
    kind = ROUTES[route].request
    try:
        return (LONG.get(kind, kind) if local else kind).model_validate(body)
    except ValidationError as error:
        first = field_errors(error)[0]
        raise InputError(f"{first['pointer']}: {first['detail']}", first["pointer"]) from None

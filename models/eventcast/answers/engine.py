"""A loaded bundle that answers request bodies. The service, the command line and `load` all go through it."""

import copy
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self

from pydantic import ValidationError

from eventcast.answers import anomalies, forecast, next_event, series_anomalies
from eventcast.answers.query import Query
from eventcast.answers.requests import AnomaliesRequest, ForecastRequest, NextEventRequest, Request, field_errors
from eventcast.arrays import Json
from eventcast.bundle.manifest import EXAMPLE, Bundle
from eventcast.bundle.store import read_bundle
from eventcast.errors import BundleError, InputError, quoted
from eventcast.families import FAMILIES
from eventcast.families.predictors import open_predictor, stacking
from eventcast.history.spec import Spec
from eventcast.runtime import Runtime


class Answers(Protocol):
    """A route's module. Each has its own kind of predictor, request and query."""

    def prepare(self, spec: Spec, predictor: Any, request: Any) -> Query: ...

    def answer(self, spec: Spec, predictor: Any, queries: Sequence[Any]) -> list[Json]: ...


class Route(NamedTuple):
    request: type[Request]
    answers: Answers


ROUTES = {
    "/forecast": Route(ForecastRequest, forecast),
    "/next-event": Route(NextEventRequest, next_event),
    "/anomalies": Route(AnomaliesRequest, anomalies),
}


class Engine:
    """Safe to share between threads."""

    def __init__(self, name: str, bundle: Bundle, runtime: Runtime | None = None) -> None:
        self.name, self.version = name, bundle.version
        self.manifest, self.spec = bundle.manifest, bundle.manifest.spec
        self.runtime = runtime or Runtime()
        self.example: Json | None = json.loads(bundle.files[EXAMPLE]) if EXAMPLE in bundle.files else None
        if (family := FAMILIES.get(self.manifest.family)) is None:
            raise BundleError(f"{name} is of family {quoted(self.manifest.family)}, which this release does not have")
        self.routes = family.routes
        try:
            self.predictor = open_predictor(bundle, self.runtime)
        except (ValidationError, KeyError) as error:
            raise BundleError(f"the bundle {name} lacks settings or graphs that its family needs") from error

    @classmethod
    def open(cls, folder: Path, runtime: Runtime | None = None) -> Self:
        return cls(folder.absolute().name, read_bundle(folder), runtime)

    @property
    def card(self) -> Json:
        """The model's entry in /models."""
        model = {"name": self.name, "version": self.version, "family": self.manifest.family}
        return model | {"device": self.runtime.device_in_use, **described(self.spec), "routes": list(self.routes)}

    @property
    def details(self) -> Json:
        """The reply of /models/{name}."""
        return self.card | self.manifest.model_dump(mode="json", include={"validation", "effects"})

    def stacking(self) -> Self:
        """The same model, several times quicker on many queries. A reply's last digits then depend on the others."""
        twin = copy.copy(self)
        twin.predictor = stacking(self.predictor)
        return twin

    def prepare(self, route: str, request: Request) -> Query:
        """Check a request against the model. Every InputError is raised here, and none in `answer`."""
        if isinstance(request, AnomaliesRequest):
            if request.series is not None:
                if not self.spec.variables:
                    raise InputError(f"{quoted(self.name)} was trained with no series, so cannot score one", "/series")
                return series_anomalies.prepare(self.spec, self.predictor, request)
            for name in ("since", "planned_events", "covariates", "static"):
                if request.model_dump(include={name}, exclude_defaults=True):
                    raise InputError(f"`{name}` goes only with a `series`", f"/{name}")
        if route not in self.routes:
            can = " and ".join(self.routes)
            if self.spec.variables:
                can += ", and /anomalies if it is given a `series`"
            raise InputError(f"{quoted(self.name)} is a {self.manifest.family} model, which answers {can}", "/model")
        return ROUTES[route].answers.prepare(self.spec, self.predictor, request)

    def answer(self, route: str, queries: Sequence[Query]) -> list[Json]:
        """Replies to prepared queries, computed as one batch."""
        model = {"name": self.name, "version": self.version, "family": self.manifest.family}
        answers: Answers = series_anomalies if route == "/anomalies" and self.spec.variables else ROUTES[route].answers
        bodies = answers.answer(self.spec, self.predictor, queries)
        return [
            {"model": dict(model), "id": query.id, **body, "warnings": [dict(vars(notice)) for notice in query.notices]}
            for query, body in zip(queries, bodies, strict=True)
        ]

    def ask(self, route: str, body: Mapping[str, object]) -> Json:
        """Validate, prepare and answer one body."""
        return self.answer(route, [self.prepare(route, parse_request(route, body))])[0]


def described(spec: Spec) -> Json:
    """The part of a card that tells what a model takes."""
    return {
        "description": spec.description,
        "step": spec.step,
        "context": spec.context,
        "horizon": spec.horizon,
        "timezone": spec.timezone,
        "numbered": spec.numbered,
        "variables": list(spec.variable_names),
        "covariates": list(spec.covariate_names),
        "past_covariates": list(spec.past_covariate_names),
        "static": list(spec.static_names),
        "categories": {name: list(column.categories) for name, column in spec.text_columns.items()},
        "cumulative": [variable.name for variable in spec.variables if variable.cumulative],
        "units": {column.name: column.unit for column in (*spec.variables, *spec.inputs) if column.unit},
        "event_types": list(spec.type_names),
        "planned_types": list(spec.planned_types),
        "lasting_types": list(spec.lasting_types),
        "holidays": spec.holidays.code if spec.holidays else None,
        "reading": copy.deepcopy(spec.reading),
    }


def parse_request(route: str, body: Mapping[str, object]) -> Request:
    try:
        return ROUTES[route].request.model_validate(body)
    except ValidationError as error:
        first = field_errors(error)[0]
        raise InputError(f"{first['pointer']}: {first['detail']}", first["pointer"]) from None

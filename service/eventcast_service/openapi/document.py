"""The OpenAPI document, with examples from the loaded models."""

from functools import cache

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from eventcast import __version__
from eventcast.arrays import Json
from eventcast.engine.engine import ROUTES, Engine
from eventcast.engine.requests import BatchRequest, TotalsRequest
from eventcast_service.compute.stages import BATCH_ROUTE, TOTALS_ROUTE
from eventcast_service.models.catalog import Catalog
from eventcast_service.models.examples import example_for
from eventcast_service.openapi.common import Health, ModelDetails, ModelList, Problem
from eventcast_service.openapi.forecasts import BatchResults, Forecast, Totals
from eventcast_service.openapi.next_events import Anomalies, NextEvent
from eventcast_service.openapi.watches import WatchList, WatchTable
from eventcast_service.problems import MEDIA_TYPE

REPLIES: dict[str, tuple[type[BaseModel], str]] = {
    "/forecast": (Forecast, "Forecast a series and its events"),
    BATCH_ROUTE: (BatchResults, "Several forecasts in one call"),
    TOTALS_ROUTE: (Totals, "Forecast sums over ids"),
    "/next-event": (NextEvent, "The type of the next event, by when it comes"),
    "/anomalies": (Anomalies, "Score each event, or each value of a series, by how strange it is"),
}
_REQUESTS: dict[str, type[BaseModel]] = {route: request for route, (request, _) in ROUTES.items()}
_OF_MANY: dict[str, type[BaseModel]] = {BATCH_ROUTE: BatchRequest, TOTALS_ROUTE: TotalsRequest}
_REQUESTS |= _OF_MANY
_PROBLEMS = {
    400: "The body is not JSON.",
    401: "The service has API keys, and the request has none of them.",
    404: "There is no such model or watch.",
    408: "The body came too slowly.",
    413: "The body is too large.",
    415: "The body is compressed.",
    422: "The request is not valid, or is beyond a limit.",
    503: "The service cannot take the request now, or cannot load its model. Wait for `Retry-After` seconds.",
}
_HEADERS = {
    "X-Request-ID": {"description": "The request's id in the logs.", "schema": {"type": "string"}},
    "X-Cache": {"description": "Whether the reply was reused.", "schema": {"enum": ["hit", "miss", "bypass"]}},
}
_INTRODUCTION = (
    "Probabilistic forecasts from measurements and an event log. `GET /models/{name}/example` gives a valid body for "
    "any loaded model. Times are ISO 8601 or Unix seconds. An unknown field is an error."
)


def openapi_document(models: Catalog, keyed: bool) -> Json:
    """Examples hold users' data: for a caller who may not see them, pass an empty catalog."""
    name = _parameter("name", "path", "A model's name, from /models.", list(_offered(models)))
    route = _parameter("route", "query", "The route that the body is for; by default the model's first.", list(ROUTES))
    whole = {"schema": {"type": "integer", "minimum": 0}}
    of_table = [
        _parameter("name", "path", "A watch's name, from /watches.", []),
        _parameter("limit", "query", "The most rows to give: by default 100, and up to 1,000.", []) | whole,
        _parameter("offset", "query", "How many rows to pass over first.", []) | whole,
        _parameter("id", "query", "Give only this id's row.", []),
    ]
    text = {"text/plain": {"schema": {"type": "string"}}}
    paths = {path: {"post": _post(path, models)} for path in REPLIES} | {
        "/models": _get("list_models", "The loaded models", _json(ModelList), [401]),
        "/models/{name}": _get("get_model", "One model, with its scores", _json(ModelDetails), [401, 404, 503], name),
        "/models/{name}/example": _get(
            "get_example", "A valid request body", _json(), [401, 404, 422, 503], name, route
        ),
        "/watches": _get("list_watches", "The watches, and how each last ran", _json(WatchList), [401]),
        "/watches/{name}": _get("get_watch", "A watch's ids, by risk", _json(WatchTable), [401, 404, 422], *of_table),
        "/healthz": _get("liveness", "Whether the process is alive", _json(Health), [503]),
        "/readyz": _get("readiness", "Whether it should be sent requests", _json(Health), [503]),
        "/metrics": _get("metrics", "Prometheus metrics", text, []),
    }
    info = {"title": "Eventcast", "version": __version__, "description": _INTRODUCTION}
    document: Json = {"openapi": "3.1.0", "info": info, "paths": paths, "components": {"schemas": _schemas()}}
    document["servers"] = [{"url": "."}]  # beside this document, under whatever prefix a proxy gives it
    if keyed:
        key = {"type": "http", "scheme": "bearer", "description": "One of the keys in EVENTCAST_API_KEYS."}
        document["components"]["securitySchemes"] = {"key": key}
        for operation in (operation for methods in paths.values() for operation in methods.values()):
            operation["security"] = [{"key": []}] if "401" in operation["responses"] else []
    return document


@cache
def _schemas() -> Json:
    shapes: list[type[BaseModel]] = [ModelList, ModelDetails, Health, WatchList, WatchTable, *_REQUESTS.values()]
    shapes += [reply for reply, _ in REPLIES.values()]
    _, found = models_json_schema([(shape, "validation") for shape in shapes], ref_template=_reference("{model}"))
    schemas: Json = found["$defs"]
    for kind in _OF_MANY.values():
        schemas[kind.__name__]["properties"]["requests"]["items"] = {"$ref": _reference("ForecastRequest")}
    return schemas


def _post(path: str, models: Catalog) -> Json:
    reply, summary = REPLIES[path]
    content = _json(_REQUESTS[path])
    if examples := _examples(path, models):
        content["application/json"]["examples"] = examples
    operation = _operation(path[1:].replace("/", "_").replace("-", "_"), summary, _json(reply), list(_PROBLEMS))
    return operation | {"tags": ["answers"], "requestBody": {"required": True, "content": content}}


def _examples(path: str, models: Catalog) -> Json:
    route = "/forecast" if path in _OF_MANY else path
    able = [engine for engine in _offered(models).values() if route in engine.routes]
    bodies = {each.name: example_for(each, route) for each in sorted(able, key=lambda e: e.name != models.default)}
    return {name: {"value": {"requests": [body]} if path in _OF_MANY else body} for name, body in bodies.items()}


def _offered(models: Catalog) -> dict[str, Engine]:
    return models.engines | {name: models.named(name) for name in models.offered}


def _get(name: str, summary: str, content: Json, problems: list[int], *parameters: Json) -> Json:
    tag = "watches" if "watch" in name else "models" if 401 in problems else "operations"
    return {"get": _operation(name, summary, content, problems) | {"tags": [tag], "parameters": parameters}}


def _operation(name: str, summary: str, content: Json, problems: list[int]) -> Json:
    failure = {MEDIA_TYPE: {"schema": {"$ref": _reference(Problem.__name__)}}}
    responses: Json = {"200": {"description": "Success.", "headers": _HEADERS, "content": content}}
    responses |= {str(status): {"description": _PROBLEMS[status], "content": failure} for status in problems}
    return {"operationId": name, "summary": summary, "responses": responses}


def _parameter(name: str, place: str, description: str, choices: list[str]) -> Json:
    schema: Json = {"type": "string"} | ({"enum": choices} if choices else {})
    return {"name": name, "in": place, "required": place == "path", "description": description, "schema": schema}


def _json(shape: type[BaseModel] | None = None) -> Json:
    return {"application/json": {"schema": {"$ref": _reference(shape.__name__)} if shape else {"type": "object"}}}


def _reference(name: str) -> str:
    return f"#/components/schemas/{name}"

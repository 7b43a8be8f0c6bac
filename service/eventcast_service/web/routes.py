"""The routes. Each parses, calls and returns; openapi/ describes them."""

import asyncio
import re
from dataclasses import dataclass

import orjson
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route
from starlette.types import Receive, Scope, Send

from eventcast.bundle.runtime import GpuLostError, gpu_lost
from eventcast.engine.engine import ROUTES
from eventcast.errors import listed, quoted
from eventcast_service.compute.stages import BATCH_ROUTE, TOTALS_ROUTE
from eventcast_service.models.catalog import Catalog
from eventcast_service.models.examples import example_for
from eventcast_service.problems import Problem, overloaded
from eventcast_service.service import Service, service_of

POST_ROUTES = (*ROUTES, BATCH_ROUTE, TOTALS_ROUTE)
USUAL_ROWS, MOST_ROWS = 100, 1_000  # of a watch's table in one reply


def json_response(content: object) -> Response:
    return Response(orjson.dumps(content), media_type="application/json")


@dataclass(frozen=True)
class Answer:
    """Plain ASGI, since Starlette's objects would be a good part of a cache hit. The gateway has read the body."""

    route: str

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        service: Service = scope["app"].state.service
        state, body = scope["state"], (await receive())["body"]
        directives = next((value.lower() for name, value in scope["headers"] if name == b"cache-control"), b"")
        bypass = b"no-store" in directives or b"no-cache" in directives or not service.caching
        state["cache"] = "bypass" if bypass else "miss"
        try:
            reply, reused = await service.answer(self.route, body, receive, bypass)
            state["model"] = reply.model
            if reused:
                state["cache"] = "hit"
            headers = [(b"content-length", b"%d" % len(reply.body)), (b"content-type", b"application/json")]
            await send({"type": "http.response.start", "status": 200, "headers": headers})
            await send({"type": "http.response.body", "body": reply.body})
        finally:
            service.metrics.cache[state["cache"]].inc()


async def list_models(request: Request) -> Response:
    registry = service_of(request).registry
    cards = [engine.card for engine in registry.models.engines.values()]
    choices = {"default": registry.models.default, "auto": "auto" in registry.models.offered}
    return json_response({"models": cards, **choices, "failing": registry.failing})


async def describe_model(request: Request) -> Response:
    engine = service_of(request).registry.models.named(request.path_params["name"])
    return json_response(engine.details)


async def model_example(request: Request) -> Response:
    engine = service_of(request).registry.models.named(request.path_params["name"])
    route = request.query_params.get("route", engine.routes[0])
    if route not in engine.routes:
        raise Problem(422, f"this model answers {' and '.join(engine.routes)}, not {quoted(route)}")
    return json_response(example_for(engine, route))


async def list_watches(request: Request) -> Response:
    board = service_of(request).board
    return json_response({"watches": await asyncio.to_thread(list, map(board.status, board.watches))})


async def watch_table(request: Request) -> Response:
    board, name = service_of(request).board, request.path_params["name"]
    if name not in board.watches:
        raise Problem(404, f"no watch {quoted(name)}; this service has {listed(list(board.watches))}")
    if unknown := sorted(request.query_params.keys() - {"offset", "limit", "id"}):
        raise Problem(422, f"there is no parameter {listed(unknown)}; this route takes `offset`, `limit` and `id`")
    offset, limit = _whole(request, "offset", 0, 999_999_999), _whole(request, "limit", USUAL_ROWS, MOST_ROWS)
    return json_response(await asyncio.to_thread(board.table, name, offset, limit, request.query_params.get("id")))


def _whole(request: Request, name: str, default: int, most: int) -> int:
    text = request.query_params.get(name, str(default))
    if not (re.fullmatch("[0-9]{1,9}", text) and int(text) <= most):
        raise Problem(422, f"`{name}` must be a whole number from 0 to {most:,}")
    return int(text)


async def description(request: Request) -> Response:
    from eventcast_service.openapi.document import openapi_document  # building its schemas would slow every start

    service = service_of(request)
    models = service.registry.models if request.state.authorized else Catalog()
    return json_response(openapi_document(models, keyed=bool(service.settings.api_keys)))


async def liveness(_: Request) -> Response:
    if gpu_lost.is_set():
        raise GpuLostError
    return json_response({"status": "ok"})


async def readiness(request: Request) -> Response:
    service = service_of(request)
    if service.draining:
        raise overloaded("this replica is shutting down")
    if not service.registry.models.engines:
        raise overloaded("no model is loaded")
    return await liveness(request)


async def metrics(request: Request) -> Response:
    text = await asyncio.to_thread(service_of(request).metrics.render)
    return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)


API_ROUTES = (
    *(Route(path, Answer(path), methods=["POST"]) for path in POST_ROUTES),
    Route("/models", list_models),
    Route("/models/{name}", describe_model),
    Route("/models/{name}/example", model_example),
    Route("/watches", list_watches),
    Route("/watches/{name}", watch_table),
    Route("/openapi.json", description),
    Route("/healthz", liveness),
    Route("/readyz", readiness),
    Route("/metrics", metrics),
)

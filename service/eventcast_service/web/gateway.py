"""What every request passes through: an id, the key check, the body limit, metrics and one log line."""

import logging
import random
import re
import time

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from eventcast_service.logs import request_id
from eventcast_service.problems import problem_from
from eventcast_service.service import Service
from eventcast_service.web.bodies import BodyReader
from eventcast_service.web.keys import PROBES, ApiKeys
from eventcast_service.web.routes import API_ROUTES

_SAFE_ID = re.compile(rb"[A-Za-z0-9._:=-]{1,128}")
# These skip the router and its middleware, which would be a good part of what a cache hit costs.
_DIRECT = {route.path: route.app for route in API_ROUTES if "POST" in (route.methods or ())}
log = logging.getLogger(__name__)


class Gateway:
    """Plain ASGI, for speed. A route may leave `model` and `cache` in `request.state` for the record."""

    def __init__(self, app: ASGIApp, service: Service) -> None:
        self._app, self._metrics = app, service.metrics
        self._keys, self._bodies = ApiKeys(service.settings.api_keys), BodyReader(service.settings)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        began, headers, status = time.perf_counter(), dict(scope["headers"]), 0
        given = headers.get(b"x-request-id", b"")
        identifier = given.decode() if _SAFE_ID.fullmatch(given) else f"{random.getrandbits(64):016x}"
        token = request_id.set(identifier)
        state = scope.setdefault("state", {})

        async def send_stamped(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                stamps = (b"x-request-id", identifier.encode()), (b"x-cache", state.get("cache", "bypass").encode())
                message["headers"] = [*message.get("headers", ()), *stamps]
            await send(message)

        busy = scope["path"] not in PROBES
        self._metrics.in_flight.inc(busy)
        try:
            state["authorized"] = self._keys.check(scope, headers)
            if scope["method"] == "POST":
                await self._bodies.call(_DIRECT.get(scope["path"], self._app), scope, receive, send_stamped, headers)
            else:
                await self._app(scope, receive, send_stamped)
        except Exception as error:
            problem = problem_from(error)
            if not status:
                await problem.response()(scope, receive, send_stamped)
        finally:
            self._metrics.in_flight.dec(busy)
            self._record(scope, status or 500, time.perf_counter() - began)
            request_id.reset(token)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        route, state = _route_label(scope), scope["state"]
        model = state.get("model", "")
        self._metrics.observe_request(route, status, model, seconds)
        fields = {"route": route, "status": status, "ms": round(1000 * seconds, 2)}
        fields |= {name: state[name] for name in ("model", "cache") if state.get(name)}
        log.log(logging.DEBUG if route in PROBES else logging.INFO, "request", extra={"fields": fields})


def _route_label(scope: Scope) -> str:
    """A route's template, never the path as sent. The API's routes are named even when refused before routing."""
    if scope["path"] in _DIRECT:
        return str(scope["path"])
    route = next((route for route in API_ROUTES if route.path_regex.match(scope["path"])), scope.get("route"))
    return "other" if route is None else str(route.path)

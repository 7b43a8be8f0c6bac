"""The ASGI application."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError
from fastapi.telemetry import TelemetryConfig
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp

from eventcast.errors import pointer_to
from eventcast.refusals import plain_words
from eventcast_service import page
from eventcast_service.problems import Problem, invalid_fields
from eventcast_service.service import Service
from eventcast_service.settings import Settings
from eventcast_service.watch.board import Board
from eventcast_service.web.gateway import Gateway
from eventcast_service.web.routes import API_ROUTES


class _App(FastAPI):
    def build_middleware_stack(self) -> ASGIApp:
        """From the gateway inwards. It answers every error and limits every body, which is all that the rest do."""
        layer: Any = super().build_middleware_stack()
        while not isinstance(layer, Gateway):
            layer = layer.app
        return layer


def create_app(settings: Settings, paths: Sequence[Path] = (), board: Board | None = None) -> FastAPI:
    """Loads and warms the bundles under `paths`, or the demo if there are none."""
    service = Service(settings, paths, board or Board())
    app = _App(
        routes=list(API_ROUTES),
        lifespan=lambda _: service.running(),
        exception_handlers={HTTPException: _routing_problem, RequestValidationError: _parameter_problem},
        openapi_url=None,  # the description and /docs are our own
        redirect_slashes=False,
        telemetry=_telemetry(),
    )
    app.state.service = service
    app.include_router(page.router)
    app.add_middleware(Gateway, service=service)
    return app


def _telemetry() -> TelemetryConfig:
    """FastAPI looks for an OpenTelemetry provider at every request, unless it is told that there will be none."""
    wanted = any(name.startswith(("OTEL_", "FASTAPI_OTEL_")) for name in os.environ)
    return {"tracing": wanted, "metrics": wanted, "logs": wanted}


async def _routing_problem(_: Request, error: HTTPException) -> Response:
    hints = {404: "there is no such route; /docs lists them", 405: "this route takes another method; see `Allow`"}
    return Problem(error.status_code, hints.get(error.status_code, error.detail), headers=error.headers).response()


async def _parameter_problem(_: Request, error: RequestValidationError) -> Response:
    errors = [{"pointer": pointer_to(*entry["loc"][1:]), "detail": plain_words(entry)} for entry in error.errors()[:20]]
    return invalid_fields(errors).response()

"""The ASGI application."""

from collections.abc import Sequence
from pathlib import Path

from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from eventcast.errors import pointer_to
from eventcast_service import page
from eventcast_service.problems import Problem, invalid_fields
from eventcast_service.service import Service
from eventcast_service.settings import Settings
from eventcast_service.web.gateway import Gateway
from eventcast_service.web.routes import API_ROUTES


def create_app(settings: Settings, paths: Sequence[Path] = ()) -> FastAPI:
    """Loads and warms the bundles under `paths`, or the demo if there are none."""
    service = Service(settings, paths)
    app = FastAPI(
        routes=list(API_ROUTES),
        lifespan=lambda _: service.running(),
        exception_handlers={HTTPException: _routing_problem, RequestValidationError: _parameter_problem},
        openapi_url=None,  # the description and /docs are our own
        redirect_slashes=False,
    )
    app.state.service = service
    app.include_router(page.router)
    app.add_middleware(Gateway, service=service)
    return app


async def _routing_problem(_: Request, error: HTTPException) -> Response:
    hints = {404: "there is no such route; /docs lists them", 405: "this route takes another method; see `Allow`"}
    return Problem(error.status_code, hints.get(error.status_code, error.detail), headers=error.headers).response()


async def _parameter_problem(_: Request, error: RequestValidationError) -> Response:
    errors = [{"pointer": pointer_to(*entry["loc"][1:]), "detail": entry["msg"]} for entry in error.errors()[:20]]
    return invalid_fields(errors).response()

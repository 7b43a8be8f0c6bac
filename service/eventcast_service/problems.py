"""Errors as RFC 9457 problem details."""

import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus

import orjson
from pydantic import ValidationError
from starlette.responses import Response

from eventcast.arrays import Json
from eventcast.bundle.runtime import GpuLostError
from eventcast.engine.requests import field_errors
from eventcast.errors import InputError

MEDIA_TYPE = "application/problem+json"
CALLER_GONE = 499  # as in nginx; only logs and metrics see it
log = logging.getLogger(__name__)


class Problem(Exception):
    def __init__(
        self,
        status: int,
        detail: str,
        pointer: str | None = None,
        *,
        errors: Sequence[Json] = (),
        headers: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(detail)
        self.status, self.detail, self.headers = status, detail, dict(headers or {})
        self.errors = list(errors) if pointer is None else [{"pointer": pointer, "detail": detail}]

    def body(self) -> bytes:
        title = "Client Closed Request" if self.status == CALLER_GONE else HTTPStatus(self.status).phrase
        body: Json = {"type": "about:blank", "title": title, "status": self.status, "detail": _encodable(self.detail)}
        if self.errors:
            body["errors"] = [{key: _encodable(text) for key, text in error.items()} for error in self.errors]
        return orjson.dumps(body)

    def response(self) -> Response:
        return Response(self.body(), self.status, self.headers, MEDIA_TYPE)


def overloaded(reason: str) -> Problem:
    return Problem(503, f"{reason}; try again in a second", headers={"Retry-After": "1"})


def caller_gone() -> Problem:
    return Problem(CALLER_GONE, "the caller closed the connection")


def invalid_fields(errors: Sequence[Json]) -> Problem:
    first = errors[0]
    return Problem(422, f"{first['pointer'] or 'the body'}: {first['detail']}", errors=errors)


def problem_from(error: BaseException) -> Problem:
    """What to tell the caller. Anything unforeseen is logged, and none of it is told."""
    try:
        return _translate(error)
    finally:
        # Its frames hold the parsed body in a cycle, which the collector could leave alone for hours.
        error.__traceback__ = error.__context__ = error.__cause__ = None


def _translate(error: BaseException) -> Problem:
    if isinstance(error, Problem):
        return error
    if isinstance(error, InputError):
        return Problem(422, str(error), error.pointer)
    if isinstance(error, ValidationError):
        return invalid_fields(field_errors(error))
    if isinstance(error, GpuLostError):
        return overloaded("this worker's GPU has failed")
    log.error("unexpected failure", exc_info=error)
    return Problem(500, "the service failed on this request; its log has the cause under the X-Request-ID")


def _encodable(text: str) -> str:
    """JSON can spell half a surrogate pair, which UTF-8 cannot."""
    return text.encode(errors="backslashreplace").decode()

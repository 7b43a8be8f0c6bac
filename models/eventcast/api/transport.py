"""HTTP with retries, and replies that are not answers turned into errors."""

import json
import random
import time
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any

import httpx

from eventcast.arrays import Json
from eventcast.errors import AuthenticationError, RefusedError, ServiceError, UnavailableError

# No route changes anything, so every request is safe to repeat.
RETRIED = (429, 502, 503, 504)
FIRST_WAIT = 0.5
LONGEST_WAIT = 60.0
_KINDS: dict[int, type[ServiceError]] = {
    **dict.fromkeys((400, 404, 413, 422), RefusedError),
    **dict.fromkeys((401, 403), AuthenticationError),
    **dict.fromkeys(RETRIED, UnavailableError),
}


def exchange(http: httpx.Client, path: str, body: Json | None, retries: int) -> Json:
    """GET `path`, or POST `body` to it."""
    # Not httpx's encoder, which raises on infinity: the service refuses it and names the field.
    content = None if body is None else json.dumps(body, separators=(",", ":"))
    attempt = 0
    while True:
        wait = min(FIRST_WAIT * 2 ** min(attempt, 10), LONGEST_WAIT) * random.uniform(0.5, 1)
        try:
            response = http.request("GET" if body is None else "POST", path, content=content)
        except httpx.RequestError as error:
            if attempt >= retries:
                address = http.base_url.copy_with(userinfo=b"")
                raise UnavailableError(f"no answer from {address}: {type(error).__name__}: {error}") from error
        else:
            if response.is_success and (reply := _json(response)) is not None:
                return reply
            asked = _retry_after(response)
            if response.status_code not in RETRIED or attempt >= retries or asked > LONGEST_WAIT:
                raise _failure(response)
            wait = max(wait, asked)
        time.sleep(wait)
        attempt += 1


def problem_error(problem: Json, status: int, request_id: str | None = None) -> ServiceError:
    """The error for an RFC 9457 problem."""
    message = str(problem.get("detail") or problem.get("title") or f"the service answered with status {status}")
    error = _KINDS.get(status, ServiceError)(message)
    error.status, error.request_id = status, request_id
    match problem.get("errors"):
        case [{"pointer": str(pointer), "detail": str(detail)}, *_] if isinstance(error, RefusedError):
            error.pointer = pointer
            error.args = (message if detail in message else f"{pointer}: {detail}",)
    return error


def _failure(response: httpx.Response) -> ServiceError:
    # Proxies and other sites answer in HTML.
    foreign = {"detail": f"{response.url.path} gave status {response.status_code} and no Eventcast reply"}
    return problem_error(_json(response) or foreign, response.status_code, response.headers.get("X-Request-ID"))


def _json(response: httpx.Response) -> Json | None:
    try:
        body: Any = response.json()
    except ValueError:
        return None
    return body if isinstance(body, dict) else None


def _retry_after(response: httpx.Response) -> float:
    """Seconds, whether the header gives those or a date."""
    text = response.headers.get("Retry-After", "").strip()
    if text.isdecimal():
        return float(text)
    try:
        moment = parsedate_to_datetime(text)
    except ValueError:
        return 0.0
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.now(UTC)).total_seconds()

"""Reading request bodies within limits on their size, their time and the memory that they hold together."""

import asyncio
from collections.abc import Mapping

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from eventcast_service.problems import Problem, caller_gone, overloaded
from eventcast_service.settings import Settings

# All large bodies together may hold this many times the limit for one.
FULL_BODIES = 4
# Smaller ones are always read, so that slow uploads cannot shut out ordinary requests.
SMALL_BYTES = 64 * 1024


class BodyReader:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._limit = settings, settings.max_body_bytes
        self._held = 0

    async def call(
        self, app: ASGIApp, scope: Scope, receive: Receive, send: Send, headers: Mapping[bytes, bytes]
    ) -> None:
        """With a `receive` that gives the whole body at once."""
        if headers.get(b"content-encoding", b"identity").lower() != b"identity":
            raise Problem(415, "compressed bodies are not accepted; send it with no Content-Encoding")
        if (declared := headers.get(b"content-length", b"")).isdigit():
            self._check_size(int(declared))
        body = await self._read(receive)
        pending: list[Message] = [{"type": "http.request", "body": body, "more_body": False}]

        async def replay() -> Message:
            return pending.pop() if pending else await receive()

        self._held += len(body)
        try:
            await app(scope, replay, send)
        finally:
            self._held -= len(body)

    async def _read(self, receive: Receive) -> bytes:
        body, more = bytearray(), True
        try:
            async with asyncio.timeout(self._settings.body_timeout_seconds):
                while more:
                    if (message := await receive())["type"] == "http.disconnect":
                        raise caller_gone()
                    chunk, more = message.get("body", b""), message.get("more_body", False)
                    body += chunk
                    self._held += len(chunk)
                    self._check_size(len(body))
                    if len(body) > SMALL_BYTES and self._held > FULL_BODIES * self._limit:
                        raise overloaded("too many large bodies are in hand")
        except TimeoutError:
            late = f"the body did not arrive within {self._settings.body_timeout_seconds:g} s"
            raise Problem(408, late, headers={"Connection": "close"}) from None
        finally:
            self._held -= len(body)
        return bytes(body)

    def _check_size(self, size: int) -> None:
        if size > self._limit:
            limit = f"the body is larger than {self._settings.max_body_mb:g} MB"
            raise Problem(413, f"{limit}; history older than the model's context can be left out")

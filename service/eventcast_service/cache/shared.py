"""The Redis cache, behind a circuit breaker. No failure of Redis reaches a request."""

import asyncio
import hashlib
import logging
from collections import Counter
from collections.abc import Awaitable
from typing import Any

from redis.asyncio import BlockingConnectionPool, Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from eventcast import limits
from eventcast.errors import InputError
from eventcast_service.metrics import Metrics

FAILURES_TO_OPEN = 3
PROBE_SECONDS = 1.0
CONNECT_SECONDS = 1.0
CONNECTIONS = 16
_PREFIX = "eventcast:"
_SEAL_LENGTH = 32
log = logging.getLogger(__name__)


class RedisCache:
    """Requests use it only while it is `up`. Once down, `probe` alone tries again, so no request pays to find out."""

    def __init__(self, url: str, ttl: float, timeout: float, metrics: Metrics) -> None:
        try:
            # One retry, for the pooled connection that a restarted Redis has closed. RESP2 suits every server.
            # Time-outs are ours: the client's use asyncio.wait_for, which in Python 3.11 can swallow a cancellation.
            pool = BlockingConnectionPool.from_url(
                url, max_connections=CONNECTIONS, retry=Retry(NoBackoff(), 1), protocol=2, socket_timeout=None
            )
            pool.make_connection()  # type: ignore[no-untyped-call]  # checks the URL's options
        except (ValueError, TypeError):
            raise InputError("EVENTCAST_REDIS_URL must look like redis://:PASSWORD@HOST:6379/0 or rediss://") from None
        self._redis = Redis.from_pool(pool)
        self._ttl_ms, self._timeout = int(ttl * 1000), timeout
        self._errors, self._gauge = metrics.redis_errors, metrics.redis_up()
        self._failures: Counter[str] = Counter()  # in a row, by command: a full Redis fails only its writes
        self.up: bool | None = None

    async def get(self, key: str) -> bytes | None:
        # GETRANGE, so that a huge foreign value is never read whole.
        last = _SEAL_LENGTH + limits.CACHED_REPLY_BYTES
        stored: bytes | None = await self._attempt("read", self._redis.getrange(_PREFIX + key, 0, last))
        if not stored:
            return None
        if stored[:_SEAL_LENGTH] == _seal(key, reply := stored[_SEAL_LENGTH:]):
            return reply
        self._errors.inc()
        return None

    async def put(self, key: str, reply: bytes) -> None:
        await self._attempt("write", self._redis.set(_PREFIX + key, _seal(key, reply) + reply, px=self._ttl_ms))

    async def probe(self) -> None:
        try:
            # The first write may have to connect; the second must be as quick as a request needs.
            for allowed in (max(self._timeout, CONNECT_SECONDS), *([] if self.up else [self._timeout])):
                async with asyncio.timeout(allowed):
                    await self._redis.set(_PREFIX + "probe", b"1", px=1000)
        except Exception as error:
            self._errors.inc()
            self._mark(error)
            # After a failover they still lead to the old primary, which stays up and refuses every write.
            await self._attempt("close", self._redis.connection_pool.disconnect())
        else:
            self._failures.clear()
            self._mark(None)

    async def watch(self) -> None:
        task = asyncio.current_task()
        while task and not task.cancelling():  # even if the client swallowed the cancellation
            await asyncio.sleep(PROBE_SECONDS)
            await self.probe()

    async def close(self) -> None:
        await self._attempt("close", self._redis.aclose())

    async def _attempt(self, kind: str, command: Awaitable[Any]) -> Any:
        try:
            async with asyncio.timeout(self._timeout):
                result = await command
        except Exception as error:  # not every error of redis-py is a RedisError
            self._errors.inc()
            self._failures[kind] += 1
            if self._failures[kind] >= FAILURES_TO_OPEN:
                self._mark(error)
            return None
        self._failures[kind] = 0
        return result

    def _mark(self, error: Exception | None) -> None:
        if (up := error is None) == self.up:
            return
        self.up = up
        self._gauge.set(up)
        if up:
            log.info("caching in Redis")
        else:  # only the type: the message can hold the address
            log.warning("Redis is unusable; caching in memory", extra={"fields": {"cause": type(error).__name__}})


def _seal(key: str, reply: bytes) -> bytes:
    """Tells a reply from rubbish, from a truncated one and from another key's."""
    return hashlib.sha256(key.encode() + reply).digest()

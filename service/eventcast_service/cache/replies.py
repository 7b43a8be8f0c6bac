"""The cache as requests see it: Redis while it works, and memory otherwise."""

import asyncio
import hashlib
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from eventcast import limits
from eventcast.build import build_id
from eventcast_service.cache.memory import MemoryCache
from eventcast_service.metrics import Metrics
from eventcast_service.settings import MEGABYTE, Settings


def cache_key(route: str, models: str, body: bytes) -> str:
    digest = hashlib.sha256(f"{build_id()}\0{route}\0{models}\0".encode())
    digest.update(body)
    return digest.hexdigest()


class ReplyCache:
    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        self._memory = MemoryCache(int(settings.cache_mb * MEGABYTE), settings.cache_ttl_seconds)
        build_id()  # now, before an upgrade can change the files under a running process
        self._redis = None
        if settings.redis_url is not None:
            from eventcast_service.cache.shared import RedisCache  # slow to import

            url = settings.redis_url.get_secret_value()
            self._redis = RedisCache(url, settings.cache_ttl_seconds, settings.redis_timeout_seconds, metrics)

    async def get(self, key: str) -> bytes | None:
        return await self._redis.get(key) if self._redis and self._redis.up else self._memory.get(key)

    async def put(self, key: str, reply: bytes) -> None:
        if len(reply) > limits.CACHED_REPLY_BYTES:
            return
        if self._redis and self._redis.up:
            await self._redis.put(key, reply)
        else:
            self._memory.put(key, reply)

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        if self._redis is None:
            yield
            return
        await self._redis.probe()
        watching = asyncio.create_task(self._redis.watch())
        try:
            yield
        finally:
            watching.cancel()
            await asyncio.wait([watching])
            await self._redis.close()

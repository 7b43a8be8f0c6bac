"""The parts of one worker, joined."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path
from typing import TypeVar

from starlette.requests import Request
from starlette.types import Receive

from eventcast.bundle.runtime import Runtime
from eventcast.engine.engine import Engine
from eventcast_service.cache.flights import Flights
from eventcast_service.cache.replies import ReplyCache, cache_key
from eventcast_service.compute.scheduler import Scheduler
from eventcast_service.compute.stages import BATCH_ROUTE, TOTALS_ROUTE, Call, Reply
from eventcast_service.decoding import peek_model
from eventcast_service.live.monitor import AccuracyMonitor
from eventcast_service.metrics import Metrics
from eventcast_service.models.catalog import identity_of
from eventcast_service.models.registry import Registry
from eventcast_service.problems import caller_gone
from eventcast_service.settings import Settings
from eventcast_service.watch import gauges
from eventcast_service.watch.board import Board

Result = TypeVar("Result")


class Service:
    def __init__(self, settings: Settings, paths: Sequence[Path], board: Board) -> None:
        self.settings, self.board, self.metrics = settings, board, Metrics(partial(gauges.families, board))
        self.caching = settings.cache_mb > 0 or settings.redis_url is not None
        self._cache = ReplyCache(settings, self.metrics)
        self._flights: Flights[Reply] = Flights()
        self.accuracy = AccuracyMonitor(settings.live_share, self.metrics)
        self._scheduler = Scheduler(settings, self.metrics, self.accuracy.offer)
        default = settings.default_model
        if not paths:
            from eventcast import demo

            paths, default = list(demo.BUNDLES.values()), default or demo.DEFAULT
        runtime = Runtime(settings.device, settings.threads, settings.pretrained)
        self.registry = Registry(paths, runtime, default, settings.auto, self.metrics)
        self.draining = False
        self.metrics.workers.set(1)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        with self._scheduler.running():
            async with self._cache.connected():
                chores = [asyncio.create_task(_every(1, self.metrics.observe_memory))]
                chores.append(asyncio.create_task(self.accuracy.run(self._scheduler)))
                if self.settings.reload_seconds:
                    chores.append(asyncio.create_task(_every(self.settings.reload_seconds, self.registry.refresh)))
                try:
                    yield
                finally:
                    for chore in chores:
                        chore.cancel()

    async def answer(self, route: str, body: bytes, receive: Receive, bypass: bool) -> tuple[Reply, bool]:
        """The reply, and whether it was computed for another request."""
        call = Call(route, body, self.registry.models)
        if bypass:
            return await _while_connected(receive, self._scheduler.answer(call)), False
        began = time.perf_counter()
        engine = _addressee(call)
        key = cache_key(route, identity_of(engine) if engine else call.models.identity, call.body)
        cached = await self._cache.get(key)
        self.metrics.stages["cache"].observe(time.perf_counter() - began)
        if cached is not None:
            return Reply(cached, engine.name if engine else ""), True
        return await _while_connected(receive, self._flights.share(key, partial(self._compute, call, key)))

    async def run(self, request: Request, action: Callable[[], Result]) -> Result:
        """Any blocking work, under the same admission as forecasts. Read the request's body first."""
        return await _while_connected(request.receive, self._scheduler.run(action))

    async def _compute(self, call: Call, key: str) -> Reply:
        reply = await self._scheduler.answer(call)
        if reply.cacheable:
            await self._cache.put(key, reply.body)
        return reply


def service_of(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


def _addressee(call: Call) -> Engine | None:
    """The one model that a reply can depend on. With None, the cache key must cover them all."""
    if call.route in (BATCH_ROUTE, TOTALS_ROUTE):
        return None
    try:
        name = peek_model(call.body)
    except ValueError:
        return None
    return call.models.default_for(call.route) if name is None else call.models.find(name)


async def _while_connected(receive: Receive, work: Awaitable[Result]) -> Result:
    """Cancel the work if the caller hangs up."""
    task = asyncio.current_task()
    assert task is not None

    async def watch() -> None:
        while (await receive())["type"] != "http.disconnect":
            pass
        task.cancel()

    watcher = asyncio.create_task(watch())
    try:
        return await work
    except asyncio.CancelledError:
        if watcher.done() and not task.uncancel():
            raise caller_gone() from None
        raise
    finally:
        watcher.cancel()


async def _every(seconds: float, chore: Callable[[], None]) -> None:
    while True:
        await asyncio.to_thread(chore)
        await asyncio.sleep(seconds)

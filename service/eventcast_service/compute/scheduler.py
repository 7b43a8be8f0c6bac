"""Admission, and the choice of lane. Ordinary requests have a lane of their own, so they never wait behind big ones."""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import TypeVar

from eventcast import limits
from eventcast.engine.engine import Engine
from eventcast.engine.query import Query
from eventcast_service.compute.lane import Lane
from eventcast_service.compute.stages import BATCH_ROUTE, LIGHT_WORK, TOTALS_ROUTE, Call, Reply, Stages, Task
from eventcast_service.memory import Trimmer
from eventcast_service.metrics import Metrics
from eventcast_service.problems import overloaded, problem_from
from eventcast_service.settings import Settings

SMALL_BODY_BYTES, LIGHT_BODY_BYTES = 32 * 1024, 256 * 1024
Result = TypeVar("Result")


class Scheduler:
    def __init__(self, settings: Settings, metrics: Metrics, on_answered: Callable[[Engine, Query], None]) -> None:
        self._settings, self._depth_gauge = settings, metrics.queue_depth
        self._stages = Stages(metrics, on_answered, settings.inline_ms / 1000)
        self._waits = metrics.stages["queue"]
        self._light = Lane("light", settings.batch_size, settings.queue_timeout_seconds, metrics)
        self._heavy = Lane(
            "heavy", settings.batch_size, settings.queue_timeout_seconds, metrics, Trimmer().trim_if_grown
        )
        self._depth = 0
        self._emptied = asyncio.Event()
        metrics.queue_capacity.set(settings.queue_size)

    @contextmanager
    def running(self) -> Iterator[None]:
        with self._light, self._heavy:
            yield

    async def answer(self, call: Call) -> Reply:
        with self._admitted():
            if call.route == BATCH_ROUTE:
                return await self._answer_batch(call)
            if call.route == TOTALS_ROUTE:
                return await self._alone(partial(self._stages.answer_totals, call))
            if len(call.body) > LIGHT_BODY_BYTES:
                # Parsed, a body takes many times its size, so it goes from bytes to reply without a second wait.
                return await self._alone(partial(self._stages.answer_whole, call))
            if self._settings.inline_ms and len(call.body) <= SMALL_BODY_BYTES and await self._has_no_company():
                return await self._answer_at_once(call)
            result: Reply | Task = await self._light.run(self._stages.answer_light, call)
            return result if isinstance(result, Reply) else await self._finish(result)

    async def run(self, action: Callable[[], Result]) -> Result:
        with self._admitted():
            return await self._alone(action)

    async def lull(self, seconds: float) -> bool:
        """Whether the queue is empty, once it has just emptied or the time is up. A lull is longest at its start."""
        self._emptied.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._emptied.wait()
        return self._depth == 0

    async def run_aside(self, action: Callable[[], None]) -> None:
        """The service's own work, which takes no place in the queue and holds up no ordinary request."""
        await self._heavy.run(_call, action, limits.WORK_AT_ONCE, timed=False)

    async def _has_no_company(self) -> bool:
        await asyncio.sleep(0)  # requests that arrived together are admitted first, and so share a batch
        return self._depth == 1

    async def _answer_at_once(self, call: Call) -> Reply:
        """On the event loop, if it is known to be quick: waking a lane and being woken would add a tenth."""
        task = self._stages.read(call)
        if self._stages.is_quick(task):
            self._waits.observe(0)
            return self._stages.infer([task])[0]
        lane = self._light if task.cost.work <= LIGHT_WORK else self._heavy
        return await lane.run(self._stages.answer, task, task.cost.work)

    async def _answer_batch(self, call: Call) -> Reply:
        """A few entries at a time, so that other requests get their turns in between."""
        entries = await self._alone(partial(self._stages.read_batch, call))
        parts, cacheable = [], True
        for start in range(0, len(entries), self._settings.batch_size):
            chunk = entries[start : start + self._settings.batch_size]
            for result in await asyncio.gather(*map(self._finish, chunk), return_exceptions=True):
                if isinstance(result, Reply):
                    parts.append(result.body)
                    continue
                problem = problem_from(result)
                parts.append(problem.body())
                cacheable &= problem.status < 500
        return Reply(b'{"results":[' + b",".join(parts) + b"]}", cacheable=cacheable)

    async def _finish(self, entry: Task | Exception) -> Reply:
        if isinstance(entry, Exception):
            raise entry
        return await self._heavy.run(self._stages.answer, entry, entry.cost.work)

    async def _alone(self, action: Callable[[], Result]) -> Result:
        return await self._heavy.run(_call, action, limits.WORK_AT_ONCE)

    @contextmanager
    def _admitted(self) -> Iterator[None]:
        if self._depth >= self._settings.queue_size:
            raise overloaded(f"{self._depth} requests are already waiting")
        self._depth += 1
        try:
            with self._depth_gauge.track_inprogress():
                yield
        finally:
            self._depth -= 1
            if not self._depth:
                self._emptied.set()


def _call(actions: Sequence[Callable[[], Result]]) -> list[Result]:
    (action,) = actions
    return [action()]

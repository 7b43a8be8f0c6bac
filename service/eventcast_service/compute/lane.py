"""A thread that takes jobs in order, and in batches when they pile up."""

import asyncio
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from eventcast import limits
from eventcast.checkpoint import on_checkpoint
from eventcast_service.metrics import Metrics
from eventcast_service.problems import caller_gone, overloaded

MOST_PAUSED = 3  # long jobs that have let another go first, and hold their memory meanwhile
Item = TypeVar("Item")
Result = TypeVar("Result")
# Gives a result or an exception for each item, in order.
Handler = Callable[[Sequence[Item]], Sequence[Result | Exception]]


@dataclass(eq=False)
class _Job:
    handler: Handler[Any, Any]
    item: object
    work: int
    future: asyncio.Future[Any]
    queued: float | None  # None for work that is no request


class Lane:
    """It never waits for a batch to fill: a batch is whatever arrived while the last one ran."""

    def __init__(
        self,
        name: str,
        batch_size: int,
        timeout: float,
        metrics: Metrics,
        after_batch: Callable[[], None] | None = None,
    ) -> None:
        self._after_batch = after_batch
        self._batch_size, self._timeout, self._waits = batch_size, timeout, metrics.stages["queue"]
        self._jobs: deque[_Job] = deque()
        self._changed = threading.Condition()
        self._open, self._paused = True, 0
        self._thread = threading.Thread(target=self._serve, name=name, daemon=True)

    def __enter__(self) -> None:
        self._thread.start()

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._open = False
            self._changed.notify()
        self._thread.join()

    async def run(self, handler: Handler[Item, Result], item: Item, work: int = 0, timed: bool = True) -> Result:
        """Cancelling drops the job, or stops it at its next checkpoint. Waiting too long drops it with a 503."""
        loop = asyncio.get_running_loop()
        job = _Job(handler, item, work, loop.create_future(), time.perf_counter() if timed else None)
        with self._changed:
            self._jobs.append(job)
            self._changed.notify()
        timer = loop.call_later(self._timeout, self._expire, job)
        try:
            result: Result | Exception = await job.future
        except asyncio.CancelledError:
            self._withdraw(job)
            raise
        finally:
            timer.cancel()
        if isinstance(result, Exception):
            raise result
        return result

    def _expire(self, job: _Job) -> None:
        if self._withdraw(job):
            _deliver([job], [overloaded(f"the request waited {self._timeout:g} s for its turn")])

    def _withdraw(self, job: _Job) -> bool:
        with self._changed, suppress(ValueError):
            self._jobs.remove(job)
            return True
        return False

    def _serve(self) -> None:
        while self._open:
            self._turn(wait=True)

    def _turn(self, wait: bool) -> None:
        self._work(self._take(wait))
        if self._after_batch:
            self._after_batch()

    def _checkpoint(self, batch: list[_Job], holds_little: bool) -> None:
        if all(job.future.cancelled() for job in batch):
            raise caller_gone()
        if holds_little and self._jobs and self._paused < MOST_PAUSED:
            self._paused += 1
            try:
                self._turn(wait=False)
            finally:
                self._paused -= 1

    def _take(self, wait: bool) -> list[_Job]:
        batch: list[_Job] = []
        with self._changed:
            self._changed.wait_for(lambda: self._jobs or not self._open or not wait)
            while self._jobs and (not batch or self._fits(batch, self._jobs[0])):
                batch.append(self._jobs.popleft())
        return batch

    def _fits(self, batch: list[_Job], job: _Job) -> bool:
        work = job.work + sum(mate.work for mate in batch)
        return len(batch) < self._batch_size and job.handler == batch[0].handler and work <= limits.WORK_AT_ONCE

    def _work(self, batch: list[_Job]) -> None:
        if not batch:
            return
        for job in batch:
            if job.queued is not None:
                self._waits.observe(time.perf_counter() - job.queued)
        outer = on_checkpoint.set(partial(self._checkpoint, batch))
        try:
            results = batch[0].handler([job.item for job in batch])
        except Exception as error:
            _drop_locals(error)
            results = [error] * len(batch)
        finally:
            on_checkpoint.reset(outer)
        batch[0].future.get_loop().call_soon_threadsafe(_deliver, batch, results)


def _drop_locals(error: BaseException | None) -> None:
    """A refused upload's tables would otherwise outlive the batch, and the trimming of memory after it."""
    while error is not None:
        traceback.clear_frames(error.__traceback__)
        error = error.__context__


def _deliver(batch: Sequence[_Job], results: Sequence[object]) -> None:
    for job, result in zip(batch, results, strict=True):
        if not job.future.done():
            job.future.set_result(result)

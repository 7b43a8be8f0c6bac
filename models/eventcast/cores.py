"""Work on several cores. Workers are forked, so they share the model and the data."""

import gc
import math
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any, TypeVar

from eventcast.errors import EventcastError

Item = TypeVar("Item")
Result = TypeVar("Result")
Send = Callable[[Any], None]  # hands a message to the parent

STOP_SECONDS = 10  # for a task to write its checkpoint
_CGROUP = Path("/sys/fs/cgroup")
_CPU_QUOTAS = (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"])  # in cgroup v2, and in v1


def usable_cores() -> int:
    """Forking is safe on Linux only. OMP_NUM_THREADS is the usual way to hold a job to fewer cores."""
    if not _can_fork():
        return 1
    cores = len(os.sched_getaffinity(0))
    for names in _CPU_QUOTAS:
        with suppress(OSError, ValueError):  # with no quota, v2 has "max" and v1 has -1
            quota, period = map(int, " ".join((_CGROUP / name).read_text() for name in names).split())
            cores = min(cores, math.ceil(quota / period)) if quota > 0 else cores
    with suppress(ValueError):
        cores = min(cores, int(os.environ.get("OMP_NUM_THREADS", "")))
    return max(cores, 1)


def map_on_cores(
    work: Callable[[Item], Result], items: Sequence[Item], workers: int | None = None
) -> Generator[Result, None, None]:
    """The results in order. A worker waits until its last one is taken, so they never pile up. Close it when done.

    By default every core is used, unless the program has threads at work: a lock that one holds at the fork would
    stay locked in the worker.
    """
    if workers is None:
        workers = 1 if _has_working_threads() else usable_cores()
    workers = min(workers, len(items))
    if workers <= 1 or not _can_fork():
        yield from map(work, items)
        return

    def work_through(own: Sequence[Item], send: Send) -> None:
        for item in own:
            send(work(item))

    started: list[_Worker] = []
    try:
        for first in range(workers):
            started.append(_Worker(partial(work_through, items[first::workers]), started))
        for index in range(len(items)):
            yield started[index % workers].receive()[1]
    finally:
        for worker in started:
            worker.stop(0)


def run_all(tasks: Sequence[Callable[[Send], Result]], workers: int, receive: Send) -> list[Result]:
    """The results, in order, of tasks that each get a process. They start in order too, so put the longest first."""
    if workers == 1 or len(tasks) == 1:
        return [task(receive) for task in tasks]
    waiting = list(enumerate(tasks))
    running: dict[_Worker, int] = {}
    results: dict[int, Result] = {}
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                index, task = waiting.pop(0)
                running[_Worker(task, running)] = index
            ready = wait([worker.pipe for worker in running])
            for worker in [worker for worker in running if worker.pipe in ready]:
                is_result, content = worker.receive()
                if is_result:
                    results[running.pop(worker)] = content
                    worker.stop(0)
                else:
                    receive(content)
    finally:
        for worker in running:
            worker.stop(STOP_SECONDS)
    return [results[index] for index in range(len(tasks))]


@contextmanager
def uncollected() -> Iterator[None]:
    """For making many objects that stay: the collector would spend a tenth of the time going over them again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _can_fork() -> bool:
    return sys.platform == "linux" and not multiprocessing.current_process().daemon


def _has_working_threads() -> bool:
    """Daemons, such as a notebook's, are taken to be busy with other things."""
    others = [thread for thread in threading.enumerate() if thread is not threading.current_thread()]
    return any(not thread.daemon for thread in others)


class _Worker:
    """A forked process that runs one task, and sends back its messages and then its result."""

    def __init__(self, task: Callable[[Send], object], others: Iterable["_Worker"]) -> None:
        self.pipe, writing = multiprocessing.Pipe(duplex=False)
        arguments = (task, writing, [self.pipe, *(other.pipe for other in others)])
        self._process = multiprocessing.get_context("fork").Process(target=_work, args=arguments, daemon=True)
        with writing, warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of idle threads
            self._process.start()

    def receive(self) -> tuple[bool, Any]:
        """Whether it is the result, and what came. The task's error is raised here."""
        try:
            kind, content = pickle.loads(self.pipe.recv_bytes())
        except (EOFError, OSError):
            remedy = "OMP_NUM_THREADS=1 keeps the work in one process"
            raise EventcastError(f"a worker was killed, perhaps for lack of memory; {remedy}") from None
        if kind == "error":
            raise content
        return kind == "result", content

    def stop(self, seconds: float) -> None:
        self.pipe.close()
        if seconds:
            self._process.terminate()
            self._process.join(seconds)
        self._process.kill()
        self._process.join()


def _work(task: Callable[[Send], object], pipe: Connection, parents_pipes: list[Connection]) -> None:
    gc.freeze()  # a collection would write to every object, and so copy the memory that is shared
    for other in parents_pipes:
        other.close()  # so that sending fails if the parent is killed
    # Ctrl-C reaches every process. The parent passes it on once, so that it cannot interrupt a checkpoint.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    def send(kind: str, content: object) -> None:
        pipe.send_bytes(pickle.dumps((kind, content)))  # `send` would put tensors in shared memory

    with suppress(BrokenPipeError, KeyboardInterrupt):
        try:
            send("result", task(partial(send, "message")))
        except BaseException as error:
            error.add_note(f"In a worker:\n{traceback.format_exc()}")
            send("error", error)
    os._exit(0)  # skips the parent's buffers and exit handlers

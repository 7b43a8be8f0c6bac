"""One function over many inputs, on several cores. Workers are forked, so they share the model and the data."""

import gc
import math
import multiprocessing
import os
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any, TypeVar

from eventcast.errors import EventcastError

Item = TypeVar("Item")
Result = TypeVar("Result")
_CPU_QUOTA = Path("/sys/fs/cgroup/cpu.max")


def usable_cores() -> int:
    """Forking is safe on Linux only. OMP_NUM_THREADS is the usual way to hold a job to fewer cores."""
    if not _can_fork():
        return 1
    cores = len(os.sched_getaffinity(0))
    with suppress(OSError, ValueError):
        quota, period = _CPU_QUOTA.read_text().split()
        cores = min(cores, math.ceil(int(quota) / int(period)))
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
    pipes: list[Connection] = []
    processes: list[BaseProcess] = []
    try:
        for first in range(workers):
            reading, writing = multiprocessing.Pipe(duplex=False)
            pipes.append(reading)
            with writing:
                processes.append(_forked(work, items[first::workers], writing, pipes))
        for index in range(len(items)):
            yield _received(pipes[index % workers])
    finally:
        for pipe in pipes:
            pipe.close()
        for process in processes:
            process.kill()
            process.join()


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


def _forked(
    work: Callable[[Item], object], items: Sequence[Item], pipe: Connection, parents_pipes: list[Connection]
) -> BaseProcess:
    def serve() -> None:
        gc.freeze()  # a collection would write to every object, and so copy the memory that is shared
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent stops its workers
        for other in parents_pipes:
            other.close()  # so that sending fails if the parent is killed
        try:
            for item in items:
                pipe.send((work(item), None))
        except Exception as error:
            error.add_note(f"In a worker:\n{traceback.format_exc()}")
            pipe.send((None, error))
        finally:
            os._exit(0)  # skips the parent's buffers and exit handlers

    process = multiprocessing.get_context("fork").Process(target=serve, daemon=True)
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of forking beside idle threads
        process.start()
    return process


def _received(pipe: Connection) -> Any:
    try:
        result, error = pipe.recv()
    except (EOFError, OSError):
        remedy = "OMP_NUM_THREADS=1 keeps the work in one process"
        raise EventcastError(f"a worker was killed, perhaps for lack of memory; {remedy}") from None
    if error is not None:
        raise error
    return result

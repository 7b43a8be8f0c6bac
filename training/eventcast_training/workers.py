"""Independent tasks on several cores. Workers are forked, so they share the data and start at once."""

import multiprocessing
import os
import pickle
import signal
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any, TypeVar, cast

import torch

from eventcast.errors import EventcastError

T = TypeVar("T")
Item = TypeVar("Item")
Send = Callable[[Any], None]  # hands a message to the parent's `receive`

STOP_SECONDS = 10  # for a worker to write its checkpoint


def on_threads(function: Callable[[Item], T], items: Iterable[Item], count: int) -> list[T]:
    """Returns only when the system's threads have gone.

    One that Python has joined may still be freeing MKL's buffers under a lock, which a fork would copy as locked.
    """
    started: list[Path] = []

    def start() -> None:
        torch.set_num_threads(1)
        started.append(Path(f"/proc/self/task/{threading.get_native_id()}"))

    threads = ThreadPoolExecutor(count, initializer=start)
    try:
        return list(threads.map(function, items))
    finally:
        threads.shutdown(cancel_futures=True)
        while any(thread.exists() for thread in started):
            time.sleep(0.001)


def run_all(tasks: Sequence[Callable[[Send], T]], workers: int, receive: Send) -> list[T]:
    """The tasks' results in order. They start in order too, so put the longest first."""
    if workers == 1 or len(tasks) == 1:
        return [task(receive) for task in tasks]
    waiting = list(enumerate(tasks))
    running: dict[Connection, tuple[int, BaseProcess]] = {}
    results: dict[int, T] = {}
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                index, task = waiting.pop(0)
                pipe, process = _start(task, list(running))
                running[pipe] = index, process
            for pipe in cast(list[Connection], wait(list(running))):
                kind, content = _read(pipe)
                if kind == "message":
                    receive(content)
                elif kind == "error":
                    raise content
                else:
                    index, process = running.pop(pipe)
                    results[index] = content
                    pipe.close()
                    process.join()
    finally:
        for pipe, (_, process) in running.items():
            pipe.close()
            _stop(process)
    return [results[index] for index in range(len(tasks))]


def _start(task: Callable[[Send], Any], other_pipes: list[Connection]) -> tuple[Connection, BaseProcess]:
    reading, writing = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.get_context("fork").Process(target=_work, args=(task, writing, [reading, *other_pipes]))
    with warnings.catch_warnings():
        # Python warns of forking beside threads. The only one draws progress, whose locks a worker never takes.
        warnings.simplefilter("ignore", DeprecationWarning)
        process.start()
    writing.close()
    return reading, process


def _work(task: Callable[[Send], Any], pipe: Connection, parents_pipes: list[Connection]) -> None:
    for other in parents_pipes:
        other.close()  # so that the next message fails if the parent is killed
    # Ctrl-C reaches every process. The parent passes it on once, so that it cannot interrupt a checkpoint.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    def send(kind: str, content: Any) -> None:
        pipe.send_bytes(pickle.dumps((kind, content)))

    with suppress(BrokenPipeError, KeyboardInterrupt):
        try:
            send("result", task(lambda message: send("message", message)))
        except BaseException as error:
            error.add_note(f"In a worker:\n{traceback.format_exc()}")
            send("error", error)
    os._exit(0)  # skips the parent's buffers and exit handlers


def _read(pipe: Connection) -> tuple[str, Any]:
    try:
        kind, content = pickle.loads(pipe.recv_bytes())
    except EOFError:
        raise EventcastError(
            "a training process was killed, perhaps for lack of memory; OMP_NUM_THREADS=1 trains in one process"
        ) from None
    return kind, content


def _stop(process: BaseProcess) -> None:
    process.terminate()
    process.join(STOP_SECONDS)
    process.kill()

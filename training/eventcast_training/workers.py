"""Threads for work on large arrays, in a process that will fork afterwards."""

import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

import torch

T = TypeVar("T")
Item = TypeVar("Item")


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

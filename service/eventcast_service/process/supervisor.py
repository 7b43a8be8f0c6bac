"""Several workers on one port.

The supervisor accepts each connection and hands it to the worker with the fewest. Left to the kernel, keep-alive
connections pile up on whichever worker wakes first, and the others idle.
"""

import logging
import multiprocessing
import os
import signal
import socket
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from types import FrameType

from prometheus_client.multiprocess import mark_process_dead

from eventcast.errors import EventcastError
from eventcast_service.process.channel import CLOSED, CONNECTION, FAILED, READY, run_child
from eventcast_service.settings import Settings

TICK_SECONDS = 0.1
RESTART_SECONDS = 1.0
log = logging.getLogger(__name__)


@dataclass(eq=False)
class _Child:
    process: BaseProcess
    channel: socket.socket
    ready: bool = False
    connections: int = 0
    last_served: float = 0.0
    failure: bytes = b""


class Supervisor:
    def __init__(self, settings: Settings, paths: Sequence[Path], listener: socket.socket) -> None:
        if not hasattr(socket, "send_fds"):
            raise EventcastError("this system cannot share a port between workers; run one worker on each port")
        self._settings, self._paths, self._listener = settings, paths, listener
        self._children: list[_Child] = []
        self._started = False
        self._next_start = 0.0
        self._stop_at: float | None = None

    def run(self, on_ready: Callable[[], None]) -> None:
        self._listener.setblocking(False)
        for stop in (signal.SIGTERM, signal.SIGINT):
            signal.signal(stop, self._stop)
        with tempfile.TemporaryDirectory(prefix="eventcast-metrics-") as folder:
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder  # workers inherit it before they import the client
            try:
                while self._stop_at is None or time.monotonic() < self._stop_at:
                    self._replenish()
                    self._attend()
                    if not self._started and sum(child.ready for child in self._children) == self._settings.workers:
                        self._started = True
                        on_ready()
                self._accept()
            finally:
                self._listener.close()
                self._dismiss()

    def _stop(self, sig: int, _: FrameType | None) -> None:
        """Connections are still handed out while the workers drain."""
        self._stop_at = time.monotonic() + (self._settings.drain_seconds if sig == signal.SIGTERM else 0)
        for child in self._children:
            if sig == signal.SIGTERM:
                child.process.terminate()

    def _replenish(self) -> None:
        while (
            len(self._children) < self._settings.workers and not self._stop_at and time.monotonic() > self._next_start
        ):
            ours, theirs = socket.socketpair()
            # Spawned, since CUDA does not survive a fork.
            context = multiprocessing.get_context("spawn")
            process = context.Process(target=run_child, args=(self._settings, self._paths, theirs))
            process.start()
            theirs.close()
            ours.setblocking(False)
            self._children.append(_Child(process, ours))

    def _attend(self) -> None:
        accepting = [self._listener] if self._started and any(child.ready for child in self._children) else []
        readable = wait([*accepting, *(child.channel for child in self._children)], TICK_SECONDS)
        for child in [child for child in self._children if child.channel in readable]:
            self._hear(child)
        if self._listener in readable:
            self._accept()

    def _hear(self, child: _Child) -> None:
        try:
            news = child.channel.recv(65536)
        except ConnectionError:
            news = b""
        if not news:
            self._bury(child)
        elif child.failure or news.startswith(FAILED):
            child.failure += news
        else:
            child.ready |= READY in news
            child.connections -= news.count(CLOSED)

    def _accept(self) -> None:
        with suppress(OSError):  # until none is waiting
            while ready := [child for child in self._children if child.ready]:
                with self._listener.accept()[0] as connection:
                    for child in sorted(ready, key=lambda child: (child.connections, child.last_served)):
                        with suppress(OSError):  # a dead or stalled worker: try the next
                            socket.send_fds(child.channel, [CONNECTION], [connection.fileno()])
                            child.connections += 1
                            child.last_served = time.monotonic()
                            break

    def _bury(self, child: _Child) -> None:
        self._children.remove(child)
        child.channel.close()
        child.process.join()
        mark_process_dead(child.process.pid)  # type: ignore[no-untyped-call]
        if self._stop_at is not None:
            return
        cause = child.failure[1:].decode() or f"a worker ended with status {child.process.exitcode}"
        if not self._started:
            raise EventcastError(cause)
        log.error("replacing a worker", extra={"fields": {"cause": cause}})
        self._next_start = time.monotonic() + RESTART_SECONDS

    def _dismiss(self) -> None:
        deadline = time.monotonic() + self._settings.drain_seconds + self._settings.shutdown_seconds + 2
        for child in self._children:
            with suppress(OSError):
                child.channel.shutdown(socket.SHUT_WR)
        for child in self._children:
            child.process.join(max(deadline - time.monotonic(), 0) if child.ready else 0)
            child.process.kill()
            child.process.join()
            child.channel.close()

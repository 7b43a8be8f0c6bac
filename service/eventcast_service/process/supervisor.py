"""Several workers on one port.

The supervisor accepts each connection and hands it to the worker with the fewest. Left to the kernel, keep-alive
connections pile up on whichever worker wakes first, and the others idle: benchmarks/workers.py measures that.
"""

import logging
import multiprocessing
import os
import signal
import socket
import tempfile
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from types import FrameType

from prometheus_client.multiprocess import mark_process_dead

from eventcast.errors import EventcastError
from eventcast_service.logs import configure_logs
from eventcast_service.process.channel import CLOSED, CONNECTION, FAILED, LEAVING, READY, RECEIVED
from eventcast_service.settings import Settings
from eventcast_service.watch.board import Board

TICK_SECONDS = 0.1
RESTART_SECONDS = 1.0
SUSPECT_SECONDS = 2.0  # of silence, after which a worker gets a connection only if all are as silent
LOADING_SECONDS = 600.0  # a worker says nothing until its models are loaded
log = logging.getLogger(__name__)


@dataclass(eq=False)
class _Child:
    process: BaseProcess
    channel: socket.socket
    ready: bool = False
    connections: int = 0
    last_served: float = 0.0
    failure: bytes = b""
    hung: str = ""
    heard: bool = False
    silence: float = 0.0  # seconds
    # Kept open until the worker has them: macOS can lose a socket that is closed in transit, and the worker may die.
    in_transit: deque[socket.socket] = field(default_factory=deque)


class Supervisor:
    def __init__(self, settings: Settings, paths: Sequence[Path], listener: socket.socket, board: Board) -> None:
        if not hasattr(socket, "send_fds"):
            raise EventcastError("this system cannot share a port between workers; run one worker on each port")
        self._settings, self._paths, self._listener, self._board = settings, paths, listener, board
        self._children: list[_Child] = []
        self._waiting: deque[socket.socket] = deque()  # accepted, and not yet sent to a worker
        self._started = False
        self._next_start = 0.0
        self._attended = time.monotonic()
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
                    self._attend(accepting=self._started)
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
            process = context.Process(target=_work, args=(self._settings, self._paths, theirs, self._board))
            process.start()
            theirs.close()
            ours.setblocking(False)
            self._children.append(_Child(process, ours))

    def _attend(self, accepting: bool) -> None:
        sockets = [child.channel for child in self._children]
        if accepting and not self._waiting:
            sockets.append(self._listener)
        readable = wait(sockets, TICK_SECONDS)
        # Time in which we were paused too, as by Ctrl+Z or `docker pause`, is not held against the workers.
        waited = min((now := time.monotonic()) - self._attended, 5 * TICK_SECONDS)
        self._attended = now
        for child in list(self._children):
            if child.channel in readable:
                self._hear(child)
            else:
                self._miss(child, waited)
        self._hand_over()
        if self._listener in readable:
            self._accept()

    def _miss(self, child: _Child, seconds: float) -> None:
        """Killing a worker closes its channel, and it is then buried like any other."""
        child.silence += seconds
        allowed = self._settings.worker_timeout_seconds if child.heard else LOADING_SECONDS
        if child.silence > allowed and self._stop_at is None:
            child.ready = False
            child.hung = f"a worker gave no sign of life for {allowed:g} s"
            child.process.kill()

    def _hear(self, child: _Child) -> None:
        child.heard, child.silence = True, 0.0
        try:
            news = child.channel.recv(65536)
        except ConnectionError:
            news = b""
        if not news:
            self._bury(child)
        elif child.failure:
            child.failure += news
        else:
            news, mark, cause = news.partition(FAILED)
            child.failure = mark + cause
            child.ready = (child.ready or READY in news) and LEAVING not in news
            child.connections -= news.count(CLOSED)
            for _ in range(news.count(RECEIVED)):
                child.in_transit.popleft().close()

    def _accept(self) -> None:
        with suppress(OSError):  # until none is left
            while not self._waiting:
                self._waiting.append(self._listener.accept()[0])
                self._hand_over()

    def _hand_over(self) -> None:
        while self._waiting and self._send(self._waiting[0]):
            self._waiting.popleft()

    def _send(self, connection: socket.socket) -> bool:
        ready = [child for child in self._children if child.ready]
        ready.sort(key=lambda child: (child.silence > SUSPECT_SECONDS, child.connections, child.last_served))
        for child in ready:
            with suppress(OSError):  # a dead or stalled worker: try the next
                socket.send_fds(child.channel, [CONNECTION], [connection.fileno()])
                child.in_transit.append(connection)
                child.connections += 1
                child.last_served = time.monotonic()
                return True
        return False

    def _bury(self, child: _Child) -> None:
        self._children.remove(child)
        self._waiting.extend(child.in_transit)
        child.channel.close()
        child.process.join(self._settings.worker_timeout_seconds)
        child.process.kill()  # if it hangs on its way out
        child.process.join()
        mark_process_dead(child.process.pid)  # type: ignore[no-untyped-call]
        if self._stop_at is not None:
            return
        cause = child.failure[1:].decode() or child.hung or f"a worker ended with status {child.process.exitcode}"
        if not self._started:
            raise EventcastError(cause)
        log.error("replacing a worker", extra={"fields": {"cause": cause}})
        self._next_start = time.monotonic() + RESTART_SECONDS

    def _dismiss(self) -> None:
        self._stop_at = time.monotonic()
        deadline = self._stop_at + self._settings.drain_seconds + self._settings.shutdown_seconds + 2
        for child in self._children:
            with suppress(OSError):
                child.channel.shutdown(socket.SHUT_WR)
            if not child.ready and not child.connections:
                child.process.kill()
        while self._children and time.monotonic() < deadline:
            self._attend(accepting=False)
        for child in list(self._children):
            child.process.kill()
            self._bury(child)
        for connection in self._waiting:
            connection.close()


def _work(settings: Settings, paths: Sequence[Path], channel: socket.socket, board: Board) -> None:
    """A worker's entry point."""
    from eventcast_service.process.child import ChildWorker  # the supervisor has no use for ONNX Runtime

    configure_logs(settings)
    try:
        ChildWorker(settings, paths, channel, board).run([])
    except EventcastError as error:
        channel.setblocking(True)
        channel.sendall(FAILED + str(error).encode(errors="backslashreplace"))

"""One serving process: uvicorn, with our start and our stop."""

import gc
import signal
import socket
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from types import FrameType

import uvicorn

from eventcast.bundle.runtime import GpuLostError, gpu_lost
from eventcast_service.app import create_app
from eventcast_service.memory import share_freed_memory
from eventcast_service.process.connection import Connection
from eventcast_service.process.listener import BACKLOG
from eventcast_service.settings import Settings
from eventcast_service.watch.board import Board


class Worker(uvicorn.Server):
    def __init__(
        self, settings: Settings, paths: Sequence[Path], on_ready: Callable[[], None], board: Board | None = None
    ) -> None:
        share_freed_memory()
        app = create_app(settings, paths, board)
        self._service, self._on_ready = app.state.service, on_ready
        config = uvicorn.Config(
            app,
            http=Connection,
            ws="none",
            lifespan="on",
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            backlog=BACKLOG,
            timeout_keep_alive=settings.keep_alive_seconds,
            timeout_lame_duck=settings.drain_seconds,  # type: ignore[arg-type]
            timeout_graceful_shutdown=settings.shutdown_seconds,  # type: ignore[arg-type]
        )
        super().__init__(config)

    def run(self, sockets: list[socket.socket] | None = None) -> None:
        super().run(sockets)
        if gpu_lost.is_set():
            raise GpuLostError

    async def on_tick(self, counter: int) -> bool:
        """Whether to stop. Only a new process can use a GPU that has failed."""
        return await super().on_tick(counter) or gpu_lost.is_set()

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        gc.freeze()  # a full collection would otherwise walk every imported module while a request waits
        sys.setswitchinterval(0.001)  # the event loop waits this long for a computing thread, at every wake
        self._on_ready()

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """Unlike uvicorn's, this drops readiness first, and a clean stop ends with status 0."""
        if sig == signal.SIGINT:  # someone at a terminal, with no load balancer to wait for
            self.config.timeout_lame_duck = 0
            self.force_exit = self.should_exit
        self._service.draining = self.should_exit = True

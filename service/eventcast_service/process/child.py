"""A worker that gets its connections from the supervisor."""

import asyncio
import signal
import socket
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import FrameType

from eventcast.bundle.runtime import gpu_lost
from eventcast_service.process.channel import ALIVE, BEAT_SECONDS, CLOSED, LEAVING, READY, RECEIVED
from eventcast_service.process.connection import Connection
from eventcast_service.process.worker import Worker
from eventcast_service.settings import Settings
from eventcast_service.watch.board import Board


class ChildWorker(Worker):
    def __init__(self, settings: Settings, paths: Sequence[Path], channel: socket.socket, board: Board) -> None:
        super().__init__(settings, paths, partial(self._tell, READY), board)
        self._channel, self._unsent = channel, bytearray()
        self._adoptions: set[asyncio.Task[object]] = set()

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        self._channel.setblocking(False)
        asyncio.get_running_loop().add_reader(self._channel, self._receive)
        self._beat()

    async def on_tick(self, counter: int) -> bool:
        stopping = await super().on_tick(counter)
        self._tell(LEAVING if gpu_lost.is_set() else b"")
        return stopping

    def _beat(self) -> None:
        """On a timer of its own, since uvicorn stops ticking while open requests finish."""
        self._tell(b"" if self._unsent else ALIVE)
        asyncio.get_running_loop().call_later(BEAT_SECONDS, self._beat)

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """The supervisor may be handing over connections a little longer than its own drain, so outlast that."""
        self.config.timeout_lame_duck += 0.2  # type: ignore[assignment]
        super().handle_exit(sig, frame)

    def _tell(self, news: bytes) -> None:
        """What a full channel does not take goes with the next news, or at the next tick."""
        self._unsent += news
        if self._unsent:
            with suppress(OSError):
                del self._unsent[: self._channel.send(self._unsent)]

    def _receive(self) -> None:
        loop = asyncio.get_running_loop()
        try:
            message, descriptors, _, _ = socket.recv_fds(self._channel, 1, 1)
        except ConnectionError:
            message, descriptors = b"", []
        if not message:  # the supervisor has stopped, or was killed
            loop.remove_reader(self._channel)
            self.handle_exit(signal.SIGTERM, None)
        for descriptor in descriptors:
            self._tell(RECEIVED)
            adoption = loop.create_task(loop.connect_accepted_socket(self._protocol, socket.socket(fileno=descriptor)))
            self._adoptions.add(adoption)
            adoption.add_done_callback(self._adoptions.discard)

    def _protocol(self) -> asyncio.Protocol:
        protocol = _Reporting(self.config, self.server_state, self.lifespan.state)
        protocol.on_closed = partial(self._tell, CLOSED)
        return protocol


class _Reporting(Connection):
    on_closed: Callable[[], None]

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self.on_closed()

"""A worker that gets its connections from the supervisor."""

import asyncio
import signal
import socket
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import FrameType

from eventcast_service.process.channel import CLOSED, READY
from eventcast_service.process.connection import Connection
from eventcast_service.process.worker import Worker
from eventcast_service.settings import Settings


class ChildWorker(Worker):
    def __init__(self, settings: Settings, paths: Sequence[Path], channel: socket.socket) -> None:
        super().__init__(settings, paths, partial(channel.sendall, READY))
        self._channel = channel
        self._adoptions: set[asyncio.Task[object]] = set()

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        self._channel.setblocking(False)
        asyncio.get_running_loop().add_reader(self._channel, self._receive)

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """The supervisor may be handing over connections a little longer than its own drain, so outlast that."""
        self.config.timeout_lame_duck += 0.2  # type: ignore[assignment]
        super().handle_exit(sig, frame)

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
            adoption = loop.create_task(loop.connect_accepted_socket(self._protocol, socket.socket(fileno=descriptor)))
            self._adoptions.add(adoption)
            adoption.add_done_callback(self._adoptions.discard)

    def _protocol(self) -> asyncio.Protocol:
        protocol = _Reporting(self.config, self.server_state, self.lifespan.state)
        protocol.channel = self._channel
        return protocol


class _Reporting(Connection):
    channel: socket.socket

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        with suppress(OSError):
            self.channel.send(CLOSED)

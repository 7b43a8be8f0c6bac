"""What passes between the supervisor and a worker, a byte at a time over a socket pair."""

import socket
from collections.abc import Sequence
from pathlib import Path

from eventcast.errors import EventcastError
from eventcast_service.logs import configure_logs
from eventcast_service.settings import Settings

CONNECTION = b"c"  # to a worker, with a connection's descriptor
READY = b"r"
CLOSED = b"x"  # one of the worker's connections has ended
FAILED = b"!"  # followed by why the worker could not start


def run_child(settings: Settings, paths: Sequence[Path], channel: socket.socket) -> None:
    """A worker's entry point."""
    from eventcast_service.process.child import ChildWorker  # the supervisor has no use for ONNX Runtime

    configure_logs(settings)
    try:
        worker = ChildWorker(settings, paths, channel)
    except EventcastError as error:
        channel.sendall(FAILED + str(error).encode(errors="backslashreplace"))
    else:
        worker.run([])

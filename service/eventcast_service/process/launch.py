"""Starting the service."""

import errno
import logging
import socket
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from eventcast.errors import InputError
from eventcast_service.logs import configure_logs
from eventcast_service.settings import Settings, unknown_variables

BACKLOG = 2048
log = logging.getLogger(__name__)


def serve(settings: Settings, paths: Sequence[Path]) -> None:
    """Returns when a signal has stopped the service."""
    configure_logs(settings)
    if unknown := unknown_variables():
        log.warning("ignoring unknown settings", extra={"fields": {"names": unknown}})
    with _listen(settings.host, settings.port) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
        announce = partial(_announce, listener, demo=not paths)
        # Imported here, so that a busy port is reported at once and a supervisor never loads ONNX Runtime.
        if settings.workers == 1:
            from eventcast_service.process.worker import Worker

            Worker(settings, paths, announce).run([listener])
        else:
            from eventcast_service.process.supervisor import Supervisor

            Supervisor(settings, paths, listener).run(announce)


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        both = host == "::" and socket.has_dualstack_ipv6()
        return socket.create_server((host, port), family=family, backlog=BACKLOG, dualstack_ipv6=both)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise InputError(
                f"port {port} on {host} is in use; stop what holds it, or choose another with --port"
            ) from None
        raise InputError(f"cannot listen on {host} port {port}: {error.strerror}; check --host and --port") from None


def _announce(listener: socket.socket, demo: bool) -> None:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    print(f"Eventcast is serving {'the demo ' if demo else ''}at {url} (the API is described at /docs)", flush=True)

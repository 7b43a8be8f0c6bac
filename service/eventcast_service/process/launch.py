"""Starting the service."""

import logging
from collections.abc import Sequence
from pathlib import Path

from eventcast_service.logs import configure_logs
from eventcast_service.process.listener import listen, url_of
from eventcast_service.settings import Settings, unknown_variables
from eventcast_service.watch.schedule import scheduled

log = logging.getLogger(__name__)


def serve(settings: Settings, paths: Sequence[Path]) -> None:
    """Returns when a signal has stopped the service."""
    configure_logs(settings)
    if unknown := unknown_variables():
        log.warning("ignoring unknown settings", extra={"fields": {"names": unknown}})
    with listen(settings.host, settings.port) as listener, scheduled(settings, paths) as schedule:

        def on_ready() -> None:
            _announce(url_of(listener), demo=not paths)
            schedule.start()

        # Imported here, so that a busy port is reported at once and a supervisor never loads ONNX Runtime.
        if settings.workers == 1:
            from eventcast_service.process.worker import Worker

            Worker(settings, paths, on_ready, schedule.board).run([listener])
        else:
            from eventcast_service.process.supervisor import Supervisor

            Supervisor(settings, paths, listener, schedule.board).run(on_ready)


def _announce(url: str, demo: bool) -> None:
    print(f"Eventcast is serving {'the demo ' if demo else ''}at {url} (the API is described at /docs)", flush=True)

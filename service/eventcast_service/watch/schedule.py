"""When each watch runs. The service's first process keeps the schedule, so its workers do not each run a watch.

A run has a process of its own, of low priority. So it holds up no request, adds nothing to a worker's memory, and can
be stopped when it hangs.
"""

import logging
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

from eventcast.errors import EventcastError
from eventcast_service.settings import Settings
from eventcast_service.watch.board import Board

RUNS_AT_ONCE = 2  # so that one source that hangs does not stop every watch
FIRST_RETRY_SECONDS = 15.0
_LOOK_SECONDS = 0.05
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
log = logging.getLogger(__name__)


class Schedule:
    def __init__(self, settings: Settings, board: Board, bundles: Sequence[Path], home: Path) -> None:
        """Paths in the watches are relative to `home`."""
        self.board, self._settings, self._home = board, settings, home
        self._bundles = [Path(os.path.abspath(path)) for path in bundles]  # noqa: PTH100 - links are kept
        self._stopping = threading.Event()
        self._turns = ThreadPoolExecutor(RUNS_AT_ONCE, "run")  # first come, first served
        self._threads = [threading.Thread(target=self._keep, args=(name,), name="watch") for name in board.watches]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        self._stopping.set()
        for thread in filter(threading.Thread.is_alive, self._threads):
            thread.join()
        self._turns.shutdown()

    def _keep(self, name: str) -> None:
        """Runs of one watch never overlap, and those that were missed are not made up for."""
        every, retry, due = self.board.watches[name].every, FIRST_RETRY_SECONDS, time.monotonic()
        while not self._stopping.wait(max(due - time.monotonic(), 0)):
            began = time.monotonic()
            if self._turns.submit(self._attempt, name).result():
                due, retry = began + every, FIRST_RETRY_SECONDS
            else:
                due, retry = min(began + every, time.monotonic() + retry), min(2 * retry, every)

    def _attempt(self, name: str) -> bool:
        fields: dict[str, object] = {"watch": name}
        try:
            cause = None if self._stopping.is_set() else self._run(name)
            if self._stopping.is_set():
                return False
            if cause:
                self.board.fail(name, cause)
            status = self.board.status(name)
        except (OSError, EventcastError) as error:  # no room for a process, or on the disk
            status = {"error": str(error)}
            with suppress(EventcastError):
                self.board.fail(name, str(error))
        if status["error"]:
            log.error("a watch failed; its last result is kept", extra={"fields": fields | {"cause": status["error"]}})
            return False
        log.info("watch", extra={"fields": fields | {key: status[key] for key in ("ids", "failed_ids", "run_seconds")}})
        return True

    def _run(self, name: str) -> str | None:
        """Why the run could not report for itself, if so."""
        timeout = self.board.watches[name].timeout
        deadline = time.monotonic() + timeout
        search = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)  # noqa: PTH100
        command, variables = (
            [sys.executable, "-P", "-m", __package__],
            os.environ | _ONE_THREAD | {"PYTHONPATH": search},
        )
        # In a group of its own, out of reach of Ctrl+C.
        with subprocess.Popen(command, 0, stdin=subprocess.PIPE, cwd=self._home, env=variables, process_group=0) as run:
            try:
                assert run.stdin is not None
                with suppress(BrokenPipeError):
                    pickle.dump((self._settings, self.board, name, self._bundles), run.stdin)
                while run.poll() is None and not self._stopping.wait(_LOOK_SECONDS):
                    if time.monotonic() > deadline:
                        return f"the run was stopped after {timeout:g} s; `timeout` allows it longer"
            finally:
                run.kill()
        hint = ", perhaps for lack of memory" if run.returncode == -9 else ""
        return f"the run's process ended with status {run.returncode}{hint}" if run.returncode else None


@contextmanager
def scheduled(settings: Settings, paths: Sequence[Path]) -> Iterator[Schedule]:
    """The watches of the settings' file, if there is one. Nothing runs until the schedule is started."""
    if settings.watch is None:
        yield Schedule(settings, Board(), paths, Path())
        return
    # Imported here, since a service with no watch need not load the reader.
    from eventcast import demo
    from eventcast_service.models.discovery import bundles_in, check_paths
    from eventcast_service.watch.file import read_watches

    check_paths(bundles := paths or list(demo.BUNDLES.values()))
    models = {"auto", *(folder.name for folder in bundles_in(bundles))}
    watches = read_watches(settings.watch, models, settings.database.get_secret_value() if settings.database else None)
    with tempfile.TemporaryDirectory(prefix="eventcast-watches-") as folder:
        schedule = Schedule(
            settings, Board(watches, Path(folder).absolute()), bundles, settings.watch.absolute().parent
        )
        try:
            yield schedule
        finally:
            schedule.stop()

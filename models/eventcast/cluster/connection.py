"""A Dask cluster. When a worker is lost, Dask does its work again on another, from the files on."""

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

from eventcast.build import build_id
from eventcast.bundle.manifest import Bundle
from eventcast.bundle.runtime import Runtime
from eventcast.cores import usable_cores
from eventcast.engine.engine import Engine
from eventcast.errors import EventcastError, InputError, quoted

Future = Any
CONNECT_SECONDS, WORKER_SECONDS = 10, 300
MOST_LOCAL_WORKERS = 256
_LOOPBACK = "127.0.0.1"
_SETTINGS = {
    "distributed.admin.large-graph-warning-threshold": "1GB",  # a model travels in the graph, so that none can lose it
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
}
_engines: dict[tuple[str, str], Engine] = {}  # of this worker


class WorkersDiedError(EventcastError):
    """Of a task on which one worker after another was lost."""


class ShippedModel(NamedTuple):
    name: str
    version: str
    bundle: Bundle | None
    runtime: Runtime

    def opened(self) -> Engine:
        if (engine := _engines.get((self.name, self.version))) is None:
            if len(_engines) >= 2:  # a backtest may have two, and a worker may live on for many runs
                _engines.clear()
            engine = _engines[self.name, self.version] = Engine(self.name, self.bundle, self.runtime)
        return engine


class Cluster:
    def __init__(self, client: Any) -> None:
        self._client = client

    @property
    def workers(self) -> int:
        return max(len(self._client.nthreads()), 1)

    def submit(self, task: Callable[..., object], *futures: Future | list[Future]) -> Future:
        """Dask looks inside its arguments, so all but futures are to be bound to the `task`."""
        return self._client.submit(partial(_run, build_id(), task), *futures, pure=False)

    def ship(self, engine: Engine) -> Future:
        return self.submit(partial(ShippedModel, engine.name, engine.version, engine.bundle, engine.runtime))

    def result(self, future: Future) -> Any:
        from distributed import KilledWorker
        from distributed.client import FutureCancelledError

        try:
            return future.result()
        except KilledWorker:
            raise WorkersDiedError("one worker after another was killed at this, perhaps for lack of memory") from None
        except FutureCancelledError:
            raise EventcastError("the cluster gave the work up; its scheduler may have stopped") from None

    def results(self, futures: list[Future]) -> Iterator[Any]:
        """In order. It empties the list, so that the cluster may forget each result once it is taken."""
        futures.reverse()
        while futures:
            yield self.result(futures.pop())


def _run(build: str, task: Callable[..., object], *arguments: object) -> object:
    if build != build_id():
        raise EventcastError(f"a worker has Eventcast {build_id()}, and this machine {build}; install the same on all")
    return task(*arguments)


@contextmanager
def connected(address: str) -> Iterator[Cluster]:
    """To a scheduler's address, or to a new cluster on this machine for `local` or `local:WORKERS`."""
    if not find_spec("distributed"):
        raise InputError(
            "--cluster needs the `cluster` extra: run pip install '.[cluster]' in Eventcast's source folder"
        )
    import dask.config
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_SETTINGS))
        if local := re.fullmatch(r"local(?::(\d{1,9}))?", address):
            if not 1 <= (workers := int(local[1] or usable_cores())) <= MOST_LOCAL_WORKERS:
                raise InputError(f"--cluster local takes from 1 to {MOST_LOCAL_WORKERS} workers")
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host=_LOOPBACK,
                dashboard_address=f"{_LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
            address = stack.enter_context(cluster).scheduler_address
        elif not re.fullmatch(r"((tcp|tls)://)?([\w.-]+|\[[\da-fA-F:]+\]):\d{1,5}", address):
            raise InputError(
                f"--cluster is local, local:4 or an address such as tcp://host:8786; found {quoted(address)}"
            )
        try:
            client = stack.enter_context(Client(address, timeout=CONNECT_SECONDS, set_as_default=False))
        except (OSError, RuntimeError) as error:
            raise EventcastError(f"cannot reach a Dask scheduler at {quoted(address)}: {error}") from None
        try:
            client.wait_for_workers(1, WORKER_SECONDS)
        except TimeoutError:
            raise EventcastError(f"the cluster has had no worker for {WORKER_SECONDS} s; start some") from None
        yield Cluster(client)

"""The service's throughput, tail latency, batch saving, cost of live accuracy and start-up time, as ratios.

usage: python benchmarks/throughput.py [BUNDLE] [--seconds 5] [--tails]    (the demo by default; use a quiet machine)
"""

import argparse
import itertools
import json
import re
import select
import socket
import statistics
import subprocess
import sys
import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path

import httpx
import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from eventcast import demo
from eventcast.engine.engine import Engine
from eventcast_service.models.examples import example_for
from tests.support.service import metric, serving

CONNECTIONS, BATCH, LOAD, ROUNDS = 16, 64, 0.5, 3
LIVE_ROUNDS = 20
Request = bytes | Iterator[bytes]
_LENGTH = re.compile(rb"content-length: (\d+)")


def message(path: str, body: dict, cached: bool = False) -> bytes:
    text, bypass = json.dumps(body), "" if cached else "Cache-Control: no-store\r\n"
    return f"POST {path} HTTP/1.1\r\nHost: localhost\r\n{bypass}Content-Length: {len(text)}\r\n\r\n{text}".encode()


def latencies(port: int, request: Request, connections: int, due: Iterable[float | None]) -> list[float]:
    with ExitStack() as stack:
        pool = [stack.enter_context(socket.create_connection(("127.0.0.1", port))) for _ in range(connections)]
        return exchange(pool, request, due)


def exchange(pool: list[socket.socket], request: Request, due: Iterable[float | None]) -> list[float]:
    """Send a request at each due time, or for None as soon as a connection is free.

    Latency counts from the due time, so a stall is charged to every request that it delays. Bare sockets and
    ready-made bytes keep the generator from taking a core that the workers need.
    """
    idle = deque(pool)
    busy: dict[socket.socket, tuple[float, bytearray]] = {}
    found: list[float] = []

    def collect(timeout: float | None) -> None:
        for connection in select.select(list(busy), [], [], timeout)[0]:
            began, reply = busy[connection]
            reply += (chunk := connection.recv(1 << 20))
            if not chunk or not reply.startswith(b"HTTP/1.1 200"):
                raise SystemExit(f"the service answered {bytes(reply[:600])!r}")
            if (end := reply.find(b"\r\n\r\n")) > 0 and len(reply) == end + 4 + int(_LENGTH.search(reply)[1]):
                found.append(time.perf_counter() - began)
                del busy[connection]
                idle.append(connection)

    for moment in due:
        while (early := (moment or 0) - time.perf_counter()) > 0 or not idle:
            collect(early if early > 0 else None)
        busy[connection := idle.popleft()] = moment or time.perf_counter(), bytearray()
        connection.sendall(request if isinstance(request, bytes) else next(request))
    while busy:
        collect(None)
    return found


def flat_out(seconds: float) -> Iterable[None]:
    end = time.perf_counter() + seconds
    while time.perf_counter() < end:
        yield None


def rate(port: int, request: Request, connections: int, seconds: float) -> float:
    began = time.perf_counter()
    return len(latencies(port, request, connections, flat_out(seconds))) / (time.perf_counter() - began)


def tails(bundle: Path, seconds: float) -> dict[str, float]:
    """Of a worker with the default settings, at half of what one can do with no batching.

    Each request has an id of its own, so it is a cache miss, and live accuracy has something to score. Random
    arrivals queue even at a perfect server: for one with a fixed service time, their ratio is 4.3.
    """
    body = example_for(Engine.open(bundle), "/forecast")
    head, tail = message("/forecast", body | {"id": "#" * 12}, cached=True).split(b"#" * 12)
    requests = (b"%b%012d%b" % (head, number, tail) for number in itertools.count())
    with serving(bundle, batch_size=1) as unbatched:
        capacity = rate(unbatched.port, requests, CONNECTIONS, seconds / 4)
    count, spacing = max(int(seconds * LOAD * capacity), 2), 1 / (LOAD * capacity)
    arrivals = {"even": np.full(count, spacing), "random": np.random.default_rng(0).exponential(spacing, count)}
    with serving(bundle) as server:
        idle = statistics.median(latencies(server.port, requests, 1, flat_out(seconds / 4)))
        figures = {"unbatched_per_second": capacity, "idle_median_ms": 1000 * idle}
        for name, gaps in arrivals.items():
            due = (time.perf_counter() + 0.1 + gaps.cumsum()).tolist()
            median, p99 = np.quantile(latencies(server.port, requests, CONNECTIONS, due), [0.5, 0.99]) / idle
            figures |= {f"median_over_idle_{name}_arrivals": median, f"p99_over_idle_{name}_arrivals": p99}
    return figures


def under_load(bundle: Path, seconds: float) -> dict[str, float]:
    body = example_for(Engine.open(bundle), "/forecast")
    single, batch = message("/forecast", body), message("/forecast/batch", {"requests": [body] * BATCH})
    with serving(bundle) as one, serving(bundle, workers=2) as two:
        trials = {
            "one_worker_per_second": (one.port, single, CONNECTIONS),
            "two_workers_per_second": (two.port, single, 2 * CONNECTIONS),
            "singles": (one.port, single, 1),
            "batches": (one.port, batch, 1),
            "hits_per_second": (one.port, message("/forecast", body, cached=True), CONNECTIONS),
        }
        # Interleaved, so that a slow spell of the machine falls on every trial alike.
        rounds = [{name: rate(*trial, seconds / ROUNDS) for name, trial in trials.items()} for _ in range(ROUNDS)]
        figures = {name: statistics.median(each[name] for each in rounds) for name in trials}
        figures["two_workers_over_one"] = figures["two_workers_per_second"] / figures["one_worker_per_second"]
        figures["batched_cost_over_single"] = figures.pop("singles") / (BATCH * figures.pop("batches"))
    return figures


def live_accuracy_cost(bundle: Path, seconds: float) -> dict[str, float]:
    """At its worst: one caller, so that the queue is often empty, and a new id each time, so that none is repeated."""
    body = example_for(Engine.open(bundle), "/forecast")
    requests = (message("/forecast", body | {"id": str(number)}) for number in itertools.count())
    with serving(bundle) as scoring, serving(bundle, live_share=0) as plain:
        servers, ratios = [scoring, plain], []
        for _ in range(LIVE_ROUNDS):
            servers.reverse()
            rates = {server.port: rate(server.port, requests, 1, seconds / LIVE_ROUNDS) for server in servers}
            ratios.append(rates[scoring.port] / rates[plain.port])
        scored = metric(httpx.get(f"{scoring.url}/metrics", trust_env=False).text, "live_forecasts_total")
    return {"live_accuracy_on_over_off": statistics.median(ratios), "live_forecasts": scored}


def start_up(paths: list[Path]) -> dict[str, float]:
    imports, starts = [], []
    for _ in range(ROUNDS):
        began = time.perf_counter()
        subprocess.run([sys.executable, "-c", "import fastapi, pandas, onnxruntime, os; os._exit(0)"], check=True)
        imports.append(time.perf_counter() - began)
        began = time.perf_counter()
        with serving(*paths, drain_seconds=0):
            starts.append(time.perf_counter() - began)
    return {"start_seconds": min(starts), "start_over_imports": min(starts) / min(imports)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bundle", nargs="?", type=Path)
    parser.add_argument("--seconds", type=float, default=5, help="for each figure")
    parser.add_argument("--tails", action="store_true", help="the tail latency alone")
    options = parser.parse_args()
    bundle = options.bundle or demo.BUNDLES[demo.DEFAULT]
    figures = tails(bundle, 4 * options.seconds)
    if not options.tails:
        figures |= under_load(bundle, options.seconds)
        figures |= live_accuracy_cost(bundle, 3 * options.seconds)
        figures |= start_up([options.bundle] if options.bundle else [])
    print(json.dumps({name: round(float(value), 2) for name, value in figures.items()}, indent=1))


if __name__ == "__main__":
    main()

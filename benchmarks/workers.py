"""Two workers under Eventcast's supervisor against two under uvicorn's, with a pool of keep-alive connections.

usage: python benchmarks/workers.py [--rounds 8] [--seconds 1]    (needs the dev extra)
"""

import argparse
import socket
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil

sys.path.insert(0, str(Path(__file__).parents[1]))
from benchmarks.throughput import exchange, flat_out, message
from eventcast import demo
from eventcast.engine.engine import Engine
from eventcast_service.app import create_app
from eventcast_service.models.examples import example_for
from eventcast_service.settings import Settings
from tests.support.deploy import free_port
from tests.support.service import environment, serving, wait_until, workers_of

BUNDLE, CONNECTIONS = demo.BUNDLES[demo.DEFAULT], 8


def application() -> object:
    return create_app(Settings(), [BUNDLE])


@contextmanager
def under_uvicorn() -> Iterator[tuple[int, int]]:
    port = free_port()
    options = ["--factory", "--workers=2", f"--port={port}", "--no-access-log", "--timeout-worker-healthcheck=60"]
    command = [sys.executable, "-m", "uvicorn", "benchmarks.workers:application", *options]
    with subprocess.Popen(
        command, cwd=Path(__file__).parents[1], env=environment(), stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            for _ in range(2):
                next(line for line in process.stderr if "startup complete" in line)
            yield process.pid, port
        finally:
            process.terminate()


def trial(pid: int, port: int, request: bytes, seconds: float) -> dict[str, float]:
    """A new pool, opened at once as a proxy's is when traffic arrives."""
    workers = workers_of(pid)

    def held() -> list[int]:
        return [sum(each.status == psutil.CONN_ESTABLISHED for each in one.net_connections()) for one in workers]

    wait_until(lambda: sum(held()) == 0)
    with ExitStack() as stack:
        pool = [stack.enter_context(socket.create_connection(("127.0.0.1", port))) for _ in range(CONNECTIONS)]
        before, began = [sum(worker.cpu_times()[:2]) for worker in workers], time.perf_counter()
        answered = len(exchange(pool, request, flat_out(seconds)))
        elapsed = time.perf_counter() - began
        used = [sum(worker.cpu_times()[:2]) - start for worker, start in zip(workers, before, strict=True)]
        return {
            "requests a second": answered / elapsed,
            "busier worker's share of connections": max(held()) / CONNECTIONS,
            "busier worker's share of CPU time": max(used) / sum(used),
            "pools that left a worker idle": float(min(held()) == 0),
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=8)
    parser.add_argument("--seconds", type=float, default=1)
    options = parser.parse_args()
    request = message("/forecast", example_for(Engine.open(BUNDLE), "/forecast"))
    with serving(BUNDLE, workers=2, log_level="warning") as ours, under_uvicorn() as theirs:
        servers = (ours.process.pid, ours.port), theirs
        # Interleaved, so that a slow spell of the machine falls on both alike.
        rounds = [[trial(*server, request, options.seconds) for server in servers] for _ in range(options.rounds)]
    for name in rounds[0][0]:
        means = [statistics.mean(pair[side][name] for pair in rounds) for side in range(2)]
        print(f"{name}: Eventcast {means[0]:.2f}, uvicorn {means[1]:.2f}")
    ratios = sorted(first["requests a second"] / second["requests a second"] for first, second in rounds)
    print(f"throughput over uvicorn's: median {statistics.median(ratios):.2f}, {ratios[0]:.2f} to {ratios[-1]:.2f}")


if __name__ == "__main__":
    main()

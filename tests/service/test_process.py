"""`eventcast serve` as a process: start, signals and workers."""

import json
import signal
import socket
import subprocess
import sys
import time
from collections import Counter
from contextlib import ExitStack, suppress

import httpx
import psutil
import pytest

from eventcast import demo
from eventcast_service.process.worker import Worker
from eventcast_service.settings import Settings
from tests.support.service import (
    BUNDLES,
    PATIENCE,
    SERVE,
    begin_post,
    environment,
    finish,
    listening,
    metric,
    serving,
    wait_until,
    workers_of,
)

TINY = BUNDLES / "vsmhn"


def client_of(server):
    return httpx.Client(base_url=server.url, timeout=PATIENCE, verify=False, trust_env=False)


def log_lines(server, message):
    lines = [json.loads(line) for line in server.log().splitlines() if line.startswith("{") and line.endswith("}")]
    return [line for line in lines if line["message"] == message]


def test_with_no_path_it_serves_the_demo_and_stops_cleanly_on_an_interrupt():
    with serving(cache_size=1) as server, client_of(server) as client:
        assert [card["name"] for card in client.get("/models").json()["models"]] == list(demo.BUNDLES)
        body = client.get(f"/models/{demo.DEFAULT}/example").json()
        del body["model"]
        assert client.post("/forecast", json=body).json()["model"]["name"] == demo.DEFAULT
        server.process.send_signal(signal.SIGINT)
        assert server.process.wait(PATIENCE) == 0
        assert log_lines(server, "ignoring unknown settings")[0]["names"] == ["EVENTCAST_CACHE_SIZE"]
        assert sum(not line.startswith("{") for line in server.log().splitlines()) == 1  # the address


def test_starting_imports_nothing_that_it_may_not_need():
    program = f"""
import sys, pathlib, eventcast_cli.main, eventcast_service.process.worker as worker
worker.create_app(worker.Settings(), [pathlib.Path({str(BUNDLES)!r})])
print(*sys.modules)"""
    loaded = set(subprocess.check_output([sys.executable, "-c", program], env=environment(), text=True).split())
    assert "onnxruntime" in loaded
    assert not loaded & {"torch", "redis", "matplotlib", "httpx", "eventcast.io", "eventcast_training.pipeline"}


def test_an_idle_connection_outlasts_those_of_load_balancers():
    longest_balancer = 600  # Google Cloud's
    assert Worker(Settings(device="cpu"), [TINY], print).config.timeout_keep_alive > longest_balancer


@pytest.mark.parametrize("case", ["busy port", "bad path", "bad path with workers"])
def test_a_failed_start_gives_one_message_and_status_2(case, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        arguments, words = {
            "busy port": ([TINY, "--port", str(busy.getsockname()[1])], "is in use"),
            "bad path": ([tmp_path], "holds no bundle"),
            "bad path with workers": ([tmp_path, "--workers", "2"], "holds no bundle"),
        }[case]
        done = subprocess.run([*SERVE, *arguments], env=environment(port=0), capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    (message,) = done.stderr.splitlines()
    assert words in message


@pytest.mark.parametrize("workers", [1, 2])
def test_sigterm_drops_readiness_then_finishes_what_it_has(workers):
    with (
        serving(TINY, workers=workers, drain_seconds=3, shutdown_seconds=PATIENCE) as server,
        client_of(server) as client,
    ):
        body = client.get("/models/vsmhn/example").content
        unfinished = begin_post(server.port, "/forecast", body[:10], length=len(body))
        wait_until(lambda: metric(client.get("/metrics").text, "requests_in_flight") == 1)
        server.process.terminate()
        wait_until(lambda: client.get("/readyz").status_code == 503)
        assert client.post("/forecast", content=body).status_code == 200
        wait_until(lambda: not listening(server.port))
        unfinished.send(body[10:])
        assert finish(unfinished).status_code == 200
        assert server.process.wait(PATIENCE) == 0


def test_workers_share_connections_and_metrics_and_are_replaced():
    with serving(TINY, workers=2, drain_seconds=0, worker_timeout_seconds=4) as server, ExitStack() as stack:
        clients = [stack.enter_context(client_of(server)) for _ in range(6)]
        body = clients[0].get("/models/vsmhn/example").json()
        for seed, client in enumerate(clients):
            client.post("/forecast", json=body | {"seed": seed})
        wait_until(lambda: len(log_lines(server, "request")) == 7)
        served = Counter(line["pid"] for line in log_lines(server, "request") if line["route"] == "/forecast")
        assert list(served.values()) == [3, 3]

        def assert_totals(text):
            assert metric(text, "requests_total", route="/forecast") == metric(text, "batch_size_count") == 6
            assert metric(text, "input_drift_count") == 6 * len(body["series"]["values"])
            assert (metric(text, "model_info"), metric(text, "queue_capacity")) == (1, 2 * 128)

        for client in clients[:2]:
            assert_totals(client.get("/metrics").text)
        # Of these, the frozen worker is sent two. It never takes them, so they must go to the other.
        (frozen := psutil.Process(next(iter(served)))).suspend()
        try:
            late = [begin_post(server.port, "/next-event", {}) for _ in range(4)]
            assert [finish(connection).status_code for connection in late] == [422] * 4
            (line,) = wait_until(lambda: log_lines(server, "replacing a worker"))
            assert (line["cause"], frozen.is_running()) == ("a worker gave no sign of life for 4 s", False)
        finally:
            with suppress(psutil.NoSuchProcess):
                frozen.kill()
        client = stack.enter_context(client_of(server))
        wait_until(lambda: len(log_lines(server, "model loaded")) == 3)
        assert_totals(client.get("/metrics").text)

        # A pause of the whole service is no worker's fault.
        workers = workers_of(server.process.pid)
        for process in (everyone := [psutil.Process(server.process.pid), *workers]):
            process.suspend()
        time.sleep(4.5)
        for process in everyone:
            process.resume()
        assert client.get("/healthz").is_success
        assert workers_of(server.process.pid) == workers

        server.process.kill()  # workers must not outlive their supervisor
        with pytest.raises(httpx.TransportError):
            wait_until(lambda: not client.get("/healthz").is_success)

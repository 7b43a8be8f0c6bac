"""The queue, batching, single flight and body limits. A gate holds the model, so nothing depends on speed."""

import http.client
import json
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from eventcast import limits
from eventcast_service.compute import stages
from eventcast_service.process import connection as connection_module
from tests.support.service import PATIENCE, Gate, begin_post, finish, in_thread, listening, numbers_in, wait_until


@pytest.fixture(scope="module")
def api():
    with in_thread(queue_size=6, batch_size=3, max_body_mb=0.5, queue_timeout_seconds=300, inline_ms=0) as api:
        yield api


def queued(api, gate, *ids, **changes):
    """Requests sent one by one behind a first that the gate holds."""
    connections = []
    for name in ids:
        connections.append(begin_post(api.port, "/forecast", api.example(id=name, **changes)))
        wait_until(lambda: gate.batches and api.metric("queue_depth") == len(connections))
    return connections


def test_a_lone_request_starts_at_once_and_those_that_pile_up_are_batched(api):
    with Gate(api) as gate:
        waiting = queued(api, gate, *"abcde")
    replies = [finish(connection).json() for connection in waiting]
    assert gate.batches == [["a"], ["b", "c", "d"], ["e"]]
    assert [reply["id"] for reply in replies] == list("abcde")
    assert numbers_in(replies[2]) == pytest.approx(numbers_in(replies[0]), 1e-4, 1e-5)


@pytest.mark.parametrize(("inline_ms", "on_the_loop"), [(1e6, [False, True, False, True]), (1e-6, [False] * 4)])
def test_a_lone_request_skips_the_lane_once_as_much_work_has_proved_quick(inline_ms, on_the_loop):
    with in_thread(inline_ms=inline_ms, live_share=0) as api:
        engine, threads = api.service.registry.models.named("rnn-ode"), []
        answer = engine.answer
        engine.answer = lambda *given: threads.append(threading.current_thread().name) or answer(*given)
        replies = [api.forecast(id=name, samples=n).json() for name, n in zip("abcd", (50, 50, 300, 50), strict=True)]
        assert api.forecast(horizon=10**3).status_code == 422
    assert [name != "light" for name in threads] == on_the_loop
    assert replies[1] == replies[0] | {"id": "b"}


def test_a_failing_request_fails_alone_and_tells_nothing(api):
    with Gate(api) as gate:
        waiting = queued(api, gate, "f", "g", "fails", "h")
        gate.open.set()
        replies = [finish(connection) for connection in waiting]
    assert ["g", "fails", "h"] in gate.batches
    assert [reply.status_code for reply in replies] == [200, 200, 500, 200]
    assert "cannot answer" not in replies[2].text


def test_a_failure_within_a_batch_call_is_not_cached(api):
    body = {"requests": [api.example(id="fails"), api.example(id="fine")]}
    with Gate(api) as gate:
        gate.open.set()
        assert [entry.get("status") for entry in api.post("/forecast/batch", json=body).json()["results"]] == [
            500,
            None,
        ]
    assert [entry["id"] for entry in api.post("/forecast/batch", json=body).json()["results"]] == ["fails", "fine"]


def test_the_work_computed_at_once_is_bounded(api, monkeypatch):
    spec = api.service.registry.models.named("rnn-ode").spec
    work = 100 * spec.horizon * (len(spec.variables) + 4 * len(spec.forecast_types))
    monkeypatch.setattr(limits, "WORK_AT_ONCE", 2 * work)
    with Gate(api) as gate:
        gate.open.set()
        api.post("/forecast/batch", json={"requests": [api.example(samples=100)] * 12})
    assert max(map(len, gate.batches)) == 2
    with Gate(api) as gate:
        waiting = queued(api, gate, *"wxyz", samples=100)
    assert {finish(connection).status_code for connection in waiting} == {200}
    assert gate.batches == [["w"], ["x", "y"], ["z"]]


def test_ordinary_requests_do_not_wait_behind_a_heavy_one(api, monkeypatch):
    monkeypatch.setattr(stages, "LIGHT_WORK", 50_000)
    with Gate(api) as gate:
        (heavy,) = queued(api, gate, "heavy", samples=5_000)
        light = begin_post(api.port, "/forecast", api.example(id="light", samples=10))
        wait_until(lambda: gate.batches == [["heavy"], ["light"]])
    assert finish(light).status_code == finish(heavy).status_code == 200


def test_a_full_queue_refuses_while_probes_and_hits_are_answered(api):
    api.forecast(id="known")
    with Gate(api) as gate:
        waiting = queued(api, gate, *"ijklmn")
        refused = api.forecast(id="one too many")
        assert (refused.status_code, refused.headers["retry-after"]) == (503, "1")
        assert api.get("/healthz").status_code == api.get("/readyz").status_code == 200
        assert api.forecast(id="known").headers["x-cache"] == "hit"
        assert api.metric("requests_in_flight") == 6
    assert {finish(connection).status_code for connection in waiting} == {200}
    assert api.forecast(id="one too many").status_code == 200


def test_a_request_that_waits_too_long_is_refused():
    with in_thread(queue_timeout_seconds=1) as api, Gate(api) as gate:
        (running,) = queued(api, gate, "running")
        assert api.forecast(id="late").status_code == 503
        gate.open.set()
        assert finish(running).status_code == 200
    assert gate.batches == [["running"]]


def test_work_is_dropped_when_its_caller_has_gone(api):
    with Gate(api) as gate:
        first, gone, last = queued(api, gate, "first", "gone", "last")
        gone.close()
        wait_until(lambda: api.metric("queue_depth") == 2)
    assert finish(first).status_code == finish(last).status_code == 200
    assert gate.batches == [["first"], ["last"]]
    assert api.metric("requests_total", status="499") >= 1


def test_identical_requests_compute_once_even_if_the_first_caller_leaves(api):
    with Gate(api) as gate:
        blocker, leader = queued(api, gate, "blocker", "same")
        followers = [begin_post(api.port, "/forecast", api.example(id="same")) for _ in range(10)]
        wait_until(lambda: api.metric("requests_in_flight") == 12)
        leader.close()
        wait_until(lambda: api.metric("requests_in_flight") == 11)
    replies = [finish(connection) for connection in followers]
    assert finish(blocker).status_code == 200
    assert gate.batches == [["blocker"], ["same"]]
    assert {(reply.status_code, reply.headers["x-cache"], reply.json()["id"]) for reply in replies} == {
        (200, "hit", "same")
    }


def test_the_body_limit_holds_declared_or_chunked(api):
    limit, body = 2**19, json.dumps(api.example()).encode()
    assert api.post("/forecast", content=body.ljust(limit)).json() == api.forecast().json()
    assert finish(begin_post(api.port, "/forecast", b"", length=limit + 1)).status_code == 413
    assert api.post("/forecast", content=iter([body.ljust(limit), b" "])).status_code == 413
    assert api.post("/forecast", content=iter([body[:9], body[9:]])).status_code == 200


def test_large_bodies_share_a_budget_that_small_ones_ignore(api):
    large = json.dumps(api.example()).encode().ljust(500_000)
    with Gate(api) as gate:
        held = [begin_post(api.port, "/forecast", large + b" " * extra) for extra in range(1, 5)]
        wait_until(lambda: gate.batches and api.metric("queue_depth") == 4)
        assert "large bodies" in api.post("/forecast", content=large).json()["detail"]
        assert api.post("/forecast", content=b"{").status_code == 400
    assert {finish(connection).status_code for connection in held} == {200}
    assert api.post("/forecast", content=large).status_code == 200


def test_headers_that_never_end_are_cut_off(api):
    assert api.get("/healthz", headers={"Cookie": "x" * (limits.HEADER_BYTES - 500)}).status_code == 200
    with socket.create_connection(("127.0.0.1", api.port)) as connection:
        connection.sendall(b"GET /healthz HTTP/1.1\r\nCookie: ")
        with pytest.raises(ConnectionError):
            connection.sendall(b"x" * 50_000_000)


def test_a_body_that_never_ends_is_timed_out():
    with in_thread(body_timeout_seconds=0.05) as api:
        assert finish(begin_post(api.port, "/forecast", b"{", length=10)).status_code == 408


def test_a_connection_made_just_before_the_port_closes_is_answered(monkeypatch):
    monkeypatch.setattr(connection_module, "FIRST_REQUEST_SECONDS", PATIENCE)

    def ask_late(connection):
        wait_until(lambda: not listening(connection.port))
        connection.request("GET", "/healthz")
        return finish(connection).status_code

    with ThreadPoolExecutor() as pool:
        with in_thread() as api:
            connection = http.client.HTTPConnection("127.0.0.1", api.port)
            connection.connect()
            api.get("/healthz")  # accepted in order, so the first is now known to the server
            status = pool.submit(ask_late, connection)
        assert status.result() == 200


def test_stopping_leaves_no_thread():
    before = set(threading.enumerate())
    with in_thread() as api:
        api.forecast()
    assert set(threading.enumerate()) <= before

"""The client against a scripted server on loopback."""

import json
import threading
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest

import eventcast
from eventcast.api import transport

OK = (200, {}, {"models": ["m"]})
HANG_UP, STALL = "hang up", "stall"


@pytest.fixture
def stage(monkeypatch):
    """Each request takes the next step of `script`. Waits are recorded and not waited."""
    stage = SimpleNamespace(script=[], seen=[], waits=[])
    over = threading.Event()
    monkeypatch.setattr(transport, "time", SimpleNamespace(sleep=stage.waits.append))

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            stage.seen.append((self.path, self.headers["Authorization"]))
            if (step := stage.script.pop(0)) == STALL:
                over.wait(120)
            elif step != HANG_UP:
                status, headers, body = step
                self.send_response_only(status)
                for name, value in headers.items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write((body if isinstance(body, str) else json.dumps(body)).encode())

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()

        def play(*script, prefix="", **options):
            stage.script += script
            with eventcast.Client(f"http://127.0.0.1:{server.server_port}{prefix}", **options) as client:
                return client.models()

        stage.play = play
        yield stage
        over.set()
        server.shutdown()


def busy(retry_after, status=503):
    return status, {"Retry-After": retry_after, "X-Request-ID": "r1"}, {"detail": "the queue is full"}


def test_retry_after_is_honoured_in_seconds_and_as_a_date(stage):
    soon = format_datetime(datetime.now(UTC) + timedelta(seconds=59), usegmt=True)
    assert stage.play(busy("7"), busy(soon, 429), OK) == ["m"]
    assert stage.waits[0] == 7
    assert 7 < stage.waits[1] <= 59


def test_waits_grow_when_the_service_names_none(stage):
    assert stage.play(HANG_UP, (502, {}, "<html>"), busy("soon"), OK) == ["m"]
    assert [0.25 <= wait / 2**attempt <= 0.5 for attempt, wait in enumerate(stage.waits)] == [True] * 3


def test_it_gives_up_after_its_retries(stage):
    with pytest.raises(eventcast.UnavailableError, match="queue is full") as caught:
        stage.play(busy("1"), busy("1"), OK, retries=1)
    assert (caught.value.status, caught.value.request_id, len(stage.seen)) == (503, "r1", 2)


def test_it_neither_waits_an_hour_nor_comes_back_early(stage):
    with pytest.raises(eventcast.UnavailableError):
        stage.play(busy("3600"), OK)
    assert (stage.waits, len(stage.seen)) == ([], 1)


def test_a_silent_service_times_out(stage):
    with pytest.raises(eventcast.UnavailableError, match="Timeout") as caught:
        stage.play(STALL, timeout=0.05, retries=0)
    assert caught.value.status is None


@pytest.mark.parametrize(
    ("status", "body", "kind"),
    [
        (401, {"detail": "no key"}, eventcast.AuthenticationError),
        (422, {"detail": "bad", "errors": [{"pointer": "/seed", "detail": "bad"}]}, eventcast.RefusedError),
        (500, {"detail": "broke"}, eventcast.ServiceError),
        (200, "<html>a login page</html>", eventcast.ServiceError),
        (302, "", eventcast.ServiceError),
    ],
)
def test_other_failures_are_typed_and_not_retried(stage, status, body, kind):
    with pytest.raises(eventcast.EventcastError) as caught:
        stage.play((status, {}, body), OK)
    assert (type(caught.value), caught.value.status, len(stage.seen)) == (kind, status, 1)


def test_the_key_is_sent_and_a_prefix_kept(stage):
    stage.play(OK, prefix="/team/eventcast", api_key="secret\n")
    assert stage.seen == [("/team/eventcast/models", "Bearer secret")]


def test_a_bad_address_or_key_is_refused_without_repeating_the_key():
    with pytest.raises(eventcast.InputError, match="http://"):
        eventcast.Client("127.0.0.1:8000")
    with pytest.raises(eventcast.InputError, match="ASCII") as caught:
        eventcast.Client("http://127.0.0.1", api_key="sec\nret")
    assert "sec" not in str(caught.value)

import json
import threading
import uuid
from contextlib import closing

import pytest

import eventcast
from eventcast.engine.engine import Engine, parse_request
from eventcast_service.compute.cost import cost_of
from eventcast_service.compute.stages import LIGHT_WORK
from eventcast_service.openapi.next_events import Anomalies
from tests.support.service import BUNDLES, PATIENCE, begin_post, finish, in_thread, wait_until
from tests.support.variants import plant_frames

SERIES, EVENTS = plant_frames(12)
BODY = {"series": {"start": "2024-03-01T00:00:00", "values": {"load": SERIES["load"].tolist()}}}


@pytest.fixture(scope="module")
def api():
    with in_thread(BUNDLES / "rnn-ode", BUNDLES / "fd-dir") as api:
        yield api


def test_a_series_picks_the_model_of_a_series_and_a_log_picks_as_it_always_did(api):
    reply = api.post("/anomalies", json=BODY).json()
    assert reply == Engine.open(BUNDLES / "rnn-ode").ask("/anomalies", BODY)
    assert len(Anomalies.model_validate(reply).series.times) == 12
    of_events = api.post("/anomalies", json={"events": []}).json()
    assert (of_events["model"]["name"], "series" in of_events) == ("fd-dir", False)
    assert api.post("/anomalies", json=BODY | {"model": "fd-dir"}).json()["errors"][0]["pointer"] == "/series"


def test_a_client_finds_the_model_for_its_frames(api):
    with eventcast.Client(str(api.base_url)) as client:
        assert client.anomalies(EVENTS, series=SERIES) == eventcast.load(BUNDLES / "rnn-ode").anomalies(
            EVENTS, series=SERIES
        )


def test_a_long_stretch_is_heavy_work_and_the_latest_step_is_light():
    engine = Engine.open(BUNDLES / "rnn-ode")
    requests = [parse_request("/anomalies", BODY | fields) for fields in ({}, {"since": "2024-03-01T11:00:00"})]
    whole, latest = (cost_of(engine, each, engine.prepare("/anomalies", each)).work for each in requests)
    assert latest < LIGHT_WORK < whole


@pytest.fixture
def scoring(api, monkeypatch):
    """A request of ten parts, held in its first until `go` is set, and the size of each part that is forecast."""
    forecaster, go, parts = api.service.registry.models.named("rnn-ode").forecaster, threading.Event(), []
    distributions = forecaster.distributions

    def held(batch, options):
        parts.append(len(batch.tracks))
        assert go.wait(PATIENCE)
        return distributions(batch, options)

    monkeypatch.setattr(forecaster, "distributions", held)
    body = {"series": {"start": "2024-03-01T00:00:00", "values": {"load": plant_frames(164)[0]["load"].tolist()}}}
    with closing(begin_post(api.port, "/anomalies", body | {"id": str(uuid.uuid4())})) as connection:
        wait_until(lambda: parts)
        yield connection, go, parts
        go.set()


def test_scoring_stops_when_its_caller_has_gone(api, scoring):
    connection, go, parts = scoring
    connection.close()
    wait_until(lambda: api.metric("queue_depth") == 0)
    go.set()
    assert api.post("/page/history", json={"model": "rnn-ode"}).status_code == 200  # in the same lane
    assert parts == [16]


def test_scoring_lets_others_go_first_and_gives_the_same_reply(api, scoring):
    connection, go, parts = scoring
    other = begin_post(api.port, "/forecast", json.dumps(api.example()).encode().ljust(300_000))  # for the same lane
    wait_until(lambda: api.metric("queue_depth") == 2)
    go.set()
    reply = finish(connection).json()
    assert finish(other).status_code == 200
    assert parts == [16, 1] + [16] * 9
    values = {"load": reply["series"]["values"]["load"]["value"]}
    body = {"series": {"start": "2024-03-01T00:00:00", "values": values}, "id": reply["id"]}
    assert reply == Engine.open(BUNDLES / "rnn-ode").ask("/anomalies", body)

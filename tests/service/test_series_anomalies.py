import pytest

import eventcast
from eventcast.engine.engine import Engine, parse_request
from eventcast_service.compute.cost import cost_of
from eventcast_service.compute.stages import LIGHT_WORK
from eventcast_service.openapi.next_events import Anomalies
from tests.support.service import BUNDLES, in_thread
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

import threading

import pytest

from eventcast import limits
from eventcast.engine.engine import Engine
from eventcast_service.openapi.common import ModelDetails
from tests.support.service import BUNDLES, in_thread, write_variant


@pytest.fixture(scope="module")
def api():
    with in_thread(inline_ms=0) as api:
        yield api


def test_it_answers_as_its_engine_does_and_is_cached(api):
    body = api.get("/models/auto/example").json()
    first, second = (api.post("/forecast", json=body) for _ in range(2))
    assert first.json() == second.json() == Engine("auto").ask("/forecast", body)
    assert [first.headers["x-cache"], second.headers["x-cache"]] == ["miss", "hit"]
    results = api.post("/forecast/batch", json={"requests": [api.example(), body]}).json()["results"]
    assert (results[0]["model"]["name"], results[1]) == ("rnn-ode", first.json())
    assert ModelDetails.model_validate_json(api.get("/models/auto").content, extra="forbid").family == "auto"


def test_it_answers_only_when_named(api):
    listing = api.get("/models").json()
    assert ([card["name"] for card in listing["models"]], listing["auto"]) == (["rnn-ode"], True)
    assert api.post("/forecast", json=api.example() | {"model": None}).json()["model"]["name"] == "rnn-ode"
    assert api.post("/next-event", json={"model": "auto"}).status_code == 422


def test_no_metric_takes_a_name_from_the_caller(api):
    body = api.example() | {"model": "auto", "step": "1h"}
    body["series"] = body["series"] | {"values": {"secret": body["series"]["values"]["load"]}}
    body["events"] = [event | {"type": "private"} for event in body["events"]]
    assert list(api.post("/forecast", json=body).json()["counts"]) == ["private"]
    assert "auto" not in api.service.accuracy._latest
    text = api.get("/metrics").text
    assert 'model="auto"' in text
    assert "secret" not in text
    assert "private" not in text


def test_a_costly_fit_waits_in_the_heavy_queue_and_counts_towards_a_batch(api, monkeypatch):
    engine, threads = api.service.registry.models.named("auto"), []

    def answer(route, queries):
        threads.append(threading.current_thread().name)
        return Engine.answer(engine, route, queries)

    monkeypatch.setattr(engine, "answer", answer)
    columns = {name: [step % 7 for step in range(1_000)] for name in "abcd"}
    wide = api.example("auto", series={"start": "2020-01-01", "values": columns})
    assert [api.post("/forecast", json=body).status_code for body in (api.example("auto", seed=1), wide)] == [200, 200]
    assert threads == ["light", "heavy"]
    monkeypatch.setattr(limits, "BATCH_WORK", 1_000_000)
    assert "split the batch" in api.post("/forecast/batch", json={"requests": [wide] * 2}).json()["detail"]


def test_an_operator_can_switch_it_off():
    with in_thread(auto=False) as api:
        reply = api.post("/forecast", json=Engine("auto").example)
        assert (reply.status_code, api.get("/models").json()["auto"]) == (404, False)
        assert "switched off" in reply.json()["detail"]


def test_a_bundle_of_that_name_wins_even_while_it_cannot_be_loaded(tmp_path):
    write_variant(BUNDLES / "vsmhn", tmp_path / "other", 0)
    (tmp_path / "auto").mkdir()
    (tmp_path / "auto/manifest.json").write_text("{")
    with in_thread(tmp_path) as api:
        assert api.post("/forecast", json=Engine("auto").example).status_code == 503
        (tmp_path / "auto/manifest.json").unlink()
        write_variant(BUNDLES / "vsmhn", tmp_path / "auto", 1)
        api.service.registry.refresh()
        assert api.forecast("auto").json()["model"]["family"] == "vsmhn"
        assert not api.get("/models").json()["auto"]

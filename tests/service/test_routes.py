import gc
import json

import pytest

from eventcast import limits
from eventcast.engine.engine import Engine
from eventcast.forecasters import FAMILIES
from tests.support.service import BUNDLES, in_thread, numbers_in, wait_until, write_variant

NAMES = sorted(FAMILIES)


@pytest.fixture(scope="module")
def api():
    with in_thread(BUNDLES) as api:
        yield api


@pytest.mark.parametrize("name", NAMES)
def test_every_route_of_every_model_answers_as_its_engine_does_and_is_cached(api, name):
    engine = Engine.open(BUNDLES / name)
    assert api.get(f"/models/{name}").json() == engine.details
    assert engine.card in api.get("/models").json()["models"]
    for route in engine.routes:
        body = api.get(f"/models/{name}/example", params={"route": route}).json()
        first, second = api.post(route, json=body), api.post(route, json=body)
        assert first.json() == second.json() == engine.ask(route, body)
        assert [first.headers["x-cache"], second.headers["x-cache"]] == ["miss", "hit"]


def test_a_bundle_with_no_example_gets_a_made_up_one(tmp_path):
    for name in NAMES:
        write_variant(BUNDLES / name, tmp_path / name, 0, without=["example.json"])
    with in_thread(tmp_path) as api:
        cards = api.get("/models").json()["models"]
        assert len(cards) == len(NAMES)
        for card in cards:
            body = api.get(f"/models/{card['name']}/example").json()
            assert api.post(card["routes"][0], json=body).status_code == 200


def test_which_model_answers(api):
    unnamed = api.example() | {"model": None}
    assert api.post("/forecast", json=unnamed).json()["errors"][0]["pointer"] == "/model"
    missing = api.post("/forecast", json={"model": "nope"})
    assert missing.status_code == 404
    assert "'vsmhn'" in missing.json()["detail"]
    assert "answers /forecast" in api.post("/anomalies", json={"model": "vsmhn"}).json()["detail"]
    with in_thread(BUNDLES / "rnn-ode", BUNDLES / "vsmhn", default_model="vsmhn") as chosen:
        assert chosen.get("/models").json()["default"] == "vsmhn"
        assert chosen.post("/forecast", json=unnamed).json()["model"]["name"] == "vsmhn"
        assert "no loaded model answers" in chosen.post("/anomalies", json={}).json()["detail"]


def test_a_batch_gives_a_forecast_or_a_problem_for_each_in_order(api):
    good = [api.example(model, id=f"{model}{seed}", seed=seed) for seed in range(10) for model in ("rnn-ode", "vsmhn")]
    bad = [api.example(horizon=10**6), 7, {"model": "nope"}]
    results = api.post("/forecast/batch", json={"requests": [*bad, *good]}).json()["results"]
    assert [problem["status"] for problem in results[:3]] == [422, 422, 404]
    assert results[0]["errors"][0]["pointer"] == "/horizon"
    for body, result in zip(good, results[3:], strict=True):
        assert result["id"] == body["id"]
        assert numbers_in(result) == pytest.approx(numbers_in(api.post("/forecast", json=body).json()), 1e-4, 1e-5)
    assert api.post("/forecast/batch", json={"requests": []}).json() == {"results": []}


@pytest.mark.parametrize(("limit", "value"), [("BATCH_WORK", 10_000), ("REPLY_NUMBERS", 5_000)])
def test_a_batch_is_limited_as_a_whole(api, monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value)
    body = api.example(id=limit, samples=100)
    assert "series" in api.post("/forecast/batch", json={"requests": [body]}).json()["results"][0]
    refused = api.post("/forecast/batch", json={"requests": [body] * 50})
    assert refused.status_code == 422
    assert "split the batch" in refused.json()["detail"]


def test_a_reply_is_limited_in_size(api, monkeypatch):
    monkeypatch.setattr(limits, "REPLY_NUMBERS", 2_000)
    assert api.forecast(paths=1).status_code == 200
    assert "fewer paths" in api.forecast(paths=1_000).json()["detail"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_bodies_are_read_in_any_unicode_encoding(api, encoding):
    body = api.example(id="雨é")
    reply = api.post("/forecast", content=json.dumps(body, ensure_ascii=False).encode(encoding))
    assert reply.json() == api.post("/forecast", json=body).json()
    assert reply.json()["id"] == "雨é"


def test_a_whole_number_may_be_written_with_a_point(api):
    assert api.forecast(horizon=2.0, seed=3.0).json() == api.forecast(horizon=2, seed=3).json()


def test_a_refused_body_is_freed_without_waiting_for_the_collector(api):
    gc.collect()
    gc.disable()
    try:
        for path in ("/forecast", "/forecast/batch"):
            assert api.post(path, content=b'{"marked": ["unique marker"]}').status_code == 422
        wait_until(
            lambda: (
                not any(type(each) is dict and each.get("marked") == ["unique marker"] for each in gc.get_objects())
            ),
            10,
        )
    finally:
        gc.enable()


BAD_BODIES = {
    "empty": (b"", 400, "not JSON"),
    "cut short": (b'{"events": [', 400, "column 13"),
    "latin-1": (b'{"id": "\xe9"}', 400, "not valid UTF-8"),
    "a list": (b"[]", 422, "JSON object"),
    "unknown field": (b'{"horizont": 3}', 422, "/horizont: Unknown field"),
    "repeated key": (b'{"seed": 1, "seed": 2}', 422, "'seed' appears twice"),
    "NaN": (b'{"series": {"values": {"a/b": [1, NaN]}}}', 422, "/series/values/a~1b/1"),
    "overflow": (b'{"min_probability": 1e999}', 422, "/min_probability"),
    "fraction": (b'{"horizon": 1.5}', 422, "/horizon"),
    "boolean": (b'{"horizon": true}', 422, "/horizon"),
    "long number": (b'{"seed": ' + b"9" * 5000 + b"}", 422, "digits"),
    "integer beyond a float": (b'{"origin": ' + b"9" * 400 + b"}", 422, "/origin"),
    "surrogate value": (rb'{"id": "\ud800"}', 422, "/id"),
    "surrogate model": (rb'{"model": "\ud800"}', 422, "/model"),
    "surrogate time": (rb'{"origin": "\ud800"}', 422, "/origin"),
    "surrogate key": (rb'{"\udc00": 1}', 422, "Unicode"),
    "surrogate column": (rb'{"series": {"values": {"\udc00": []}}}', 422, "Unicode"),
    "surrogate twice": (rb'{"\udc00": 1, "\udc00": 1}', 422, "twice"),
    "deep": (b"[" * 100_000, 422, "nested"),
    "many lists": (b"[" + b"[]," * limits.CONTAINERS + b"[]]", 413, "lists and objects"),
    "many keys": (json.dumps(dict.fromkeys(range(limits.KEYS + 1))).encode(), 422, "keys"),
    "many rows": (
        json.dumps({"series": {"values": {"a": [0] * (limits.HISTORY_ROWS + 1)}}}).encode(),
        422,
        "limit of 100,000",
    ),
    "many events": (json.dumps({"events": [{"time": 0}] * (limits.EVENTS + 1)}).encode(), 422, "/events"),
}


@pytest.mark.parametrize("case", BAD_BODIES)
def test_a_bad_body_gets_a_problem_that_names_the_cause(api, case):
    body, status, words = BAD_BODIES[case]
    reply = api.post("/forecast", content=body)
    assert (reply.status_code, reply.headers["content-type"]) == (status, "application/problem+json")
    assert reply.json()["status"] == status
    assert words in reply.json()["detail"]


def test_other_refusals_are_problems_too(api):
    replies = {
        404: api.get("/nowhere"),
        405: api.get("/forecast"),
        415: api.post("/forecast", content=b"x", headers={"Content-Encoding": "gzip"}),
        422: api.post("/forecast/batch", json={"requests": [{}] * (limits.BATCH + 1)}),
    }
    for status, reply in replies.items():
        assert reply.status_code == reply.json()["status"] == status
        assert reply.headers["x-request-id"]
    assert replies[405].headers["allow"] == "POST"
    assert api.get("/models/vsmhn/example?route=/anomalies").status_code == 422

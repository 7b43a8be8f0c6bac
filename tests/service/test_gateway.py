"""Keys, request ids, logs and metrics."""

import json
import logging

import pytest

from eventcast_service.logs import JsonFormatter, TextFormatter
from tests.support.service import BUNDLES, Gate, in_thread, wait_until


def test_keys_guard_everything_that_holds_data():
    with in_thread(api_keys="first-key, second-key") as api:
        assert api.forecast(headers={"Authorization": "Bearer first-key"}).status_code == 200
        assert api.forecast(headers={"Authorization": "bearer second-key"}).headers["x-cache"] == "hit"
        for wrong in (
            "",
            "Bearer",
            "Bearer first",
            "Basic first-key",
            "first-key",
            "Bearer first-key,second-key",
            "Bearer é",
        ):
            refused = api.forecast(headers={"Authorization": wrong.encode()})
            assert (refused.status_code, refused.headers["www-authenticate"]) == (401, "Bearer")
        for path in ("/models", "/models/rnn-ode", "/models/rnn-ode/example", "/nowhere"):
            assert api.get(path).status_code == 401
        for path in ("/forecast/batch", "/next-event", "/anomalies", "/page/history", "/static/x", "/"):
            assert api.post(path).status_code == 401
        for path in ("/healthz", "/readyz", "/metrics", "/", "/docs", "/openapi.json"):
            assert api.get(path).status_code == 200
        open_, keyed = (api.get("/openapi.json", headers={"Authorization": key}) for key in ("", "Bearer first-key"))
        first_value = json.dumps(api.example()["series"]["values"], separators=(",", ":"))
        assert first_value in keyed.text
        assert first_value not in open_.text


def test_logs_carry_the_request_id_and_nothing_of_the_callers(caplog):
    caplog.set_level(logging.DEBUG, "eventcast_service")
    caplog.handler.setFormatter(JsonFormatter())
    key = {"Authorization": "Bearer PRIVATE-key"}
    with in_thread(api_keys="PRIVATE-key") as api, Gate(api) as gate:
        gate.open.set()
        traced = api.forecast(id="PRIVATE", headers=key | {"X-Request-ID": "trace-1"})
        failed = api.forecast(id="fails", headers=key | {"X-Request-ID": "PRIVATE <b>"})
        api.post("/forecast?PRIVATE", json={"model": "PRIVATE"}, headers=key)
        api.get("/models/PRIVATE", headers={"Authorization": "Bearer PRIVATE-wrong"})
        api.request("PURGE", "/PRIVATE", headers=key)
        assert "PRIVATE" not in api.get("/metrics").text
    assert "PRIVATE" not in caplog.text
    assert "cannot answer" not in caplog.text
    lines = [json.loads(line) for line in caplog.text.splitlines()]
    assert traced.headers["x-request-id"] == "trace-1"
    (line,) = (line for line in lines if line.get("request_id") == "trace-1")
    assert line.items() >= {"route": "/forecast", "status": 200, "model": "rnn-ode", "cache": "miss"}.items()
    cause, _ = (line for line in lines if line.get("request_id") == failed.headers["x-request-id"])
    assert cause["error"] == "ArithmeticError"
    assert cause["stack"][-1].endswith("in _held")


def test_text_logs_cannot_drive_a_terminal():
    record = logging.makeLogRecord({"msg": "loaded", "levelname": "INFO", "fields": {"model": "a\x1b[2J\nb"}})
    assert TextFormatter().format(record).endswith(r"info loaded model=a\x1b[2J\nb")


def test_metrics_count_requests_stages_warnings_and_drift():
    with in_thread(BUNDLES / "vsmhn") as api:
        variable = api.service.registry.models.named("vsmhn").spec.variables[0]
        series = api.example("vsmhn")["series"]
        for level in (variable.mean, variable.highest + 3 * variable.spread):
            values = series["values"] | {variable.name: [level] * len(series["values"][variable.name])}
            api.forecast("vsmhn", series=series | {"values": values})
        api.get("/models/a"), api.get("/b")
        assert api.metric("requests_total", route="/forecast", status="200", model="vsmhn") == 2
        assert api.metric("requests_total", route="/models/{name}", status="404") == 1
        assert api.metric("requests_total", route="other") == 1
        assert api.metric("request_duration_seconds_count", route="/forecast") == 2
        for stage in ("cache", "queue", "parse", "prepare", "inference", "serialize"):
            assert api.metric("stage_duration_seconds_count", stage=stage) == 2
        assert api.metric("warnings_total", model="vsmhn", code="outside_training_range") == 1
        assert api.metric("input_drift_sum", variable=variable.name) == pytest.approx(3)
        assert [api.metric("input_drift_bucket", variable=variable.name, le=le) for le in ("0.0", "5.0")] == [1, 2]
        assert "redis_up" not in api.get("/metrics").text
        wait_until(lambda: api.metric("requests_in_flight") == api.metric("queue_depth") == 0)

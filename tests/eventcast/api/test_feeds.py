"""Feeds that have stopped, and logs longer than a request may be."""

import numpy as np
import pandas as pd
import pytest

import eventcast
from eventcast import limits
from eventcast.data.cleaning.stale import stale_ids
from eventcast.engine.engine import parse_request
from tests.bundles.replay import FOLDERS
from tests.support.files import read

DAYS = pd.date_range("2023-01-02", periods=200)


def feeds(**lengths):
    return pd.concat(pd.DataFrame({"id": key, "time": DAYS[:days], "y": 5.0}) for key, days in lengths.items())


def test_an_id_that_ends_well_before_the_others_is_stale_as_of_the_origin():
    dataset = read(feeds(a=200, b=200, late=198, stopped=170))
    assert list(stale_ids(dataset, ["y"])) == ["stopped"]
    assert "ends at 2023-06-20" in stale_ids(dataset, ["y"])["stopped"].message
    assert not stale_ids(dataset, ["y"], origin=DAYS[171].value // 1000)


def test_zeros_and_plans_do_not_hide_a_stop_and_slow_sellers_are_not_stale():
    rng = np.random.default_rng(0)
    slow = [feeds(**{f"slow {number}": 200})[rng.random(200) < 0.15] for number in range(30)]
    assert list(stale_ids(read([feeds(a=200, stopped=170), *slow], absent="zero"), ["y"])) == ["stopped"]
    log = pd.concat([feeds(a=200, stopped=170), *slow]).assign(type="sale")
    log = pd.concat([log, pd.DataFrame({"id": ["stopped"], "time": DAYS[-1], "type": "visit"})])
    assert list(stale_ids(read(events=log), [], planned=["visit"])) == ["stopped"]


def test_a_local_model_takes_more_events_than_a_request_may_hold():
    minutes = pd.date_range("2024-01-01", periods=limits.EVENTS + 800, freq="min")
    forecast = eventcast.load("auto").forecast(events=pd.DataFrame({"time": minutes}), step="1d", horizon=2)
    assert forecast["counts"]["event"]["mean"] == pytest.approx(2 * 1440, rel=0.05)
    with pytest.raises(eventcast.InputError, match=r"100,?000"):
        parse_request("/forecast", {"events": [{"time": 0}] * (limits.EVENTS + 1)})


def test_a_long_log_is_scored_in_parts(monkeypatch):
    model = eventcast.load(FOLDERS["v1/fd-dir-cafes"])
    log = pd.DataFrame({"time": pd.date_range("2024-01-01", periods=300, freq="7min")})
    log["type"] = np.resize(model.describe()["event_types"], 300)
    whole = model.anomalies(log).to_frame().probability
    monkeypatch.setattr(model._engine.model, "most_events", model.describe()["context"] + 50)
    assert model.anomalies(log).to_frame().probability.tolist() == pytest.approx(whole.tolist(), abs=1e-4, nan_ok=True)

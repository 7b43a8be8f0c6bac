"""Quiet is evidence, shut hours get no events, and a stretch that seems missing is not learned from."""

import numpy as np
import pandas as pd
import pytest

import eventcast
from eventcast.data.extents import extents_of
from eventcast.io import read_dataset
from eventcast_training import pipeline
from eventcast_training.inference import infer
from eventcast_training.options import TrainOptions
from tests.support import dualtpp
from tests.support.worlds import QUICK, START, TOKEN, at, trained

WEEK = pd.Timedelta("7D")


def is_open(hours):
    return (hours % 168 < 120) & (hours % 24 >= 8) & (hours % 24 < 18)


def office(weeks, an_hour, seed=0):
    hours = dualtpp.thinned(lambda hours: an_hour * is_open(hours), an_hour, 168 * weeks, np.random.default_rng(seed))
    return pd.DataFrame({"time": at(hours), "type": "call"})


def by_hour(engine, log, origin):
    reply = engine.ask("/forecast", dualtpp.body(log, origin, len(log), resolution=1))
    return np.array(reply["intensity"]["types"]["call"]["mean"]), [warning["code"] for warning in reply["warnings"]]


def test_machines_that_seldom_fail_share_the_logs_start_and_end(tmp_path):
    """Most fail once or twice, so from its first failure to its last a machine seems to fail all the time."""
    rng, days, machines = np.random.default_rng(0), 200, 150
    owners = np.repeat(np.arange(machines), rng.poisson(1.5, machines))
    log = pd.DataFrame({"id": owners, "time": at(rng.uniform(0, 24 * days, len(owners))), "type": "failure"})
    engine = trained(tmp_path / "m", events=log, step="1d", model=QUICK | {"epochs": 3}, validation_share=0.2)
    rate = len(log) / log["id"].nunique() / days
    assert engine.spec.horizon == 14
    never = engine.ask("/forecast", {"events": [], "origin": "2024-08-01"})["counts"]["failure"]["mean"]
    assert never == pytest.approx(14 * rate, rel=0.35)

    model = eventcast.load(tmp_path / "m")
    forecasts = model.forecast_many(None, log, workers=1)
    assert {forecast["origin"] for forecast in forecasts} == {log["time"].max().isoformat()}
    # The quiet after a machine's last failure was learned from, and is scored too.
    assert min(engine.manifest.trained_until.values()) > (log["time"].max() - pd.Timedelta("1D")).value // 1000
    assert model.backtest(None, log, start="2024-07-01", stride=14)["ids"] == log["id"].nunique()


def test_an_id_that_was_busy_and_then_left_is_not_taken_for_quiet():
    hours = {"all along": np.arange(0, 1000, 50), "left": np.arange(0, 300, 5), "once": [500]}
    log = pd.concat(pd.DataFrame({"id": key, "time": at(own), "type": "a"}) for key, own in hours.items())
    log = pd.concat([log, pd.DataFrame({"id": "once", "time": at([2000]), "type": "service"})])
    _, spec, dataset = infer(read_dataset(None, log), TrainOptions(step="1h", planned=("service",)))
    found = (np.array(extents_of(dataset.histories, spec)) - START.value // 1000) / 3.6e9
    assert found.tolist() == [[0, 950], [0, 295], [0, 950]]


def test_hours_that_never_had_a_call_get_none_until_they_have_one(tmp_path):
    log, origin = office(6, 2), START + 6 * WEEK
    engine = trained(tmp_path / "m", events=log, step="1h", context=48, horizon=24, model=TOKEN)
    assert engine.family == "rnn-ode"
    rates, shut = by_hour(engine, log, origin)[0], ~is_open(np.arange(24))
    assert rates[shut].mean() < 0.02 * rates[~shut].mean()  # a network that has learned next to nothing
    at_night = pd.concat([log, pd.DataFrame({"time": [origin - pd.Timedelta("3h")], "type": "call"})])
    assert by_hour(engine, at_night, origin)[0][shut].sum() > 20 * rates[shut].sum()


def test_a_log_that_is_always_open_or_too_thin_to_tell_has_no_shut_hours():
    rng = np.random.default_rng(0)
    for events in (30, 300, 3000):
        log = pd.DataFrame({"time": at(rng.uniform(0, 168 * 8, events)), "type": "call"})
        assert infer(read_dataset(None, log), TrainOptions(step="1h"))[1].event_types[0].shut == ()


def without_days(log, first, last):
    return log[~log["time"].between(*at([24 * first, 24 * last]))]


def test_training_warns_of_a_stretch_that_seems_missing():
    log = office(6, 5)
    assert not infer(read_dataset(None, log), TrainOptions(step="1h"))[2].notices
    [notice] = infer(read_dataset(None, without_days(log, 15, 17)), TrainOptions(step="1h"))[2].notices
    assert notice.code == "log_gap"
    assert "from 2024-01-15T17" in notice.message


def test_a_dense_logs_model_follows_a_new_level_and_not_a_missing_stretch(tmp_path, monkeypatch):
    monkeypatch.setattr(pipeline, "validation_summary", lambda *_: {})
    log, options = without_days(office(7, 40), 14, 25), {"context": 504, "horizon": 48, "refit": False}
    engine = dualtpp.model_of(tmp_path / "m", log, dualtpp.QUICK | {"epochs": 1}, **options)
    for level in (1, 1.15):
        rates = by_hour(engine, office(4, 40 * level, seed=1), START + 4 * WEEK)[0]
        assert rates.sum() == pytest.approx(800 * level, rel=0.04)
        assert rates[~is_open(np.arange(48))].sum() < 0.005 * rates.sum()
    rates, warnings = by_hour(engine, without_days(office(4, 40, seed=1), 21, 24), START + 4 * WEEK)
    assert rates.sum() == pytest.approx(800, rel=0.04)
    assert "log_gap" in warnings

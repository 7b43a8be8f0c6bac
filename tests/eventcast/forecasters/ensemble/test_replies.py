"""What every reply promises, on a tiny model of each format."""

import copy

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eventcast import InputError
from eventcast.engine.engine import Engine, parse_request
from tests.bundles.replay import differences
from tests.support.service import BUNDLES
from tests.support.worlds import QUICK, plant, trained


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    model = QUICK | {"variants": ["free", "global"]}
    return trained(tmp_path_factory.mktemp("m") / "m", *plant(), model, context=48, horizon=6)


@pytest.fixture(scope="module", params=[1, 2])
def engine(request):
    return Engine.open(BUNDLES / "rnn-ode") if request.param == 1 else request.getfixturevalue("fresh")


def ask(engine, load=None, **fields):
    body = copy.deepcopy(engine.example) | fields
    if load is not None:
        start = pd.Timestamp(body["origin"]) - pd.Timedelta(hours=len(load) - 1)
        body["series"] = {"start": start.isoformat(), "values": {"load": list(load)}}
    return engine.ask("/forecast", body)


def bands(reply):
    return np.array(list(reply["series"]["values"]["load"]["quantiles"].values()))


def codes(reply):
    return [warning["code"] for warning in reply["warnings"]]


@pytest.fixture(scope="module")
def load(engine):
    return np.array(engine.example["series"]["values"]["load"])


def test_data_after_the_origin_is_ignored_with_a_warning(engine):
    body = copy.deepcopy(engine.example)
    body["series"]["values"]["load"] += [1e6, 0]
    body["events"].append({"time": "2030-01-01T00:00:00", "type": "outage"})
    reply = engine.ask("/forecast", body)
    assert codes(reply) == ["after_origin", "after_origin"]
    assert reply | {"warnings": []} == ask(engine)


def test_history_older_than_the_context_is_ignored(engine, load):
    old = [{"time": "2001-01-01T00:00:00", "type": "outage"}]
    assert ask(engine, [5.0] * 100 + load.tolist(), events=old + engine.example["events"]) == ask(engine)


def test_batch_mates_change_nothing(engine):
    events = engine.example["events"]
    changes = [{}, {"events": []}, {"events": events * 3, "seed": 4}, {"samples": 9, "horizon": 2}, {"paths": 3}]
    queries = [engine.prepare("/forecast", parse_request("/forecast", engine.example | change)) for change in changes]
    assert engine.answer("/forecast", queries) == [engine.answer("/forecast", [query])[0] for query in queries]


def test_one_run_for_a_whole_batch_as_on_a_gpu_agrees_with_a_run_each(fresh, monkeypatch):
    engine = fresh
    asked = {"paths": 2, "thresholds": {"load": [50]}, "min_probability": 0.05}
    changes = [{}, {"events": []}, {"seed": 4}, asked, asked | {"events": []}]
    queries = [engine.prepare("/forecast", parse_request("/forecast", engine.example | change)) for change in changes]
    apart = engine.answer("/forecast", queries)
    monkeypatch.setattr(engine.model, "stacks", True)
    assert list(differences(apart, engine.answer("/forecast", queries))) == []


def test_the_seed_decides_the_draws(engine):
    assert ask(engine, paths=2, seed=1) == ask(engine, paths=2, seed=1) != ask(engine, paths=2, seed=2)


def test_a_shorter_horizon_is_the_start_of_the_longer(engine):
    np.testing.assert_array_equal(bands(ask(engine, horizon=2)), bands(ask(engine))[:, :2])


@given(
    st.lists(st.none() | st.floats(-1e100, 1e100), min_size=1, max_size=60).filter(lambda v: v[-1] is not None),
    st.integers(1, 7),
    st.integers(1, 6),
    st.integers(1, 40),
)
def test_any_history_gets_a_coherent_reply(engine, values, resolution, horizon, samples):
    reply = ask(engine, values, resolution=resolution, horizon=horizon, samples=samples, min_probability=0, paths=2)
    assert np.isfinite(bands(reply)).all()
    assert (np.diff(bands(reply), axis=0, prepend=0) >= 0).all()
    assert np.min(reply["series"]["values"]["load"]["paths"]) >= 0
    for name, counts in reply["counts"].items():
        curve = reply["intensity"]["types"][name]
        assert len(curve["mean"]) == len(reply["intensity"]["times"]) == horizon * resolution
        assert sum(curve["mean"]) / resolution == pytest.approx(counts["mean"], rel=1e-4)
        assert (np.diff(list(curve["quantiles"].values()), axis=0, prepend=0) >= 0).all()
        assert 0 <= counts["at_least_one"] <= min(counts["mean"] * 1.0001, 1)
    assert [event["time"] for event in reply["events"]] == sorted(event["time"] for event in reply["events"])
    for event in reply["events"]:
        assert reply["origin"] <= event["earliest"] <= event["time"] <= event["latest"] <= reply["series"]["times"][-1]
        assert event["probability"] <= reply["counts"][event["type"]]["at_least_one"]


def test_paths_and_thresholds_agree_with_the_bands(engine):
    upper = bands(ask(engine, samples=1000))[3, 2]
    part = ask(engine, samples=1000, paths=1000, thresholds={"load": [upper]})["series"]["values"]["load"]
    paths, (chances,) = np.array(part["paths"]), part["thresholds"]
    np.testing.assert_allclose(
        np.quantile(paths, [0.05, 0.25, 0.5, 0.75, 0.95], 0), list(part["quantiles"].values()), rtol=2e-3
    )
    assert chances["by_step"][2] == pytest.approx(0.25, abs=1e-3)
    np.testing.assert_allclose(chances["by_step"], (paths > upper).mean(0), atol=2e-3)
    assert chances["any_step"] == pytest.approx((paths > upper).any(1).mean(), abs=2e-3)


@pytest.mark.parametrize("constant", [0.0, 200.0])
def test_a_constant_history_gets_bands_around_the_constant(engine, constant):
    low, _, median, _, high = bands(ask(engine, [constant] * 48, events=[]))
    np.testing.assert_allclose(median, constant, atol=1e-9)
    assert ((low <= constant) & (constant < high)).all()
    assert high[0] - low[0] < engine.spec.variables[0].spread


@pytest.mark.parametrize("points", [1, 3, 5])
def test_a_few_points_get_wider_bands_and_a_warning(engine, load, points):
    reply = ask(engine, load[-points:].tolist())
    assert codes(reply) == ["short_history"]
    assert np.ptp(bands(reply), axis=0).mean() > np.ptp(bands(ask(engine)), axis=0).mean()


def test_a_level_far_outside_training_is_forecast_at_that_level_with_no_loss_of_precision(engine, load):
    high, huge = (ask(engine, (load + level).tolist(), events=[]) for level in (1e4, 1e9))
    assert codes(huge) == ["outside_training_range"]
    np.testing.assert_allclose(bands(huge) - 1e9, bands(high) - 1e4, atol=1e-3)
    np.testing.assert_allclose(bands(huge)[2] - 1e9, bands(ask(engine))[2], atol=load.std())


def test_with_no_events_there_is_a_baseline_intensity_and_no_confident_event(engine):
    reply = ask(engine, events=[])
    assert reply["counts"]["repair"]["mean"] == pytest.approx(6 / 24, rel=0.5)
    assert not [event for event in reply["events"] if event["type"] == "repair"]


def test_too_much_work_is_refused_before_it_starts(engine, monkeypatch):
    monkeypatch.setattr("eventcast.limits.WORK", 100_000)
    with pytest.raises(InputError, match="over the limit of 100,000") as refusal:
        ask(engine, samples=10_000, resolution=60)
    assert refusal.value.pointer == "/samples"


def test_bands_widen_when_the_requests_own_recent_errors_are_large(fresh):
    engine, load = fresh, np.array(fresh.example["series"]["values"]["load"])
    noisy = load + np.append(np.zeros(len(load) - 6), [30, -30, 30, -30, 30, 0])
    adapting = np.ptp(bands(ask(engine, noisy.tolist())), axis=0)
    predictor = copy.copy(engine.model)
    unmoved = predictor.fitted.adaptation.changed(width_gain=0, alarm_gain=0)
    predictor.blended = copy.copy(predictor.blended)
    predictor.blended.fitted = predictor.fitted.changed(adaptation=unmoved)
    fixed = copy.copy(engine)
    fixed.model = predictor
    assert (adapting > 1.3 * np.ptp(bands(ask(fixed, noisy.tolist())), axis=0)).all()


def test_vsmhn_gives_the_series_alone():
    reply = ask(Engine.open(BUNDLES / "vsmhn"))
    assert bands(reply).shape == (5, 6)
    assert reply["intensity"] is reply["counts"] is reply["events"] is None

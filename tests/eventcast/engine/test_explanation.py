"""Explanations, of processes whose parts are known."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eventcast
from eventcast import InputError
from eventcast_cli.main import app
from eventcast_service.openapi.forecasts import Forecast
from tests.bundles.replay import FOLDERS
from tests.support.known_shop import HORIZON, LEVEL, known_model, known_shop

AUTO = eventcast.load("auto")
FOR_AUTO = {"planned": ["promo"], "covariates": ["price"], "holidays": "US", "horizon": HORIZON}


def assert_adds_up(reply):
    assert Forecast.model_validate(reply)
    for name, own in reply["series"]["values"].items():
        explained = reply["explanation"][name]
        whole = np.sum([explained["baseline"], *explained["parts"].values()], axis=0)
        assert whole == pytest.approx(own["mean"], rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("is_trained", [False, True])
def test_the_parts_are_those_of_the_process(is_trained):
    series, events, parts = known_shop()
    model, fields = (known_model(), {}) if is_trained else (AUTO, FOR_AUTO)
    reply = model.forecast(series, events, explain=True, **fields)
    found = reply["explanation"]["sales"]
    assert set(found["parts"]) == set(parts)
    for name, part in parts.items():
        assert found["parts"][name] == pytest.approx(part, abs=6), name
    assert found["baseline"] == pytest.approx([LEVEL] * HORIZON, abs=6)
    assert_adds_up(reply)
    assert reply["series"] == model.forecast(series, events, **fields)["series"]


def test_two_causes_share_what_they_add_together():
    rng = np.random.default_rng(0)
    first, second = rng.random((2, 400)) < 0.3
    first[-1] = second[-1] = True
    values = 100 * 2.0**first * 3.0**second * rng.lognormal(0, 0.02, 400)
    series = pd.DataFrame({"time": pd.date_range("2024-01-01", periods=400), "y": [*values[:-1], None]})
    reply = AUTO.forecast(series.assign(a=first * 1.0, b=second * 1.0), covariates=["a", "b"], horizon=1, explain=True)
    body = {"covariates": ["a", "b"], "horizon": 1}
    means = {
        (a, b): AUTO.forecast(series.assign(a=[*first[:-1] * 1.0, a], b=[*second[:-1] * 1.0, b]), **body)
        .to_frame("series")["mean"]
        .item()
        for a in (0.0, 1.0)
        for b in (0.0, 1.0)
    }
    assert means[1, 1] - means[0, 1] > 1.1 * (means[1, 0] - means[0, 0])
    shapley = (means[1, 1] - means[0, 1] + means[1, 0] - means[0, 0]) / 2
    assert reply["explanation"]["y"]["parts"]["a"] == pytest.approx([shapley], abs=1e-3)


@pytest.mark.parametrize("horizon", [1, 6, 48])
def test_a_season_is_told_from_a_trend_however_short_the_horizon(horizon):
    hours = np.arange(24 * 20 + 3 + horizon)
    level, season = 100 + 0.1 * hours, 20 * np.sin(hours * np.pi / 12)
    values = (level + season + np.random.default_rng(1).normal(0, 0.5, len(hours)))[:-horizon]
    body = {"series": {"start": "2024-01-01T00:00:00", "values": {"y": values.tolist()}}, "step": "1h"}
    found = AUTO.forecast(body, horizon=horizon, explain=True)["explanation"]["y"]
    assert found["parts"]["seasons"] == pytest.approx(season[-horizon:], abs=1.5)
    assert found["baseline"] == pytest.approx(level[-horizon:], abs=2)


@pytest.mark.parametrize("name", [name for name in FOLDERS if "vsmhn" in name or "rnn-ode" in name])
def test_every_stored_model_of_a_series_is_explained(name):
    model = eventcast.load(FOLDERS[name])
    if not model.describe()["variables"]:
        with pytest.raises(InputError, match="`explain` needs a series"):
            model.forecast(model.example(), explain=True)
        return
    assert_adds_up(model.forecast(model.example(), explain=True, horizon=2))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.lists(st.none() | st.floats(-1e6, 1e6), max_size=40),
    st.lists(
        st.tuples(st.integers(0, 45), st.sampled_from(["a", "seasons", "baseline"]), st.integers(0, 9)), max_size=8
    ),
    st.booleans(),
)
def test_the_parts_of_any_history_add_up(values, events, is_meter):
    events = [{"time": time, "type": kind, "end": time + length} for time, kind, length in events]
    reply = AUTO.forecast(
        {"start": 0, "values": {"y": [*values, 1.0, 2.0]}},
        [event for event in events if event["time"] <= len(values) + 1],
        planned_events=[event | {"type": "plan"} for event in events if event["time"] > len(values) + 1],
        cumulative=["y"] * is_meter,
        step="1",
        horizon=5,
        explain=True,
    )
    assert_adds_up(reply)
    kinds = {event["type"] if event["time"] <= len(values) + 1 else "plan" for event in events}
    assert set(reply.to_frame("explanation").label) == {"baseline", "seasons"} | {
        kind if kind in ("a", "plan") else f"{kind} (event)" for kind in kinds
    }


def test_too_much_work_is_refused():
    events = [{"time": time, "type": f"t{time % 40}"} for time in range(1000)]
    with pytest.raises(InputError, match="the 42 forecasts that `explain` takes"):
        AUTO.forecast({"start": 0, "values": {"y": [1.0] * 1000}}, events, step="1", explain=True)


def test_the_command_writes_and_draws_the_parts(tmp_path, capsys):
    series, events, _ = known_shop()
    series.tail(120).to_csv(tmp_path / "s.csv", index=False)
    events.to_csv(tmp_path / "e.csv", index=False)
    flags = f"forecast auto --series {tmp_path}/s.csv --events {tmp_path}/e.csv --planned promo --covariates price"
    app([*flags.split(), "--horizon=7", "--explain", f"--plot={tmp_path}/p.svg"], standalone_mode=False)
    assert json.loads(capsys.readouterr().out)["explanation"]["sales"]["parts"]["promo"][1] > 25
    assert "added to the baseline of sales" in (tmp_path / "p.svg").read_text()

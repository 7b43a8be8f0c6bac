"""`auto`, from request to reply, on processes whose future is known."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eventcast.engine.engine import Engine
from eventcast.errors import InputError
from eventcast.forecasters.auto.series import strongest_cycle

START = pd.Timestamp("2024-01-01")
ENGINE = Engine("auto")


def ask(**body):
    return ENGINE.ask("/forecast", {"quantiles": [0.1, 0.5, 0.9]} | body)


def at(position, unit="h"):
    return (START + pd.Timedelta(position, unit)).isoformat()


def table(**columns):
    return {"start": at(0), "values": {name: np.asarray(column).tolist() for name, column in columns.items()}}


def log(kind, positions, unit="h"):
    return [{"time": at(position, unit), "type": kind} for position in positions]


def bands(reply, name="y"):
    return np.array(list(reply["series"]["values"][name]["quantiles"].values()))


def rates(reply, kind, resolution=4):
    return np.reshape(reply["intensity"]["types"][kind]["mean"], (-1, resolution)).mean(axis=1)


def codes(reply):
    return [warning["code"] for warning in reply["warnings"]]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_the_example_is_answered_without_pytorch_or_warnings():
    script = (
        "import sys; from eventcast.engine.engine import Engine; e = Engine('auto');"
        "print(e.ask('/forecast', e.example)['warnings'], 'torch' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[] False"


@pytest.mark.parametrize(("frequency", "horizon"), [("h", 24), ("D", 14), ("B", 10), ("W", 13), ("ME", 12), ("YS", 4)])
def test_the_step_and_the_horizon_come_from_the_times(frequency, horizon):
    times = [time.isoformat() for time in pd.date_range(START, periods=30 + horizon, freq=frequency)]
    reply = ask(series={"times": times[:30], "values": {"y": [100.0 + 2 * row for row in range(30)]}})
    assert reply["series"]["times"] == times[30:]
    np.testing.assert_allclose(bands(reply)[1], 100 + 2 * np.arange(30, 30 + horizon), rtol=0.05)


def test_step_numbers_find_their_own_season(rng):
    truth = np.tile([0.0, 1, 9, 3, -4, -2, 0, 5, -7], 12)
    reply = ask(
        series={"start": 1, "values": {"y": (truth[:99] + rng.normal(0, 0.3, 99)).tolist()}}, step="1", horizon=9
    )
    assert reply["series"]["times"] == list(range(100, 109))
    np.testing.assert_allclose(bands(reply)[1], truth[99:], atol=0.6)


def test_noise_has_no_cycle(rng):
    assert sum(bool(strongest_cycle(rng.normal(size=200))) for _ in range(50)) <= 5


def test_a_planned_event_has_its_delayed_effect_by_its_value(rng):
    days = np.sort(rng.choice(np.arange(5, 290), 25, replace=False))
    sizes = rng.uniform(1, 3, 25)
    sales = 100 + rng.normal(size=300)
    sales[days + 1] += 10 * sizes
    past = [event | {"value": size} for event, size in zip(log("advert", days, "D"), sizes.tolist(), strict=True)]
    plan = [{"time": at(303, "D"), "type": "advert", "value": 2.5}]
    reply = ask(series=table(y=sales), step="1d", events=past, planned_events=plan, horizon=7)
    np.testing.assert_allclose(bands(reply)[1], [100, 100, 100, 100, 125, 100, 100], atol=2)
    assert reply["intensity"] is None

    body = {"series": table(y=sales), "step": "1d", "events": past, "horizon": 7, "quantiles": [0.97]}
    assert bands(ask(**body, planned_types=["advert"]))[0, -1] < 103
    assert bands(ask(**body))[0, -1] > 110  # unplanned, one may come on any day


def test_a_lasting_event_acts_until_its_end(rng):
    output = 50 + rng.normal(size=400)
    stops = []
    for start, hours in [(30, 5), (101, 12), (177, 3), (250, 9), (333, 7), (404, 6)]:
        output[start : start + hours] -= 30
        stops.append({"time": at(start), "end": at(start + hours), "type": "stop"})
    reply = ask(series=table(y=output), step="1h", events=stops[:-1], planned_events=stops[-1:], horizon=14)
    np.testing.assert_allclose(bands(reply)[1], [50] * 4 + [20] * 6 + [50] * 4, atol=2.5)


def test_covariates_may_be_numbers_or_text(rng):
    sky = rng.choice(["sun", "rain", "fog"], 210)
    heat = rng.normal(size=210)
    truth = 40 + 3 * heat + 8 * (sky == "sun")
    series = table(y=(truth + rng.normal(0, 0.5, 210))[:200])
    reply = ask(series=series, covariates=table(sky=sky, heat=heat), step="1d", horizon=10)
    np.testing.assert_allclose(bands(reply)[1], truth[200:], atol=1)
    assert not codes(reply)


def test_what_the_history_never_showed_is_named(rng):
    covariates = table(sky=["sun"] * 25 + ["fog"] * 25 + ["hail"] * 5, strike=[0] * 50 + [1] * 5)
    plan = log("fair", [52])
    reply = ask(series=table(y=rng.normal(size=50)), covariates=covariates, planned_events=plan, step="1h", horizon=5)
    assert codes(reply) == ["no_past_example"]
    assert all(name in reply["warnings"][0]["message"] for name in ("fair", "sky = hail", "strike"))


def test_a_wild_value_is_named_and_moves_nothing(rng):
    values = 20 + rng.normal(size=100)
    values[-1] = 1e6
    reply = ask(series=table(y=values), step="1h", horizon=3)
    assert codes(reply) == ["wild_value"]
    assert np.abs(bands(reply) - 20).max() < 2


def test_a_meter_is_forecast_by_its_rises(rng):
    readings = rng.uniform(4, 6, 200).cumsum()
    readings[120:] -= readings[120]
    reply = ask(series=table(y=readings), step="1h", horizon=10, cumulative=["y"])
    np.testing.assert_allclose(bands(reply)[1], readings[-1] + 5 * np.arange(1, 11), atol=1.5)


def test_a_log_alone_gives_its_daily_rhythm(rng):
    truth = np.where(np.arange(24 * 30) % 24 // 6 == 2, 6.0, 1.0)
    hours = np.repeat(np.arange(len(truth)), rng.poisson(truth))
    reply = ask(events=log("call", hours + rng.random(len(hours))), origin=at(len(truth)), step="1h")
    assert reply["series"] is None
    assert np.abs(rates(reply, "call") - truth[:24]).mean() < 0.4
    low, _, high = reply["counts"]["call"]["quantiles"].values()
    assert reply["counts"]["call"]["mean"] == pytest.approx(truth[:24].sum(), rel=0.2)
    assert high - low == pytest.approx(2 * 1.28 * np.sqrt(truth[:24].sum()), rel=0.2)  # as for a Poisson count


def test_one_type_raises_the_intensity_of_another(rng):
    alarms = np.sort(rng.uniform(0, 1000, 50))
    events = log("alarm", alarms) + log("ticket", alarms[alarms < 996] + 2 + rng.random(np.sum(alarms < 996)))
    quiet = ask(events=events, origin=at(1040), step="1h", horizon=8)
    alarmed = ask(events=events + log("alarm", [1039.9]), origin=at(1040), step="1h", horizon=8)
    assert quiet["counts"]["ticket"]["mean"] < 0.6 < 1 < alarmed["counts"]["ticket"]["mean"]
    likeliest = max((event for event in alarmed["events"] if event["type"] == "ticket"), key=lambda e: e["probability"])
    assert at(1041) < likeliest["time"] < at(1043.5)


def test_a_path_obeys_its_own_events(rng, monkeypatch):
    monkeypatch.setattr("eventcast.forecasters.auto.series.COUNTS_AT_ONCE", 6 * 70)
    hours = np.flatnonzero(rng.random(600) < 0.1)
    load = rng.normal(size=600)
    load[hours] += 12
    reply = ask(series=table(y=load), events=log("surge", hours), step="1h", horizon=6, paths=200)
    surged = np.array([bool(path) for path in reply["event_paths"]])
    peaks = np.max(reply["series"]["values"]["y"]["paths"], axis=1)
    assert surged.mean() == pytest.approx(reply["counts"]["surge"]["at_least_one"], abs=0.08)
    assert np.median(peaks[surged]) > np.quantile(peaks[~surged], 0.9)


def test_paths_and_thresholds_are_those_of_a_random_walk(rng):
    walk = rng.normal(size=500).cumsum()
    series = table(y=walk - walk[-1], z=walk + rng.normal(0, 0.1, 500))
    reply = ask(series=series, step="1h", horizon=16, paths=1000, thresholds={"y": [3.0]})
    y, z = (np.array(reply["series"]["values"][name]["paths"]) for name in "yz")
    assert np.diff(y).std() == pytest.approx(1, abs=0.2)
    assert np.corrcoef(y[:, -1], z[:, -1])[0, 1] > 0.8
    chances = reply["series"]["values"]["y"]["thresholds"][0]
    truth = rng.normal(size=(20_000, 16)).cumsum(axis=1) > 3
    assert chances["by_step"][-1] == pytest.approx(truth[:, -1].mean(), abs=0.12)
    assert chances["any_step"] == pytest.approx(truth.any(axis=1).mean(), abs=0.12)
    assert chances["any_step"] == pytest.approx((y > 3).any(axis=1).mean(), abs=0.01)


WIDE = {f"v{index}": [1.0, 2.0] for index in range(200)}


@pytest.mark.parametrize(
    ("body", "pointer", "words"),
    [
        ({}, "/series", "needs a `series`"),
        ({"series": table(y=[1, 2])}, "/step", "give `step`"),
        ({"series": table(y=[1, 2]), "step": "soon"}, "/step", "cannot read"),
        ({"series": table(y=["a", "b"]), "step": "1h"}, "/series/values/y/0", "categories go in"),
        ({"series": table(y=[None, None]), "step": "1h"}, "/series/values/y", "no values"),
        ({"series": table(y=[1, 2]), "step": "1h", "horizon": 1001}, "/horizon", "limit"),
        ({"series": table(**WIDE), "step": "1h", "horizon": 1000, "paths": 1000}, "/samples", "limit"),
        ({"events": log("a", [0, 5])}, "/origin", "until when"),
        ({"events": log("a", [0]), "origin": at(0)}, "/step", "one time"),
        ({"events": log("a", [0, 5]), "origin": at(5), "planned_types": ["a"]}, "/events", "nothing to forecast"),
    ],
)
def test_a_bad_request_names_its_cause(body, pointer, words):
    with pytest.raises(InputError, match=words) as caught:
        ask(**body)
    assert caught.value.pointer == pointer


NUMBERS = st.one_of(st.floats(-1e100, 1e100), st.sampled_from([0.0, 1.0]), st.none())
EVENTS = st.tuples(st.floats(-30, 30), st.sampled_from("abc"), NUMBERS, st.sampled_from([0, 0, 0.3, 9]))


@settings(max_examples=60)
@given(st.lists(NUMBERS, max_size=25), st.lists(EVENTS, max_size=12), st.floats(0, 26), st.integers(1, 5))
def test_whatever_is_accepted_is_answered_with_finite_numbers(values, happenings, origin, horizon):
    events = [
        {"time": at(t), "type": kind, "value": value, "end": at(t + length)} for t, kind, value, length in happenings
    ]
    body = {"events": events, "planned_events": [event for event in events if event["type"] == "c"]}
    body |= {"series": table(y=values)} if values else {}
    try:
        reply = ask(**body, origin=at(origin), step="1h", horizon=horizon, paths=3)
    except InputError:
        return
    json.dumps(reply, allow_nan=False)
    if values:
        assert (np.diff(bands(reply), axis=0) >= 0).all()

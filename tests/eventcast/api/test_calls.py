"""Every test here runs twice: on a local model, and through a client on a real service."""

import json
from datetime import datetime

import httpx
import numpy as np
import pandas as pd
import pytest

import eventcast
from eventcast.api.client import BATCH
from tests.support.service import BUNDLES, serving
from tests.support.variants import by_id, plant_frames, variant

SERIES, EVENTS = plant_frames()
BODY = {
    "series": {"start": "2024-03-01T00:00:00", "values": {"load": SERIES["load"].tolist()}},
    "events": [{"time": time.isoformat(), "type": kind} for time, kind in EVENTS.to_numpy()],
}


@pytest.fixture(scope="module")
def bundles(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bundles")
    return {
        "rnn-ode": BUNDLES / "rnn-ode",
        "fd-dir": BUNDLES / "fd-dir",
        "paris #1": variant(folder / "paris #1", timezone="Europe/Paris"),
        "numbered": variant(folder / "numbered", numbered=True, step="1s"),
    }


@pytest.fixture(scope="module")
def url(bundles):
    with serving(*bundles.values(), default_model="rnn-ode", max_body_mb=1) as server:
        yield server.url


@pytest.fixture(params=["model", "client"])
def opened(request, bundles, url):
    clients = []

    def open_model(name):
        if request.param == "model":
            return eventcast.load(bundles[name])
        clients.append(eventcast.Client(url, model=name))
        return clients[-1]

    yield open_model
    for client in clients:
        client.close()


@pytest.fixture
def model(opened):
    return opened("rnn-ode")


def test_bodies_frames_and_paths_give_exactly_the_routes_reply(model, url, tmp_path):
    reply = httpx.post(f"{url}/forecast", json=BODY | {"seed": 3}, timeout=120).json()
    SERIES.to_csv(tmp_path / "series.csv", index=False)
    EVENTS.to_parquet(tmp_path / "events.parquet")
    assert model.forecast(BODY | {"seed": 3}) == reply
    assert model.forecast(BODY | {"seed": 9}, seed=3) == reply
    assert model.forecast(**BODY, seed=3) == reply
    assert model.forecast(SERIES, EVENTS, seed=3) == reply
    assert model.forecast(SERIES.set_index("time")["load"], BODY["events"], seed=3) == reply
    assert model.forecast(BODY["series"], EVENTS, seed=3) == reply
    assert model.forecast(str(tmp_path / "series.csv"), tmp_path / "events.parquet", seed=3) == reply
    assert json.loads(json.dumps(model.forecast(BODY, seed=3))) == reply
    assert model.forecast(BODY) != reply


def test_numpy_and_pandas_values_mean_what_their_json_does(model):
    given = {"start": datetime(2024, 3, 1), "values": {"load": np.array([190, np.nan, 200], np.float32)}}
    written = {"start": "2024-03-01T00:00:00", "values": {"load": [190, None, 200]}}
    origin = np.datetime64("2024-03-01T02:00:00.000000000")
    forecast = model.forecast(given, origin=origin, horizon=np.int64(2), quantiles=(np.float64(0.1), 0.9))
    assert forecast == model.forecast(written, horizon=2, quantiles=[0.1, 0.9])


def test_an_earlier_origin_is_the_same_as_having_less_data(model):
    origin = SERIES["time"][70]
    assert model.forecast(SERIES, EVENTS, origin=origin) == model.forecast(SERIES[:71], EVENTS[EVENTS.time <= origin])


def test_the_readers_notices_and_options(model):
    series = SERIES.assign(remark="fine", time=SERIES["time"].dt.strftime("%d/%m/%Y %H:%M"))
    series = pd.concat([series[:80], series[81:]]).rename(columns={"time": "when"})
    forecast = model.forecast(series, EVENTS, read={"time_column": "when", "day_first": True})
    assert forecast["origin"] == "2024-03-05T03:00:00"
    assert any("remark" in warning["message"] for warning in forecast["warnings"])


@pytest.mark.parametrize(
    ("arguments", "pointer", "words"),
    [
        ({"horizon": 999}, "/horizon", "trained for"),
        ({"horizn": 2}, "/horizn", "horizn"),
        ({"thresholds": {"load": [np.inf]}}, "/thresholds/load/0", "finite"),
        ({"covariates": SERIES}, "/covariates", "columns of `series`"),
        ({"read": {"colour": 1}}, "/read/colour", "day_first"),
        ({"read": {"day_first": "perhaps"}}, "/read/day_first", "boolean"),
    ],
)
def test_bad_input_names_its_field(model, arguments, pointer, words):
    with pytest.raises(eventcast.InputError, match=words) as caught:
        model.forecast(SERIES, EVENTS, **arguments)
    assert caught.value.pointer == pointer


def test_frames_keep_the_zone_across_a_clock_change(opened):
    series, events = plant_frames(49, "2024-10-25", zone="Europe/Paris")
    times = opened("paris #1").forecast(series, events).to_frame("series")["time"]
    assert str(times.dt.tz) == "Europe/Paris"
    assert times.dt.hour.tolist() == [1, 2, 2, 3, 4, 5]


def test_step_numbers_stay_numbers(opened):
    forecast = opened("numbered").forecast(SERIES.assign(time=range(100)), origin=89)
    assert forecast.to_frame("series")["time"].tolist() == [90, 91, 92, 93, 94, 95]


def test_several_ids_are_never_mixed_or_guessed(model):
    series, events = by_id(a=(SERIES, EVENTS), b=plant_frames(seed=1))
    with pytest.raises(eventcast.InputError, match="forecast_many"):
        model.forecast(series, events)
    with pytest.raises(eventcast.InputError, match="no id 'c'"):
        model.forecast(series, events, id="c")
    assert model.forecast(series, events, id="b") == model.forecast(*plant_frames(seed=1), id="b")


def test_many_ids_over_several_batches_equal_one_at_a_time(model):
    pairs = {f"{seed:03}": plant_frames(seed=seed) for seed in range(BATCH + 2)}
    forecasts = model.forecast_many(*by_id(**pairs), horizon=2)
    frame = forecasts.to_frame("series")
    assert frame["id"].tolist() == [name for name in pairs for _ in range(2)]
    for name in ("000", f"{BATCH + 1:03}"):
        alone = model.forecast(*pairs[name], id=name, horizon=2).to_frame("series")
        pd.testing.assert_frame_equal(frame[frame["id"] == name].reset_index(drop=True), alone, rtol=1e-5)


def test_a_failing_id_is_raised_or_set_aside(model):
    bodies = [BODY | {"id": "a"}, BODY | {"id": "b", "horizon": 999}, BODY | {"id": "c"}]
    with pytest.raises(eventcast.InputError, match="id 'b': horizon 999"):
        model.forecast_many(bodies)
    forecasts = model.forecast_many(bodies, skip_errors=True)
    assert [forecast["id"] for forecast in forecasts] == ["a", "c"]
    assert {position: error.pointer for position, error in forecasts.errors.items()} == {1: "/horizon"}


def test_an_id_with_no_values_does_not_shift_the_others(model):
    series, events = by_id(a=(SERIES.assign(load=np.nan), EVENTS), b=(SERIES, EVENTS))
    forecasts = model.forecast_many(series, events, skip_errors=True)
    assert [forecast["id"] for forecast in forecasts] == ["b"]
    assert str(forecasts.errors[0]).startswith("id 'a'")


@pytest.mark.parametrize(("call", "route"), [("next_event", "/next-event"), ("anomalies", "/anomalies")])
def test_event_calls_give_the_routes_reply(opened, url, call, route):
    model = opened("fd-dir")
    events = model.example()["events"]
    reply = httpx.post(url + route, json={"events": events}, timeout=120).json()
    for given in (events, {"events": events}, pd.DataFrame(events)):
        assert getattr(model, call)(given) == reply
    assert set(getattr(model, call)(events).to_frame()["name"]) <= set(model.describe()["event_types"])


def test_a_call_that_the_model_does_not_answer_says_which_it_does(opened):
    with pytest.raises(eventcast.InputError, match="answers /next-event"):
        opened("fd-dir").forecast(events=EVENTS)
    with pytest.raises(eventcast.InputError, match="answers /forecast"):
        opened("rnn-ode").anomalies(EVENTS)


def test_a_client_with_no_model_named_chooses_as_the_service_does(url):
    with eventcast.Client(url + "/") as client:
        assert client.forecast(SERIES, EVENTS)["model"]["name"] == client.describe()["name"] == "rnn-ode"
        assert client.next_event(pd.DataFrame(client.example("fd-dir")["events"]))["model"]["name"] == "fd-dir"
        assert len(client.models()) == 4
        with pytest.raises(eventcast.RefusedError, match="no model 'nope'"):
            client.forecast(SERIES, model="nope")


def test_a_client_splits_a_batch_that_is_too_large_for_the_service(url):
    heavy = BODY | {"events": BODY["events"] * 900}
    assert 0.5e6 < len(json.dumps(heavy)) < 1e6
    with eventcast.Client(url) as client:
        assert [forecast["id"] for forecast in client.forecast_many([heavy | {"id": n} for n in "ab"])] == ["a", "b"]

"""An id with static columns and no values, among ids whose levels follow a known rule."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eventcast
from eventcast import InputError
from eventcast.data.like_ids import PENALTIES, fit_levels
from eventcast.engine.engine import Engine
from eventcast.io import ReadOptions, read_dataset
from eventcast_cli.main import app
from eventcast_service.openapi.forecasts import Forecast
from eventcast_training.inference import infer
from eventcast_training.options import TrainOptions
from tests.bundles import data
from tests.bundles.replay import FOLDERS

AUTO, GREENHOUSES = eventcast.load("auto"), eventcast.load(FOLDERS["v2/rnn-ode-greenhouses"])
DAYS = pd.date_range("2024-01-01", periods=70)  # ten whole weeks, from a Monday
WEEK = np.array([1, 1, 1, 1, 1, 1.5, 0.5])
FACTORS = {"north": 1.0, "south": 3.0}
ASKED = {"horizon": 7, "quantiles": [0.1, 0.5, 0.9]}


def shops():
    """Sales are the area times the region's factor, and a shop's own luck with a log spread of 0.2."""
    rng, frames = np.random.default_rng(0), []
    for index in range(80):
        region, area = list(FACTORS)[index % 2], rng.uniform(50, 400)
        level = area * FACTORS[region] * rng.lognormal(0, 0.2)
        sales = level * np.tile(WEEK, 10) * rng.lognormal(0, 0.03, len(DAYS))
        frames.append(pd.DataFrame({"id": f"s{index}", "time": DAYS, "sales": sales, "region": region, "area": area}))
    return pd.concat(frames)


def with_new(series, time=DAYS[-1]):
    return pd.concat([series, pd.DataFrame({"id": ["new"], "time": time, "region": "south", "area": 200.0})])


def assert_is_of_such_a_shop(reply):
    low, median, high = np.array(list(reply["series"]["values"]["sales"]["quantiles"].values()))
    assert median == pytest.approx(600 * WEEK, rel=0.12)
    assert np.log(high / low) == pytest.approx([2 * 1.28 * 0.2] * 7, rel=0.35)
    assert reply["origin"].startswith("2024-03-10")
    assert "no_history" in [warning["code"] for warning in reply["warnings"]]
    assert Forecast.model_validate(reply)


@pytest.mark.parametrize("time", ["2023-01-01", "2024-03-10", "2024-06-01"])
def test_auto_goes_by_the_other_ids_wherever_the_new_row_is_dated(time):
    series = with_new(shops(), pd.Timestamp(time))
    reply = AUTO.forecast(series, id="new", covariates=["area"], spans=[{"statistic": "sum"}], **ASKED)
    assert_is_of_such_a_shop(reply)
    low, _, high = reply["spans"][0]["values"]["sales"]["quantiles"].values()
    assert np.log(high / low) == pytest.approx(2 * 1.28 * 0.2, rel=0.35)  # a wrong level does not average out


def test_a_bundle_keeps_enough_to_forecast_from_static_columns_alone(tmp_path):
    """`auto` stands in for the networks, since what is tested is what they are given."""
    shops().to_csv(tmp_path / "s.csv", index=False)
    dataset = read_dataset(tmp_path / "s.csv", None, ReadOptions(static=("region", "area")))
    spec = infer(dataset, TrainOptions(static=("region", "area"), context=28, horizon=7))[1]
    engine = Engine("auto")
    engine.spec_for = lambda _: spec
    body = {"origin": "2024-03-10", "static": {"region": "south", "area": 200}} | ASKED
    assert_is_of_such_a_shop(engine.ask("/forecast", body))
    vague = engine.ask("/forecast", body | {"static": {"region": None, "area": 200}})["series"]["values"]["sales"]
    assert vague["quantiles"]["0.1"][0] < 200 < 600 < vague["quantiles"]["0.9"][0]
    with pytest.raises(InputError, match="needs an `origin`"):
        engine.ask("/forecast", {"static": body["static"]})
    with pytest.raises(InputError, match="'sales' is missing"):
        engine.ask("/forecast", body | {"series": {"start": "2024-03-10", "values": {"Sales": [5.0]}}})
    assert "s1" not in spec.usual_id.model_dump_json()


def test_a_trained_model_takes_like_ids_from_the_files_in_python_and_the_command(tmp_path, capsys):
    series, _ = data.greenhouses()
    first = series[series["id"] == series["id"].iloc[0]]
    variables = GREENHOUSES.describe()["variables"]
    series = pd.concat([series, first.assign(id="twin"), first.assign(id="new", **dict.fromkeys(variables))])
    alone = GREENHOUSES.forecast(series, id="new")
    many = {reply["id"]: reply for reply in GREENHOUSES.forecast_many(series, workers=1)}
    assert alone.to_frame("series").equals(many["new"].to_frame("series"))
    assert [key for key, reply in many.items() if "no_history" in str(reply["warnings"])] == ["new"]
    series.to_csv(tmp_path / "s.csv", index=False)
    flags = [f"--series={tmp_path}/s.csv", "--id=new", f"--plot={tmp_path}/p.svg"]
    app(["forecast", str(FOLDERS["v2/rnn-ode-greenhouses"]), *flags], standalone_mode=False)
    assert json.loads(capsys.readouterr().out)["series"] == many["new"]["series"]


def test_the_histories_in_a_request_are_equally_likely():
    like = [{"start": 0, "values": {"y": [level + step % 2 for step in range(40)]}} for level in (10, 10, 10, 50)]
    reply = AUTO.forecast(like=like, step="1", horizon=2, thresholds={"y": [30]})
    assert reply["series"]["values"]["y"]["mean"] == pytest.approx([20, 21], abs=1)
    assert reply["series"]["values"]["y"]["thresholds"][0]["any_step"] == pytest.approx(0.25, abs=0.04)


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({"series": {"start": 0, "values": {"y": [1.0, 2.0]}}}, "/like"),
        ({"like": [{"start": 0, "values": {"y": [1.0]}}, {"start": 5, "values": {"y": [1.0]}}]}, "/like/1"),
        ({"like": [{"start": 0, "values": {"y": [1.0]}}, {"start": 0, "values": {"x": [1.0]}}]}, "/like/1/values/y"),
    ],
)
def test_histories_that_do_not_fit_are_refused(fields, pointer):
    with pytest.raises(InputError) as refusal:
        AUTO.forecast({"like": [{"start": 0, "values": {"y": [1.0, 2.0]}}], "step": "1"} | fields)
    assert refusal.value.pointer == pointer


def test_an_older_bundle_says_what_it_needs():
    with pytest.raises(InputError, match="`like`, or train it again"):
        GREENHOUSES.forecast({name: part for name, part in GREENHOUSES.example().items() if name != "series"})


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(4, 12))
def test_the_errors_are_those_of_leaving_each_id_out(seed, ids):
    rng = np.random.default_rng(seed)
    codes, levels = np.arange(ids) % 3, rng.normal(size=ids) + np.arange(ids) % 3
    design = np.column_stack([np.eye(3)[codes], np.ones(ids)])

    def error(penalty, index):
        rest, others = np.delete(design, index, 0), np.delete(levels, index)
        return levels[index] - design[index] @ np.linalg.solve(
            rest.T @ rest + np.diag([penalty] * 3 + [0]), rest.T @ others
        )

    best = min(([error(penalty, index) for index in range(ids)] for penalty in PENALTIES), key=np.linalg.norm)
    assert fit_levels(codes[:, None] * 1.0, [True], levels[:, None], np.array([False])).errors[:, 0] == pytest.approx(
        best
    )

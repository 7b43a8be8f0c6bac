"""--against, --by and --rows, checked against sums made from the data itself."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import mean_pinball_loss
from typer.testing import CliRunner

import eventcast
from eventcast_cli.main import app
from tests.bundles import data
from tests.bundles.cases import BUNDLES

MILL = BUNDLES / "v2" / "rnn-ode-mill"
SERIES, EVENTS = data.mill()
ORIGINS = pd.date_range("2024-02-01", periods=8, freq="11D")


@pytest.fixture(scope="module")
def model():
    return eventcast.load(MILL)


@pytest.fixture(scope="module")
def own():
    """For three days from each origin, the value at the origin."""
    last = SERIES[SERIES["time"].isin(ORIGINS)].rename(columns={"time": "cutoff", "output": "forecast"})
    return pd.concat([last.assign(time=last["cutoff"] + pd.Timedelta(days=n)) for n in (1, 2, 3)], ignore_index=True)


@pytest.fixture(scope="module")
def truth(model, own):
    """With the model's forecasts, asked for one by one."""
    frames = [
        model.forecast(SERIES, EVENTS, id=key, origin=origin, quantiles=[0.25, 0.5]).to_frame("series")
        for key, origin in own[["id", "cutoff"]].drop_duplicates().itertuples(index=False)
    ]
    return own.merge(SERIES).merge(pd.concat(frames).astype({"time": own["time"].dtype}))


def test_a_bare_number_is_set_against_the_models_median_at_the_same_origins(model, own, truth):
    result = model.backtest(SERIES, EVENTS, against=own, by="id,step")
    scores = result["against"]["scores"]
    ours, theirs = ((truth["output"] - truth[name]).abs() for name in ("0.5", "forecast"))
    assert (result["windows"], result["horizon"], result["against"]["rows"]) == (16, 3, 48)
    assert scores["mae/output"]["model"] == pytest.approx(ours.mean(), rel=1e-3)
    assert scores["mae/output"]["baseline"]["value"] == pytest.approx(theirs.mean(), rel=1e-5)
    assert "crps/output" not in scores
    by_id = result.to_frame(by="id").query("score == 'mae'").set_index("id")["baseline"]
    assert by_id.to_dict() == pytest.approx(theirs.groupby(truth["id"]).mean().to_dict(), rel=1e-5)
    third = result["by"]["step"]["3"]["against"]["mae/output"]["model"]
    assert third == pytest.approx(ours[truth["time"] - truth["cutoff"] == pd.Timedelta(days=3)].mean(), rel=1e-3)


def test_quantiles_are_compared_at_their_own_levels_and_only_where_both_forecast(model, own, truth):
    table = own.rename(columns={"forecast": "p25"}).query("id == 'north'")[1:]
    result = model.backtest(SERIES, EVENTS, against=table.assign(cutoff=table["cutoff"] + pd.Timedelta(hours=6)))
    shared = truth.merge(table[["id", "time"]])
    entry = result["against"]["scores"]["quantile_loss/output"]
    expected = [2 * mean_pinball_loss(shared["output"], shared[name], alpha=0.25) for name in ("0.25", "forecast")]
    assert [entry["model"], entry["baseline"]["value"]] == pytest.approx(expected, rel=1e-3)
    assert "your forecasts has 23 of the 24 rows" in repr(result)


def test_perfect_forecasts_with_no_origins_win_and_earn_a_warning(model):
    result = model.backtest(SERIES, EVENTS, against=SERIES[SERIES["time"] >= "2024-01-01"], stride=10)
    assert result["against"]["scores"]["mae/output"]["baseline"]["value"] == 0
    assert result["from"] == "2023-12-31T00:00:00"
    assert "no_origins" in [warning["code"] for warning in result["warnings"]]
    assert "The model loses to your forecasts on" in repr(result)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda own: own.assign(id="x" + own["id"]), "has the ids 'xnorth', 'xsouth', and the data has 'north'"),
        (lambda own: own.assign(cutoff=own["time"]), "row 0: the time is not after the origin"),
        (lambda own: pd.concat([own, own[:1]], ignore_index=True), "row 48: this is a second forecast"),
        (lambda own: own.rename(columns={"forecast": "a"}).assign(b=1), "cannot tell which of 'a', 'b'"),
        (lambda own: own.assign(name="input"), "no forecast of 'output'"),
        (lambda own: own.assign(forecast="high"), "'high' is not a number"),
        (lambda own: BUNDLES / "v2" / "rnn-ode-servers", "their steps differ: 1d and 15min"),
    ],
)
def test_what_cannot_be_compared_is_named(model, own, change, message):
    with pytest.raises(eventcast.InputError, match=message):
        model.backtest(SERIES, EVENTS, against=change(own))


def test_the_command_writes_rows_that_give_its_scores_and_a_model_ties_with_itself(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, frame in (("series", SERIES), ("events", EVENTS)):
        frame.replace("north", "=[red]north").to_csv(f"{name}.csv", index=False)
    words = f"backtest {MILL} --series series.csv --events events.csv --from 2024-01-01 --stride 11 --by id,type"
    words += f" --against {MILL} --rows rows.csv --json scores.json"
    output = CliRunner().invoke(app, words.split(), catch_exceptions=False).output
    summary, rows = json.loads((tmp_path / "scores.json").read_text()), pd.read_csv("rows.csv", parse_dates=["time"])
    assert "=[red]north: CRPS of output" in output
    assert set(rows["id"]) == {"'=[red]north", "south"}
    series, counts = (rows[rows["part"] == part] for part in ("series", "count"))
    south = series.merge(SERIES)
    assert (south["actual"] == south["output"]).all()
    assert len(series) == 2 * len(south) == 5 * summary["windows"]
    scores = summary["scores"]
    assert series["crps"].mean() == pytest.approx(scores["crps/output"]["model"], rel=1e-5)
    assert series["baseline_crps"].mean() == pytest.approx(scores["crps/output"]["baseline"]["value"], rel=1e-5)
    assert counts["crps"].mean() == pytest.approx(scores["count_crps"]["model"], rel=1e-5)
    assert summary["by"]["id"]["south"]["scores"]["crps/output"]["model"] == pytest.approx(south["crps"].mean(), 1e-5)
    for key, entry in summary["against"]["scores"].items():
        assert entry["model"] == pytest.approx(scores[key]["model"], rel=1e-5) == entry["baseline"]["value"], key
    assert list(summary["by"]["type"]) == ["outage"]


def test_two_next_event_models_are_scored_on_the_same_events():
    log, start = data.cafes()[1], "2024-04-07"
    models = [eventcast.load(BUNDLES / "v2" / name) for name in ("fd-dir-cafes", "wgp-ln-cafes")]
    result = models[0].backtest(events=log, start=start, against=BUNDLES / "v2" / "wgp-ln-cafes", by="type", rows=True)
    alone = models[1].backtest(events=log, start=start)["scores"]["log_loss"]["model"]
    assert result["against"]["scores"]["log_loss"]["baseline"]["value"] == pytest.approx(alone, rel=1e-5)
    late = log[log["time"] > pd.Timestamp(start, tz="Australia/Sydney")]
    assert sorted(zip(result.rows["time"], result.rows["name"], strict=True)) == sorted(
        zip(late["time"], late["type"], strict=True)
    )
    tea = -np.log(result.rows.query("name == 'tea'")["probability"]).mean()
    assert result["by"]["type"]["tea"]["scores"]["log_loss"]["model"] == pytest.approx(tea, rel=1e-5)


def test_counts_from_elsewhere_are_compared_step_by_step_and_static_columns_group():
    series, events = data.greenhouses()
    hours = pd.date_range("2024-03-29 01:00", periods=6, freq="h", tz="Europe/Paris")
    own = pd.DataFrame({"id": "east", "time": hours, "round": 0.0})
    model = eventcast.load(BUNDLES / "v2" / "rnn-ode-greenhouses")
    result = model.backtest(series, events, against=own, by="glass")
    rounds = len(events[(events["id"] == "east") & (events["type"] == "round") & events["time"].isin(hours)])
    assert result["against"]["scores"]["step_rmse"]["baseline"]["value"] == pytest.approx((rounds / 6) ** 0.5, 1e-5)
    assert list(result["by"]["glass"]) == ["double", "single"]
    with pytest.raises(eventcast.InputError, match="by= names 'shop'; the scores can be split by 'id'"):
        model.backtest(series, events, by="shop")


def test_auto_is_a_rival_that_is_told_what_the_model_knows():
    (series, events), origin = data.shops(), "2024-10-25"
    model = eventcast.load(BUNDLES / "v2" / "vsmhn-shops")
    result = model.backtest(series, events, against="auto", start=origin, stride=500, rows=True)
    told = {"covariates": ["price"], "planned_types": ["offer"], "holidays": "US", "timezone": "America/New_York"}
    read = {"id_column": "chain,id", "absent": "zero"}
    alone = eventcast.load("auto").forecast_many(series, events, origin=origin, horizon=7, read=read, workers=1, **told)
    assert (result["against"]["name"], result["against"]["rows"]) == ("auto", 21)
    assert result.rows["against_mean"].tolist() == pytest.approx(alone.to_frame("series")["mean"].tolist(), rel=1e-3)

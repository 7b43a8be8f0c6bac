"""`auto` from files and frames."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import eventcast
from eventcast_cli.main import app
from tests.support.columns import shops
from tests.support.service import BUNDLES

SERIES, EVENTS = shops()
SALES = SERIES.filter(["id", "date", "sales", "campaign"])
ROLES = {"covariates": ["campaign"], "planned": ["promo"]}


def run(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SALES.to_csv("sales.csv", index=False)
    EVENTS.to_csv("events.csv", index=False)
    return ["--series", "sales.csv", "--events", "events.csv"]


def test_the_command_and_python_agree_and_follow_a_planned_event_through_its_days(files, tmp_path):
    flags = ["--covariates", "campaign", "--planned", "promo", "--horizon", "10", "--origin", "2024-05-30"]
    reply = json.loads(run("forecast", "auto", *files, *flags, "--id", "a", "--plot", "a.svg").stdout)
    forecasts = eventcast.load("auto").forecast_many(SALES, EVENTS, **ROLES, horizon=10, origin="2024-05-30")
    assert reply["series"] == forecasts[0]["series"]
    flyers = SALES[SALES["id"] == "a"].set_index("date").loc["2024-05-31":"2024-06-08", "campaign"] == "flyer"
    expected = 100 + 40 * flyers.to_numpy() + 60 * np.isin(range(9), range(2, 7))  # on offer from 2 to 6 June
    assert reply["series"]["values"]["sales"]["mean"][:9] == pytest.approx(expected, rel=0.12)
    assert "promo" in (tmp_path / "a.svg").read_text()


def test_a_log_alone_takes_its_step_from_the_call():
    forecast = eventcast.load("auto").forecast(events=EVENTS, step="1w", horizon=4)
    assert forecast["intensity"]["times"][-1] == "2024-06-30T00:00:00"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["forecast", BUNDLES / "rnn-ode", "--step", "1h"], "--step is for auto"),
        (["forecast", "auto", "--planned", "fair"], "--planned names 'fair'"),
        (["backtest", BUNDLES / "rnn-ode", "--horizon", "3"], "--horizon is for auto"),
    ],
)
def test_what_does_not_suit_the_model_is_refused(files, arguments, words):
    with pytest.raises(eventcast.InputError, match=words):
        run(*arguments, *files)


def test_a_backtest_scores_the_forecasts_that_auto_gives_from_each_origin(files, tmp_path):
    flags = [
        "--covariates",
        "campaign",
        "--planned",
        "promo",
        "--horizon",
        "5",
        "--from",
        "2024-05-20",
        "--stride",
        "7",
    ]
    run("backtest", "auto", *files, *flags, "--totals-by", "id", "--json", "scores.json", "--report", "report.html")
    auto = eventcast.load("auto")
    options = {"horizon": 5, "start": "2024-05-20", "stride": 7, "rows": True, "totals_by": [[], "id"]}
    result = auto.backtest(SALES, EVENTS, read=ROLES, **options)
    assert json.loads((tmp_path / "scores.json").read_text())["scores"] == result["scores"]
    rows = result.rows[result.rows["id"] == "b"].head(5)
    reply = auto.forecast(SALES, EVENTS, **ROLES, id="b", horizon=5, origin=rows["origin"].iloc[0])
    assert rows["mean"].tolist() == pytest.approx(reply["series"]["values"]["sales"]["mean"])


def test_a_log_alone_is_backtested_on_the_step_that_is_given():
    hours = np.random.default_rng(0).exponential(6, 300).cumsum()
    log = pd.DataFrame({"time": pd.Timestamp("2024-01-01") + pd.to_timedelta(hours, "h"), "type": "call"})
    result = eventcast.load("auto").backtest(events=log, read={"step": "1d"}, horizon=3, stride=5, rows=True)
    assert result.rows.query("part == 'count'")["mean"].mean() == pytest.approx(12, rel=0.2)

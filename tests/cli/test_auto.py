"""`auto` from files and frames."""

import json

import numpy as np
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
    ],
)
def test_what_does_not_suit_the_model_is_refused(files, arguments, words):
    with pytest.raises(eventcast.InputError, match=words):
        run(*arguments, *files)


def test_auto_has_no_backtest():
    with pytest.raises(eventcast.InputError, match="needs a trained model"):
        eventcast.load("auto").backtest(SALES)

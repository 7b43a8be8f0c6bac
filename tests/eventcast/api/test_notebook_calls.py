"""`Model.backtest` and `Forecast.plot`."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import date2num
from typer.testing import CliRunner

import eventcast
from eventcast.api.model import Model
from eventcast_cli.main import app
from tests.support.backtest import normal, scripted
from tests.support.service import BUNDLES
from tests.support.variants import plant_frames, variant

SERIES, EVENTS = plant_frames()
ORIGIN = SERIES["time"].iloc[-10]


class Remote(Model):
    """Like a client, it knows the model only by its card and its replies."""

    def _spec(self):
        return None


@pytest.fixture(scope="module")
def model():
    return eventcast.load(BUNDLES / "rnn-ode")


def lines(figure):
    """Every number that is drawn as a line."""
    return [(axes.get_title("left"), [line.get_xydata() for line in axes.lines]) for axes in figure.axes]


def test_a_backtest_gives_what_the_command_does(model, tmp_path):
    SERIES.to_csv(tmp_path / "s.csv", index=False)
    EVENTS.to_csv(tmp_path / "e.csv", index=False)
    start = SERIES["time"].iloc[30]
    files = ["--series", tmp_path / "s.csv", "--events", tmp_path / "e.csv", "--json", tmp_path / "b.json"]
    CliRunner().invoke(app, map(str, ["backtest", BUNDLES / "rnn-ode", *files, "--from", start, "--stride", 99]))
    result = model.backtest(SERIES, EVENTS, start=start, stride=99, report=tmp_path / "r.html")
    expected = json.loads((tmp_path / "b.json").read_text())
    assert (result["from"], result["scores"]) == (start.isoformat(), expected["scores"])
    row = result.to_frame().set_index(["score", "name"]).loc["crps", "load"]
    assert (row["model"], row["against"]) == (expected["scores"]["crps/load"]["model"], "seasonal-naive")
    assert "CRPS of load" in repr(result)
    assert "CRPS of load" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"start": "2024-03-03", "until": "2024-03-02"}, "start= must be before until="),
        ({"start": "soon"}, "start="),
        ({"stride": 0}, "stride= must"),
        ({"report": "r.csv"}, "report= must end in .html"),
        ({"series": None}, "needs series="),
        ({"series": [1, 2]}, "`series` must be a data frame or a path"),
    ],
)
def test_a_backtests_errors_name_its_keywords(model, arguments, message):
    with pytest.raises(eventcast.InputError, match=message):
        model.backtest(**{"series": SERIES, "events": EVENTS} | arguments)


def test_a_plot_of_frames_shows_the_median_and_what_happened(model, tmp_path):
    forecast = pickle.loads(pickle.dumps(model.forecast(SERIES, EVENTS, origin=ORIGIN, horizon=3)))
    median, measured, happened = forecast.plot(tmp_path / "f.svg").axes[0].lines[:3]
    assert median.get_ydata()[1:].tolist() == forecast["series"]["values"]["load"]["quantiles"]["0.5"]
    assert (measured.get_xdata()[-1], measured.get_ydata()[-1]) == (date2num(ORIGIN), SERIES["load"].iloc[-10])
    assert happened.get_ydata().tolist() == SERIES["load"].iloc[-9:-6].tolist()
    assert "forecast from" in (tmp_path / "f.svg").read_text()


@pytest.mark.parametrize("kind", [Model, Remote])
@pytest.mark.parametrize("written", ["local", "offsets", "unix"])
def test_a_request_is_drawn_as_its_frames_are(kind, written, tmp_path):
    local = eventcast.load(variant(tmp_path / "paris", timezone="Europe/Paris"))

    def times(column):
        zoned = column.dt.tz_localize("Europe/Paris")
        if written == "unix":
            return [time.timestamp() for time in zoned]
        return [time.isoformat() for time in (column if written == "local" else zoned)]

    events = [{"time": time, "type": name} for time, name in zip(times(EVENTS["time"]), EVENTS["type"], strict=True)]
    series = {"start": times(SERIES["time"])[0], "values": {"load": SERIES["load"].tolist()}}
    expected = lines(local.forecast(SERIES, EVENTS).plot())
    np.testing.assert_equal(lines(kind(local._engine).forecast(series, events).plot()), expected)


def test_a_log_alone_is_drawn_from_a_request():
    local = eventcast.load(BUNDLES / "dualtpp")
    expected = lines(local.forecast(local.example()).plot())
    np.testing.assert_equal(lines(Remote(local._engine).forecast(local.example()).plot()), expected)


def test_each_of_many_forecasts_is_drawn_on_its_own_history(model):
    series = pd.concat([SERIES.assign(id="a"), SERIES.assign(id="b", load=SERIES["load"] + 1)])
    forecasts = Remote(model._engine).forecast_many(series)
    last = [forecast.plot().axes[0].lines[1].get_ydata()[-1] for forecast in forecasts]
    assert last == [SERIES["load"].iloc[-1], SERIES["load"].iloc[-1] + 1]


def test_plans_given_beside_frames_are_drawn():
    model = Model(scripted(normal, ("load",), planned=("sale",)))
    plan = {"time": SERIES["time"].iloc[-1] + pd.Timedelta("2h"), "type": "sale"}
    rows = model.forecast(SERIES, EVENTS, planned_events=[plan]).plot().axes[1]
    assert rows.lines[0].get_xdata().tolist() == [date2num(plan["time"])]

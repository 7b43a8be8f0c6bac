import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from eventcast import InputError, Model
from eventcast.data.clock import HOUR
from eventcast.evaluation.alerts import USUAL_CHANCES, Checks, alerts_from, score_alert
from eventcast_cli.main import app
from tests.support.backtest import dataset, history, normal, scripted, steady


def by_heat(query):
    """The chance of a failure is the last reading."""
    heat = query.track.values[23, 0]
    return normal(query, events=steady(query, [-np.log1p(-heat) / query.horizon, 0.1]))


ENGINE = scripted(by_heat, types=("failure", "a=b"), planned=("service",))
SPEC, LOG = ENGINE.spec, dataset(history([0], [(0, "failure")], types=("failure",)))


def hourly(chances, events):
    origins = np.arange(len(chances)) * HOUR
    return Checks(origins, origins + 4 * HOUR, np.array(chances), (np.array(events) * HOUR).astype(np.int64))


def test_an_alert_is_scored_as_the_person_on_call_would():
    """On from 2 until the failure at 5.5; a blip at 10 with none; a failure at 18.5 that nothing foretold."""
    chances = np.zeros(21)
    chances[[2, 3, 4, 5, 10]] = 0.3
    assert score_alert([hourly(chances, [5.5, 18.5]), hourly(np.zeros(21), [])], 0.3, SPEC) == pytest.approx(
        {"chance": 0.3, "events": 2, "caught": 1, "alerts": 2, "false_alarms": 1, "precision": 0.5, "recall": 0.5}
        | {"false_alarms_a_month": 30.436875, "warning_hours": 3.5, "warning_steps": 3.5, "time_on": 5 / 48}
    )


def test_an_alert_that_is_always_on_is_mostly_wrong():
    score = score_alert([hourly(np.ones(40), [38])], 0.5, SPEC)
    assert (score["alerts"], score["false_alarms"], score["recall"], score["warning_hours"]) == (11, 10, 1, 38)


def test_with_no_alert_or_no_event_a_share_is_not_made_up():
    score = score_alert([hourly([0.1], [])], 0.5, SPEC.changed(numbered=True))
    assert [score[key] for key in ("precision", "recall", "false_alarms_a_month", "warning_steps")] == [None] * 4


@given(st.lists(st.booleans(), min_size=30, max_size=30), st.sets(st.integers(1, 33), max_size=8))
def test_the_counts_are_those_of_a_walk_through_the_hours(on, events):
    raised, true, false = None, 0, 0
    for hour in range(34):
        if raised is not None and (hour in events or hour == raised + 4):
            true, false, raised = true + (hour in events), false + (hour not in events), None
        if raised is None and hour < 30 and on[hour]:
            raised = hour
    caught = sum(any(on[max(event - 4, 0) : event]) for event in events)
    score = score_alert([hourly(np.array(on, float), sorted(events))], 0.5, SPEC)
    assert (score["alerts"], score["false_alarms"], score["caught"]) == (true + false, false, caught)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (["failure=0.5,0.1", "failure=0.3"], {"failure": (0.1, 0.3, 0.5)}),
        ("a=b", {"a=b": USUAL_CHANCES}),
        ("a=b=0.2", {"a=b": (0.2,)}),
        ({"failure": 0.3, "a=b": np.array([0.2, 0.4])}, {"failure": (0.3,), "a=b": (0.2, 0.4)}),
    ],
)
def test_alerts_are_given_as_flags_or_as_a_mapping(given, expected):
    assert alerts_from(given, ENGINE, LOG) == expected


@pytest.mark.parametrize("given", ["failure=30", "failure=", "failure=30%", {"failure": [None]}, {"failure": []}])
def test_a_chance_must_be_one(given):
    with pytest.raises(InputError, match="between 0 and 1"):
        alerts_from(given, ENGINE, LOG)


def test_a_planned_type_has_no_chance():
    with pytest.raises(InputError, match="names 'service', but the model forecasts 'failure', 'a=b'"):
        alerts_from("service=0.3", ENGINE, LOG)


def plant():
    """Two machines. The first is hot for three hours before each of its five failures, and once for no reason."""
    times = pd.date_range("2024-01-01", periods=300, freq="h")
    failures = np.arange(50, 300, 50)
    heat = np.full(300, 0.01)
    heat[[*failures - 1, *failures - 2, *failures - 3]], heat[75] = 0.6, 0.4
    series = pd.concat([pd.DataFrame({"id": key, "time": times, "y": y}) for key, y in (("a", heat), ("b", 0.01))])
    events = pd.DataFrame({"id": [*"aaaaab"], "time": times[[*failures, 120]], "type": "failure"})
    return series, events


def test_a_backtest_scores_each_chance():
    result = Model(ENGINE).backtest(*plant(), alert={"failure": [0.3, 0.5, 0.7]})
    frame = result.to_frame("alert").set_index("chance")
    assert frame.loc[0.3, ["events", "caught", "false_alarms", "warning_hours"]].tolist() == [6, 5, 1, 3]
    assert frame.precision.tolist() == pytest.approx([5 / 6, 1, np.nan], nan_ok=True)
    assert frame.recall.tolist() == pytest.approx([5 / 6, 5 / 6, 0])
    assert frame.false_alarms_a_month[0.3] == pytest.approx(730.485 / 275)  # hours in a month, and hours watched
    assert "83%" in repr(result)


def test_an_event_that_no_check_could_foresee_is_not_counted(tmp_path):
    result = Model(ENGINE).backtest(
        *plant(), alert="failure=0.3", stride=25, start="2024-01-02", report=tmp_path / "a.html"
    )
    [score] = result["alerts"]["types"]["failure"]
    assert (result["alerts"]["stride"], score["events"], score["caught"], score["warning_hours"]) == (25, 5, 5, 1)
    assert "<td>failure</td><td>0.3</td><td>100%</td>" in (tmp_path / "a.html").read_text()


def test_an_alert_needs_a_log_and_a_model_of_events():
    with pytest.raises(InputError, match="alert= needs events="):
        Model(ENGINE).backtest(plant()[0], alert="failure")
    with pytest.raises(InputError, match="needs a model that forecasts events"):
        Model(scripted(normal)).backtest(plant()[0], alert="failure")


def test_the_command_prints_and_writes_them(tmp_path, monkeypatch):
    monkeypatch.setattr("eventcast.engine.engine.Engine.open", lambda *_: ENGINE)
    monkeypatch.chdir(tmp_path)
    for frame, name in zip(plant(), ("s.csv", "e.csv"), strict=True):
        frame.to_csv(name, index=False)
    flags = "--series s.csv --events e.csv --stride 2 --alert failure=0.5 --alert a=b --json out.json"
    output = CliRunner().invoke(app, ["backtest", "m", *flags.split()], catch_exceptions=False).stdout
    types = json.loads((tmp_path / "out.json").read_text())["alerts"]["types"]
    assert (types["failure"][0]["warning_hours"], len(types["a=b"])) == (2, len(USUAL_CHANCES))
    assert ["failure", "0.5", "100%", "83%", "0", "2", "h"] in [line.split()[:7] for line in output.splitlines()]

import json
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from typer.testing import CliRunner

import eventcast
from eventcast import limits
from eventcast.api.model import Model
from eventcast.data.clock import FIRST_INSTANT, Clock
from eventcast.data.spec import EventType
from eventcast.data.times import format_time
from eventcast.engine.tails import LEVELS, Tails
from eventcast.errors import InputError
from eventcast_cli.main import app
from tests.support.backtest import column, normal, scripted
from tests.support.service import BUNDLES
from tests.support.variants import plant_frames

START = pd.Timestamp("2024-01-01")


def at(hours):
    return (START + pd.Timedelta(hours=hours)).isoformat()


def table(**columns):
    cells = {
        name: [None if pd.isna(cell) else cell for cell in np.asarray(each).tolist()] for name, each in columns.items()
    }
    return {"start": at(0), "values": cells}


def scored(engine, values, **fields):
    return engine.ask("/anomalies", {"series": table(y=values), **fields})["series"]["values"]["y"]


def flagged(part):
    return np.flatnonzero(part["anomalous"]).tolist()


@given(st.floats(-60, 60))
def test_the_score_is_the_two_sided_p_value_far_beyond_the_levels_asked_for(value):
    tails = Tails.of(stats.logistic.ppf(LEVELS), 0)
    assert tails.score(value) == pytest.approx(-math.log10(2 * stats.logistic.sf(abs(value))), abs=1e-6)
    assert tails.ordinary(0.02) == pytest.approx(stats.logistic.interval(0.98))


@pytest.mark.parametrize("mean", [0.02, 1, 30])
def test_counts_are_never_flagged_more_often_than_asked(mean):
    counts = np.arange(100)
    tails = Tails.of(stats.poisson.ppf(LEVELS, mean), 1e-6)
    scores = np.array([tails.score(count) for count in counts])
    assert stats.poisson.pmf(counts, mean)[scores > 2].sum() <= 0.01
    assert scores[round(mean)] < 0.1 < 2 < scores[-1]


@pytest.mark.parametrize(("spread", "highest"), [(1, 0.065), (1.4, 0.08)])
def test_the_false_alarm_rate_is_as_asked_even_once_the_series_is_noisier(spread, highest):
    values = spread * np.random.default_rng(0).normal(size=1000)
    part = scored(scripted(normal), values, false_alarm_rate=0.05)
    assert 0.035 < np.mean(part["anomalous"]) < highest  # the model alone would flag 16% of the noisier one
    low, high = (np.array(part[side], float) for side in ("low", "high"))
    assert part["anomalous"] == ((values < low - 1e-4) | (values > high + 1e-4)).tolist()


def test_many_anomalies_do_not_hide_each_other():
    values = np.zeros(100)
    values[10::4] = 7
    assert flagged(scored(scripted(normal), values)) == list(range(10, 100, 4))


@pytest.mark.parametrize("field", ["events", "planned_events"])
def test_a_drop_is_ordinary_only_during_a_planned_shutdown(field):
    def down_while_shut(query):
        track = query.track
        shut = ((track.event_positions <= 24) & (track.event_end_positions > 24)).any()
        return normal(query, 0 if shut else 100)

    types = (EventType(name="shutdown", count=1, planned=True, lasts=True),)
    engine = scripted(down_while_shut, event_types=types, reading={})
    values = np.full(60, 100.0)
    values[[20, 21, 22, 40, 41, 42]] = 0
    part = scored(engine, values, **{field: [{"time": at(20), "end": at(23), "type": "shutdown"}]})
    assert flagged(part) == [40, 41, 42]
    assert (part["expected"][21], part["expected"][41], part["value"][41]) == (0, 100, 0)


@pytest.mark.parametrize(("reading", "offset", "times"), [({}, 0.75, [-2, 0.75]), (None, 0, [-2])])
def test_the_model_gets_the_events_before_a_value_but_never_the_value(reading, offset, times):
    engine = scripted(normal, types=("trip",), covariates=("c",), past_covariates=(column("p"),), reading=reading)
    rows = np.arange(40.0)
    events = [{"time": at(hours), "type": "trip"} for hours in (36, 38.75, 39.5)]
    engine.ask(
        "/anomalies", {"series": table(y=rows, p=rows), "covariates": table(c=rows), "events": events, "since": at(39)}
    )
    (query,) = engine.model.queries
    assert (np.nanmax(query.track.values), np.nanmax(query.track.past_covariates)) == (38, 38)
    assert query.track.covariates[24, 0] == 39
    assert (query.track.offset, (query.track.event_positions - 23).tolist()) == (offset, times)


def test_values_with_no_history_and_missing_ones_are_not_scored():
    part = scored(scripted(normal), [9, 9, 9, 9, np.nan, 9])
    assert ([score is None for score in part["score"]], flagged(part)) == ([True] * 5 + [False], [5])
    reply = scripted(normal).ask("/anomalies", {"series": table(y=[1, 2])})
    assert [warning["code"] for warning in reply["warnings"]] == ["short_history"]


def test_a_meter_is_judged_by_its_rises_and_answered_in_readings():
    engine = scripted(lambda query: normal(query, 10), (column("y", cumulative=True),), reading={})
    readings = 1000 + 10.0 * np.arange(30)
    readings[20:] += 50
    part = scored(engine, readings)
    assert (flagged(part), part["expected"][20:22]) == ([20], [1200, 1260])


def test_an_absent_row_is_scored_where_it_means_zero():
    engine = scripted(lambda query: normal(query, 50), reading={"absent": "zero"})
    series = {"times": [at(hours) for hours in range(12) if hours != 8], "values": {"y": [50] * 11}}
    assert flagged(engine.ask("/anomalies", {"series": series})["series"]["values"]["y"]) == [8]


@pytest.mark.parametrize(
    ("body", "pointer", "message"),
    [
        ({"series": table(y=[0] * (limits.SCORED_STEPS + 1))}, "/series", "set `since`"),
        ({"series": table(y=[0]), "since": at(5)}, "/since", "nothing to score"),
        (
            {"series": {"start": format_time(FIRST_INSTANT, Clock()), "values": {"y": [0]}}},
            "/series",
            "years 1 to 9999",
        ),
        ({"series": table(z=[0])}, "/series/values/y", "is missing"),
        ({"since": at(0)}, "/since", "only with a `series`"),
        ({}, "/model", "if it is given a `series`"),
    ],
)
def test_what_cannot_be_scored_says_why(body, pointer, message):
    with pytest.raises(InputError, match=message) as caught:
        scripted(normal).ask("/anomalies", body)
    assert caught.value.pointer == pointer


def test_frames_go_in_parts_and_give_what_one_request_does():
    def from_the_last_value_and_the_plans(query):
        return normal(query, query.track.values[23, 0] + query.track.event_positions.sum() / 50)

    model = Model(scripted(from_the_last_value_and_the_plans, planned=("sale",), reading={}))
    values = np.random.default_rng(0).normal(size=300).round(3)
    events = [{"time": at(hours), "type": "sale"} for hours in range(1, 303, 10)]
    frame = pd.DataFrame({"time": pd.date_range(START, periods=300, freq="h"), "y": values})
    whole = model.anomalies(events, series=table(y=values), since=at(10))
    assert model.anomalies(pd.DataFrame(events), series=frame, since=at(10))["series"] == whole["series"]
    assert whole.to_frame()["value"].tolist() == values[10:].tolist()


def test_the_command_flags_a_spike_with_a_bundle_of_the_first_release(tmp_path):
    series, events = plant_frames(40)
    series.loc[35, "load"] += 400
    series.to_csv(tmp_path / "s.csv", index=False)
    events.to_csv(tmp_path / "e.csv", index=False)
    since = series["time"][30].isoformat()
    files = ["--series", tmp_path / "s.csv", "--events", tmp_path / "e.csv", "--plot", tmp_path / "a.svg"]
    result = CliRunner().invoke(app, map(str, ["anomalies", BUNDLES / "rnn-ode", *files, "--since", since]))
    reply = json.loads(result.stdout)
    assert (
        reply["series"] == eventcast.load(BUNDLES / "rnn-ode").anomalies(events, series=series, since=since)["series"]
    )
    assert flagged(reply["series"]["values"]["load"])[0] == 5
    assert "of 10 values flagged" in result.stderr
    assert "of 10 flagged" in (tmp_path / "a.svg").read_text()


def test_a_model_of_events_refuses_a_series():
    series, _ = plant_frames(10)
    for given_series in (series, table(y=[1])):
        with pytest.raises(InputError, match="trained with no series"):
            eventcast.load(BUNDLES / "fd-dir").anomalies(series=given_series)

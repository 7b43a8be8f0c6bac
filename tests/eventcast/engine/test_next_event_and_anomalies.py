import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eventcast.engine.engine import Engine, parse_request
from eventcast.errors import InputError
from eventcast.forecasters.next_event.settings import VARIANTS
from tests.support.logs import events_of, machine

BUNDLES = Path(__file__).parents[2] / "bundles" / "v1"
LOG = machine(60, seed=1)
EVENTS = events_of(LOG)
STARTED = EVENTS[:-1]  # ends with a start
ANY_EVENTS = st.lists(
    st.fixed_dictionaries(
        {
            "time": st.sampled_from([0.0, 1e-6, "0001-01-05", "9999-12-27", "2024-01-01T00:00+05:30"])
            | st.floats(0, 1e6),
            "type": st.sampled_from(["start", "stop", "jam", "other"]),
            "value": st.sampled_from([None, 1.0, -1e100]),
        }
    ),
    max_size=25,
)


@pytest.fixture(scope="module", params=VARIANTS)
def engine(request):
    return Engine.open(BUNDLES / request.param)


def after(*hours):
    return [(LOG.time.iloc[-2] + pd.Timedelta(hours=gap)).isoformat() for gap in hours]


def codes(reply):
    return [warning["code"] for warning in reply["warnings"]]


def test_the_likeliest_type_changes_as_time_passes(engine):
    reply = engine.ask("/next-event", {"events": STARTED, "times": after(2, 0.1)})
    assert (reply["origin"], reply["times"], reply["gaps"]) == (STARTED[-1]["time"], after(2, 0.1), [7200, 360])
    for part in ("probability", "certainty"):
        assert reply["types"]["stop"][part][0] > 0.9
        assert reply["types"]["jam"][part][1] > 0.9
    assert (reply["next_time"] is not None) == (engine.manifest.family == "fd-dir-pp")


def test_one_event_of_history_is_enough(engine):
    assert (
        engine.ask("/next-event", {"events": STARTED[-1:], "times": after(2)})["types"]["stop"]["probability"][0] > 0.9
    )


def test_the_far_future_falls_back_to_the_prior(engine):
    reply = engine.ask("/next-event", {"events": STARTED, "times": after(400, 1e6)})
    for curves in reply["types"].values():
        assert curves["probability"] + curves["certainty"] == pytest.approx([1 / 3] * 4, abs=1e-4)
    assert codes(reply) == ["beyond_training_gaps"]


def test_default_times_span_the_training_gaps_evenly_on_a_log_scale(engine):
    gaps, trained_on = (
        engine.ask("/next-event", {"events": EVENTS})["gaps"],
        machine(4000).time.diff().dt.total_seconds(),
    )
    assert len(gaps) == 101
    assert [gaps[0], gaps[-1]] == pytest.approx([trained_on.min(), trained_on.max()], rel=0.15)
    steps = np.diff(np.log(np.array(gaps) + engine.model.fitted.scale.offset / 1e6))
    assert steps == pytest.approx(steps.mean(), rel=0.1)


def test_the_next_time_has_the_true_quantiles():
    engine = Engine.open(BUNDLES / "fd-dir-pp")

    def hours(events):
        reply = engine.ask("/next-event", {"events": events})
        times = pd.to_datetime(
            [reply["next_time"]["mean"], *reply["next_time"]["quantiles"].values()], format="ISO8601"
        )
        return list((times - pd.Timestamp(reply["origin"])) / pd.Timedelta(hours=1))

    assert hours(EVENTS) == pytest.approx([0.51, 0.36, 0.437, 0.5, 0.572, 0.695], rel=0.1)
    mean, early, quarter, *rest = hours(STARTED)
    assert [mean, early, *rest] == pytest.approx([1.46, 0.082, 1.79, 2.15, 2.68], rel=0.1)
    assert 0.1 < quarter < 0.2  # at the far edge of the jams, where a little mass moves it a long way


@pytest.mark.parametrize(
    ("body", "pointer"),
    [
        ({}, "/events"),
        ({"events": [{"time": 0, "type": "other"}]}, "/events"),
        ({"events": [{"time": 0}]}, "/events/0/type"),
        ({"events": STARTED, "times": after(0, -1)}, "/times/1"),
        ({"events": STARTED, "times": ["soon"]}, "/times/0"),
    ],
)
def test_bad_requests_name_their_field(engine, body, pointer):
    with pytest.raises(InputError) as caught:
        engine.ask("/next-event", body)
    assert caught.value.pointer == pointer


@pytest.mark.parametrize("index", [1, 3, 16, 17, 59])
def test_both_routes_give_an_event_the_same_probability(engine, index):
    scored = engine.ask("/anomalies", {"events": EVENTS})["events"][index]
    reply = engine.ask("/next-event", {"events": EVENTS[:index], "times": [scored["time"]]})
    assert scored["probability"] == pytest.approx(reply["types"][scored["type"]]["probability"][0], rel=1e-5)
    assert scored["categorical_score"] == pytest.approx(-np.log(scored["probability"]), abs=1e-5)


def test_a_wrong_type_and_a_long_silence_are_flagged(engine):
    log = LOG.copy()
    log.loc[20, "type"] = "jam"
    log.loc[40:, "time"] += pd.Timedelta(days=9)
    reply = engine.ask("/anomalies", {"events": events_of(log)})
    for index in (20, 40):
        assert reply["events"][index]["anomalous"]
        assert reply["events"][index]["categorical_score"] > reply["thresholds"]["categorical"]


@pytest.mark.parametrize("rate", [None, 0.1])
def test_the_false_alarm_rate_holds_on_new_events(engine, rate):
    reply = engine.ask("/anomalies", {"events": events_of(machine(6000, seed=2)), "false_alarm_rate": rate})
    events, wanted = reply["events"][1:], rate or 0.01
    by_category = [event["categorical_score"] > reply["thresholds"]["categorical"] for event in events]
    three_errors = 3 * np.sqrt(wanted * (1 - wanted) / 800)  # the thresholds rest on 800 validation events
    assert reply["false_alarm_rate"] == wanted
    assert np.mean([event["anomalous"] for event in events]) == pytest.approx(wanted, abs=three_errors)
    assert np.mean(by_category) == pytest.approx(wanted, abs=three_errors)


def test_a_rate_too_low_for_the_validation_data_is_warned_of(engine):
    assert codes(engine.ask("/anomalies", {"events": EVENTS, "false_alarm_rate": 1e-6})) == ["rate_too_low"]


def test_every_event_comes_back_in_the_order_sent(engine):
    events = [*EVENTS, EVENTS[5] | {"type": "jam" if EVENTS[5]["type"] == "stop" else "stop"}]  # a tie
    plain = engine.ask("/anomalies", {"events": events})["events"]
    reply = engine.ask("/anomalies", {"events": [EVENTS[9] | {"type": "other"}, *events[::-1]]})
    unknown, *rest = reply["events"]
    assert rest == plain[::-1]
    assert [{key: entry[key] for key in ("time", "type")} for entry in plain] == events
    assert (unknown["type"], unknown["score"], unknown["anomalous"], unknown["unscored"]) == (
        "other",
        None,
        True,
        "unknown_type",
    )
    assert (plain[0]["score"], plain[0]["anomalous"], plain[0]["unscored"]) == (None, False, "first_event")
    assert all(entry["unscored"] is None for entry in plain[1:])
    assert codes(reply) == ["unknown_event_type"]


def test_a_log_beyond_the_limit_is_refused(engine, monkeypatch):
    monkeypatch.setattr(engine.model, "most_events", 59)
    with pytest.raises(InputError, match=r"up to 59 events.*overlap by 16"):
        engine.ask("/anomalies", {"events": EVENTS})


@pytest.mark.parametrize("route", ["/next-event", "/anomalies"])
def test_a_reply_does_not_depend_on_its_batch_mates(engine, route):
    queries = [engine.prepare(route, parse_request(route, {"events": EVENTS[:count]})) for count in (1, 60, 7)]
    assert engine.answer(route, queries) == [engine.answer(route, [query])[0] for query in queries]


@given(events=ANY_EVENTS)
def test_any_log_gets_finite_replies(engine, events):
    reply = engine.ask("/anomalies", {"events": events})
    json.dumps(reply, allow_nan=False)
    assert [entry["type"] for entry in reply["events"]] == [event["type"] for event in events]
    if any(event["type"] != "other" for event in events):
        types = engine.ask("/next-event", {"events": events})["types"].values()
        for part in ("probability", "certainty"):
            assert np.sum([curves[part] for curves in types], 0) == pytest.approx(1, abs=1e-5)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eventcast import InputError
from eventcast.data.clock import HOUR
from eventcast.data.spec import EventType, Spec
from eventcast.evaluation.alerts import USUAL_CHANCES, Checks, alerts_from, score_alert

TYPES = tuple(EventType(name=name, count=1, planned=name == "service") for name in ("failure", "a=b", "service"))
SPEC = Spec(step="1h", context=24, horizon=4, event_types=TYPES)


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
    assert alerts_from(given, SPEC) == expected


@pytest.mark.parametrize("given", ["failure=30", "failure=", "failure=30%", {"failure": [None]}, {"failure": []}])
def test_a_chance_must_be_one(given):
    with pytest.raises(InputError, match="between 0 and 1"):
        alerts_from(given, SPEC)


def test_a_planned_type_has_no_chance():
    with pytest.raises(InputError, match="names 'service', but the model forecasts 'failure', 'a=b'"):
        alerts_from("service=0.3", SPEC)

"""`auto`'s chances of events, from readings and from logs alone, against processes whose laws are known."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eventcast
from eventcast.forecasters.auto.dynamics import Dynamics, _recurrence
from tests.eventcast.forecasters.auto.test_auto import START, ask, at, bands, codes, log, rates, table

AUTO = eventcast.load("auto")
HORIZON = 30


def tick(wear, rng, serviced):
    wear = (wear + rng.gamma(1, 0.012, len(wear))) * ~serviced
    failed = rng.random(len(wear)) < 0.02 * np.exp(5 * (wear - 2))
    return wear * ~failed, failed


def true_risk(wear, service=None):
    rng, wear, struck = np.random.default_rng(1), np.full(4000, wear), np.zeros(4000, bool)
    for step in range(1, HORIZON + 1):
        wear, failed = tick(wear, rng, np.full(4000, step == service))
        struck |= failed
    return struck.mean()


@pytest.fixture(scope="module")
def machine():
    """Wear shows in `y`, and brings failures. A failure or a service resets it. `z` and a visit mean nothing."""
    rng, wear, wears, events = np.random.default_rng(0), np.zeros(1), [], []
    for hour, (serviced, visited) in enumerate(rng.random((3600, 2, 1)) < 1 / 400):
        wear, failed = tick(wear, rng, serviced)
        wears.append(wear.item())
        for kind, happened in (("service", serviced), ("visit", visited), ("failure", failed)):
            events += log(kind, [hour]) if happened else []
    readings = np.array(wears) + rng.normal(0, 0.1, 3600), rng.normal(size=3600).cumsum()

    def body(wear):
        row = 3000 + int(np.abs(np.array(wears[3000:]) - wear).argmin())
        past = [event for event in events if event["time"] <= at(row)]
        series = table(z=readings[1][: row + 1], y=readings[0][: row + 1])
        fields = {"step": "1h", "horizon": HORIZON, "planned_types": ["service", "visit"]}
        return row, wears[row], fields | {"series": series, "events": past}

    return body


@pytest.mark.parametrize("wear", [0.3, 1.6, 2.0])
def test_the_risk_follows_the_wear(machine, wear):
    _, wear, body = machine(wear)
    risk, truth = ask(**body)["counts"]["failure"]["at_least_one"], true_risk(wear)
    assert risk == pytest.approx(truth, rel=0.3, abs=0.03)


def test_a_service_lowers_the_risk_wherever_in_its_step_it_falls_and_a_visit_does_not(machine):
    row, wear, body = machine(2.0)
    plans = {f"{kind} {hour}": log(kind, [row + hour]) for kind in ("service", "visit") for hour in (4.001, 4.5, 5)}
    reply = ask(**body, scenarios={name: {"add_events": plan} for name, plan in plans.items()}, paths=300)
    for name, scenario in reply["scenarios"].items():
        truth = true_risk(wear, 5) - true_risk(wear) if "service" in name else 0
        assert scenario["counts"]["failure"]["difference"] == pytest.approx(truth, rel=0.3, abs=0.03)
    # A failure leaves the machine fresh, so a second one is rare.
    assert np.mean([len(path) > 1 for path in reply["event_paths"]]) < 0.08


def test_readings_that_say_nothing_change_no_chance():
    rng, changes = np.random.default_rng(0), []
    for _ in range(8):
        body = {"events": log("trip", np.sort(rng.uniform(0, 400, 12))), "step": "1h", "origin": at(399)}
        both = ask(**body, series=table(y=rng.normal(size=400).cumsum())), ask(**body, log_start=at(-1))
        changes.append(np.divide(*(reply["counts"]["trip"]["mean"] for reply in both)) - 1)
    assert np.count_nonzero(np.abs(changes) > 0.02) <= 1


@pytest.mark.parametrize(("unit", "step"), [("h", "1h"), ("D", "1d")])
@pytest.mark.parametrize("past", [0, 0.4])
def test_a_plan_moves_a_series_as_much_wherever_in_its_step_it_falls(unit, step, past):
    rng = np.random.default_rng(0)
    rows, sales = rng.choice(np.arange(10, 290, 4), 24, replace=False), rng.normal(100, 2, 300)
    sales[rows + 1] += 30
    sales[rows + 2] += 20
    body = {"series": table(y=sales), "step": step, "events": log("advert", rows + past, unit), "horizon": 10}
    for within in (0, 1e-4, 0.5, 0.999):
        reply = ask(**body, planned_events=log("advert", [302 + within], unit))
        assert (bands(reply)[1] - 100).sum() == pytest.approx(50, abs=8)


@settings(max_examples=25)
@given(st.lists(st.tuples(st.floats(-1, 1), st.floats(-9, 9)), min_size=1, max_size=40), st.floats(-9, 9))
def test_the_recurrence_by_doubling_is_the_plain_one(steps, start):
    values = [start]
    for factor, term in steps:
        values.append(factor * values[-1] + term)
    np.testing.assert_allclose(_recurrence(start, *np.array(steps).T[:, None])[0], values, atol=1e-9)


def test_the_dynamics_of_a_noisy_state_with_gaps_are_recovered():
    rng = np.random.default_rng(0)
    struck, inputs, states = 1.0 * (rng.random((2, 3000)) < 0.01), rng.normal(size=(2, 3000)), np.zeros(3000)
    for row in range(1, 3000):
        pulled = 0.5 * struck[0, row] * (-8 - states[row - 1]) + 2 * struck[1, row]
        states[row] = 0.95 * states[row - 1] + 0.2 * inputs[0, row] + pulled + rng.normal(0, 0.05)
    readings = np.where(np.arange(3000) % 50 > 46, np.nan, states + rng.normal(0, 0.2, 3000))
    dynamics = Dynamics.fit(readings, inputs, struck, struck)
    assert np.std(dynamics.states - states) < 0.11
    found = dynamics.next_states(np.full(3, 3.0), 9, *[np.eye(2, 3)] * 2) - 0.2 * inputs[0, 9]
    np.testing.assert_allclose(found, [2.85 - 5.5, 2.85 + 2, 2.85], atol=0.3)


def hours(count):
    return START + pd.to_timedelta(count, "h")


def test_quiet_ids_share_the_end_of_their_log_and_its_types():
    failures = {"recent": np.linspace(0, 20_000, 21), "long ago": np.linspace(700, 16_000, 20), "once": [9000]}
    rows = [(key, time, "failure") for key, own in failures.items() for time in hours(own)]
    rows += [("never", time, "check") for time in hours([3000, 9000, 15_000])]
    rows += [("late", time, "failure") for time in hours(np.linspace(18_000, 20_000, 21))]
    frame = pd.DataFrame(rows, columns=["id", "time", "type"])
    replies = {reply["id"]: reply for reply in AUTO.forecast_many(None, frame, step="1h", horizon=100, workers=1)}
    assert {reply["origin"] for reply in replies.values()} == {at(20_000)}
    means = {key: reply["counts"]["failure"]["mean"] for key, reply in replies.items()}
    assert means == pytest.approx({"recent": 0.1, "long ago": 0.1, "once": 0.005, "never": 0.0025, "late": 1}, rel=0.15)
    assert {code for reply in replies.values() for code in codes(reply)} <= {"advice"}


def test_a_log_that_is_empty_so_far_has_half_an_event_in_its_time():
    reply = ask(event_types=["failure"], log_start=at(0), origin=at(5000), step="1h", horizon=50)
    assert reply["counts"]["failure"]["mean"] == pytest.approx(0.5 * 50 / 5000, rel=0.02)


def test_a_type_that_has_ceased_does_not_keep_its_earlier_rate():
    reply = ask(events=log("fault", np.arange(0, 3000, 10)), origin=at(5000), step="1h", horizon=100)
    assert reply["counts"]["fault"]["mean"] < 0.1


def office(rate, weeks=6):
    """The hours of calls on weekdays from 08:00 to 18:00, but for the lunch hour."""
    rng, steps = np.random.default_rng(0), np.arange(168 * weeks)
    is_open = (steps % 168 < 120) & (steps % 24 >= 8) & (steps % 24 < 18) & (steps % 24 != 12)
    starts = steps.repeat(rng.poisson(rate * is_open))
    return starts + rng.uniform(0.001, 0.999, len(starts)), is_open[:168]


@pytest.mark.parametrize("rate", [1.5, 15])
def test_hours_that_never_had_an_event_get_none(rate):
    calls, is_open = office(rate)
    reply = ask(events=log("call", calls), origin=at(6 * 168), step="1h", horizon=168)
    assert rates(reply, "call")[~is_open].sum() < 0.005 * 45 * rate + 1
    assert rates(reply, "call")[is_open].sum() == pytest.approx(45 * rate, rel=0.15)
    assert not codes(reply)


def test_hours_that_are_empty_by_chance_keep_their_rate():
    reply = ask(
        events=log("fault", np.random.default_rng(0).uniform(0, 1300, 30)), origin=at(1300), step="1h", horizon=168
    )
    assert rates(reply, "fault").min() > 0.25 * 30 / 1300  # a closure would leave a tenth of the rate


def test_a_missing_stretch_is_named_and_not_taken_for_quiet():
    calls, _ = office(10)
    body = {"origin": at(6 * 168), "step": "1h", "horizon": 168}
    holed = log("call", calls[(calls < 5 * 168) | (calls > 5 * 168 + 72)])
    reply = ask(events=holed, **body)
    assert codes(reply) == ["log_gap"]
    assert "to 2024-02-08T08" in reply["warnings"][0]["message"]
    assert reply["counts"]["call"]["mean"] == pytest.approx(450, rel=0.08)
    closure = {"time": at(5 * 168), "end": at(5 * 168 + 72), "type": "closed"}
    assert not codes(ask(events=[*holed, closure], planned_types=["closed"], **body))


def test_a_path_with_an_outage_has_its_low_sales_and_one_without_has_the_usual_ones():
    rng, days = np.random.default_rng(3), pd.date_range("2021-03-01", periods=900)
    starts = np.arange(15, 840, 55) + rng.integers(0, 35, 15)
    on = np.isin(np.arange(900), starts[:, None] + np.arange(6))
    series = pd.DataFrame({"time": days, "y": rng.poisson(np.where(on, 40, 200))})
    outages = pd.DataFrame({"start": days[starts], "end": days[starts + 5], "type": "outage"})
    reply = AUTO.forecast(series, outages, paths=1000)
    paths, times = np.array(reply["series"]["values"]["y"]["paths"]), reply["series"]["times"]
    firsts = np.array([np.searchsorted(times, path[0]["time"]) if path else 99 for path in reply["event_paths"]])
    struck = np.flatnonzero(firsts < 9)
    assert np.median(paths[struck, firsts[struck] + 2]) == pytest.approx(40, abs=20)
    assert np.quantile(paths[firsts == 99, -1], [0.1, 0.9]) == pytest.approx([182, 218], rel=0.08)

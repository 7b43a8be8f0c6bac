"""/forecast from a tiny model that is trained on `shop`."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eventcast.bundle.runtime import Graph
from eventcast.bundle.store import read_bundle
from eventcast.engine.engine import parse_request
from eventcast.errors import InputError
from eventcast.forecasters.dualtpp import forecaster
from eventcast_training import pipeline
from tests.support.dualtpp import body, event_hours, model_of, order_rate, shop, total, with_settings
from tests.support.worlds import START, at

VARIANTS = ("joint", "event-only", "count-only", "no-count-variance")
ENGINES = {}
LOG = shop(days=30, seed=1)


@pytest.fixture(scope="module", autouse=True)
def _engines(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dualtpp") / "shop"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pipeline, "validation_summary", lambda *_, **__: {})
        model_of(folder, shop(), refit=False)
    ENGINES.update({name: with_settings(read_bundle(folder), variant=name) for name in VARIANTS})


def ask(hour=51.0, log=LOG, variant="joint", **fields):
    return ENGINES[variant].ask("/forecast", body(log, at([hour])[0], **fields))


def usual(hour, hours=6):
    return order_rate(hour + (np.arange(600) + 0.5) * hours / 600).mean() * hours


def warned(reply):
    return [warning["code"] for warning in reply["warnings"]]


@pytest.mark.parametrize("hour", [51, 62.37, 116.9])
def test_the_intensity_is_the_true_one_on_the_grid_and_off_it(hour):
    reply = ask(hour)
    rates = sum(np.array(curve["mean"]) for curve in reply["intensity"]["types"].values())
    assert rates == pytest.approx(order_rate(hour + (np.arange(24) + 0.5) / 4), rel=0.15, abs=0.7)
    assert len(reply["events"]) == pytest.approx(total(reply), abs=1)
    assert warned(reply) == []


def test_types_follow_the_time_of_day():
    for hour, share in ((51, 0.8), (62, 0.2)):
        reply = ask(hour)
        assert reply["counts"]["coffee"]["mean"] / total(reply) == pytest.approx(share, abs=0.07)
        assert np.mean([event["type"] == "coffee" for event in reply["events"]]) == pytest.approx(share, abs=0.15)


def test_count_bands_cover_what_happens():
    covered = []
    for hour in range(30, 700, 7):
        low, high = ask(hour, quantiles=[0.1, 0.9], last=300)["counts"]["tea"]["quantiles"].values()
        covered.append(low <= (LOG.time.between(*at([hour, hour + 6])) & (LOG.type == "tea")).sum() <= high)
    assert 0.74 < np.mean(covered) < 0.94


@given(
    st.sampled_from(VARIANTS),
    st.lists(st.tuples(st.floats(20, 51), st.integers(1, 60)), max_size=8),
    st.integers(1, 6),
    st.integers(1, 60),
)
def test_any_reply_is_sound(variant, bursts, horizon, resolution):
    log = pd.DataFrame({"time": at([hour for hour, ties in bursts for _ in range(ties)]), "type": "tea"})
    reply = ask(log=log, variant=variant, horizon=horizon, resolution=resolution, quantiles=[1e-9, 0.5, 1 - 1e-9])
    json.dumps(reply, allow_nan=False)
    hours = event_hours(reply)
    assert ((hours > 51) & (hours <= 51 + horizon)).all()
    assert (np.diff(hours) >= 0).all()
    for name, count in reply["counts"].items():
        curve = reply["intensity"]["types"][name]
        assert len(curve["mean"]) == horizon * resolution
        assert sum(curve["mean"]) / resolution == pytest.approx(count["mean"], rel=1e-4)
        assert count["at_least_one"] <= min(count["mean"] * 1.0001, 1)
        for bands in (curve, count):
            assert (np.diff(list(bands["quantiles"].values()), axis=0) >= 0).all()


def test_a_shorter_horizon_is_the_start_of_a_longer_one():
    short, full = ask(horizon=2), ask()
    assert short["events"] == full["events"][: len(short["events"])]
    assert short["intensity"]["types"]["tea"]["mean"] == full["intensity"]["types"]["tea"]["mean"][:8]


def test_resolution_changes_no_total():
    assert total(ask(resolution=1)) == pytest.approx(total(ask(resolution=60)), rel=1e-5)


def test_a_reply_depends_on_neither_batch_mates_nor_the_order_of_events():
    engine = ENGINES["joint"]
    bodies = [body(LOG, at([hour])[0]) for hour in (40, 51.5, 3)]
    shuffled = [one | {"events": one["events"][::-1]} for one in bodies]
    queries = [engine.prepare("/forecast", parse_request("/forecast", one)) for one in shuffled]
    assert engine.answer("/forecast", queries) == [engine.ask("/forecast", one) for one in bodies]


@pytest.mark.parametrize("variant", ["joint", "count-only"])
def test_the_seed_moves_the_events_and_not_the_counts(variant):
    first, again, other = (ask(variant=variant, seed=seed) for seed in (1, 1, 2**63 - 1))
    assert first == again
    assert first["events"] != other["events"]
    assert first["counts"] == other["counts"]


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_variant_gives_as_many_events_as_it_counts(variant):
    reply = ask(variant=variant)
    assert len(reply["events"]) == pytest.approx(total(reply), abs=1)
    assert total(reply) == pytest.approx(usual(51), rel=0.25)


@pytest.mark.parametrize("events", [0, 40])
def test_history_that_was_not_sent_is_not_taken_for_quiet(events):
    reply = ask(last=events)
    assert warned(reply) == ["short_history"]
    assert total(reply) == pytest.approx(usual(51), rel=0.15)


def test_a_far_denser_log_is_followed():
    reply = ask(27, shop(days=2, busy=30), last=20_000)
    assert warned(reply) == ["outside_training_range"]
    assert len(reply["events"]) == pytest.approx(30 * usual(27), rel=0.25)


def test_a_log_that_fell_silent_stays_nearly_so():
    reply = ask(log=pd.DataFrame({"time": at([27.5]), "type": "tea"}))
    assert warned(reply) == ["outside_training_range"]
    assert len(reply["events"]) <= 2


def test_a_flood_is_refused(monkeypatch):
    monkeypatch.setattr(forecaster, "MOST_EVENTS", 500)
    with pytest.raises(InputError, match="shorter horizon"):
        ask(27, shop(days=2, busy=10))


def test_too_large_an_intensity_is_refused(monkeypatch):
    monkeypatch.setattr(forecaster, "MOST_NUMBERS", 4000)
    with pytest.raises(InputError, match="4,320 numbers"):
        ask(resolution=60)


@pytest.mark.parametrize(
    ("fields", "message"), [({"paths": 1000}, r"at most \d+ paths"), ({"events_by": "peaks"}, "one whole sequence")]
)
def test_what_cannot_be_given_is_refused_with_the_remedy(fields, message):
    with pytest.raises(InputError, match=message) as error:
        ask(27, shop(days=2, busy=10), **fields)
    assert error.value.pointer == f"/{next(iter(fields))}"


def test_counting_in_the_paths_reproduces_the_reply():
    reply = ask(58.5, paths=400, resolution=2, quantiles=[0.1, 0.5, 0.9])
    assert reply | {"event_paths": None} == ask(58.5, resolution=2, quantiles=[0.1, 0.5, 0.9]) | {"event_paths": None}
    events = pd.DataFrame([event | {"path": n} for n, path in enumerate(reply["event_paths"]) for event in path])
    for name, count in reply["counts"].items():
        own, curve = events[events.type == name], reply["intensity"]["types"][name]
        totals = np.bincount(own.path, minlength=400)
        assert totals.mean() == pytest.approx(count["mean"], rel=0.04)
        assert np.quantile(totals, [0.1, 0.5, 0.9]) == pytest.approx(list(count["quantiles"].values()), abs=1)
        hours = (pd.to_datetime(own.time) - START) / pd.Timedelta("1h")
        assert np.histogram(hours, 58.5 + np.arange(13) / 2)[0] / 200 == pytest.approx(curve["mean"], abs=0.45)
        assert (np.diff([curve["quantiles"]["0.1"], curve["mean"], curve["quantiles"]["0.9"]], axis=0) > 0).all()


def test_each_types_count_in_the_sequence_is_the_expected_one_on_average():
    replies = [ask(seed=seed, last=300) for seed in range(25)]
    for name, count in replies[0]["counts"].items():
        found = [sum(event["type"] == name for event in reply["events"]) for reply in replies]
        assert np.mean(found) == pytest.approx(count["mean"], abs=0.8)


def test_graph_calls_are_far_fewer_than_events(monkeypatch):
    calls, run = [], Graph.run
    monkeypatch.setattr(Graph, "run", lambda *arguments: calls.append(1) or run(*arguments))
    events = ask(27, shop(days=2, busy=20))["events"]
    assert len(calls) < len(events) / 10

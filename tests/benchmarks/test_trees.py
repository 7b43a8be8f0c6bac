from dataclasses import replace

import numpy as np
import pytest

from eventcast.bundle.manifest import id_digest
from eventcast.data.spec import EventType
from eventcast.data.track import track_of
from eventcast.engine.bodies import forecast_body
from eventcast.engine.engine import parse_request
from eventcast.errors import InputError
from tests.support.backtest import PLAIN, column, dataset, history, hour, normal, scripted, steady, values_of

TYPES = ("alarm", "sale")


def shop(rows=1200):
    """A planned sale adds 10 to unit noise, and alarms come at a rate of 2 from midnight to 6 and never otherwise."""
    random = np.random.default_rng(0)
    sales = np.flatnonzero(random.random(rows) < 0.2)
    values = random.normal(size=rows)
    values[sales] += 10
    steps = np.arange(rows)
    alarms = np.repeat(steps, random.poisson(np.where(steps % 24 < 6, 2, 0))) + 0.5
    return history(values, [*((at, "alarm") for at in alarms), *((at, "sale") for at in sales)], types=TYPES)


def test_the_trees_learn_plans_and_the_calendar_and_meet_the_same_windows(script, monkeypatch):
    trees = script("trees")
    monkeypatch.setattr(trees, "MOST_TREES", 40)
    monkeypatch.setitem(trees.SETTINGS, "num_leaves", 4)
    monkeypatch.setitem(trees.SETTINGS, "learning_rate", 0.3)
    engine = scripted(
        lambda query: normal(query, events=steady(query, [0.5], [2], [0], [0.5])),
        types=("alarm",),
        planned=("sale",),
        trained_until={id_digest(None): hour(1000)},
    )
    summary = trees.compare(engine, dataset(shop()), stride=5)
    peer = values_of(summary, "baseline")
    assert (summary["windows"], summary["from"]) == (40, "2024-02-11T16:00:00")
    assert peer["crps/y"] == pytest.approx(1 / np.sqrt(np.pi), rel=0.25)
    assert peer["log_likelihood"] == pytest.approx(2 * np.log(2) - 2, abs=0.3)
    assert {summary["scores"][key]["baseline"]["verdict"] for key in ("crps/y", "log_likelihood")} == {"worse"}


def test_the_trees_learn_from_exactly_what_a_request_holds(script):
    """So no feature can hold the future, since a request does not."""
    features = script("tree_features")
    engine = scripted(
        normal,
        covariates=("c",),
        past_covariates=(column("p"),),
        event_types=tuple(EventType(name=name, count=1, planned=name == "sale", lasts=True) for name in TYPES),
        context=48,
        reading={},
    )
    values = np.random.default_rng(0).normal(size=(200, 3))
    values[3::14] = values[8::7] = np.nan  # at some origins, but never at the start of a context
    events = shop(200).events
    whole = replace(
        history(values, names=("y", "c", "p")), events=replace(events, ends=events.times + hour(2) - hour(0))
    )

    def inputs(track, origin):
        each = features.Features(track, engine.spec)
        rows = np.full(4, origin), np.arange(1, 5)
        own = [*each.own(track.values[:, 0], *rows), each.own_counts(0, *rows), *each.level(0, rows[0])]
        return np.column_stack([*each.shared(*rows), *own])

    for origin in range(3, 190, 7):
        body = forecast_body(engine.card, PLAIN, whole, hour(origin))
        sent = engine.prepare("/forecast", parse_request("/forecast", body)).track
        np.testing.assert_allclose(inputs(sent, 47), inputs(track_of(whole, engine.spec), origin), atol=1e-9)


def test_data_that_the_model_never_saw_cannot_train_the_trees(script):
    with pytest.raises(InputError, match="nothing to learn from"):
        script("trees").compare(scripted(normal), dataset(history(np.arange(50))))

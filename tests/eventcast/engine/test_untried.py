"""The warning of a plan or a covariate that is far outside what a model has seen."""

import numpy as np
import pandas as pd
import pytest

import eventcast
from eventcast.data.spec import Tried
from eventcast.engine.engine import Engine
from eventcast.engine.untried import untried
from eventcast.io import read_dataset
from eventcast_training.growth import grown_spec
from eventcast_training.inference import infer
from eventcast_training.options import TrainOptions
from tests.bundles.replay import FOLDERS

DAYS = pd.date_range("2024-01-01", periods=134)
SERIES = pd.DataFrame({"time": DAYS, "price": 10 + np.arange(134) % 5, "sales": [*range(120), *[None] * 14]})
PAST = pd.DataFrame({"time": DAYS[10:110:20], "type": "sale", "value": [10, 20, 30, 20, 10]})
PAST["end"] = PAST.time + pd.Timedelta("36h")
ROLES = {"covariates": ["price"], "planned": ["sale"]}
AUTO = eventcast.load("auto")


def plan(value=20, days=1.5, count=1):
    times = DAYS[122 : 122 + count]
    return pd.DataFrame({"time": times, "type": "sale", "value": value, "end": times + pd.Timedelta(days, "D")})


def messages(reply):
    return [warning["message"] for warning in reply["warnings"] if warning["code"] == "untried"]


@pytest.mark.parametrize(
    ("planned", "price", "words"),
    [
        (plan(38, 3.5, 3), 15.5, None),
        (plan(np.nan), np.nan, None),
        (plan(90), 12, "a value of 90, and was from 10 to 30 in the history"),
        (plan(0.2), 12, "a value of 0.2"),
        (plan(days=9), 12, "to last 9 steps or more, and lasted at most 1.5"),
        (plan(count=6), 12, "6 times, and came at most 1"),
        (plan(), 3, "'price' reaches 3, and was from 10 to 14"),
    ],
)
def test_auto_goes_by_the_history(planned, price, words):
    series = SERIES.assign(price=SERIES.price.where(SERIES.index != 125, price))
    found = messages(AUTO.forecast(series, pd.concat([PAST, planned]), **ROLES))
    assert [words in message for message in found] == ([True] if words else [])


def test_a_scenario_is_named_unless_the_request_has_the_same_plan():
    scenarios = {"deep": {"add_events": plan(90)}, "mild": {"add_events": plan()}}
    [message] = messages(AUTO.forecast(SERIES, PAST, scenarios=scenarios, **ROLES))
    assert message.startswith("in the scenario 'deep', 'sale' is planned")
    [message] = messages(AUTO.forecast(SERIES, pd.concat([PAST, plan(90)]), scenarios=scenarios, **ROLES))
    assert message.startswith("'sale' is planned")


def test_training_keeps_what_has_been_tried_and_an_update_widens_it(monkeypatch):
    options = TrainOptions(covariates=("price",), planned=("sale",), horizon=14)
    family, spec, _ = infer(read_dataset(SERIES, pd.concat([PAST, plan(90)])), options)
    assert spec.event_types[0].tried == Tried(values=(10, 30), longest=1.5, most=1)
    grown = grown_spec(family, spec, read_dataset(SERIES, PAST.assign(value=90)), ())
    assert grown.event_types[0].tried.values == (10, 90)

    windows = []
    monkeypatch.setattr("eventcast.engine.forecast.untried", lambda _, track, __: windows.append(track) or ())
    AUTO.forecast(SERIES, pd.concat([PAST, plan(90)]), **ROLES)
    spec, grown = (one.changed(context=len(windows[0]) - 14) for one in (spec, grown))
    assert ["from 10 to 30 in training" in notice.message for notice in untried(spec, windows[0], 14)] == [True]
    assert not [*untried(grown, windows[0], 14), *untried(spec, windows[0], 1)]


@pytest.mark.parametrize("name", ["v1/vsmhn-shops", "v2/vsmhn-shops"])
def test_a_bundle_that_keeps_no_range_goes_by_the_mean_and_the_spread(name):
    engine = Engine.open(FOLDERS[name])
    kind = next(kind for kind in engine.spec.event_types if kind.planned and kind.value_mean)
    time = engine.ask("/forecast", engine.example)["series"]["times"][1]
    for factor, count in ((1.2, 0), (50, 1)):
        plans = [{"time": time, "type": kind.name, "value": factor * kind.value_mean}]
        assert len(messages(engine.ask("/forecast", engine.example | {"planned_events": plans}))) == count

import gc
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest

import eventcast
from eventcast.api import many, progress
from eventcast.api.tables import Tables
from eventcast.engine.engine import Engine
from eventcast.errors import InputError
from tests.bundles import data
from tests.bundles.replay import FOLDERS, differences

ROWS = 150


@cache
def model_of(name):
    return eventcast.load(FOLDERS[name], device="cpu")


def flawed(name):
    """The end of one id of a bundle's own data, as several ids that each have something else to warn of."""
    card, (series, events) = model_of(name).describe(), getattr(data, name.rpartition("-")[2])()
    if events is not None and "id" in events:
        events = events[events.id == events.id.iloc[0]]
    if series is None:
        events = events.tail(2 * ROWS)
        logs = {"whole": events, "earlier": events[:-40], "unknown": events.replace({events.type.iloc[-2]: "new"})}
        return None, pd.concat(log.assign(id=key) for key, log in logs.items())
    series = (series[series.id == series.id.iloc[0]] if "id" in series else series).tail(ROWS).reset_index(drop=True)
    values, row = series[card["variables"][0]].astype(float), series.index
    future = dict.fromkeys(card["variables"], np.nan)
    tables = {
        "whole": series,
        "with a future": pd.concat([series[:-8], series[-8:].assign(**future)]),
        "short": series[-5:],
        "gaps": series[row % 5 != 2],
        "wild": series.assign(**{values.name: values.mask(row == ROWS - 4, 1e7)}),
        "shifted": series.assign(**{values.name: values.mask(row > ROWS - 13, values + 50 * values.std())}),
        "rising": series.assign(**{values.name: (values.abs() + 1).cumsum()}),
        "blank": series.assign(**future),
        "unknown": series.replace({"half": "torn", "single": "triple"}),
    }
    series = pd.concat(table.assign(id=key) for key, table in tables.items())
    if events is None:
        return series, None
    events = events.tail(ROWS)
    logs = dict.fromkeys(list(tables)[:-3], events)
    logs["unknown"] = events.assign(type=events.type.mask(np.arange(len(events)) % 3 == 0, "new"))
    if "time" in events:
        logs["rising"] = events.assign(end=events.time + pd.Timedelta("5h"))
    return series, pd.concat(log.assign(id=key) for key, log in logs.items())


def one_by_one(model, series, events, **fields):
    sources = {"events": events} if series is None else {"series": series, "events": events}
    tables = Tables.read(model.describe(), sources | fields, None)
    replies, errors = [], {}
    for position, history in enumerate(tables.dataset.histories):
        try:
            replies.append(model.forecast(tables.body("/forecast", history)))
        except InputError as error:
            errors[position] = f"id {history.id!r}: {error}"
    return replies, errors


@pytest.fixture
def own_warnings_only(monkeypatch):
    """The reader's would hide the replies' of the same kind."""
    monkeypatch.setattr(Tables, "warnings", [])


@pytest.mark.usefixtures("own_warnings_only")
@pytest.mark.parametrize(
    ("name", "fields", "codes"),
    [
        (
            "v2/rnn-ode-greenhouses",
            {},
            "wild_value level_shift unseen_category end_ignored unknown_event_type missing_covariate",
        ),
        ("v2/rnn-ode-greenhouses", {"origin": "2024-03-31T11:20:00+02:00", "horizon": 2}, "missing_rows meter"),
        ("v2/vsmhn-shops", {"origin": "2024-11-03", "keep_all": True}, "end_ignored"),
        ("v2/vsmhn-reservoir", {"samples": 4}, "short_history"),
        ("v2/rnn-ode-servers", {"resolution": 3}, "unknown_event_type"),
        ("v2/dualtpp-cafes", {}, "unknown_event_type"),
        ("v1/rnn-ode-greenhouses", {"origin": "2024-03-30T20:20:00+01:00"}, "origin_moved"),
        ("v1/rnn-ode-oscillator", {}, "outside_training_range"),
    ],
)
def test_arrays_give_exactly_what_request_bodies_give(name, fields, codes, monkeypatch):
    model, tables = model_of(name), flawed(name)
    replies, errors = one_by_one(model, *tables, **fields)
    body, as_bodies = Tables.body, set()
    monkeypatch.setattr(Tables, "body", lambda *given: as_bodies.add(given[2].id) or body(*given))
    forecasts = model.forecast_many(*tables, skip_errors=True, **fields)
    assert as_bodies <= {"blank"}  # which is a new id to a model with static columns
    for forecast in forecasts:  # only the other ids show this
        forecast["warnings"] = [warning for warning in forecast["warnings"] if warning["code"] != "stale"]
    assert forecasts == replies
    assert {position: str(error) for position, error in forecasts.errors.items()} == errors
    assert {warning["code"] for reply in replies for warning in reply["warnings"]} >= set(codes.split())


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("v2/rnn-ode-greenhouses", {"min_probability": 0.1}),
        ("v2/rnn-ode-greenhouses", {"origin": "2024-03-30T20:20:00+01:00", "paths": 2, "horizon": 3}),
        ("v2/rnn-ode-oscillator", {"resolution": 1}),
    ],
)
def test_stacks_on_several_cores_give_the_same_numbers_but_for_rounding(name, fields, monkeypatch):
    model, tables = model_of(name), flawed(name)
    alone = model.forecast_many(*tables, skip_errors=True, **fields)
    monkeypatch.setattr(many, "FEW", 0)
    monkeypatch.setattr(many, "PART_IDS", 5)
    stacked = model.forecast_many(*tables, skip_errors=True, workers=2, **fields)
    assert not list(differences(list(alone), list(stacked)))
    assert len(stacked) == 9 - len(alone.errors) > 6


def test_the_graph_runs_once_for_a_stack(monkeypatch):
    engine, sizes = Engine.open(FOLDERS["v2/vsmhn-shops"]), []
    blend = engine.model.blended.forecast
    monkeypatch.setattr(engine.model.blended, "forecast", lambda *given: sizes.append(given[1]) or blend(*given))
    model, bodies = eventcast.Model(engine), [engine.example] * 40
    assert len(model.forecast_many(bodies)) == 40
    model.forecast_many(bodies[:2])
    assert sizes == [40, 1, 1]


def loads(ids=4):
    engine = model_of("v1/vsmhn")._engine
    times = pd.date_range("2031-01-01", periods=12, freq=engine.spec.step).astype(str)
    columns = dict.fromkeys([*engine.spec.variable_names, *engine.spec.covariate_names], "1.5")
    return pd.concat([pd.DataFrame({"id": key, "time": times} | columns) for key in "abcd"[:ids]], ignore_index=True)


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        (2, "broken", "row 13, column .* 'broken' is not a number"),
        (1, "soon", "row 13, column 'time': cannot read the time 'soon'"),
        (1, None, "row 13, column 'time': there is no time"),
        (2, "1e200", "row 13, column .* 1e200 is too large"),
        (1, "2031-01-01 01:30:00", "row 13: the time 2031-01-01T01:30:00 is between two steps"),
        (1, "2031-01-01 00:00:00", "rows 12 and 13: the time 2031-01-01T00:00:00 appears more than once"),
    ],
)
def test_rows_that_cannot_be_read_cost_only_their_own_id(column, cell, message):
    model, series = model_of("v1/vsmhn"), loads()
    good = model.forecast_many(series)
    series.iloc[13, 2] = "2.5"
    series.iloc[13, column] = cell
    forecasts = model.forecast_many(series, skip_errors=True)
    assert (forecasts, list(forecasts.errors)) == ([good[0], *good[2:]], [1])
    with pytest.raises(InputError, match=f"^id 'b': .*{message}"):
        model.forecast_many(series)
    assert gc.isenabled()
    with pytest.raises(InputError, match=r"^the series frame"):
        model.forecast_many(series[series.id == "b"], skip_errors=True)


@pytest.mark.parametrize(
    ("column", "cell"), [("time", "soon"), ("value", "1e200"), ("end", "later"), ("end", "2031-01-01 03:00:00")]
)
def test_an_event_that_cannot_be_read_costs_only_its_own_id_unless_all_share_it(column, cell):
    model, series = model_of("v1/vsmhn"), loads()
    kind = model.describe()["event_types"][0]
    events = pd.DataFrame({"id": [*"abcd"], "time": "2031-01-01 03:10:00", "type": kind, "value": "2"})
    events["end"] = "2031-01-01 03:20:00"
    forecast_many = partial(model.forecast_many, series, events, read={"end_column": "end"}, skip_errors=True)
    good = forecast_many()
    events.loc[1, column] = cell
    forecasts = forecast_many()
    assert forecasts == [good[0], *good[2:]]
    assert str(forecasts.errors[1]).startswith("id 'b': the events frame, row 1")
    assert column in str(forecasts.errors[1])
    events.loc[1, "id"] = None
    with pytest.raises(InputError, match=r"^the events frame, row 1"):
        forecast_many()


def test_a_failure_inside_the_model_costs_only_its_own_id(monkeypatch):
    answer = Engine.answer
    monkeypatch.setattr(Engine, "answer", lambda *given: [1 / (one.id != "c") for one in given[2]] and answer(*given))
    forecasts = model_of("v1/vsmhn").forecast_many(loads(), skip_errors=True)
    assert [forecast["id"] for forecast in forecasts] == ["a", "b", "d"]
    assert str(forecasts.errors[2]).startswith("id 'c': the model failed with ZeroDivisionError")


@pytest.mark.parametrize(
    ("watched", "shown"), [(False, "2 of 4 ids (50%), about 0:00:00 left\n"), (True, "\r3 of 4 ids")]
)
def test_progress_is_shown_when_asked_for_or_watched(watched, shown, monkeypatch, capsys):
    for name in ("QUIET_SECONDS", "REDRAW_SECONDS", "LOG_SECONDS"):
        monkeypatch.setattr(progress, name, 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: watched)
    model_of("v1/vsmhn").forecast_many(loads(), progress=False if watched else None)
    assert not capsys.readouterr().err
    model_of("v1/vsmhn").forecast_many(loads(), progress=None if watched else True)
    assert shown in capsys.readouterr().err

"""What only requests can say, and the bodies that are made from files."""

import subprocess
import sys

import numpy as np
import pytest

from eventcast.engine.bodies import forecast_body
from eventcast.errors import InputError
from eventcast.io import ReadOptions, read_dataset, read_time
from tests.support.files import card, codes, csv, listed, prepared, source, spec

SERIES = {"start": "2024-03-01T00:00:00", "values": {"y": [1, 2, 3]}}


def body_of(model, series=None, events=None, origin=None):
    dataset = read_dataset(source(series, "s.csv"), source(events, "e.csv"), ReadOptions.for_model(card(model)))
    instant = origin and read_time(origin, dataset.clock, "--origin")
    return forecast_body(card(model), dataset.clock, dataset.histories[0], instant)


def test_the_engine_loads_without_the_reader_and_its_libraries():
    program = (
        "import sys, eventcast.engine.engine, eventcast.engine.forecast, eventcast.engine.bodies; print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "eventcast.data.clock" in loaded
    assert not {"eventcast.io", "pandas", "pyarrow", "openpyxl"}.intersection(loaded)


@pytest.mark.parametrize(
    ("body", "pointer"),
    [
        ({"series": SERIES | {"values": {"y": [1, float("nan")]}}}, "/series/values/y/1"),
        ({"series": SERIES | {"values": {"y": [float("inf")]}}}, "/series/values/y/0"),
        ({"series": SERIES | {"values": {"Y": [1]}}}, "/series/values/y"),
        ({"series": SERIES | {"start": "03/04/2024"}}, "/series/start"),
        ({"series": SERIES | {"start": 1e17}}, "/series/start"),
        ({"series": SERIES | {"times": [0, 1, 2]}}, "/series"),
        ({"series": {"times": [0, 3600], "values": {"y": [1]}}}, "/series/values/y"),
        ({"series": {"times": [3600, 0, 3600], "values": {"y": [1, 2, 3]}}}, "/series/times/2"),
        ({"series": {"times": [0, 1800, 3600, 7200], "values": {"y": [1, 2, 3, 4]}}}, "/series/times/1"),
        ({"series": SERIES, "origin": "2020-01-01T00:00:00"}, "/series/values"),
        ({"series": SERIES, "origin": "9999-12-28T00:00:00"}, "/origin"),
        ({"series": SERIES, "events": [{"time": 0}]}, "/events/0/type"),
        ({"series": SERIES, "planned_events": [{"time": 0, "type": "a "}]}, "/planned_events/0/type"),
    ],
)
def test_a_refusal_points_at_its_field(body, pointer):
    with pytest.raises(InputError) as caught:
        prepared(spec(), body)
    assert caught.value.pointer == pointer


@pytest.mark.parametrize("step", ["1h", "1d", "1bd", "1mo", "100y", "1us"])
@pytest.mark.parametrize("time", ["0001-01-04T00:00:00", "9999-12-28T00:00:00Z"])
def test_the_ends_of_time_are_refused_and_never_overflow(step, time):
    with pytest.raises(InputError, match="years 1 to 9999"):
        prepared(spec(step, 10_000, 1000, timezone="UTC", variables=()), {"origin": time})


def test_a_weekend_is_not_a_business_day():
    with pytest.raises(InputError, match="2024-03-02T00:00:00 is between two steps of 1bd"):
        prepared(spec("1bd"), {"series": SERIES | {"start": "2024-03-02"}})


def test_a_sensor_that_is_down_is_all_null_and_other_columns_are_reported():
    values = {"y": [1, 2], "wind ": [None, None], "extra": [0, 0]}
    query = prepared(spec(context=2, variables=("y", "wind")), {"series": SERIES | {"values": values}})
    assert listed(query.track.values[:2]) == [[1, None], [2, None]]
    assert codes(query) == ["unknown_variable", "no_values"]
    assert query.notices[0].message.startswith("ignored 'extra' in series")


def test_an_origin_that_repeats_a_jittered_last_time_keeps_that_row():
    times = ["2024-03-01T00:00:00", "2024-03-01T01:00:00", "2024-03-01T01:59:58"]
    query = prepared(spec(context=3), {"series": {"times": times, "values": {"y": [1, 2, 3]}}, "origin": times[-1]})
    assert listed(query.track.values[:3, 0]) == [1, 2, 3]


def test_an_origin_between_steps_moves_back_and_hides_what_follows():
    query = prepared(spec(context=2), {"series": SERIES, "origin": "2024-03-01T01:59:00"})
    assert listed(query.track.values[:, 0]) == [1, 2, None, None]
    assert codes(query) == ["origin_moved", "after_origin"]


def test_a_log_with_no_types_has_one():
    model = spec(types=("event",), variables=())
    body = body_of(model, events=csv("time", "2024-03-01 10:00", "2024-03-01 10:30"))
    untyped = {"origin": body["origin"], "events": [{"time": event["time"]} for event in body["events"]]}
    for one in (body, untyped):
        assert prepared(model, one).track.event_positions.tolist() == [4.5, 5]


def test_covariates_and_planned_events_run_on_past_the_last_measurement():
    model = spec("1d", 2, 2, planned=("sale",), covariates=("price",))
    series = csv("time,y,price", "2024-03-01,1,10", "2024-03-02,2,20", "2024-03-03,,30", "2024-03-04,,40")
    events = csv("time,type", "2024-03-02,a", "2024-03-03,a", "2024-03-04,sale", "2024-03-05,sale")
    track = prepared(model, body_of(model, series, events)).track
    assert listed(track.values[:, 0]) == [1, 2, None, None]
    assert track.covariates[:, 0].tolist() == [10, 20, 30, 40]
    assert (track.event_positions.tolist(), track.events.codes.tolist()) == ([1, 3], [0, 2])


def test_a_body_holds_nothing_from_after_its_origin():
    series = csv("time,y", *(f"2024-03-{day:02},{day}" for day in range(1, 10)))
    events = csv("time,type", "2024-03-04,a", "2024-03-04 06:00,b")
    body = body_of(spec("1d", 2), series, events, "2024-03-04 12:00")
    assert body["series"] == {"start": "2024-03-03T00:00:00", "values": {"y": [3, 4]}}
    assert [event["type"] for event in body["events"]] == ["a"]
    for origin in ("2024-02-28", "2024-03-11"):
        with pytest.raises(InputError, match="runs from 2024-03-01T00:00:00 to 2024-03-09"):
            body_of(spec("1d", 2), series, origin=origin)


def test_a_model_trained_on_every_fifth_step_number_forecasts_them(tmp_path):
    import pandas as pd

    from tests.support.worlds import TOKEN, trained

    numbers = 1000 + 5 * np.arange(200)
    events = pd.DataFrame({"time": numbers[::9] + 2.5, "type": "kick"})
    series = pd.DataFrame({"time": numbers, "y": np.sin(numbers)})
    engine = trained(tmp_path / "m", series, events, TOKEN, context=8, horizon=3, refit=False)
    reply = engine.ask("/forecast", body_of(engine.spec, series, events) | {"resolution": 2})
    assert (reply["origin"], reply["series"]["times"]) == (1995, [2000, 2005, 2010])
    assert reply["intensity"]["times"] == [1997.5, 2000, 2002.5, 2005, 2007.5, 2010]

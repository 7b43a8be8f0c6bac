"""Events that last, origins between steps, and planned events in periods that are timed by their start."""

import numpy as np
import pandas as pd
import pytest

from eventcast.api.frames import forecast_frame
from eventcast.data.dataset import EventLog, History, Series
from eventcast.data.grid import Grid
from eventcast.engine.bodies import forecast_body
from eventcast.errors import InputError
from tests.support.columns import answered, format_2, kind, table
from tests.support.files import card, codes, prepared, said, spec

SERIES = table(y=[1, 2, 3, 4])  # to 4 March, which is position 3
TYPES = (kind("fault", lasts=True), kind("call"), kind("sale", planned=True, lasts=True))
MODEL = format_2(event_types=TYPES)


def event(name, time, end=None):
    return {"type": name, "time": f"2024-{time}"} | ({} if end is None else {"end": f"2024-{end}"})


def spans(query):
    track = query.track
    names = [track.events.names[code] for code in track.events.codes]
    return list(zip(names, track.event_positions.tolist(), track.event_end_positions.tolist(), strict=True))


def test_an_end_is_an_instant_and_a_bare_date_includes_its_day():
    events = [event("fault", "03-01", "03-02T12:00"), event("fault", "03-03", "03-03"), event("call", "03-02")]
    query = prepared(MODEL, {"series": SERIES, "events": events})
    assert spans(query) == [("fault", 0, 1.5), ("call", 1, 1), ("fault", 2, 3)]


def test_a_bare_end_is_local_midnight_across_a_clock_change():
    body = {"series": table("2024-03-29", y=[1] * 4), "events": [event("fault", "03-30", "03-31")]}
    assert spans(prepared(MODEL.changed(timezone="Europe/Paris"), body)) == [("fault", 1, 3)]


def test_an_event_from_before_the_context_counts_while_it_lasts():
    events = [event("fault", "02-01", "02-02"), event("fault", "02-20", "04-01"), event("sale", "02-27", "03-09")]
    assert spans(prepared(MODEL, {"series": SERIES, "events": events})) == [
        ("fault", -10, 7),
        ("sale", -3, 7),
    ]  # beyond the window


@pytest.mark.parametrize("lists", [["events"], ["planned_events"], ["events", "planned_events"]])
@pytest.mark.parametrize("sale", [event("sale", "03-02", "03-05"), event("sale", "03-04T18:00")])
def test_a_planned_event_that_is_on_or_in_the_last_period_counts_once_from_either_list(lists, sale):
    query = prepared(MODEL, {"series": SERIES} | {name: [sale] for name in lists})
    assert (len(query.track.events), query.notices) == (1, [])


def test_an_end_before_the_start_is_refused():
    with pytest.raises(InputError, match="cannot end before") as caught:
        prepared(MODEL, {"series": SERIES, "events": [event("call", "03-01"), event("fault", "03-03", "03-01")]})
    assert caught.value.pointer == "/events/1/end"


@pytest.mark.parametrize("model", [MODEL, spec("1d", 4, types=("call",))])
def test_an_end_that_the_model_never_learned_is_ignored_aloud(model):
    query = prepared(model, {"series": SERIES, "events": [event("call", "03-01", "03-02")]})
    assert spans(query) == [("call", 0, 0)]
    assert "train" in said(query, "end_ignored")


def test_planned_events_count_to_the_end_of_the_last_period_from_format_2():
    planned = [event("sale", "03-06"), event("sale", "03-06T18:00"), event("sale", "03-07")]
    body = {"series": SERIES, "planned_events": planned}
    assert prepared(MODEL, body).track.event_positions.tolist() == [5, 5.75]
    assert prepared(spec("1d", 4, planned=("sale",)), body).track.event_positions.tolist() == [5]


def test_events_count_up_to_an_origin_between_steps():
    body = {"series": SERIES, "events": [event("call", "03-04T06:00"), event("call", "03-04T15:00")]}
    query = prepared(MODEL, body | {"origin": "2024-03-04T09:00"})
    assert (query.track.offset, spans(query), codes(query)) == (0.375, [("call", 3.25, 3.25)], ["after_origin"])
    assert "set `origin`" in said(prepared(MODEL, body), "after_origin")


@pytest.mark.parametrize(("origin", "cells", "count"), [("00:00", 8, 2), ("09:00", 7, 1.625), ("12:00", 6, 1.5)])
def test_the_reply_runs_from_the_origin_to_the_last_step(origin, cells, count):
    reply = answered(MODEL, {"series": SERIES, "origin": f"2024-03-04T{origin}"})
    assert reply["origin"] == f"2024-03-04T{origin}:00"
    assert reply["series"]["times"] == ["2024-03-05T00:00:00", "2024-03-06T00:00:00"]
    assert (len(reply["intensity"]["times"]), reply["intensity"]["times"][-1]) == (cells, "2024-03-06T00:00:00")
    assert reply["intensity"]["types"]["call"]["mean"] == pytest.approx([1 / 24] * cells, rel=1e-5)
    assert reply["counts"]["call"]["mean"] == count
    assert (reply["events"][0]["earliest"], reply["events"][0]["time"]) == (reply["origin"], f"2024-03-04T{origin}:01")


def test_event_paths_are_in_time_order_and_in_the_frame():
    reply = answered(MODEL, {"series": SERIES, "paths": 3})
    noon, end = ({"time": time, "type": "fault"} for time in ("2024-03-05T12:00:00", "2024-03-06T00:00:00"))
    assert reply["event_paths"] == [[], [end], [noon, end]]
    assert forecast_frame([reply], "event_path")["path"].tolist() == [1, 2, 2]
    assert "event_paths" not in answered(MODEL, {"series": SERIES})


def test_a_body_from_a_history_knows_planned_ends_and_no_others():
    def at(*times):
        return pd.to_datetime([f"2024-{time}" for time in times], format="ISO8601").as_unit("us").asi8

    starts = at("02-01", "03-02", "03-04 06:00", "03-04 18:00", "03-06 18:00")
    ends = at("03-20", "03-20", "03-04 06:00", "03-04 18:00", "03-08")

    log = EventLog(starts, np.array([0, 2, 1, 1, 2]), np.full(5, np.nan), MODEL.type_names, ends)
    grid = Grid.through(MODEL.clock, MODEL.spacing, int(at("03-01")[0]))
    history = History(None, Series(grid, ("y",), np.ones((9, 1))), log)
    body = forecast_body(card(MODEL) | {"static": []}, MODEL.clock, history, int(at("03-04 12:00")[0]))
    assert body["events"] == [
        event("fault", "02-01T00:00:00") | {"end": "9999-12-28T00:00:00"},
        event("sale", "03-02T00:00:00", "03-20T00:00:00"),
        event("call", "03-04T06:00:00"),
    ]
    assert body["planned_events"] == [event("sale", "03-06T18:00:00", "03-08T00:00:00")]

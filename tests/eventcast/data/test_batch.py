"""Every way to a forecast cuts the window that training cuts."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eventcast
from eventcast.data.batch import Origin, make_batch
from eventcast.data.clock import Clock
from eventcast.data.dataset import EventLog, History, Series
from eventcast.data.grid import Grid
from eventcast.data.track import recorded_track, track_of
from eventcast.data.windows import Timeline
from eventcast.engine.bodies import forecast_body
from eventcast.engine.cards import described
from eventcast.engine.engine import parse_request
from eventcast.engine.forecast_query import forecast_query
from eventcast.engine.history_queries import history_queries
from eventcast.forecasters.base import Options
from tests.bundles import data
from tests.bundles.replay import FOLDERS
from tests.support.columns import column, format_2, kind

ROWS, CONTEXT, HORIZON = 30, 6, 3
TYPES = (kind("outage", lasts=True), kind("trip"), kind("sale", planned=True, lasts=True), kind("visit", planned=True))
OPTIONS = Options(HORIZON, (0.5,))
# In thirds of a step, so that starts, ends and origins often coincide, and not only at positions that floats hold.
THIRDS = st.integers(0, 3 * ROWS).map(lambda thirds: thirds / 3)
EVENTS = st.lists(st.tuples(THIRDS, st.integers(0, len(TYPES) - 1), THIRDS), max_size=8)


def history_of(spec, events):
    """Through the night when the clocks go forward in Paris."""
    start = pd.Timestamp("2024-03-31", tz="Europe/Paris") - 10 * pd.Timedelta(microseconds=spec.spacing.length)
    grid = Grid.through(spec.clock, spec.spacing, start.value // 1000)
    values = np.random.default_rng(0).random((ROWS, 3)).round(3)
    values[7::5, 1] = np.nan
    starts, codes, lengths = np.array(events, float).reshape(-1, 3).T
    codes = codes.astype(np.int64)
    ends = starts + lengths / 2 * np.array([each.lasts for each in TYPES])[codes]
    log = EventLog.sorted(grid.instants(starts), codes, lengths, spec.type_names, grid.instants(ends))
    return History("a", Series(grid, ("y", "wind", "price"), values), log)


def arrays(spec, track, row, offset):
    timeline = Timeline([track], spec)
    return timeline.windows(timeline.starts + row, np.array([offset]))


@given(st.sampled_from(["1h", "1d"]), EVENTS, THIRDS.filter(lambda position: position < ROWS - 1), st.integers(0, 3))
def test_training_and_serving_cut_the_same_window(step, events, position, steps_back):
    columns = {"past_covariates": (column("wind"),), "covariates": (column("price"),)}
    spec = format_2(step, CONTEXT, HORIZON, event_types=TYPES, timezone="Europe/Paris", **columns)
    history, card, row = history_of(spec, events), described(spec), int(position)
    instant = history.series.grid.instants(np.array([position])).item()
    request = parse_request("/forecast", forecast_body(card, spec.clock, history, instant))
    served = {
        "a request": forecast_query(spec, request, OPTIONS).track,
        "a file": history_queries(spec, card, [history], instant, request, OPTIONS)[0].track,
        "a batch": make_batch(spec, [recorded_track(history, spec)], [Origin(row, instant)]).tracks[0],
    }
    rows = dict.fromkeys(served, row)
    if 0 < steps_back <= row:
        longer = forecast_body(card | {"context": CONTEXT + steps_back}, spec.clock, history, instant)
        served["a live score"] = forecast_query(spec, parse_request("/forecast", longer), OPTIONS, steps_back).track
        rows["a live score"] = row - steps_back
    for way, window in served.items():
        assert window.offset == pytest.approx(0 if way == "a live score" else position - row)
        trained = arrays(spec, track_of(history, spec), rows[way], window.offset)
        found = arrays(spec, window, CONTEXT - 1, window.offset)
        # Of an event that began long before a window, the networks see only that it is on.
        begun_inside = trained.event_row >= 0
        for name, expected in trained._asdict().items():
            shown = begun_inside if name in ("event_row", "event_lag") else ...
            np.testing.assert_allclose(
                getattr(found, name)[shown], expected[shown], atol=1e-5, err_msg=f"{way}: {name}"
            )


@pytest.mark.parametrize(("end", "expected"), [(9.5, 9.5), (10, 10), (10.25, 15), (12, 15), (900, 15)])
def test_of_an_event_that_is_still_on_only_that_is_known(end, expected):
    spec = format_2("1", CONTEXT, HORIZON, event_types=TYPES, numbered=True)
    grid = Grid.through(Clock(numbered=True), spec.spacing, 0)
    start, stop = grid.instants(np.array([[8], [end]]))
    log = EventLog(start, np.zeros(1, np.int64), np.ones(1), spec.type_names, stop)
    track = recorded_track(History(None, Series(grid, ("y",), np.ones((20, 1))), log), spec)
    [window] = make_batch(spec, [track], [Origin(10, grid.time(10))]).tracks
    assert grid.positions(window.events.ends).tolist() == [expected]


@pytest.mark.parametrize("name", [FOLDERS["v2/rnn-ode-mill"], "auto"], ids=["trained", "auto"])
def test_an_outage_that_is_still_on_keeps_the_forecast_low(name):
    """The north site makes 80 a day, and 8 during an outage. None is shorter than four days."""
    series, events = (table[table["id"] == "north"] for table in data.mill())
    model, outage = eventcast.load(name), events.iloc[-2]
    origin = outage["time"] + pd.Timedelta("1D")

    def median(end):
        log = events.assign(end=events["end"].mask(events["time"] == outage["time"], end))
        return model.forecast(series, log, origin=origin)["series"]["values"]["output"]["quantiles"]["0.5"][:3]

    assert max(median(outage["end"])) < 20
    assert median(outage["end"]) == median(origin + pd.Timedelta("1h")) == median(origin + pd.Timedelta("90D"))
    assert median(origin - pd.Timedelta("1h"))[-1] > 20


@pytest.mark.parametrize("end", ["9999-12-31", "9999-12-31T23:59:59-08:00"])
def test_a_request_may_give_an_end_that_never_comes(end, tmp_path):
    model = eventcast.load(FOLDERS["v2/rnn-ode-mill"])
    body = model.example()
    replies = [model.forecast(body, [body["events"][-1] | {"end": given}]) for given in (end, "2024-05-17")]
    assert replies[0] == replies[1] != model.forecast(body)
    replies[0].plot(tmp_path / "forecast.png")

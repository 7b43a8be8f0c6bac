"""Strays, sentinels, meters, absent rows and unfinished steps in files, and the options that a bundle remembers."""

import json

import numpy as np
import pandas as pd
import pytest

from eventcast.engine.bodies import last_known
from eventcast.errors import InputError
from eventcast.io import ReadOptions, read_dataset
from tests.support.files import card, codes, content, csv, read, said, source, spec, times, values

HOURS = pd.date_range("2024-03-04", periods=24 * 28, freq="h")
DAYS = pd.date_range("2023-01-02", periods=200, freq="D")


def noise(count, level=100, spread=5):
    return np.random.default_rng(0).normal(level, spread, count).round(1)


def later(trained, series=None, events=None, format_1=False, **flags):
    """Files as read for a model of `trained`."""
    model = card(spec(str(trained.step), variables=trained.columns, numbered=trained.clock.numbered))
    model["reading"] = None if format_1 else json.loads(json.dumps(trained.reading))
    options = ReadOptions.for_model(model, **flags)
    return read_dataset(source(series, "series.csv"), source(events, "events.csv"), options)


@pytest.mark.parametrize(
    "strays", [["2010-01-01"], ["2042-03-05", "1970-01-01"], ["0001-01-01"], ["9999-12-31"], ["1970-01-01"] * 30]
)
def test_stray_times_are_left_out_and_named(strays):
    rows = [f"{time},{amount}" for time, amount in zip(HOURS, noise(len(HOURS)), strict=True)]
    dirty = csv("time,value", *rows[:5], *(f"{time},7" for time in strays), *rows[5:])
    for role in ("series", "events"):
        dataset = read(**{role: dirty})
        assert content(dataset) == content(read(**{role: csv("time,value", *rows)}))
        assert f"left out '{strays[0]}' in row 7" in said(dataset, "stray_times")


def test_strays_with_offsets_ids_and_types_of_their_own():
    events = csv("id,time,type", "test,2001-01-01T00:00+01:00,boot", *(f"a,{time}+02:00,sale" for time in HOURS))
    dataset = read(events=events)
    assert (list(content(dataset)), dataset.event_types, dataset.clock.timezone) == (["a"], ("sale",), "+02:00")
    assert list(content(read(events=events, keep_all=True))) == ["a", "test"]


def test_each_id_of_a_series_has_its_own_strays():
    old = pd.DataFrame({"id": "old", "time": DAYS - pd.Timedelta("2000D"), "y": 1})
    new = pd.DataFrame({"id": "new", "time": [old.time[3], *DAYS], "y": 1})
    assert [len(history.series.values) for history in read(pd.concat([old, new])).histories] == [200, 200]


def test_an_early_event_within_its_series_and_a_far_plan_are_no_strays():
    events = pd.DataFrame({"time": [DAYS[0], *HOURS], "type": "a"})
    assert "stray_times" in codes(read(events=events))
    assert "stray_times" not in codes(read(pd.DataFrame({"time": DAYS, "y": 1}), events))
    events.loc[0] = pd.Timestamp("2027-01-01"), "fair"
    model = card(spec(variables=(), planned=("fair",))) | {"reading": {}}
    assert len(read(events=events, card=model).histories[0].events) == len(events)


def with_sentinel(value):
    frame = pd.DataFrame({"time": HOURS, "y": noise(len(HOURS))})
    frame.loc[[5, 6, 100, 333, len(HOURS) - 1], "y"] = value
    return frame


@pytest.mark.parametrize("value", [-999, -1, 850, 6553.5, 1e20])
def test_a_sentinel_is_missing_even_in_a_sum_and_is_named_with_its_option(value):
    frame, daily = with_sentinel(value), {"step": "1d", "aggregate": "mean"}
    option = said(read(frame), "sentinel").split("--missing=")[1].split()[0]
    assert values(read(frame)).count(None) == 5
    assert content(read(frame, **daily)) == content(read(frame, missing=option, **daily))
    assert "sentinel" not in codes(read(frame, missing=option))
    assert values(read(frame, keep_all=True))[5] == value


def test_zero_is_only_named_and_a_state_is_not_even_that():
    dataset = read(with_sentinel(0))
    assert (values(dataset)[5], "--missing=0" in said(dataset, "sentinel")) == (0, True)
    closed = pd.DataFrame({"time": DAYS, "y": np.where(DAYS.day_of_week == 6, 5, noise(200))})
    assert "sentinel" not in codes(read(closed))
    sold_out = with_sentinel(500)
    assert "sentinel" not in codes(read(sold_out, sold_out[sold_out.y == 500][["time"]]))


def test_a_sentinel_may_be_real_for_a_larger_id():
    large = pd.DataFrame({"id": "large", "time": HOURS, "y": [9999, *noise(len(HOURS) - 1, 10_000, 500)]})
    dataset = read(pd.concat([large, with_sentinel(9999).assign(id="small")]))
    assert [np.isnan(history.series.values).sum() for history in dataset.histories] == [0, 5]


def test_a_meter_is_suggested_and_its_readings_are_never_summed():
    frame = pd.DataFrame({"time": HOURS, "kwh": noise(len(HOURS)).cumsum(), "used": 1})
    assert said(read(frame), "meter").endswith("give --cumulative kwh")
    daily = read(frame, cumulative="kwh", step="1d", aggregate="sum")
    assert (values(daily, "kwh"), values(daily, "used")) == (frame.kwh[23::24].tolist(), [24] * 28)
    assert "meter" not in codes(daily)


def test_both_kinds_of_absent_rows_are_recognised():
    units = np.random.default_rng(0).poisson(0.8, 200)
    sales = pd.DataFrame({"time": DAYS, "paid": units * 4.99})[units > 0]
    shop = pd.DataFrame({"time": HOURS, "y": noise(len(HOURS))})[(HOURS.hour >= 9) & (HOURS.hour < 18)]
    for frame, words in ((sales, "only sales"), (shop, "closed")):
        assert words in said(read(frame), "absent_rows")
        assert "--aggregate" not in said(read(frame), "advice")
        assert "absent_rows" not in codes(read(frame, absent="missing"))
    flaky = pd.DataFrame({"time": DAYS, "y": noise(200)})[units > 0]
    assert "absent_rows" not in codes(read(flaky))


def test_absent_rows_are_zero_in_variables_alone_up_to_the_last_measurement():
    series = csv("id,time,y,price", "a,0,2,9", "a,2,,9", "a,3,1,9", "a,5,,8", "b,1,4,7")
    read_ = content(read(series, absent="zero", covariates="price", step="1"))
    assert read_["a"][0][2] == {"y": [2, 0, None, 1, None, None], "price": [9, None, 9, 9, None, 8]}
    assert read_["b"][0][2] == {"y": [4, 0, 0], "price": [7, None, None]}


OPEN = HOURS[(HOURS.hour >= 9) & (HOURS.hour < np.where(HOURS.day_of_week >= 5, 13, 18))]


@pytest.mark.parametrize(
    ("rows", "step", "last", "whole"),
    [
        (HOURS, "1d", "2024-03-31", True),
        (HOURS[:-1], "1d", "2024-03-30", False),
        (HOURS[:-23], "1d", "2024-03-30", False),
        (OPEN, "1d", "2024-03-31", True),
        (OPEN[:-11], "1d", "2024-03-28", False),
        (DAYS[:196], "1w", "2023-07-10", True),
        (DAYS, "1w", "2023-07-10", False),
        (pd.bdate_range("2023-01-01", "2023-09-30"), "1mo", "2023-09-01", True),
        (DAYS, "1mo", "2023-06-01", False),
    ],
)
def test_an_unfinished_step_is_not_summed(rows, step, last, whole):
    dataset = read(pd.DataFrame({"time": rows, "y": 1}), step=step, aggregate="sum")
    assert times(dataset)[-1].startswith(last)
    assert ("unfinished_step" not in codes(dataset)) == whole


def test_an_id_that_stops_early_and_covariates_that_run_on():
    frame = pd.DataFrame({"id": "a", "time": HOURS, "y": 1.0, "price": 2.0})
    frame = pd.concat([frame.assign(y=np.where(HOURS < "2024-03-30 07:00", 1, np.nan)), frame[:60].assign(id="b")])
    read_ = content(read(frame, step="1d", aggregate="sum,price=sum", covariates="price"))
    assert (read_["a"][0][2]["y"][-3:], read_["a"][0][2]["price"][-3:]) == ([24, None, None], [48] * 3)
    assert read_["b"][0][2]["y"] == [24, 24]
    cut_short = read(frame[: len(HOURS) - 9], step="1d", aggregate="sum,price=sum", covariates="price")
    assert values(cut_short, "price")[-2:] == [48, None]


def test_sums_over_lost_rows_are_named():
    frame = pd.DataFrame({"time": HOURS, "y": 1}).drop(range(100, 110))
    assert said(read(frame, step="1d", aggregate="sum"), "short_steps").startswith("the series frame: 1 steps")


def test_what_the_data_meant_is_remembered_and_flags_override_it():
    frame = with_sentinel(850).rename(columns={"time": "at"}).assign(shop="n", item="x", made=HOURS)
    trained = read(frame, step="1d", aggregate="max", time_column="at", id_column="shop,item", missing="off")
    assert content(later(trained, frame)) == content(trained)
    short = csv("id,time,y", "n/x,2024-05-01,850", "n/x,2024-05-02,off", "n/x,2024-05-03,99", "n/x,2024-05-03,101")
    assert values(later(trained, short)) == [None, None, 101]
    assert values(later(trained, short, aggregate="min", keep_all=True)) == [850, None, 99]


def test_text_of_digits_stays_a_category():
    trained = read(csv("time,y,holiday", "0,1,0", "1,1,a", "2,1,b"), covariates="holiday")
    assert later(trained, csv("time,y,holiday", "0,1,0", "1,1,0")).histories[0].series.categories == {"holiday": ("0",)}


USUAL = csv("é,time", "1.5,2024-04-03", "2.5,2024-04-04")


@pytest.mark.parametrize(
    ("saved", "form"),
    [
        (csv("time#é", "2024-04-03#1.5", "2024-04-04#2.5"), {"separator": "#"}),
        (csv("time;é", "2024-04-03;1,500", "2024-04-04;2,500"), {"decimal": "comma"}),
        (csv("time,é", "03/04/2024,1.5", "04/04/2024,2.5"), {"day_first": True}),
        (csv("time,é", "24/04/03,1.5", "24/04/04,2.5"), {"time_format": "%y/%m/%d"}),
        (csv("time,é", "45385,1.5", "45386,2.5"), {"time_format": "excel"}),
        (csv("2024-04-03,1.5", "2024-04-04,2.5"), {"series_header": "time,é"}),
        (USUAL.encode("cp850"), {"encoding": "cp850"}),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_a_files_form_is_only_a_fallback(saved, form):
    trained = read(saved, **form)
    assert content(later(trained, saved)) == content(later(trained, USUAL)) == content(read(USUAL))


def test_a_format_1_bundle_is_fed_what_it_always_was():
    frame = with_sentinel(-999)
    fed = later(read(frame), frame, csv("time,end", "2024-03-05,2024-03-09"), format_1=True)
    log = fed.histories[0].events
    assert (values(fed)[5], log.ends[0], "sentinel" in codes(fed)) == (-999, log.times[0], True)
    ones = pd.DataFrame({"time": [pd.Timestamp("2020-01-01"), *HOURS[:30]], "y": 1})
    daily = values(later(read(ones, step="1d", aggregate="sum"), ones, format_1=True, aggregate="sum"))
    assert (daily[0], daily[-2:]) == (1, [24, 6])
    quarters = csv("year,quarter,y", "2020,1,1", "2020,2,2")
    monthly = read(csv("time,y", "2020-01,1", "2020-02,2"))
    assert content(later(monthly, quarters, format_1=True, time_column="year,quarter")) == content(monthly)
    with pytest.raises(InputError, match="more than once"):
        later(monthly, quarters, format_1=True)


def test_a_format_1_bundle_keeps_the_header_that_it_was_trained_under():
    logger = csv("time,load", "TS,kW", ",Avg", "2024-03-01,1", "2024-03-02,2")
    fed = later(read(csv("time,kW", "2024-03-01,1", "2024-03-02,2")), logger, format_1=True)
    assert (read(logger).columns, values(fed, "kW")) == (("load",), [1, 2])


def test_a_sentinel_in_the_newest_row_does_not_move_the_origin():
    model = card(spec()) | {"reading": {}}
    dataset = read(with_sentinel(-999), card=model)
    assert last_known(model, dataset.histories[0]) == dataset.histories[0].series.times[-1]
    as_input = read(with_sentinel(-999).assign(other=1), covariates="y")
    assert as_input.histories[0].series.last_sentinel is None


def test_only_unplanned_events_after_the_series_are_reported_to_a_model():
    model = card(spec(planned=("fair",))) | {"reading": {}}
    events = csv("time,type", "2024-05-01,fair", "2024-05-02,fair", "2024-05-03,a")
    assert ": 1 event comes after" in said(read(with_sentinel(100), events, card=model), "events_after_series")

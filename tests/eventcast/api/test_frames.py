import pandas as pd
import pytest

from eventcast import Anomalies, Forecast, Forecasts, NextEvent

ONE, TWO = "2024-01-01T01:00:00", "2024-01-01T02:00:00"
LOAD = {"mean": [1.0, 2.0], "quantiles": {"0.1": [0.5, 1.5]}, "paths": [[3.0, 4.0], [5.0, 6.0]]}
LOAD["thresholds"] = [{"value": 9.0, "by_step": [0.1, 0.2], "any_step": 0.25}]
REPLY = {
    "id": "007",
    "series": {"times": [ONE, TWO], "values": {"load": LOAD}},
    "intensity": {"times": [ONE, TWO], "types": {"NA": {"mean": [0.3, 0.4], "quantiles": {"0.1": [0.0, 0.1]}}}},
    "counts": {"NA": {"mean": 0.7, "at_least_one": 0.5, "quantiles": {"0.1": 0}}},
    "events": [{"time": "2024-01-01T01:30:00.5", "type": "NA", "probability": 0.4, "earliest": ONE, "latest": TWO}],
}
T1, T2 = pd.Timestamp(ONE), pd.Timestamp(TWO)
EXPECTED = {
    "series": {"time": [T1, T2], "mean": [1, 2], "0.1": [0.5, 1.5]},
    "exceedance": {"time": [T1, T2], "threshold": [9, 9], "probability": [0.1, 0.2]},
    "exceedance_any": {"time": [T2], "threshold": [9], "probability": [0.25]},
    "path": {"time": [T1, T2, T1, T2], "path": [0, 0, 1, 1], "value": [3, 4, 5, 6]},
    "intensity": {"time": [T1, T2], "mean": [0.3, 0.4], "0.1": [0, 0.1]},
    "count": {"time": [T2], "mean": [0.7], "0.1": [0], "probability": [0.5]},
    "event": {"time": [T1 + pd.Timedelta("1800.5s")], "probability": [0.4], "earliest": [T1], "latest": [T2]},
}


@pytest.mark.parametrize("part", EXPECTED)
def test_each_part_alone_and_within_the_whole(part):
    alone, whole = Forecast(REPLY).to_frame(part), Forecast(REPLY).to_frame()
    assert alone.drop(columns=["id", "name"]).to_dict("list") == EXPECTED[part]
    assert whole[whole["part"] == part].dropna(axis=1).drop(columns="part").to_dict("list") == alone.to_dict("list")
    assert set(alone["id"]) == {"007"}
    assert set(alone["name"]) == {"NA" if part in ("intensity", "count", "event") else "load"}


@pytest.mark.parametrize("events", [[], [REPLY["events"][0] | dict.fromkeys(("probability", "earliest", "latest"))]])
def test_events_have_the_same_columns_when_there_are_none_or_they_have_no_windows(events):
    frame = Forecast(REPLY | {"events": events}).to_frame("event")
    assert (list(frame), len(frame)) == (list(Forecast(REPLY).to_frame("event")), len(events))


def test_replies_with_other_parts_make_one_frame_however_many_are_taken_at_once(monkeypatch):
    counts_alone = REPLY | {"id": None, "series": None, "events": []}
    forecasts = Forecasts(map(Forecast, [counts_alone, REPLY]))
    whole = forecasts.to_frame()
    monkeypatch.setattr("eventcast.api.frames._AT_ONCE", 1)
    pd.testing.assert_frame_equal(forecasts.to_frame(), whole)
    assert list(whole)[:7] == ["id", "part", "name", "time", "mean", "0.1", "probability"]
    assert whole["id"].isna().tolist()[2:4] == [True, False]
    assert (whole["path"].dtype, forecasts.to_frame("path")["path"].dtype) == (float, int)


def test_an_unknown_part_is_refused():
    with pytest.raises(ValueError, match="one of series"):
        Forecast(REPLY).to_frame("events")


def test_mixed_offsets_keep_their_instants():
    times = ["2024-10-27T02:00:00+02:00", "2024-10-27T02:00:00+01:00"]
    frame = NextEvent({"times": times, "types": {"a": {"probability": [1, 1], "certainty": [0.5, 0.6]}}}).to_frame()
    assert frame["time"].tolist() == [pd.Timestamp(time) for time in times]
    assert frame["certainty"].tolist() == [0.5, 0.6]


def test_no_events_give_an_empty_frame_of_anomalies():
    frame = Anomalies({"events": []}).to_frame()
    assert frame[frame["anomalous"]]["name"].tolist() == []

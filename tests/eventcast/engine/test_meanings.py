"""What a request's own history shows of its meaning."""

import numpy as np
import pandas as pd
import pytest

from tests.support.columns import USUAL, column, format_2, table
from tests.support.files import codes, prepared, said, spec

DAYS = pd.date_range("2024-01-01", periods=84)
MODEL = format_2(context=84, variables=(column("y", wild=USUAL).changed(lowest=50, highest=150),))


def noise():
    return np.random.default_rng(0).normal(100, 10, 84).round(1)


def rows(times, values):
    return {"series": {"times": [time.isoformat() for time in times], "values": {"y": list(map(float, values))}}}


def blanked(query):
    return np.flatnonzero(np.isnan(query.track.values[:84, 0])).tolist()


@pytest.mark.parametrize("sentinel", [-1, -999, 8888, 65535])
def test_a_sentinel_is_left_out_and_named_unless_all_is_to_be_kept(sentinel):
    values, places = noise(), [10, 11, 12, 13, 50, 81, 82, 83]
    values[places] = sentinel
    query = prepared(MODEL, {"series": table(y=values)})
    assert (blanked(query), codes(query)) == (places, ["sentinel"])
    assert f"--missing={sentinel}" in said(query, "sentinel")
    assert blanked(prepared(MODEL, {"series": table(y=values), "keep_all": True})) == []
    assert blanked(prepared(spec("1d", 84), {"series": table(y=values)})) == []


@pytest.mark.parametrize("level", [0, 500])
def test_a_level_that_came_and_stayed_is_no_sentinel(level):
    values = noise()
    values[-5:] = level
    assert blanked(prepared(MODEL, {"series": table(y=values)})) == []


@pytest.mark.parametrize(
    ("reading", "warnings"), [({"missing": ["n/a", "77"]}, []), ({"sentinels": {"y": [-5.0]}}, ["sentinel"])]
)
def test_what_meant_no_value_in_training_still_does_when_it_comes_once(reading, warnings):
    values = noise()
    values[-1] = -5 if warnings else 77
    query = prepared(MODEL.changed(reading=reading), {"series": table(y=values)})
    assert (blanked(query), codes(query)) == ([83], warnings)


def test_a_meter_is_pointed_out():
    assert "--cumulative y" in said(prepared(MODEL, {"series": table(y=noise().cumsum())}), "meter")


@pytest.mark.parametrize(("reading", "warnings"), [({}, ["absent_rows"]), ({"absent": "missing"}, [])])
def test_closed_days_are_pointed_out_until_their_meaning_is_given(reading, warnings):
    is_open = DAYS.day_of_week != 2
    query = prepared(MODEL.changed(reading=reading), rows(DAYS[is_open], noise()[is_open]))
    assert codes(query) == ["missing_rows", *warnings]


@pytest.mark.parametrize("stray", ["2042-02-01", "1970-01-01"])
def test_a_stray_time_is_left_out_and_does_not_become_the_origin(stray):
    query = prepared(MODEL, rows([*DAYS, pd.Timestamp(stray)], [*noise(), 100]))
    assert (query.track.values[:84, 0].tolist(), codes(query)) == (noise().tolist(), ["stray_times"])
    assert stray in said(query, "stray_times")

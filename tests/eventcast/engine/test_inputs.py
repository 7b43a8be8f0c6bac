"""Inputs that break forecasters, each sent as a request, read from a file and given as a frame."""

import numpy as np
import pandas as pd
import pytest

from eventcast.errors import InputError
from tests.support.files import WAYS, codes, said, seen, spec

pytestmark = pytest.mark.parametrize("way", WAYS)
PARIS = "Europe/Paris"
SIX = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]


def stamps(start, freq="h", periods=6, tz=None, offsets=True):
    index = pd.date_range(start, periods=periods, freq=freq, tz=tz)
    return [time.isoformat() for time in (index if offsets else index.tz_localize(None))]


HOURS = stamps("2024-03-01")


@pytest.mark.parametrize(("zone", "offsets"), [(PARIS, True), (PARIS, False), (None, True)])
@pytest.mark.parametrize(
    ("day", "hours", "following"),
    [("2024-10-27", [0, 1, 2, 2, 3, 4], "05:00"), ("2024-03-31", [0, 1, 3, 4, 5, 6], "07:00")],
)
@pytest.mark.parametrize("direction", [1, -1])
def test_hourly_rows_cross_a_clock_change_whole(way, zone, offsets, day, hours, following, direction):
    times = stamps(day, tz=PARIS, offsets=offsets)
    got = seen(way, spec(timezone=zone), times[::direction], SIX[::direction])
    assert (got.values, got.hours) == (SIX, hours)
    assert got.future[0].startswith(f"{day}T{following}")
    assert set(codes(got)) <= {"rows_sorted", "timezone_inferred"}


def test_a_repeated_hour_of_quarters_keeps_its_order(way):
    times, values = stamps("2024-10-27 01:30", "15min", 12, PARIS, offsets=False), list(np.arange(12.0))
    assert seen(way, spec("15min", 12, timezone=PARIS), times, values).values == values


def test_a_history_may_end_in_the_second_pass(way):
    got = seen(way, spec(timezone=PARIS), stamps("2024-10-26 22:00", tz=PARIS, offsets=False), SIX)
    assert got.values == SIX
    assert got.future[0].startswith("2024-10-27T03:00")


@pytest.mark.parametrize("zone", [PARIS, None])
def test_a_daily_step_stays_at_local_midnight(way, zone):
    got = seen(way, spec("1d", timezone=zone), stamps("2024-03-28", "D", tz=PARIS), SIX)
    assert (got.values, got.hours) == (SIX, [0] * 6)
    assert got.future == ["2024-04-03T00:00:00+02:00", "2024-04-04T00:00:00+02:00"]
    assert "times_snapped" not in codes(got)


def test_a_daily_forecast_crosses_the_change_at_midnight(way):
    got = seen(way, spec("1d", timezone=PARIS), stamps("2024-03-25", "D", tz=PARIS), SIX)
    assert got.future == ["2024-03-31T00:00:00+01:00", "2024-04-01T00:00:00+02:00"]


def test_a_repeated_hour_with_no_zone_is_named(way):
    with pytest.raises(InputError, match=r"2024-10-27T02:00:00 appears more than once.*--timezone"):
        seen(way, spec(), stamps("2024-10-27", tz=PARIS, offsets=False), SIX)


def test_an_hour_that_the_zone_skips_is_named(way):
    with pytest.raises(InputError, match="does not exist in Europe/Paris"):
        seen(way, spec(timezone=PARIS), stamps("2024-03-31"), SIX)


def test_the_grid_is_anchored_on_the_data(way):
    got = seen(way, spec(), stamps("2024-03-01 00:17:05"), SIX)
    assert (got.values, got.future[0], got.notices) == (SIX, "2024-03-01T06:17:05", [])


def test_mixed_offsets_are_compared_as_instants(way):
    times = ["2024-03-01T00:00:00Z", "2024-03-01T06:30:00+05:30", "2024-02-29T21:00:00-05:00", "2024-03-01T05:00+02:00"]
    got = seen(way, spec(context=4), times, SIX[:4], [("2024-03-01T11:30:00+09:00", "a")])
    assert (got.values, got.future[0], got.events) == (SIX[:4], "2024-03-01T06:00:00+02:00", [(-0.5, "a")])


def test_events_in_utc_do_not_move_the_calendar_of_a_local_series(way):
    got = seen(way, spec(), stamps("2024-03-01", tz=PARIS), SIX, [("2024-03-01T04:00:00Z", "a")])
    assert (got.hours, got.events) == ([0, 1, 2, 3, 4, 5], [(0, "a")])


@pytest.mark.parametrize(
    ("step", "freq"), [("1w", "W-WED"), ("1bd", "B"), ("1mo", "MS"), ("1mo", "ME"), ("1q", "QE"), ("1y", "YS")]
)
@pytest.mark.parametrize("start", ["2023-09-01", "2023-11-03"])
def test_the_forecast_continues_the_calendar(way, step, freq, start):
    times = stamps(start, freq, 11)
    got = seen(way, spec(step, horizon=5), times[:6], SIX)
    assert (got.values, got.future, got.notices) == (SIX, times[6:], [])


def test_missing_rows_are_masked_and_counted(way):
    got = seen(way, spec(), [HOURS[0], HOURS[1], HOURS[4], HOURS[5]], SIX[:4])
    assert got.values == [1, 2, None, None, 3, 4]
    assert " 2 " in " " + said(got, "missing_rows")


@pytest.mark.parametrize("seconds", [[3, -2, 0, 4, -1, -3], [1, 4, 2, 5, 3, 4], [0, 0, 0, 0, 0, 7]])
def test_jitter_is_snapped_with_a_warning(way, seconds):
    times = [
        (pd.Timestamp(time) + pd.Timedelta(seconds=late)).isoformat() for time, late in zip(HOURS, seconds, strict=True)
    ]
    got = seen(way, spec(), times, SIX)
    assert (got.values, got.future[0], codes(got)) == (SIX, "2024-03-01T06:00:00", ["times_snapped"])


def test_a_time_between_steps_is_named(way):
    with pytest.raises(InputError, match="2024-03-01T02:30:00 is between two steps of 1h"):
        seen(way, spec(), [*HOURS, "2024-03-01T02:30:00"], [*SIX, 9.0])


def test_identical_rows_collapse(way):
    got = seen(way, spec(), [*HOURS, HOURS[5]], [*SIX, 6.0])
    assert (got.values, codes(got)) == (SIX, ["repeats_merged"])


def test_differing_rows_are_named(way):
    with pytest.raises(InputError, match="2024-03-01T05:00:00 appears more than once, with different values"):
        seen(way, spec(), [*HOURS, HOURS[5]], [*SIX, 7.0])


@pytest.mark.parametrize("order", [[5, 4, 3, 2, 1, 0], [2, 5, 0, 3, 1, 4]])
def test_the_order_of_rows_does_not_matter(way, order):
    got = seen(way, spec(), [HOURS[i] for i in order], [SIX[i] for i in order])
    assert (got.values, got.future[0]) == (SIX, "2024-03-01T06:00:00")


@pytest.mark.parametrize("scale", [1, 1000])
def test_unix_times_keep_their_precision(way, scale):
    times = [(1709251201 + second) * scale for second in range(6)]
    got = seen(way, spec("1s"), times, SIX, [(1709251205.125 * scale, "a")])
    assert (got.values, got.future[0], got.events) == (SIX, "2024-03-01T00:00:07", [(-0.875, "a")])


@pytest.mark.parametrize(("step", "size"), [("1", 1), ("5", 5), ("86400", 86400), ("0.5", 0.5)])
def test_step_numbers(way, step, size):
    got = seen(way, spec(step, numbered=True), [size * row for row in range(6)], SIX, [(4.5 * size, "b")])
    assert (got.values, got.future, got.events) == (SIX, [6 * size, 7 * size], [(-0.5, "b")])


def test_dates_are_refused_by_a_model_of_step_numbers(way):
    with pytest.raises(InputError, match="step numbers"):
        seen(way, spec("1", numbered=True), HOURS, SIX)


@pytest.mark.parametrize(("step", "last"), [("1h", "9999-12-27T23:00:00"), ("1y", "9998-01-01T00:00:00")])
def test_a_horizon_past_the_last_time_is_refused(way, step, last):
    with pytest.raises(InputError, match="within the years 1 to 9999"):
        seen(way, spec(step), [last], [1.0])


def test_times_past_what_nanoseconds_can_hold_work(way):
    assert seen(way, spec("1y"), ["2261-01-01", "2262-01-01"], SIX[:2]).future[1] == "2264-01-01T00:00:00"


def test_missing_values_stay_in_place(way):
    assert seen(way, spec(), HOURS, [1.0, None, 3.0, None, 5.0, 6.0]).values == [1, None, 3, None, 5, 6]


def test_a_large_level_keeps_its_small_movements(way):
    values = [1e9 + step / 1000 for step in range(6)]
    assert seen(way, spec(), HOURS, values).values == values


def test_no_values_at_all_are_refused(way):
    with pytest.raises(InputError, match="has no value"):
        seen(way, spec(), HOURS, [None] * 6)


def test_a_missing_variable_is_refused_by_name(way):
    with pytest.raises(InputError, match="'wind'"):
        seen(way, spec(variables=("y", "wind")), HOURS, SIX)


def test_events_at_one_instant_are_all_kept_in_one_order(way):
    events = [(HOURS[4], kind) for kind in "babab"]
    for order in (events, events[::-1], sorted(events)):
        assert seen(way, spec(), HOURS, SIX, order).events == [(-1, kind) for kind in "aabbb"]


def test_gaps_of_milliseconds_are_kept(way):
    events = [("2024-03-01T00:00:04.001", "a"), ("2024-03-01T00:00:04.002", "a")]
    assert seen(way, spec("1s"), stamps("2024-03-01", "s"), SIX, events).events == [(-0.999, "a"), (-0.998, "a")]


def test_odd_types_stay_text(way):
    kinds = ("007", "7", "<b>", "=SUM(A1)", "NA", "null", "雨")
    got = seen(way, spec(types=kinds), HOURS, SIX, [(HOURS[5], kind) for kind in kinds])
    assert (got.events, got.notices) == ([(0, kind) for kind in kinds], [])


def test_a_type_is_known_whatever_its_padding_and_the_encoding_of_its_accents(way):
    assert seen(way, spec(types=("café",)), HOURS, SIX, [(HOURS[5], " cafe\u0301 ")]).events == [(0, "café")]


def test_unknown_types_and_late_events_are_reported(way):
    got = seen(way, spec(), HOURS, SIX, [(HOURS[5], "zzz"), ("2024-03-01T05:01:00", "a")])
    assert got.events == []
    assert "'zzz'" in said(got, "unknown_event_type")
    assert "1 event" in said(got, "after_origin" if way == "request" else "events_after_series")

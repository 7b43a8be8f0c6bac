"""Clocks, steps and grids, against zoneinfo and pandas."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eventcast.data.clock import DAY, HOUR, MINUTE, SECOND, Clock
from eventcast.data.grid import Grid
from eventcast.data.spacing import fit_grid, infer_step
from eventcast.data.step import Step
from eventcast.data.times import format_times, parse_times
from eventcast.data.zones import clock_named, zone_matching
from eventcast.errors import InputError

ZONES = ["Europe/Paris", "America/New_York", "Australia/Lord_Howe", "America/Sao_Paulo", "Asia/Kolkata", "Pacific/Apia"]
FREQUENCIES = {"15min": "15min", "h": "1h", "90s": "90s", "D": "1d", "3D": "3d", "W-WED": "1w", "28D": "4w", "B": "1bd"}
FREQUENCIES |= {"MS": "1mo", "ME": "1mo", "QS": "1q", "QE": "1q", "YS": "1y", "YE": "1y"}
seeds = st.integers(0, 2**32 - 1)


def micro(index):
    return pd.DatetimeIndex(index).as_unit("us").asi8


@pytest.mark.parametrize("zone", ZONES)
@pytest.mark.parametrize("spread", [30 * MINUTE, 200 * DAY])
def test_the_clock_agrees_with_zoneinfo_in_both_directions(zone, spread):
    start = micro(["2011-09-25" if spread < DAY else "1850-01-01"])[0]
    counts = start + np.arange(5000 if spread < DAY else 400) * spread
    plain = [datetime(1970, 1, 1) + timedelta(microseconds=count) for count in counts.tolist()]
    wall = [time.replace(tzinfo=UTC).astimezone(ZoneInfo(zone)).replace(tzinfo=None) for time in plain]
    assert Clock(zone).wall(counts).tolist() == micro(wall).tolist()
    for fold, instants in enumerate(Clock(zone).passes(counts)):
        assert instants.tolist() == [time.replace(tzinfo=ZoneInfo(zone), fold=fold).timestamp() * 1e6 for time in plain]


@pytest.mark.parametrize("frequency", FREQUENCIES)
@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
def test_the_step_and_grid_found_from_a_gappy_history_continue_as_pandas_does(frequency, zone):
    expected, clock = micro(pd.date_range("2023-10-24", periods=60, freq=frequency, tz=zone)), Clock(zone)
    history = np.delete(expected[:40], [3, 4, 11, 30])
    step = infer_step(history, np.zeros(len(history), int), clock)
    assert str(step) == FREQUENCIES[frequency]
    grid = fit_grid(clock, step, history)
    assert grid.times(np.arange(-39, 21)).tolist() == expected.tolist()
    assert grid.positions(expected).tolist() == list(range(-39, 21))
    assert grid.moved(-35).times(np.arange(56)).tolist() == expected[4:].tolist()


@given(st.sampled_from(sorted(set(FREQUENCIES.values()))), st.sampled_from([None, *ZONES[:4]]), seeds)
def test_positions_and_instants_are_inverses(step, zone, seed):
    rng = np.random.default_rng(seed)
    grid = Grid.round(Clock(zone), Step.parse(step))
    positions = rng.uniform(-900, 900, rng.integers(1, 30))
    assert grid.positions(grid.instants(positions)) == pytest.approx(positions, abs=1e-6)


@given(st.sampled_from(["10s", "5min", "1h", "1d", "1w"]), st.floats(0.001, 0.02), st.floats(0, 0.5), seeds)
def test_jitter_and_gaps_hide_neither_the_step_nor_the_round_grid(step, jitter, missing, seed):
    rng, step = np.random.default_rng(seed), Step.parse(step)
    true = Grid.round(Clock(), step).times(np.flatnonzero(rng.random(300) >= missing))
    times = true + (rng.uniform(-1, 1, len(true)) * min(jitter * step.length, 600 * SECOND)).astype(np.int64)
    assert infer_step(times, np.zeros(len(times), int), Clock()) == step
    assert fit_grid(Clock(), step, times).anchor == true[-1]


@pytest.mark.parametrize(
    ("times", "zone", "step"),
    [
        (["2024-01-01 00:00", "2024-01-01 02:00", "2024-01-01 05:00"], None, "1h"),
        (["2024-07-01", "2024-08-01", "2024-09-01"], None, "1mo"),
        (["2023-02-01", "2023-03-01"], None, "1mo"),
        (["2024-01-01", "2024-01-31", "2024-03-01", "2024-03-31"], None, "30d"),
        (["2024-03-04", "2024-03-05", "2024-03-06", "2024-03-07"], None, "1d"),
        (pd.date_range("2024-03-25", periods=14, tz="UTC"), "Europe/Paris", "24h"),
        (pd.date_range("2024-01-01", periods=24, freq="BME"), None, "1mo"),
    ],
)
def test_steps_that_are_easy_to_mistake(times, zone, step):
    assert str(infer_step(micro(times), np.zeros(len(times), int), Clock(zone))) == step


@pytest.mark.parametrize(
    ("history", "following"),
    [
        (["2023-01-30", "2023-02-28"], ["2023-03-30", "2023-04-30", "2023-05-30"]),
        (["2023-01-28", "2023-02-28"], ["2023-03-28", "2023-04-28", "2023-05-28"]),
        (["2023-01-31", "2023-02-28"], ["2023-03-31", "2023-04-30", "2023-05-31"]),
        (["2023-04-30"], ["2023-05-31", "2023-06-30", "2023-07-31"]),
    ],
)
def test_a_short_month_does_not_move_the_day(history, following):
    grid = fit_grid(Clock(), Step.parse("1mo"), micro(history))
    assert grid.times(np.arange(1, 4)).tolist() == micro(following).tolist()


def test_a_daily_grid_returns_to_midnight_after_a_day_that_has_none():
    clock = Clock("America/Sao_Paulo")
    before, skipped = clock.instants(micro(["2018-11-03", "2018-11-04"])).tolist()
    for grid in (Grid.through(clock, Step(1, "day"), before).moved(1), Grid.through(clock, Step(1, "day"), skipped)):
        assert format_times(grid.times(np.arange(2)), clock) == ["2018-11-04T01:00:00", "2018-11-05T00:00:00"]


@pytest.mark.parametrize(
    ("text", "step"),
    (
        {"60min": "1h", "2 hours": "2h", "H": "1h", "7D": "1w", "B": "1bd", "MS": "1mo", "5ms": "5ms", "12mo": "1y"}
        | {"24h": "24h", "0.5": "500ms", "1.5h": "90min", "daily": "1d", "300": "5min", "15 mins": "15min"}
    ).items(),
)
def test_step_spellings(text, step):
    assert str(Step.parse(text)) == step
    assert Step.parse(step) == Step.parse(text)


@pytest.mark.parametrize("text", ["", "0h", "-1h", "1m", "1M", "1.5d", "soon", "999y"])
def test_steps_that_are_refused(text):
    with pytest.raises(InputError, match="step"):
        Step.parse(text)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Toronto", "Australia/Lord_Howe", "Africa/Cairo"])
def test_the_zone_found_from_offsets_keeps_the_same_time(zone):
    instants = micro(pd.date_range("2023-06-01", "2024-06-01", freq="h", tz=zone))
    wall = Clock(zone).wall(instants)
    assert (Clock(zone_matching(instants, wall - instants)).wall(instants) == wall).all()


def test_offsets_that_no_zone_has_give_the_latest():
    assert zone_matching(np.arange(4) * HOUR, np.array([0, 5, 0, 2]) * HOUR) == "+02:00"


def test_zone_spellings():
    found = [clock_named(text).timezone for text in ("europe/paris", "America/New York", "utc", "Z", "UTC+2", "-0530")]
    assert found == ["Europe/Paris", "America/New_York", "UTC", "UTC", "+02:00", "-05:30"]
    for text in ("Mars/Olympus", "Europe", "../etc", "+25:00"):
        with pytest.raises(InputError, match="unknown time zone"):
            clock_named(text)


@given(st.sampled_from([None, "UTC", "-03:30", *ZONES]), st.sampled_from([1, SECOND]), st.sampled_from([3, 40]), seeds)
def test_written_times_read_back_exactly_in_short_and_long_lists(zone, tick, count, seed):
    instants = np.random.default_rng(seed).integers(-4e15, 4e15, count) // tick * tick
    texts = format_times(instants, Clock(zone), zone is not None)
    assert parse_times(texts, False, "/{}").on(Clock(zone)).tolist() == instants.tolist()


@pytest.mark.parametrize(
    "bad", ["2024-02-30T00:00:00", "2024-03-01T25:00:00", "2024+03+01T00:00:00", "1701011200000", "2024-03-01+02:00"]
)
@pytest.mark.parametrize("before", [0, 40])
def test_a_bad_time_is_named_by_its_place(bad, before):
    with pytest.raises(InputError, match="cannot read the time") as caught:
        parse_times(["2024-03-01T00:00:00"] * before + [bad], False, "/{}")
    assert caught.value.pointer == f"/{before}"

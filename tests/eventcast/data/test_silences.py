import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eventcast.data.clock import DAY, HOUR, Clock
from eventcast.data.silences import is_by_chance, missing_stretches

MONDAY = 4 * DAY


def found_in(hours, days, clock=None):
    times = MONDAY + np.sort(np.rint(hours * HOUR).astype(np.int64))
    gaps = missing_stretches(times, MONDAY + days * DAY, clock or Clock(), HOUR / 2)
    return [(round((gap.start - MONDAY) / HOUR), round((gap.end - MONDAY) / HOUR)) for gap in gaps]


@settings(max_examples=40)
@given(st.integers(0, 99), st.integers(1, 60), st.sampled_from(["steady", "office", "bursts", "dates"]))
def test_a_whole_log_misses_nothing(seed, days, kind):
    rng = np.random.default_rng(seed)
    hours = rng.uniform(0, 24 * days, 500 * days)
    if kind == "office":  # with a short Saturday
        hours = hours[(hours % 24 > 8) & (hours % 24 < np.where(hours % 168 > 120, 13, 18)) & (hours % 168 < 144)]
    elif kind == "bursts":
        hours = rng.choice(rng.uniform(0, 24 * days, 8 * days), len(hours)) - rng.exponential(0.1, len(hours))
    elif kind == "dates":
        hours = hours // 24 * 24
    assert found_in(hours, days) == []


@pytest.mark.parametrize(("days", "gap"), [(60, (500, 800)), (15, (30, 80)), (5, (50, 55)), (30, (700, 720))])
def test_a_stretch_that_is_cut_out_is_found(days, gap):
    hours = np.random.default_rng(0).uniform(0, 24 * days, 1000 * days)
    hours = hours[(hours < gap[0]) | (hours > gap[1])]
    assert found_in(hours, days) == found_in(hours, days, Clock(numbered=True)) == [gap]


def test_a_silence_is_by_chance_in_all_but_one_steady_log_of_a_thousand():
    times = np.random.default_rng(0).random((30_000, 8))
    doubted = sum(
        not is_by_chance(8, last - first, 1 - last) for first, last in zip(times.min(1), times.max(1), strict=True)
    )
    assert 12 < doubted < 45

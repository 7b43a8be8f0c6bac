"""The profile, on processes whose rates are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eventcast.data.clock import HOUR, Clock
from eventcast.data.dataset import EventLog, History
from eventcast.data.spec import EventType, Spec
from eventcast.data.track import track_of
from eventcast_training.recipes.dualtpp.profiling import fit_profile
from eventcast_training.recipes.dualtpp.smoothing import coverage
from eventcast_training.recipes.dualtpp.spans import Span
from tests.support.dualtpp import order_rate, thinned

SPEC = Spec(step="1d", context=7, horizon=1, event_types=(EventType(name="a", count=1),))
WEEK_OF_HOURS = np.arange(168) + 0.5


def rates(*logs, cycles=("hour", "day", "week"), edges=None):
    """The fitted profile's events between edges, by default those of a week's hours."""
    spans = []
    for hours in logs:
        times = (np.sort(hours) * HOUR).astype(np.int64)
        events = EventLog(times, np.zeros(len(times), np.int64), np.full(len(times), np.nan), ("a",))
        spans.append(Span(track_of(History(None, None, events), SPEC), int(times[0]), int(times[-1])))
    return fit_profile(spans, SPEC, cycles).expected(Clock(), (np.arange(169) if edges is None else edges) * HOUR)


def draw(rate, highest, days, seed=0):
    return thinned(rate, highest, 24 * days, np.random.default_rng(seed))


@given(st.lists(st.tuples(st.integers(-99, 99), st.integers(0, 70), st.floats(0.1, 9)), min_size=1, max_size=6))
def test_coverage_is_the_sum_over_ticks(intervals):
    expected = np.zeros(4)
    for start, length, weight in intervals:
        np.add.at(expected, np.arange(start, start + length) % 20 // 5, weight)
    assert coverage(*map(np.array, zip(*intervals, strict=True)), 20, 4) == pytest.approx(expected, abs=1e-9)


def test_the_shape_within_a_step_and_the_weekend_are_recovered():
    def rate(hours):
        return order_rate(hours) * np.where(np.isin(hours // 24 % 7, (2, 3)), 0.5, 1)

    assert np.abs(rates(draw(rate, 15, 120)) / rate(WEEK_OF_HOURS) - 1).mean() < 0.06


def test_no_pattern_is_found_where_there_is_none():
    assert np.abs(rates(draw(lambda hours: 8, 8, 60)) / 8 - 1).mean() < 0.03  # hourly means would give 0.1


def test_one_storm_does_not_become_a_weekly_habit():
    calm, storm = draw(order_rate, 15, 84), np.random.default_rng(1).uniform(240, 264, 1500)
    days = rates(np.append(calm, storm)).reshape(7, 24).sum(1)
    assert days.max() / days.min() < 1.15  # a plain mean would give 1.65


def test_a_busy_id_does_not_lend_its_days_to_the_others():
    steady, brief = draw(lambda hours: 5, 5, 70), draw(lambda hours: 100, 100, 3, seed=1)
    days = rates(steady, brief).reshape(7, 24).sum(1)
    assert days.max() / days.min() < 1.1


def test_the_year_is_recovered():
    def rate(hours):
        return 0.5 + 0.3 * np.sin(2 * np.pi * hours / 8766)

    found = rates(draw(rate, 0.8, 1500), cycles=("week", "year"), edges=np.arange(366) * 24)
    assert np.abs(found / 24 / rate(np.arange(365) * 24 + 12) - 1).mean() < 0.06

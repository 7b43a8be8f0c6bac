import numpy as np
import pytest

from eventcast.forecasters.dualtpp.following import followed_level
from eventcast.forecasters.dualtpp.settings import Following

HOURS = np.arange(3 * 168)
OFFICE = np.where((HOURS % 168 < 120) & (HOURS % 24 >= 8) & (HOURS % 24 < 18), 40.0, 0)


def factors(rates, baseline):
    counts = np.random.default_rng(0).poisson(rates, (200, len(baseline))).astype(float)
    return np.exp(followed_level(counts, np.tile(baseline, (200, 1)), Following()))


@pytest.mark.parametrize("change", [0.1, 0.8, 1, 1.15, 30])
def test_a_clear_change_is_followed_in_full(change):
    assert factors(change * OFFICE, OFFICE).mean() == pytest.approx(change, rel=0.02)


def test_chance_in_a_quiet_log_counts_for_little():
    daily = np.full(20, 10.0)
    assert factors(daily, daily).std() < 0.5 / daily.sum() ** 0.5  # half the spread of the plain ratio


def test_one_stormy_day_is_no_new_level():
    daily = np.full(20, 100.0)
    assert factors(np.append(daily[1:], 500), daily).mean() == pytest.approx(1, abs=0.03)


def test_the_latest_steps_count_most():
    daily = np.full(20, 100.0)
    halves = np.repeat([100.0, 130.0], 10)
    assert factors(halves, daily).mean() > halves.mean() / 100 > 1.08 > factors(halves[::-1], daily).mean()


def test_an_unknown_history_keeps_the_profile():
    assert followed_level(np.zeros((1, 5)), np.zeros((1, 5)), Following()) == 0

import numpy as np
import pytest

from eventcast.data.clock import HOUR, Clock
from eventcast.forecasters.dualtpp.profile import WEEK, Profile

RNG = np.random.default_rng(0)
PROFILE = Profile(rate=1 / HOUR, week=RNG.normal(size=168).tolist(), mix=RNG.normal(size=(7, 3)).tolist())


@pytest.mark.parametrize("start", [-3 * WEEK - 5, 0, 2800 * WEEK + 77])
def test_the_integral_is_the_sum_over_minutes(start):
    minutes = np.array([0, 1, 1, 50, 700, 25_000])
    middles = start + (np.arange(minutes[-1]) + 0.5) * HOUR / 60
    running = np.append(0, np.exp(PROFILE.week)[(middles % WEEK // HOUR).astype(int)].cumsum() / 60)
    edges = start + minutes * HOUR // 60
    assert PROFILE.expected(Clock(), edges) == pytest.approx(np.diff(running[minutes]), rel=1e-5)
    assert PROFILE.expected_by_type(Clock(), edges).sum(1) == pytest.approx(PROFILE.expected(Clock(), edges))


def test_the_hour_that_repeats_in_autumn_is_expected_twice():
    first = int(np.datetime64("2024-10-27T00:00", "us").astype(np.int64))  # 02:00 in Paris
    hours = PROFILE.expected(Clock("Europe/Paris"), first + HOUR * np.arange(4))
    assert hours == pytest.approx(np.exp(PROFILE.week)[[74, 74, 75]])

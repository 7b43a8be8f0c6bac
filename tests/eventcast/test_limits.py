import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from eventcast import InputError, limits


def test_work_is_refused_just_past_the_documented_formula():
    limits.check_work(samples=10_000, horizon=100, variables=20, event_types=6, resolution=10)
    with pytest.raises(InputError, match=r"10,000 x 101 x \(20 \+ 6 x 10\) = 80,800,000, over the limit") as refusal:
        limits.check_work(samples=10_000, horizon=101, variables=20, event_types=6, resolution=10)
    assert refusal.value.pointer == "/samples"
    with pytest.raises(InputError, match="21,000,000, over the limit of 20,000,000"):
        limits.check_work(samples=10_000, horizon=100, variables=21, event_types=0, resolution=10)


@given(st.integers(1, 10_000), st.integers(0, 256), st.integers(0, 64), st.integers(1, 60))
def test_the_most_work_that_the_first_release_took_is_still_taken(samples, variables, event_types, resolution):
    released_work_a_step = samples * variables + math.ceil(samples / 4) * event_types * resolution
    horizon = 20_000_000 // max(released_work_a_step, 1)
    limits.check_work(samples, horizon, variables, event_types, resolution)
    assert limits.work(samples, horizon, variables, event_types, resolution) <= limits.WORK

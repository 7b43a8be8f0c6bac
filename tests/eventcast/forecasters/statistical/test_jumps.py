"""Bands with events that may yet come, against Poisson mixtures of normal laws."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import stats

from eventcast.forecasters.auto.variables import LEVELS
from eventcast.forecasters.statistical.bands import Bands
from eventcast.forecasters.statistical.jumps import Unforeseen

NORMAL = Bands(np.zeros((1, 1, 1)), np.ones((1, 1, 1)), stats.norm.ppf(LEVELS)[None, None])


@given(st.floats(0, 3), st.floats(1, 30) | st.floats(-30, -1))
@example(0, 0)
@example(1, 0.3)
@example(400, 0.2)
def test_each_quantile_has_its_level_in_the_mixture_to_within_a_point(rate, size):
    unforeseen, counts = Unforeseen(np.array([rate * size**2]), np.array([rate * size**3])), np.arange(600)
    quantiles = NORMAL.quantiles(np.array(LEVELS), unforeseen)[0, 0]
    below = stats.norm.cdf(quantiles[:, None] - (counts - rate) * size) @ stats.poisson.pmf(counts, rate)
    assert below == pytest.approx(LEVELS, abs=0.01)

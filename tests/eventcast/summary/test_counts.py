import numpy as np
import pytest
from scipy import stats

from eventcast.summary.counts import chance_of_any, count_quantiles, cumulative_at

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])


def quantiles_of(expected):
    return count_quantiles(expected, chance_of_any(expected), LEVELS).ravel()


@pytest.mark.parametrize("mean", [0.0, 0.01, 0.3, 1.0, 4.0, 30.0, 99.0, 150.0, 5000.0])
def test_a_known_rate_gives_poisson_quantiles(mean):
    np.testing.assert_allclose(quantiles_of(np.full((8, 1), mean)), stats.poisson(mean).ppf(LEVELS), atol=mean > 3)


@pytest.mark.parametrize("scale", [2, 40])
def test_a_gamma_rate_gives_negative_binomial_quantiles(scale):
    rates = stats.gamma(5, scale=scale).ppf((np.arange(500) + 0.5) / 500)[:, None]
    expected = stats.nbinom(5, 1 / (1 + scale))
    assert chance_of_any(rates).item() == pytest.approx(expected.sf(0), abs=1e-3)
    np.testing.assert_allclose(quantiles_of(rates), expected.ppf(LEVELS), rtol=0.03, atol=1)


def test_an_event_that_is_certain_counts_exactly_one():
    assert count_quantiles(np.ones((8, 1)), np.array([1.0]), LEVELS).ravel().tolist() == [1] * 5


def test_a_corrected_chance_is_never_above_the_expected_count():
    assert chance_of_any(np.full((4, 1), 0.2), np.array([[1.0, 5.0]])).item() == pytest.approx(0.2)


def test_cumulative_counts_are_linear_within_a_cell():
    assert cumulative_at(np.array([2.0, 4.0]), np.array([0, 0.5, 1, 1.25, 2])).tolist() == [0, 1, 2, 3, 6]

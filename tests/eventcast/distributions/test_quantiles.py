import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from eventcast.distributions.quantiles import Marginals, sorted_quantiles
from eventcast.forecasters.components.design import LEVELS

levels = st.lists(st.floats(1e-12, 1, exclude_max=True), min_size=1, max_size=20)


def marginals(distribution, steps=1, lowest=-np.inf, highest=np.inf, whole=False):
    knots = np.tile(distribution.ppf(LEVELS)[:, None, None], (1, 1, steps))
    return Marginals(LEVELS, knots, np.array([lowest]), np.array([highest]), np.array([whole]))


@given(st.integers(1, 50), levels, st.integers(0, 99))
def test_quantiles_of_draws_match_numpy(count, wanted, seed):
    draws = np.random.default_rng(seed).normal(size=(3, count))
    expected = np.quantile(draws, wanted, axis=1, method="hazen")
    np.testing.assert_allclose(sorted_quantiles(np.sort(draws), tuple(wanted)), expected, atol=1e-12)


def test_a_logistic_distribution_is_held_exactly_tails_included():
    wanted, truth = (1e-4, 0.013, 0.37, 0.5, 0.93, 0.9999), stats.logistic(5, 2)
    np.testing.assert_allclose(marginals(truth).quantiles(wanted).ravel(), truth.ppf(wanted))
    thresholds = np.array([-12.0, 4.0, 20.0])
    np.testing.assert_allclose(marginals(truth).exceedance(0, thresholds).ravel(), truth.sf(thresholds))


def test_the_mean_of_a_skewed_distribution():
    assert marginals(stats.gamma(2, scale=3)).mean().item() == pytest.approx(6, rel=0.01)


@given(levels, st.booleans(), st.integers(0, 99))
def test_quantiles_never_cross_or_leave_their_bounds(wanted, whole, seed):
    knots = np.sort(np.random.default_rng(seed).normal(2, 4, (len(LEVELS), 1, 5)).round(), axis=0)
    held = Marginals(LEVELS, knots, np.array([0.0]), np.array([7.0]), np.array([whole]))
    quantiles = held.quantiles(tuple(sorted(wanted)))
    assert (np.diff(quantiles, axis=0) >= 0).all()
    assert 0 <= quantiles.min() <= quantiles.max() <= 7
    assert not whole or (quantiles % 1 == 0).all()


def test_paths_take_their_order_from_the_draws_and_their_values_from_the_bands():
    draws = np.random.default_rng(0).normal(size=(1, 4, 400)).cumsum(1)
    held = marginals(stats.gamma(2), steps=4)
    paths = held.paths(draws)[0]
    np.testing.assert_allclose(stats.spearmanr(paths).statistic, stats.spearmanr(draws[0].T).statistic)
    np.testing.assert_allclose(np.quantile(paths, 0.9, axis=0), stats.gamma(2).ppf(0.9), rtol=0.01)


@pytest.mark.parametrize("whole", [False, True])
def test_threshold_chances_agree_with_paths_at_bounds_and_for_counts(whole):
    held = marginals(stats.norm(1, 2), lowest=0, highest=4, whole=whole)
    paths, thresholds = held.paths(np.arange(2000.0)[None, None]).ravel(), np.array([-1, 0, 1, 2.5, 4])
    shares = (paths > thresholds[:, None]).mean(1)
    np.testing.assert_allclose(held.exceedance(0, thresholds).ravel(), shares, atol=1e-3)

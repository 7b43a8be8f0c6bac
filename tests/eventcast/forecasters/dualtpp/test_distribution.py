import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eventcast.forecasters.dualtpp.distribution import rate_factors
from eventcast.forecasters.dualtpp.mix import PastTypes, Quotas, mix_factors
from eventcast.forecasters.dualtpp.settings import Mix, RecentMix


@pytest.mark.parametrize("correlation", [0, 0.4, 1])
def test_rate_draws_hold_the_variance_beyond_poisson_and_its_correlation(correlation):
    rates = 100 * rate_factors(np.full(50, 100.0), np.full(50, 200.0), correlation, 32)
    assert rates.mean(0) == pytest.approx(100)
    assert rates.var(0) == pytest.approx(100, rel=0.12)
    assert rates.sum(1).var() == pytest.approx(100 * (50 + 50 * 49 * correlation), rel=0.06)


def test_a_count_surer_than_poissons_leaves_no_doubt_about_the_rate():
    assert (rate_factors(np.array([20.0]), np.array([15.0]), 0.5, 32) == 1).all()


def test_the_recent_mix_fades_to_the_contexts():
    context = PastTypes(np.array([29.0, 9]), np.array([19.0, 19]))
    recent = PastTypes(np.array([0.0, 4]), np.array([2.0, 2]))
    factors = mix_factors(Mix(prior=1, recent=RecentMix(prior=1, half_life=2, lasting=0.5)), context, recent, 40)
    assert factors[0] == pytest.approx([1.5 * (1 + 1 / 4) / 2, 0.5 * (1 + 5 / 2) / 2])
    assert factors[-1] == pytest.approx([1.5, 0.5])


def test_quotas_are_right_on_average_whatever_is_proposed():
    expected = np.array([[6.5, 0.3, 3.2]])
    counts = [np.bincount(Quotas(expected, 0, seed)(0, np.ones(10, int)), minlength=3) for seed in range(600)]
    assert np.mean(counts, 0) == pytest.approx(expected[0], abs=0.05)


@given(st.lists(st.integers(0, 3), max_size=30), st.integers(0, 99))
def test_quotas_are_met_to_within_one_by_the_fewest_changes(proposed, seed):
    proposed, shares = np.array(proposed, int), np.random.default_rng(seed).dirichlet(np.ones(4))
    codes = Quotas(shares[None], 0, seed)(0, proposed)
    before, after = (np.bincount(types, minlength=4) for types in (proposed, codes))
    assert np.abs(after - shares * len(proposed)).max() < 1
    assert (codes != proposed).sum() == np.abs(after - before).sum() / 2


def test_a_pattern_stands_until_it_has_used_up_its_leeway():
    quotas = Quotas(np.ones((9, 2)), 2.5, seed=0)
    assert [quotas(step, np.zeros(2, int)).sum() for step in range(4)] == [0, 0, 1, 1]

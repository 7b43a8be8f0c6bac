"""Equation 16 against SciPy's solver, and the search against trying every count."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, minimize

from eventcast.forecasters.dualtpp import solver
from eventcast.forecasters.dualtpp.solver import best_placement, place

seeds = st.integers(0, 2**32)


def problem(seed, most=14):
    """Gaps of very unequal means and variances, some of them ties."""
    rng = np.random.default_rng(seed)
    size = rng.integers(1, most)
    means = rng.exponential(1, size) * (rng.random(size) > 0.2)
    return rng, means, np.exp(rng.normal(0, 1.5, size)), rng.uniform(0.05, 1.5) * size


def scipy_solution(means, variances, length, count):
    """In standard scores, where the objective is well conditioned."""
    spreads, index = np.sqrt(variances), np.arange(len(means))
    sums = np.vstack([np.eye(len(means)), -1.0 * (index < count), index <= count])
    least = np.append(np.zeros(len(means)), [-length, length])
    constraint = LinearConstraint(sums * spreads, least - sums @ means)
    found = minimize(lambda z: (z @ z / 2, z), 0 * means, jac=True, constraints=constraint, method="SLSQP", tol=1e-10)
    return means + spreads * found.x, found.fun


@given(seeds)
def test_every_count_matches_an_off_the_shelf_solver(seed):
    _, means, variances, length = problem(seed)
    for count in range(len(means)):
        gaps, cost = scipy_solution(means, variances, length, count)
        placement = place(means, variances, length, count)
        assert placement.cost == pytest.approx(cost, rel=1e-5, abs=1e-7)
        assert placement.gaps == pytest.approx(gaps[:count], abs=1e-4)


@given(seeds)
def test_the_search_finds_the_best_of_all_counts(seed):
    for part in range(10):
        rng, means, variances, length = problem([seed, part], most=60)
        count_costs = (np.arange(len(means)) - rng.uniform(0, len(means))) ** 2 * np.exp(rng.normal(-2, 2))
        totals = [place(means, variances, length, count).cost + count_costs[count] for count in range(len(means))]
        best = best_placement(means, variances, length, count_costs)
        assert best.cost + count_costs[len(best.gaps)] == pytest.approx(min(totals), abs=1e-9)


def test_the_search_passes_a_local_minimum():
    # The third event costs much to squeeze in. Its ties then come free, and please the count model.
    means, variances = np.array([1.0, 1, 4, 0, 0, 0, 0, 0, 9]), np.ones(9)
    count_costs = (np.arange(9) - 8.0) ** 2 / 16
    totals = [place(means, variances, 2.5, count).cost + count_costs[count] for count in range(9)]
    assert totals[1] > totals[2] < totals[3]
    assert len(best_placement(means, variances, 2.5, count_costs).gaps) == np.argmin(totals) == 8


def test_a_large_bin_needs_few_solutions(monkeypatch):
    rng, calls = np.random.default_rng(0), []
    monkeypatch.setattr(solver, "place", lambda *arguments: calls.append(1) or place(*arguments))
    means, variances = rng.exponential(1, 20_000), np.exp(rng.normal(0, 2, 20_000))
    best = best_placement(means, variances, 3000.0, (np.arange(20_000) - 19_000.0) ** 2 / 2e4)
    assert (best.gaps == 0).mean() > 0.3  # where the first bound is at its loosest
    assert len(calls) < 20


def test_with_no_count_model_the_gaps_keep_their_means():
    best = best_placement(np.array([1.0, 0.0, 2.0, 4.0]), np.ones(4), 5.0, np.zeros(4))
    assert (best.gaps.tolist(), best.cost) == ([1, 0, 2], 0)


def test_a_bin_may_be_empty():
    assert len(best_placement(np.ones(4), np.ones(4), 2.5, 100.0 * np.arange(4) ** 2).gaps) == 0

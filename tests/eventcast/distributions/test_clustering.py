import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.mixture import GaussianMixture

from eventcast.distributions.clustering import mixture_windows, thinned
from eventcast.distributions.peaks import peak_windows

EDGES = np.arange(97) / 4
either_method = pytest.mark.parametrize("method", [peak_windows, mixture_windows])


def bumps(*shapes):
    return sum(size * np.diff(stats.norm(centre, spread).cdf(EDGES)) for centre, spread, size in shapes)


def test_thinning_draws_as_many_events_as_the_curve_expects_and_where_it_does():
    times = thinned(bumps((9, 2, 1.5)), 4, 4000, np.random.default_rng(0))
    assert len(times) / 4000 == pytest.approx(1.5, rel=0.04)
    assert stats.kstest(times, stats.norm(9, 2).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    "shapes", [[(12, 1.5, 1)], [(7, 1, 0.9), (17, 1.5, 0.9)], [(4, 0.8, 0.5), (11, 1, 2), (20, 1, 0.7)]]
)
def test_fitting_the_curve_finds_what_algorithm_3_finds_with_scikit_learn(shapes):
    curve = bumps(*shapes)
    pool = thinned(curve, 4, 1000, np.random.default_rng(0))[:, None]
    best = min((GaussianMixture(size, random_state=0).fit(pool) for size in range(1, 6)), key=lambda fit: fit.bic(pool))
    found = mixture_windows(curve[None], 4).centres
    np.testing.assert_allclose(found, np.sort(best.means_.ravel()), atol=0.15)
    np.testing.assert_allclose(found, [centre for centre, _, _ in shapes], atol=0.15)
    np.testing.assert_allclose(mixture_windows(curve[None], 4, np.random.default_rng(1)).centres, found, atol=0.3)


@either_method
def test_a_sharp_peak_gets_a_narrow_window(method):
    curve = np.full(96, 1e-7)
    curve[41] = 1
    found = method(curve[None], 4)
    assert (found.earliest[0], found.centres[0], found.latest[0]) == pytest.approx((10.25, 10.375, 10.5), abs=0.01)


@either_method
@given(st.integers(1, 80), st.floats(-20, 5), st.floats(0, 6), st.integers(0, 99))
def test_windows_are_ordered_apart_and_within_the_horizon(method, horizon, level, roughness, seed):
    cells = np.exp(np.random.default_rng(seed).normal(level, roughness, (2, 4 * horizon)))
    found = method(cells, 4)
    for code in (0, 1):
        own = found.codes == code
        times = np.column_stack([found.earliest[own], found.centres[own], found.latest[own]]).ravel()
        assert own.any()
        assert (np.diff([0, *times, horizon]) >= -1e-9).all()


@pytest.mark.parametrize("period", [2, 3, 7])
def test_each_beat_of_a_periodic_curve_gets_its_own_event(period):
    beats = np.arange(0.625, 23.5, period)
    found = peak_windows(bumps(*[(beat, 0.05, 1) for beat in beats])[None], 4)
    np.testing.assert_allclose(found.centres, beats)


def test_a_hump_that_holds_five_events_gets_several_windows_that_cover_it():
    found, hump = peak_windows(bumps((12, 3, 5))[None], 4), stats.norm(12, 3)
    expected = 5 * (hump.cdf(found.latest) - hump.cdf(found.earliest))
    assert (expected > 0.5).sum() >= 3
    assert expected.sum() == pytest.approx(5, rel=0.03)

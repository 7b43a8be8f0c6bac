import numpy as np
import pytest
from scipy import stats

from eventcast.families.dualtpp.bands import count_summary, intensity_bands, type_variances

LEVELS = [0.001, 0.05, 0.31, 0.52, 0.9, 0.999]


@pytest.mark.parametrize(
    "law",
    [stats.poisson(0.03), stats.poisson(40_000), stats.nbinom(3, 0.02), stats.nbinom(0.3, 0.1), stats.binom(30, 0.9)],
)
def test_counts_match_scipy(law):
    quantiles, any_event = count_summary(law.mean(), law.var(), LEVELS)
    assert quantiles.tolist() == law.ppf(LEVELS).tolist()
    assert any_event == pytest.approx(law.sf(0), rel=1e-5)


@pytest.mark.parametrize("mean", [144.0, 144.011, 143.99, 1.0])
def test_an_all_but_certain_count_is_its_own_quantiles(mean):
    assert count_summary(mean, 0.02, [0.1, 0.5, 0.9])[0].tolist() == [round(mean)] * 3


def test_no_events_expected():
    quantiles, any_event = count_summary(0.0, 0.0, LEVELS)
    assert (quantiles.max(), any_event) == (0, 0)


def test_type_variances_match_simulation():
    rng, shares = np.random.default_rng(0), np.array([0.7, 0.25, 0.05])
    totals = rng.negative_binomial(5, 0.1, 100_000)
    found = type_variances(totals.mean() * shares, totals.var(), np.ones(3))
    assert found == pytest.approx(rng.multinomial(totals, shares).var(0), rel=0.03)


def test_intensity_bands_hold_the_variance_beyond_poisson():
    levels = ((np.arange(4000) + 0.5) / 4000).tolist()
    rates = intensity_bands(np.array([[20.0], [20.0]]), np.array([20.0, 20]), np.array([56.0, 15]), levels).quantiles
    assert rates[:, 0].mean(0) == pytest.approx([20, 20], rel=1e-3)
    assert rates[:, 0].var(0) == pytest.approx([36, 0], rel=0.01, abs=1e-9)

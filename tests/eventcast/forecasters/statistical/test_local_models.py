"""The parts of the per-series forecasters, against statsmodels and closed forms."""

import numpy as np
import pytest
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.arima_process import arma2ma
from statsmodels.tsa.forecasting.theta import ThetaModel
from statsmodels.tsa.holtwinters import ExponentialSmoothing
from statsmodels.tsa.statespace.structural import UnobservedComponents

from eventcast.data.calendar import seasons_for
from eventcast.data.clock import Clock
from eventcast.data.step import Step
from eventcast.forecasters.statistical import FORECASTERS, LocalSettings, SeriesWindows, smoothing
from eventcast.forecasters.statistical.autoregression import _make_stationary, autoregress
from eventcast.forecasters.statistical.bands import _weighted_quantiles
from eventcast.forecasters.statistical.decomposition import _inverse_root, decompose
from eventcast.forecasters.statistical.settings import AutoregressionSettings, DecompositionSettings, Prior, Smoothers
from eventcast.forecasters.statistical.stack import Stack


def walk(rows, seed=0, noise=1.0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=rows).cumsum() + noise * rng.normal(size=rows)


def smooth(values, steps, grid):
    return smoothing.smooth(values[None], np.array([len(values)]), steps, grid).of(0)


def parts_of(values, horizon, regressors=None, settings=None):
    regressors = np.empty((len(values) + horizon, 0)) if regressors is None else regressors
    window = SeriesWindows(values[None], regressors[None], None, (), horizon).since(0, 0)
    return decompose([(values, window)], settings or DecompositionSettings())[0]


@pytest.mark.parametrize("phi", [0.8, 1.0])
def test_one_model_of_the_grid_is_holts_method(phi):
    values = walk(90) + 0.3 * np.arange(90)
    ours = smooth(values, 8, Smoothers(gains=(0.5,), trends=(0.4,), dampings=(phi,)))
    model = ExponentialSmoothing(
        values, trend="add", damped_trend=True, initialization_method="known", initial_level=0, initial_trend=0
    )
    theirs = model.fit(smoothing_level=0.5, smoothing_trend=0.4, damping_trend=phi, optimized=False)
    np.testing.assert_allclose(ours.mean, theirs.forecast(8), atol=1e-6)
    np.testing.assert_allclose(ours.errors[-10:], theirs.resid[-10:], atol=1e-6)


def test_the_grid_finds_the_gain_that_least_squares_finds():
    values = walk(380)
    ours = smooth(values, 2, Smoothers(gains=tuple(np.arange(1, 21) / 20), trends=(0.0,), dampings=(0.0,)))
    theirs = ExponentialSmoothing(values, initialization_method="estimated").fit()
    assert ours.response[1] == pytest.approx(theirs.params["smoothing_level"], abs=0.03)
    assert ours.mean[0] == pytest.approx(theirs.forecast(1)[0], abs=0.05)


def test_a_reverting_model_is_an_arma_process():
    ours = smooth(walk(40), 9, Smoothers(gains=(0.9,), trends=(0.0,), dampings=(0.6,), reverts=True))
    np.testing.assert_allclose(ours.response, arma2ma([1, -0.6], [1, 0.3], 9), atol=1e-12)


def test_theta_is_the_theta_method():
    values = 50 + walk(200, seed=3) + 0.5 * np.arange(200)
    ours = FORECASTERS["theta"](Stack([parts_of(values, 12)]), LocalSettings(theta_slope=0.5)).mean[0]
    theirs = ThetaModel(values, deseasonalize=False).fit().forecast(12).to_numpy()
    np.testing.assert_allclose(np.diff(ours), np.diff(theirs), rtol=1e-4)
    np.testing.assert_allclose(ours, theirs, atol=0.25)


def test_the_autoregression_is_least_squares_when_it_has_no_prior():
    values = np.convolve(np.random.default_rng(1).normal(size=1500), arma2ma([1, -1.2, 0.5], [1], 60))[:1500]
    settings = AutoregressionSettings(lags=2, spans=(), penalty=0, half_life=1e9)
    ours = autoregress(values[None], np.arange(1500)[None], np.array([1500]), 10, (), settings).of(0)
    np.testing.assert_allclose(ours.mean, AutoReg(values, 2).fit().forecast(10), atol=0.02)


@pytest.mark.parametrize("seed", range(20))
def test_no_explosive_root_is_left(seed):
    lags = np.random.default_rng(seed).normal(0, 0.6, 1 + seed)
    _make_stationary(lags[None], 0.995)
    assert np.abs(np.roots([1, *-lags])).max() < 1.002


def test_a_ridge_that_rounding_makes_singular_is_still_solved():
    column = np.full(4, 2.0**40)
    [root] = _inverse_root(np.array([[column, column]]), np.ones((1, 2)))
    # The columns' sum is known exactly, and their difference has its prior.
    np.testing.assert_allclose(root.T @ root, [[0.5, -0.5], [-0.5, 0.5]], atol=1e-3)


def test_weighted_quantiles_are_a_line_through_the_middles_of_the_masses():
    rng, counts, levels = np.random.default_rng(0), np.array([1, 2, 7, 16]), np.linspace(0.01, 0.99, 9)
    values, mass = rng.normal(size=(4, 16)), rng.random((4, 16)) * (np.arange(16) >= 16 - counts[:, None])
    for own, weights, count, ours in zip(
        values, mass, counts, _weighted_quantiles(values, mass, counts, levels), strict=True
    ):
        own, weights = np.array(sorted(zip(own[-count:], weights[-count:], strict=True))).T
        np.testing.assert_allclose(ours, np.interp(levels * weights.sum(), weights.cumsum() - weights / 2, own))


def test_the_regression_is_generalised_least_squares():
    regressors = np.random.default_rng(2).normal(size=(81, 2)).cumsum(axis=0)
    values = walk(80) + regressors[:80] @ [2.0, -1.0]
    none = Prior(variance=1e-12, strength=1e8, degrees=1e8)
    flat = Prior(variance=1e8, strength=1e8, degrees=1e8)
    settings = DecompositionSettings(walks=(0.5,), swings=(0.0,), bends=(), linear=flat, trend=none)
    effects = parts_of(values, 1, regressors, settings).effects
    ours = np.linalg.lstsq(np.diff(regressors, axis=0), np.diff(effects))[0]
    model = UnobservedComponents(values, "llevel", exog=regressors[:80], mle_regression=False, use_exact_diffuse=True)
    np.testing.assert_allclose(ours, model.filter([1.0, 0.5]).filtered_state[1:, -1], rtol=1e-5)


@pytest.mark.parametrize(
    ("step", "seasons"),
    [
        ("1min", (60, 1440)),
        ("5min", (288, 2016)),
        ("1h", (24, 168)),
        ("1d", (7, 365.2425)),
        ("1bd", (5, 260.8875)),
        ("1w", (52.1775,)),
        ("1mo", (12,)),
        ("1q", (4,)),
        ("1y", ()),
    ],
)
def test_seasons_come_from_the_calendar(step, seasons):
    assert seasons_for(Clock(None, False), Step.parse(step)) == seasons

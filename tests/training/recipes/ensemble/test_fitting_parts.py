"""Losses, the blend and the calibration, against independent references."""

import numpy as np
import pytest
import scoringrules
import torch
from scipy import optimize, stats

from eventcast.forecasters.components.component import ComponentForecast
from eventcast.forecasters.components.design import LEVELS
from eventcast.forecasters.components.fitted import Adaptation, Blend, Calibration
from eventcast.forecasters.components.settings import Settings
from eventcast.forecasters.direct.backbone import HALF_PENALTY, Backbone
from eventcast.forecasters.direct.variants import VARIANTS, DirectInputs
from eventcast.forecasters.ensemble.adaptation import recent_errors
from eventcast.forecasters.ensemble.blend import blend_cells, blend_series, widened, widening_of
from eventcast_training.recipes.ensemble.calibration import calibrate, fit_adaptation, weakened
from eventcast_training.recipes.ensemble.component import Candidate
from eventcast_training.recipes.ensemble.direct.pool import SeriesTargets
from eventcast_training.recipes.ensemble.direct.series import crps, median_regression
from eventcast_training.recipes.ensemble.evidence import error_ratios, event_evidence, series_evidence
from eventcast_training.recipes.ensemble.examples import Example
from eventcast_training.recipes.ensemble.weighing import weigh

NORMAL = stats.norm.ppf(LEVELS)
UNBOUNDED = np.array([-np.inf]), np.array([np.inf])


def test_the_series_loss_is_the_crps():
    truth = torch.linspace(-2, 2, 50)[:, None]
    found = crps(torch.tensor(NORMAL).float(), SeriesTargets(truth, torch.ones(50, 1), torch.zeros(50, 1)))
    assert found.item() == pytest.approx(scoringrules.crps_normal(truth.numpy(), 0, 1).mean(), rel=0.02)


def test_the_starting_regression_finds_the_median_line_despite_outliers():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(4000, 2))
    y = x @ [2.0, -1.0] + rng.normal(0, 0.1, 4000) + 10 * x[:, 0] * (rng.random(4000) < 0.1)
    found, _ = median_regression(torch.tensor(x).float(), torch.tensor(y).float(), torch.ones(4000), 4000)
    np.testing.assert_allclose(found, [2, -1], atol=0.05)


@pytest.mark.parametrize("target", [0.02, 0.06, 0.5])
def test_pruning_finds_the_least_of_a_loss_with_the_log_penalty(target):
    example = DirectInputs(torch.zeros(1, 1), torch.zeros(1, 1, 1), *[None] * 5)
    backbone = Backbone(Settings(sparsity=0.03), VARIANTS[0], example, 1, is_gated=False)
    for _ in range(2000):
        backbone.window.weight.data.lerp_(torch.tensor(target), 0.01)
        backbone.prune(0.01)

    def penalised(size):
        return (size - target) ** 2 / 2 + 0.03 * HALF_PENALTY * np.log1p(size / HALF_PENALTY)

    least = optimize.minimize_scalar(penalised, bounds=(0, 1)).x
    np.testing.assert_allclose(backbone.window.weight.data, least, atol=3e-4)


def series_weights(centres, truth, horizons, priors=(1, 1, 1), slow=(), best_epochs=(None, None, None)):
    candidates = {
        f"{name}/x": Candidate(
            "x", ComponentForecast(centre[:, None, :, None] + NORMAL), prior, name in slow, None, epoch
        )
        for name, centre, prior, epoch in zip("abc", centres, priors, best_epochs, strict=True)
    }
    example = Example(None, None, None, None, np.ones((len(truth), 1)))
    weights = weigh(candidates, series_evidence(example, truth[..., None], *UNBOUNDED), horizons)
    return {name[0]: weight for name, (weight,) in weights.items()}


def test_the_blend_finds_the_mix_that_made_the_data_and_drops_what_adds_nothing():
    centres = np.random.default_rng(0).normal(size=(4, 800, 6))
    truth = 0.7 * centres[0] + 0.3 * centres[1] + centres[3]
    assert series_weights(centres[:3], truth, 800) == pytest.approx({"a": 0.7, "b": 0.3}, abs=0.03)


def test_with_little_evidence_the_blend_stays_near_its_prior():
    centres = 0.3 * np.random.default_rng(0).normal(size=(4, 800, 6))
    truth = centres[0] + centres[3] / 0.3
    assert series_weights(centres[:3], truth, 1, (1, 8, 1))["b"] > 0.6
    assert series_weights(centres[:3], truth, 800, (1, 8, 1))["a"] > 0.8


def test_a_long_validation_period_counts_for_little_if_no_ensemble_could_learn_towards_it():
    centres = 0.3 * np.random.default_rng(0).normal(size=(4, 800, 6))
    truth = centres[0] + centres[3] / 0.3
    assert series_weights(centres[:3], truth, 800, (1, 8, 1), best_epochs=(1, 2, None))["b"] > 0.6
    assert series_weights(centres[:3], truth, 800, (1, 8, 1), best_epochs=(1, 30, None))["a"] > 0.8


def test_weights_follow_the_same_evidence_further_within_a_component_than_between_two():
    centres = np.random.default_rng(0).normal(size=(3, 800, 6))
    example = Example(None, None, None, None, np.ones((800, 1)))
    evidence = series_evidence(example, (centres[0] + centres[2])[..., None], *UNBOUNDED)
    right, wrong = (Candidate("x", ComponentForecast(centre[:, None, :, None] + NORMAL), 1) for centre in centres[:2])
    within, between = (weigh({"a/x": right, name: wrong}, evidence, 3)["a/x"][0] for name in ("a/y", "b/x"))
    assert 0.55 < between < within - 0.05


def test_a_slow_component_that_barely_helps_is_left_out():
    centres = 0.05 * np.random.default_rng(0).normal(size=(4, 800, 6))
    truth = centres[3] / 0.05
    assert set(series_weights(centres[:3], truth, 100)) == {"a", "b", "c"}
    assert set(series_weights(centres[:3], truth, 100, slow="c")) == {"a", "b"}


def test_errors_are_compared_in_each_ids_own_units_and_only_where_there_is_a_value():
    example = Example(None, np.array([0, np.nan, 0, 0]).reshape(2, 2, 1), None, None, np.array([[1.0], [100.0]]))
    ours, theirs = (np.reshape(medians, (2, 1, 2, 1)) + NORMAL for medians in ([4, 50, 100, -100], [1, 0, 100, 0]))
    assert error_ratios(ours, theirs, example) == pytest.approx([(4 + 1 + 1) / (1 + 1)])


def test_the_blend_of_rates_finds_the_mix_that_made_the_counts():
    rng = np.random.default_rng(0)
    cells = rng.gamma(1, 0.3, (2, 800, 1, 1, 6)).repeat(4, -1)
    forecasts = {name: ComponentForecast(cells=own) for name, own in zip(("a/x", "b/x"), cells, strict=True)}
    rates = blend_cells(forecasts, {"a/x": (0.25,), "b/x": (0.75,)})
    counts = rng.poisson(rates).reshape(800, 6, 1, 4)
    candidates = {name: Candidate("x", forecast, 1) for name, forecast in forecasts.items()}
    weights = weigh(candidates, event_evidence(Example(None, None, counts, np.ones(counts.shape), None)), 800)
    assert weights["a/x"][0] == pytest.approx(0.25, abs=0.03)


def test_a_forecast_has_no_weight_where_it_has_no_confidence():
    ones = np.ones((2, 1, 1, len(LEVELS)))
    forecasts = {"a": ComponentForecast(10 * ones), "b": ComponentForecast(20 * ones, np.array([[1.0], [0.0]]))}
    blended = blend_series(forecasts, Blend(series={"a": (0.1,), "b": (0.9,)}), LEVELS)
    np.testing.assert_allclose(blended[..., 0].ravel(), [19, 10], atol=1e-3)


def test_forecasts_that_disagree_widen_the_bands_by_half_the_variance_between_them():
    low, high = (ComponentForecast(centre + NORMAL.reshape(1, 1, 1, -1)) for centre in (-2, 2))
    blended = blend_series({"low": low, "high": high}, Blend(series={"low": (0.5,), "high": (0.5,)}), LEVELS)
    np.testing.assert_allclose(blended.ravel(), np.sqrt(1 + 4 / 2) * NORMAL, atol=1e-3)


def test_calibration_recovers_a_spread_that_grows_with_the_lead():
    spreads = np.linspace(1, 2, 8)
    truth = np.random.default_rng(0).normal(0, spreads, (3000, 1, 8))
    quantiles = np.broadcast_to(NORMAL, (3000, 1, 8, len(LEVELS)))
    calibrated = widened(quantiles[:1], widening_of(calibrate(quantiles, truth, *UNBOUNDED, 3000), 8))
    np.testing.assert_allclose(calibrated[0, 0, :, LEVELS.index(0.9)], spreads * stats.norm.ppf(0.9), rtol=0.11)


def test_after_the_refit_a_widening_is_weakened_and_a_narrowing_dropped():
    kept = weakened(Calibration(leads=[1], widening=[[[0.8, 1, 2]]]))
    np.testing.assert_allclose(np.ravel(kept.widening), [1, 1, 2**0.7], atol=1e-4)


@pytest.mark.parametrize("persists", [False, True])
def test_recent_errors_are_followed_only_where_they_persist(persists):
    rng = np.random.default_rng(0)
    level, spread = rng.normal(0, 0.5, (2, 1000, 1, 1)), rng.lognormal(0, 0.3, (2, 1000, 1, 1))
    recent, truth = (rng.normal(level[row], spread[row], (1000, 1, 12)) for row in (0, 0 if persists else 1))
    quantiles, start = np.broadcast_to(NORMAL, (1000, 1, 12, len(LEVELS))), Adaptation(hindcaster="direct/free", lag=12)
    past = np.concatenate([np.zeros((1000, 1, 1)), recent.swapaxes(1, 2)], 1)
    errors = recent_errors(past, np.zeros((1000, 1, 12)), np.full((1000, 1, 12), 2.56), start)
    found = fit_adaptation(start, errors, quantiles, truth, np.ones((1000, 1)), 1000)
    assert (found.level_gain, found.width_gain >= 0.3) == ((0.45, True) if persists else (0, False))

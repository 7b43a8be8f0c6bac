"""The networks against independent references, with random weights."""

import numpy as np
import pytest
import scoringrules
import torch
from scipy import integrate, stats
from torch.utils.data import default_convert

from eventcast.families.cvae.guides import poisson_loss
from eventcast.families.cvae.inputs import Inputs, noise_for
from eventcast.families.cvae.likelihood import log_likelihood
from eventcast.families.cvae.settings import LEVELS
from eventcast.runtime import Runtime
from eventcast_training.export import export_graph
from eventcast_training.recipes.cvae.guide_training import FLAVOURS, median_regression
from tests.support.worlds import TINY, plant, recipe_for


@pytest.fixture(scope="module")
def recipe():
    recipe = recipe_for(*plant(20), model=TINY | {"ode_steps": 3}, context=48, horizon=6)
    recipe.network.series_guide = recipe.series.untrained(FLAVOURS[2])
    recipe.network.event_guide = recipe.events.untrained(FLAVOURS[0])
    torch.manual_seed(0)
    for weights in recipe.network.eval().requires_grad_(False).parameters():
        weights.add_(0.2 * torch.randn_like(weights))
    return recipe


@pytest.fixture(scope="module")
def batch(recipe):
    return default_convert(recipe.batches.for_elbo(recipe.training.spread(5)))


def condition_for(recipe, batch=2, draws=3):
    return torch.randn(batch, draws, 3 * recipe.settings.width, generator=torch.Generator().manual_seed(batch))


def test_the_exported_ode_agrees_with_torchdiffeq(recipe):
    decoder = recipe.network.event_decoder

    class Unrolled(torch.nn.Sequential):
        def forward(self, condition):
            return self[0].unrolled(condition)

    traced, asked = condition_for(recipe), condition_for(recipe, 4, 7)
    model = export_graph(Unrolled(decoder), [{"c": traced.numpy()}], ["f"], {"c": {0: "batch", 1: "draws"}})
    expected = decoder(asked).numpy()
    assert expected.std(2).mean() > 0.01  # the state does move
    np.testing.assert_allclose(Runtime().open(model).run({"c": asked.numpy()})["f"], expected, rtol=1e-4)


def test_the_fixed_steps_agree_with_an_adaptive_solver(recipe):
    decoder, condition = recipe.network.event_decoder, condition_for(recipe, 1, 1)
    nodes = np.linspace(0, 1, decoder.steps + 1)

    def drift(time, state):
        return decoder.drift(time, torch.tensor(state, dtype=torch.float32))

    states = integrate.solve_ivp(drift, (0, 1), decoder.start(condition).ravel(), t_eval=nodes, rtol=1e-6).y
    expected = decoder._factors(torch.tensor(states.T, dtype=torch.float32)[None, None])
    np.testing.assert_allclose(decoder(condition), expected, rtol=0.01)


def test_the_written_out_decoder_is_the_one_that_was_trained(recipe, batch):
    network, inputs = recipe.network, batch.inputs
    frame, condition = network._frame(inputs, network._guidance(inputs.guide)[0]), condition_for(recipe, 5, 1)
    noise, far = torch.randn(5, 1, 6, 1, generator=torch.Generator().manual_seed(0)), torch.full((5, 1), 1e4)
    paths = network.series_decoder.roll_out(condition, frame, noise, -far, far)
    location, spread = network.series_decoder.teacher_forced(condition, frame, paths[:, 0], torch.ones(5, 6, 1))
    np.testing.assert_allclose((paths - location) / spread, noise, atol=1e-3)


def test_padding_changes_nothing(recipe, batch):
    inputs, noise = batch.inputs, default_convert(noise_for(recipe.design, 4, range(5)))
    marks, clock, closing = inputs.events
    assert closing.min() < closing.max()
    padding = (torch.arange(marks.shape[1] + 7) > closing[:, None])[..., None]
    marks, clock = (torch.where(padding, 9.0, torch.nn.functional.pad(x, (0, 0, 0, 7))) for x in (marks, clock))
    padded = Inputs(inputs.guide, inputs.sequences, type(inputs.events)(marks, clock, closing))
    torch.testing.assert_close(recipe.network.roll_out(padded, noise), recipe.network.roll_out(inputs, noise))


def test_the_posterior_sees_future_events_and_the_prior_does_not(recipe):
    origins = recipe.training.spread(30)
    windows, _ = recipe.batches.windows(origins)
    batch, cap = recipe.batches.for_elbo(origins), recipe.settings.encoder_events
    past, future = (np.bincount(e.window, minlength=30) for e in (windows.known_events, windows.future_events))
    assert future.any()
    assert batch.inputs.events.closing.tolist() == np.minimum(past, cap).tolist()
    assert batch.events.closing.tolist() == np.minimum(past + future, cap).tolist()


@pytest.mark.parametrize(("noise", "family"), [("gaussian", stats.norm), ("logistic", stats.logistic)])
def test_output_distributions_match_scipy(noise, family):
    values, reference = np.array([-9.0, -1.0, 0.0, 2.0, 11.0]), family(0, 1.7)

    def found(half_unit=0.0, low=False, high=False):
        arguments = (values, 1.7, half_unit, low, high)
        return log_likelihood(noise, *(torch.tensor(np.broadcast_to(a, values.shape).copy()) for a in arguments))

    np.testing.assert_allclose(found(), reference.logpdf(values))
    np.testing.assert_allclose(found(low=True), reference.logcdf(values))
    np.testing.assert_allclose(found(high=True), reference.logsf(values))
    np.testing.assert_allclose(found(0.5).exp(), reference.cdf(values + 0.5) - reference.cdf(values - 0.5), rtol=1e-5)
    np.testing.assert_allclose(found(0.5, low=True), reference.logcdf(values + 0.5))


def test_the_cell_loss_is_the_point_process_likelihood_with_its_integral():
    rates, width, times = np.array([0.2, 1.5, 0.7]), 0.25, [0.3, 0.4, 0.6]

    def intensity(time):
        return rates[int(time / width)]

    exact = sum(np.log(intensity(time)) for time in times) - integrate.quad(intensity, 0, 0.75, points=[0.25, 0.5])[0]
    loss = poisson_loss(torch.tensor(rates * width).log(), torch.tensor([0, 2, 1])).sum()
    assert -loss.item() - len(times) * np.log(width) == pytest.approx(exact)


def test_the_guide_loss_is_the_crps(recipe):
    truth = torch.linspace(-2, 2, 50)[:, None]
    quantiles = torch.tensor(stats.norm.ppf(LEVELS)).float()
    found = recipe.network.series_guide.crps(quantiles, truth, torch.ones(50, 1), torch.zeros(50, 1))
    assert found.item() == pytest.approx(scoringrules.crps_normal(truth.numpy(), 0, 1).mean(), rel=0.02)


def test_the_starting_regression_finds_the_median_line_despite_outliers():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(4000, 2))
    y = x @ [2.0, -1.0] + rng.normal(0, 0.1, 4000) + 10 * x[:, 0] * (rng.random(4000) < 0.1)
    found, _ = median_regression(torch.tensor(x), torch.tensor(y), torch.ones(4000))
    np.testing.assert_allclose(found, [2, -1], atol=0.05)


def test_the_second_view_is_the_series_in_the_training_units(recipe):
    origins, variable = recipe.training.spread(5), recipe.job.spec.variables[0]
    last = recipe.batches.windows(origins)[0].past_values[:, -1, 0]
    anchors = recipe.batches.for_series_guide(origins).inputs.anchors
    np.testing.assert_allclose(anchors[:, 1, 0, 0, 0], (last - variable.mean) / variable.spread, atol=1e-5)

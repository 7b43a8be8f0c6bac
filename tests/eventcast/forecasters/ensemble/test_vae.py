"""The VAE against independent references, with random weights."""

import numpy as np
import pytest
import torch
from scipy import integrate, stats

from eventcast.bundle.runtime import Runtime
from eventcast.forecasters.generative.component import ROLL_OUT_GRAPH, graph_inputs, noise
from eventcast.forecasters.generative.likelihood import log_likelihood, poisson_loss
from eventcast_training.devices import on_device
from eventcast_training.recipes.ensemble.generative import VaeTraining, elbo_batch
from eventcast_training.recipes.ensemble.graphs import Flat
from tests.support.worlds import TINY, plant, recipe_for


@pytest.fixture(scope="module")
def training():
    return VaeTraining(recipe_for(*plant(20), model=TINY | {"ode_steps": 3}, context=48, horizon=6).setup)


@pytest.fixture(scope="module")
def network(training):
    network = training.untrained().eval().requires_grad_(False)
    for weights in network.parameters():
        weights.add_(0.2 * torch.randn_like(weights))
    return network


@pytest.fixture(scope="module")
def batch(training):
    return elbo_batch(training.setup, training.setup.training.spread(30))


def inputs_for(training, windows):
    latent = noise("gaussian", 3, 2, False, (0, 0))
    return graph_inputs(training.setup.design.spec, windows, latent, latent, np.ones((3, 2, 6)))


def test_the_written_out_solver_agrees_with_torchdiffeq_and_with_an_adaptive_one(network):
    decoder, start = network.event_decoder, torch.randn(1, 1, 8, generator=torch.Generator().manual_seed(0))
    by_torchdiffeq, written_out = decoder.train().solve(start), decoder.eval().solve(start)
    assert written_out.std(2).mean() > 0.05  # the state does move
    torch.testing.assert_close(written_out, by_torchdiffeq)

    def drift(time, state):
        return decoder.drift(time, torch.tensor(state, dtype=torch.float32))

    adaptive = integrate.solve_ivp(drift, (0, 1), start.ravel(), t_eval=decoder.nodes, rtol=1e-6).y
    np.testing.assert_allclose(written_out[0, 0], adaptive.T, atol=0.01)


def test_the_exported_roll_out_is_the_decoder_that_was_trained(training, network, batch):
    start = training._roll_out_inputs(network, inputs_for(training, batch[0]), np.random.default_rng(0))
    start["lower"] = np.full_like(start["lower"], -1e4)
    graph = Runtime().open(training._exported(network)[ROLL_OUT_GRAPH])
    paths = torch.tensor(graph.run(start)["value"]).transpose(0, 1)
    given = {name: torch.tensor(array) for name, array in start.items()}
    previous = torch.cat([given["previous"][:, None], paths[:, :-1].clamp(-10, 10)], 1)
    by_step = (given[name].transpose(0, 1) for name in ("drive", "baselines"))
    location, spread, _ = network.series_decoder.distributions(
        given["state"], previous, torch.ones_like(paths), *by_step
    )
    np.testing.assert_allclose(location + spread * given["noise"].transpose(0, 1), paths, atol=1e-3)


def test_padding_changes_nothing(training, network, batch):
    events = {name: np.pad(x, ((0, 0), (0, 40))) for name, x in batch[0]._asdict().items() if name.startswith("event")}
    plain, padded = (
        Flat(network).named(*map(torch.from_numpy, inputs_for(training, windows).values()))
        for windows in (batch[0], batch[0]._replace(**events))
    )
    torch.testing.assert_close(padded, plain)


def test_the_posterior_sees_future_events_and_the_prior_does_not(training, network, batch):
    windows, future = on_device(batch, torch.device("cpu"))
    cap, past, ahead = network.design.settings.encoder_events, windows.event_count.sum(1), future.counts.sum((1, 2, 3))
    assert ahead.any()
    assert network.sequences.events(windows, windows.offset).closing.tolist() == past.clamp(max=cap).tolist()
    assert (
        network.sequences.events(future.windows, torch.full((30,), 6.0)).closing.tolist()
        == (past + ahead).clamp(max=cap).tolist()
    )


@pytest.mark.parametrize("samples", [1, 7, 128])
@pytest.mark.parametrize(("kind", "family"), [("gaussian", stats.norm), ("logistic", stats.logistic)])
def test_stratified_draws_have_one_value_in_each_stratum(kind, family, samples):
    found = family.cdf(np.sort(noise(kind, samples, 3, True, (3, 0))[:, 1]))
    np.testing.assert_allclose(found, (np.arange(samples) + 0.5) / samples, atol=1e-6)


@pytest.mark.parametrize(("kind", "family"), [("gaussian", stats.norm), ("logistic", stats.logistic)])
def test_output_distributions_match_scipy(kind, family):
    values, reference = np.array([-9.0, -1.0, 0.0, 2.0, 11.0]), family(0, 1.7)

    def found(half_unit=0.0, low=False, high=False):
        arguments = (values, 1.7, half_unit, low, high)
        return log_likelihood(kind, *(torch.tensor(np.broadcast_to(a, values.shape).copy()) for a in arguments))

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
    loss = poisson_loss(torch.tensor(rates * width).log(), torch.tensor([0, 2, 1]), torch.ones(3)).sum()
    assert -loss.item() - len(times) * np.log(width) == pytest.approx(exact)

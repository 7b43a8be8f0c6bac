import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

from eventcast.forecasters.next_event import losses, network
from eventcast.forecasters.next_event.curves import Dirichlet, LogisticNormal, Points
from eventcast.forecasters.next_event.gaps import GapScale
from eventcast.forecasters.next_event.settings import CONSTANTS, VARIANTS, ModelSettings
from eventcast.forecasters.next_event.thresholds import Tail

DRAWS = 200_000
PLACES = np.linspace(0, 1.5, 7)[None]


def points(seed=0, histories=1, types=3, count=5):
    rng, shape = np.random.default_rng(seed), (histories, types, count)
    return Points(rng.random(shape), rng.normal(1, 3, shape), np.full(shape, 0.15), rng.random(shape))


def tensors(arrays):
    return network.Points(*map(torch.from_numpy, arrays))


def winners(draws):
    return np.bincount(draws.argmax(1), minlength=draws.shape[1]) / len(draws)


@pytest.mark.parametrize("alpha", [[1, 1, 1], [0.4, 0.4, 2], [30, 25, 1, 0.5], [160_000, 159_700, 3], [1.0] * 20])
def test_the_dirichlet_against_monte_carlo(alpha):
    alpha = np.array(alpha, float)
    draws = np.random.default_rng(0).dirichlet(alpha, DRAWS)
    loss = losses.dirichlet_loss(torch.tensor(alpha).expand(len(alpha), -1), torch.arange(len(alpha)))
    assert loss.numpy() == pytest.approx(-np.log(draws).mean(0), rel=0.01)
    assert Dirichlet(np.log(alpha)).probability() == pytest.approx(draws.mean(0), abs=0.003)
    assert Dirichlet(np.log(alpha)).certainty() == pytest.approx(winners(draws), abs=0.005)


@pytest.mark.parametrize(
    ("means", "variances"),
    [([0, 0, 0], [1, 1, 1]), ([2, 1.8, -3], [0.02, 0.9, 0.3]), ([8, 0], [1, 1]), ([0.5, 0, 1, 2], [0.1] * 4)],
)
def test_the_logistic_normal_against_monte_carlo(means, variances):
    means, variances = np.array(means, float), np.array(variances, float)
    draws = special.softmax(np.random.default_rng(0).normal(means, np.sqrt(variances), (DRAWS, len(means))), 1)
    moments = (torch.tensor(part).expand(len(means), -1) for part in (means, variances))
    loss = losses.logistic_normal_loss(*moments, torch.arange(len(means))).numpy()
    assert loss == pytest.approx(-np.log(draws).mean(0), abs=0.005 + 0.08 * variances.max() ** 2)  # a 2nd-order series
    assert loss.min() > 0  # equation 6 as printed gives -0.36 for the third case
    assert LogisticNormal(means, variances).probability() == pytest.approx(draws.mean(0), rel=0.02)
    assert LogisticNormal(means, variances).certainty() == pytest.approx(winners(draws), abs=0.005)


def test_with_two_types_the_gaussian_process_score_is_the_certainty():
    distribution = LogisticNormal.at(points(types=2), PLACES, CONSTANTS)
    assert special.expit(-distribution.strangeness(np.array([1]))) == pytest.approx(
        distribution.certainty()[..., 1], abs=2e-3
    )


def test_the_time_loss_against_numerical_integration():
    one = points()

    def intensity(place):
        return np.exp(Dirichlet.at(one, np.array([[place]]), CONSTANTS).log_concentrations).sum() / (
            3 * CONSTANTS.evidence
        )

    ends = np.linspace(0.675, 0.725, 6)  # the middles of six cells across the jitter
    expected = np.mean([integrate.quad(intensity, 0, end)[0] - np.log(intensity(end)) for end in ends])
    torch.manual_seed(0)
    many = tensors([part.repeat(5000, 0) for part in one])
    assert losses.time_loss(many, torch.full((5000,), 0.7)).mean().item() == pytest.approx(expected, abs=0.02)


def test_weights_of_one_give_the_classic_gaussian_process():
    given = points(types=1)._replace(weights=np.ones((1, 1, 5)))
    reference = GaussianProcessRegressor(RBF(0.15), alpha=CONSTANTS.gram_noise, optimizer=None)
    means, spreads = reference.fit(given.centres[0].T, given.heights.ravel()).predict(PLACES.T, return_std=True)
    found = LogisticNormal.at(given, PLACES, CONSTANTS)
    assert found.means.ravel() == pytest.approx(means)
    assert found.variances.ravel() == pytest.approx(spreads**2)


@pytest.mark.parametrize("kind", [Dirichlet, LogisticNormal])
def test_a_zero_weight_removes_a_pseudo_point(kind):
    given = points()
    without = kind.at(Points(*(part[..., 1:] for part in given)), PLACES, CONSTANTS)
    assert kind.at(given, PLACES, CONSTANTS).probability() != pytest.approx(without.probability(), abs=0.01)
    given.weights[..., 0] = 0
    for name, values in vars(kind.at(given, PLACES, CONSTANTS)).items():
        assert values == pytest.approx(getattr(without, name))


@given(st.integers(0, 1000), st.integers(1, 5))
def test_numpy_and_pytorch_give_the_same_curves(seed, types):
    given, places = points(seed, 2, types), np.random.default_rng(seed).uniform(0, 2, (2, 4))
    arguments = tensors(given), torch.from_numpy(places)
    assert Dirichlet.at(given, places, CONSTANTS).log_concentrations == pytest.approx(
        losses.log_concentrations(*arguments).numpy(), abs=1e-6
    )
    found, (means, variances) = LogisticNormal.at(given, places, CONSTANTS), losses.logit_moments(*arguments)
    assert found.means == pytest.approx(means.numpy(), abs=1e-5)
    assert found.variances == pytest.approx(variances.numpy(), abs=1e-5)


@pytest.mark.parametrize("family", VARIANTS)
def test_the_regulariser_is_zero_only_at_the_prior(family):
    net = network.Network(ModelSettings(mean_penalty=1, variance_penalty=1), VARIANTS[family], 3, 0)
    given, event = (
        points(histories=20),
        (torch.full((20,), 0.5, dtype=torch.float64), torch.zeros(20, dtype=torch.int64)),
    )
    assert losses.terms(net, tensors(given), *event).penalty > 0.1
    assert losses.terms(net, tensors(given._replace(weights=given.weights * 0)), *event).penalty < 1e-9


@given(
    st.lists(st.sampled_from([0, 1, 60_000_000]) | st.integers(0, 10**17), min_size=1), st.sampled_from([0, 0.5, 0.95])
)
def test_the_gap_scale_rises_from_zero_to_one(gaps, rank_share):
    scale = GapScale.fit(np.array(gaps), rank_share)
    assert scale.place(np.array([0, scale.longest])) == pytest.approx([0, 1])
    assert scale.place(np.array([100.0 * scale.longest]))[0] > 2.8
    places = np.linspace(0, 1, 50)
    assert scale.place(scale.gap(places)) == pytest.approx(places, abs=1e-6)
    spread = scale.spread(101)
    assert spread[0] >= 0
    assert (np.diff(spread) >= 0).all()


def test_jitter_on_a_common_gap_is_not_magnified():
    scale = GapScale.fit(np.repeat([10**6, 533_511_000, 533_512_000, 10**10], 100), 0.5)
    assert np.ptp(scale.place(np.array([533_511_000, 533_512_000]))) < 1e-4


@pytest.mark.parametrize("rate", [0.01, 0.05, 0.5])
def test_thresholds_hold_their_rate_even_from_few_scores(rate):
    rng = np.random.default_rng(0)
    exceeded = np.mean([1 - Tail.of(rng.random(199)).threshold(rate) for _ in range(1000)])
    assert exceeded == pytest.approx(rate, rel=0.07)


def test_thresholds_follow_a_change_in_the_scale_of_scores():
    held_out, seen = np.random.default_rng(0).normal([[0.3], [0]], 1, (2, 2000))
    carried = Tail.of(held_out).carried(seen, 3 * seen - 7)
    assert carried.threshold(0.02) == pytest.approx(3 * Tail.of(held_out).threshold(0.02) - 7)

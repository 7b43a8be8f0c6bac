import pytest
import torch
from torch.distributions import Categorical, Normal

from eventcast.forecasters.dualtpp.network import Encoder, EventBatch, EventNetwork, Rollout

ROLLOUT_EVENTS = 16


@pytest.fixture
def network():
    torch.manual_seed(0)
    network = EventNetwork(torch.tensor([6.0, 3, 1]), 2, 5).requires_grad_(False)
    for weights in network.parameters():
        weights.add_(0.3 * torch.randn_like(weights))
    return network


def batch(size=9):
    return EventBatch(torch.rand(1, size), torch.randint(3, (1, size)), torch.rand(1, size, 2), torch.ones(1, size) > 0)


def test_the_score_is_equation_12(network):
    events, state, likelihoods = batch(), torch.zeros(1, 5), []
    for index in range(8):
        state = Encoder(network)(state, *(part[0, index : index + 1] for part in events[:3]))
        gap = Normal(network.means(state), network.spreads(state)).log_prob(events.gaps[0, index + 1])
        likelihoods.append(gap + Categorical(logits=network.marks(state)).log_prob(events.codes[0, index + 1]))
    assert float(network.score(events)) + 0.918939 == pytest.approx(-float(torch.cat(likelihoods).mean()), abs=1e-5)


def test_padding_changes_nothing(network):
    events, padding = batch(), batch(20)._replace(targets=torch.zeros(1, 20) > 0)
    padded = EventBatch(*(torch.cat(pair, 1) for pair in zip(events, padding, strict=True)))
    assert float(network.score(padded)) == pytest.approx(float(network.score(events)))


def test_the_rollout_is_the_gru_fed_its_own_events(network):
    start, calendar = torch.rand(1, 5), torch.rand(7, 2)
    gaps, spreads, codes, _, end, time = Rollout(network, ROLLOUT_EVENTS)(
        start, torch.zeros(3), -torch.ones(1), torch.ones(1), calendar, torch.rand(ROLLOUT_EVENTS, 3)
    )
    features = calendar[(gaps.cumsum(0) - 1).clamp(0, 6).long()]
    before_last = Encoder(network)(start, gaps[:-1], codes[:-1], features[:-1])
    torch.testing.assert_close(end, Encoder(network)(start, gaps, codes, features))
    torch.testing.assert_close(gaps[-1], network.means(before_last)[0, 0])
    torch.testing.assert_close(spreads[-1], network.spreads(before_last)[0, 0])
    torch.testing.assert_close(time[0], gaps.sum() - 1)


@torch.no_grad()
def drawn_types(counts, calls=60):
    torch.manual_seed(0)
    rollout = Rollout(EventNetwork(torch.tensor(counts), 0, 4), ROLLOUT_EVENTS)
    debt, codes = torch.zeros(len(counts)), []
    for _ in range(calls):
        noise = -(-torch.rand(ROLLOUT_EVENTS, len(counts)).log()).log()
        found = rollout(torch.zeros(1, 4), debt, torch.zeros(1), torch.ones(1), torch.zeros(1, 0), noise)
        codes, debt = [*codes, found[2]], found[3][-1]
    return torch.cat(codes)


@pytest.mark.parametrize("counts", [[600.0, 240, 120], [930.0, 20, 10]])
def test_types_come_in_proportion_to_their_chances(counts):
    assert drawn_types(counts).bincount().tolist() == pytest.approx(counts, abs=5)


def test_types_repeat_about_as_often_as_independent_ones():
    codes = drawn_types([1.0, 1, 1])
    assert float((codes[1:] == codes[:-1]).float().mean()) == pytest.approx(1 / 3, abs=0.06)

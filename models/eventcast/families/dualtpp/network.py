"""The event model and the count model, with their losses and the forms in which they are exported."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from eventcast.families.dualtpp.windows import LEVELS, RECENT_STEPS

EMBEDDING = 8
LEAST_SPREAD = 0.01  # of a gap, in mean gaps: a strictly periodic log would otherwise have no best model
ROLLOUT_EVENTS = 16  # events a call of the exported roll-out
_SOFTPLUS_OF_ONE = math.log(math.e - 1)


class EventBatch(NamedTuple):
    gaps: Tensor  # [B, N] before each event
    codes: Tensor  # [B, N]
    calendar: Tensor  # [B, N, F]
    targets: Tensor  # [B, N] whether the event is to be predicted; padding comes last, and is not


class EventNetwork(nn.Module):
    """Equations 4 to 10. It starts out as a Poisson process with the types' overall shares."""

    pace: Tensor

    def __init__(self, type_counts: Tensor, calendar_width: int, width: int) -> None:
        super().__init__()
        self.embedding = nn.Embedding(len(type_counts), EMBEDDING)
        self.gru = nn.GRU(EMBEDDING + 1 + calendar_width, width, batch_first=True)
        self.mean, self.spread = _constant(width, [_SOFTPLUS_OF_ONE]), _constant(width, [_SOFTPLUS_OF_ONE])
        self.marks = _constant(width, (type_counts / type_counts.sum()).log().tolist())
        self.register_buffer("pace", torch.ones(1))

    def inputs(self, gaps: Tensor, codes: Tensor, calendar: Tensor) -> Tensor:
        """`gaps` is [..., 1]."""
        return torch.cat([self.embedding(codes), 3 * torch.log(0.5 + gaps / 2), calendar], -1)

    def means(self, states: Tensor) -> Tensor:
        return functional.softplus(self.mean(states)) * self.pace

    def spreads(self, states: Tensor) -> Tensor:
        return functional.softplus(self.spread(states)) + LEAST_SPREAD

    def loss(self, batch: EventBatch) -> Tensor:
        """Equation 12, for an event."""
        states = self._states(batch)
        means, spreads = self.means(states)[..., 0], self.spreads(states)[..., 0]
        timing = ((batch.gaps[:, 1:] - means) / spreads) ** 2 / 2 + spreads.log()
        marks = functional.cross_entropy(self.marks(states).transpose(1, 2), batch.codes[:, 1:], reduction="none")
        return _mean(timing + marks, batch.targets[:, 1:])

    @torch.no_grad()
    def keep_pace(self, batch: EventBatch) -> None:
        """Make the mean gaps add up to the true ones. Gradient descent leaves a bias, which a roll-out accumulates."""
        wanted, predicted = batch.targets[:, 1:], self.means(self._states(batch))[..., 0]
        self.pace *= ((batch.gaps[:, 1:][wanted].sum() + 1) / (predicted[wanted].sum() + 1)).clamp(0.5, 2)

    def _states(self, batch: EventBatch) -> Tensor:
        """Before each event but the first."""
        states: Tensor = self.gru(self.inputs(batch.gaps[..., None], batch.codes, batch.calendar))[0]
        return states[:, :-1]


class Encoder(nn.Module):
    """From a state [1, width], the state after N more events."""

    def __init__(self, network: EventNetwork) -> None:
        super().__init__()
        self.network = network

    def forward(self, state: Tensor, gaps: Tensor, codes: Tensor, calendar: Tensor) -> Tensor:
        last: Tensor = self.network.gru(self.network.inputs(gaps[:, None], codes, calendar)[None], state[None])[1]
        return last[0]


class Rollout(nn.Module):
    """The next ROLLOUT_EVENTS events, each at its mean gap. Unrolled, since a Loop would be driven from the CPU.

    The paper takes the likeliest type, which is often the same one every time. Here the type furthest behind its
    summed chances is taken: the same where the model is sure, and the right mix where it is not.
    """

    def __init__(self, network: EventNetwork) -> None:
        super().__init__()
        self.network = network

    def forward(
        self, state: Tensor, debt: Tensor, time: Tensor, cell_rate: Tensor, calendar: Tensor
    ) -> tuple[Tensor, ...]:
        """`calendar` [cells, F] starts at time zero, and has `cell_rate` cells to a unit of time."""
        network, steps = self.network, []
        kinds = torch.arange(network.embedding.num_embeddings)
        last_cell = torch.ones(calendar.shape[0]).sum() - 1
        for _ in range(ROLLOUT_EVENTS):
            gap = network.means(state)
            debt = debt + network.marks(state).softmax(1)
            code = debt.argmax(1)
            debt = debt - (kinds == code).float()
            steps.append((state, gap, code, debt))
            time = time + gap[0]
            cell = torch.minimum((time * cell_rate).relu(), last_cell).long()
            state = self._advance(state, network.inputs(gap, code, calendar.index_select(0, cell)))
        states, gaps, codes, debts = (torch.cat(parts) for parts in zip(*steps, strict=True))
        return gaps[:, 0], network.spreads(states)[:, 0], codes, debts, state, time

    def _advance(self, state: Tensor, inputs: Tensor) -> Tensor:
        """One step of the GRU, written out so that the graph holds its weights once."""
        gru, sizes = self.network.gru, [2 * self.network.gru.hidden_size, self.network.gru.hidden_size]
        gates, news = functional.linear(inputs, gru.weight_ih_l0, gru.bias_ih_l0).split(sizes, 1)
        state_gates, state_news = functional.linear(state, gru.weight_hh_l0, gru.bias_hh_l0).split(sizes, 1)
        reset, keep = (gates + state_gates).sigmoid().split([gru.hidden_size] * 2, 1)
        candidate: Tensor = (news + reset * state_news).tanh()
        return candidate + keep * (state - candidate)  # type: ignore[no-any-return]


class CountBatch(NamedTuple):
    """The fields of `CountInputs`, then what happened."""

    usual: Tensor
    levels: Tensor
    recent: Tensor
    ahead: Tensor
    counts: Tensor  # [B, H]
    targets: Tensor  # [B, H] whether the count is to be predicted


class CountNetwork(nn.Module):
    """Equation 11. The mean is the profile's, times a linear function of recent levels and the paper's network."""

    def __init__(self, calendar_width: int, width: int) -> None:
        super().__init__()
        self.linear = _constant(2 * LEVELS, [0.0])
        sizes = [LEVELS + 2 + calendar_width, width, width, width]
        self.past = nn.Linear(RECENT_STEPS + 1, width, bias=False)
        self.layers = nn.ModuleList(map(nn.Linear, sizes, sizes[1:]))
        self.corrections = _constant(width, [0.0, 0.0, 0.0])
        self.dispersion = nn.Parameter(torch.tensor([0.0, -0.4]))

    def forward(self, usual: Tensor, levels: Tensor, recent: Tensor, ahead: Tensor) -> tuple[Tensor, Tensor]:
        return self._moments(usual, levels, recent, ahead)[:2]

    def score(self, batch: CountBatch) -> Tensor:
        """Equation 13, for a step."""
        means, variances, _ = self._moments(*batch[:4])
        return _mean(_surprise(batch.counts, means, variances), batch.targets)

    def loss(self, batch: CountBatch, shrinkage: float) -> Tensor:
        """The score with Gaussian priors on both corrections. `shrinkage` falls as the data grows."""
        means, variances, corrections = self._moments(*batch[:4])
        penalty = (self.linear.weight / 0.15).square().sum() + (corrections / 0.02).square().sum(-1).mean()
        return _mean(_surprise(batch.counts, means, variances), batch.targets) + shrinkage * penalty / 2

    def _moments(self, usual: Tensor, levels: Tensor, recent: Tensor, ahead: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        first, *others = self.layers
        hidden = first(torch.cat([levels, ahead, torch.log(1 + usual[..., None]) / 4], -1)) + self.past(recent)[:, None]
        for layer in others:
            hidden = layer(hidden.relu())
        corrections = self.corrections(hidden.relu())
        # Before any evidence, half of the context's typical level is taken to last.
        lasting = levels[..., :2].sum(-1) / 2
        linear = self.linear(torch.cat([levels, levels * ahead[..., :1]], -1))[..., 0]
        means = usual * (lasting + linear + corrections[..., 0] / 4).clamp(-15, 15).exp()
        # A part of the variance for chance and a part for doubt about the rate. Scaled, so as to be learned quickly.
        factors, fixed = (10 * self.dispersion + 2 * corrections[..., 1:]).clamp(-15, 6).exp(), means.detach()
        return means, fixed * factors[..., 0] + fixed**2 * factors[..., 1], corrections


def _surprise(counts: Tensor, means: Tensor, variances: Tensor) -> Tensor:
    """The Gaussian negative log-likelihood, but linear far out (Huber): one snowstorm must not move every forecast."""
    spreads = (variances + 0.05).sqrt()
    scores, kink = (counts - means).abs() / spreads, 1.5 + 2 / spreads.detach()
    inner = torch.minimum(scores, kink)
    return inner * (scores - inner / 2) + spreads.log()


def _mean(values: Tensor, wanted: Tensor) -> Tensor:
    return (values * wanted).sum() / wanted.sum().clamp(min=1)


def _constant(inputs: int, outputs: list[float]) -> nn.Linear:
    """A layer that gives `outputs` until it has learned better."""
    layer = nn.Linear(inputs, len(outputs))
    layer.load_state_dict({"weight": torch.zeros_like(layer.weight), "bias": torch.tensor(outputs)})
    return layer

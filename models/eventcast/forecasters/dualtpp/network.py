"""The event model, with its loss and the two forms in which it is exported."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

EMBEDDING = 8
LEAST_SPREAD = 0.01  # of a gap, in mean gaps: a strictly periodic log would otherwise have no best model
JITTER = 0.02  # of the gaps read in training
DRAW_WEIGHT = 10.0  # of a type's draw against its debt, where the model has no idea
_SOFTPLUS_OF_ONE = math.log(math.e - 1)


class EventBatch(NamedTuple):
    gaps: Tensor  # [B, N] before each event
    codes: Tensor  # [B, N]
    calendar: Tensor  # [B, N, F]
    targets: Tensor  # [B, N] whether the event is to be predicted; padding comes last, and is not


class EventNetwork(nn.Module):
    """Equations 4 to 10. It starts out with the mean gap and the types' overall shares."""

    pace: Tensor

    def __init__(self, type_counts: Tensor, calendar_width: int, width: int) -> None:
        super().__init__()
        self.embedding = nn.Embedding(len(type_counts), EMBEDDING)
        self.gru = nn.GRU(EMBEDDING + 1 + calendar_width, width, batch_first=True)
        self.mean, self.spread = constant_layer(width, [_SOFTPLUS_OF_ONE]), constant_layer(width, [_SOFTPLUS_OF_ONE])
        self.marks = constant_layer(width, (type_counts / type_counts.sum()).log().tolist())
        self.register_buffer("pace", torch.ones(1))

    def inputs(self, gaps: Tensor, codes: Tensor, calendar: Tensor) -> Tensor:
        """`gaps` is [..., 1]."""
        return torch.cat([self.embedding(codes), 3 * torch.log(0.5 + gaps / 2), calendar], -1)

    def means(self, states: Tensor) -> Tensor:
        return functional.softplus(self.mean(states)) * self.pace

    def spreads(self, states: Tensor) -> Tensor:
        return functional.softplus(self.spread(states)) + LEAST_SPREAD

    def score(self, batch: EventBatch) -> Tensor:
        """Equation 12, for an event."""
        timing, marks, _ = self._surprises(self._states(batch), batch)
        return masked_mean(timing + marks, batch.targets[:, 1:])

    def type_loss(self, batch: EventBatch) -> Tensor:
        """The types' part of the score."""
        return masked_mean(self._surprises(self._states(batch), batch)[1], batch.targets[:, 1:])

    def loss(self, batch: EventBatch) -> Tensor:
        """The score, with two changes that matter where gaps are predictable.

        The gaps read are jittered, since a roll-out reads its own inexact ones. And a sure gap counts for less, or
        its steep gradient would drown all the others.
        """
        jittered = (batch.gaps + JITTER * (1 + batch.gaps) * torch.randn_like(batch.gaps)).relu()
        timing, marks, spreads = self._surprises(self._states(batch._replace(gaps=jittered)), batch)
        return masked_mean(timing * spreads.detach().clamp(max=1) + marks, batch.targets[:, 1:])

    @torch.no_grad()
    def start_from(self, batch: EventBatch) -> None:
        """Begin with the gaps' overall spread, which for a regular log is many gradient steps away."""
        spread = (batch.gaps[batch.targets] - 1).square().mean().sqrt()
        self.spread.bias.fill_(float(spread.clamp(LEAST_SPREAD / 10, 10).expm1().log()))

    @torch.no_grad()
    def keep_pace(self, batch: EventBatch) -> None:
        """Make the mean gaps add up to the true ones. Gradient descent leaves a bias, which a roll-out accumulates."""
        wanted, predicted = batch.targets[:, 1:], self.means(self._states(batch))[..., 0]
        self.pace *= ((batch.gaps[:, 1:][wanted].sum() + 1) / (predicted[wanted].sum() + 1)).clamp(0.5, 2)

    def _surprises(self, states: Tensor, batch: EventBatch) -> tuple[Tensor, Tensor, Tensor]:
        """Negative log-likelihoods of each gap and of each type, and the gaps' spreads."""
        means, spreads = self.means(states)[..., 0], self.spreads(states)[..., 0]
        timing = ((batch.gaps[:, 1:] - means) / spreads) ** 2 / 2 + spreads.log()
        marks = functional.cross_entropy(self.marks(states).transpose(1, 2), batch.codes[:, 1:], reduction="none")
        return timing, marks, spreads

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
    """The next `events` events, each at its mean gap. Unrolled, since a Loop would be driven from the CPU.

    The paper takes the likeliest type, which is often the same one every time. Here types are drawn, with a pull
    towards those behind their summed chances. The surer the model, the more the pull decides and the less the draw.
    """

    def __init__(self, network: EventNetwork, events: int) -> None:
        super().__init__()
        self.network = network
        self.events = events

    def forward(
        self, state: Tensor, debt: Tensor, time: Tensor, cell_rate: Tensor, calendar: Tensor, noise: Tensor
    ) -> tuple[Tensor, ...]:
        """`calendar` [cells, F] starts at time zero, and has `cell_rate` cells to a unit of time.

        `noise` [events, C] is Gumbel.
        """
        network, steps = self.network, []
        kinds = torch.arange(network.embedding.num_embeddings)
        last_cell = torch.ones(calendar.shape[0]).sum() - 1
        for draw in noise.split([1] * self.events):
            gap = network.means(state)
            logits = network.marks(state)
            chances = logits.softmax(1)
            debt = debt + chances
            code = (debt + DRAW_WEIGHT * (1 - chances.amax(1)) * (logits + draw)).argmax(1)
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
        input_weights, state_weights, input_bias, state_bias = gru.parameters()
        gates, news = functional.linear(inputs, input_weights, input_bias).split(sizes, 1)
        state_gates, state_news = functional.linear(state, state_weights, state_bias).split(sizes, 1)
        reset, keep = (gates + state_gates).sigmoid().split([gru.hidden_size] * 2, 1)
        candidate: Tensor = (news + reset * state_news).tanh()
        return candidate + keep * (state - candidate)  # type: ignore[no-any-return]


def masked_mean(values: Tensor, wanted: Tensor) -> Tensor:
    return (values * wanted).sum() / wanted.sum().clamp(min=1)


def constant_layer(inputs: int, outputs: list[float]) -> nn.Linear:
    """A layer that gives `outputs` until it has learned better."""
    layer = nn.Linear(inputs, len(outputs))
    layer.load_state_dict({"weight": torch.zeros_like(layer.weight), "bias": torch.tensor(outputs)})
    return layer

"""The time-aware hybrid RNN (VSMHN equations 6 to 9, RNN-ODE 15 to 18)."""

import torch
from torch import Tensor, nn
from torch.distributions import Normal
from torch.nn import functional

from eventcast.families.cvae.design import Design
from eventcast.families.cvae.sequences import EventSequence, Sequences


def mlp(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, hidden), nn.Tanh(), nn.Linear(hidden, outputs))


def extractor(inputs: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, outputs), nn.Tanh())


class HybridEncoder(nn.Module):
    """One GRU steps with the series and one with the events; both see time through `embed_time` (ψ).

    The series GRU takes several rows a step, which shortens it without dropping any.
    """

    def __init__(self, design: Design, example: Sequences[Tensor]) -> None:
        super().__init__()
        width, embedding = design.settings.width, design.settings.embedding
        self.patch, self.width, self.context = design.patch, width, design.spec.context
        self.horizon = design.spec.horizon
        self.embed_time = extractor(example.clock.shape[-1], embedding)
        self.embed_values = extractor(example.past.shape[-1], embedding) if design.spec.variables else None
        self.series_rnn = self.event_rnn = None
        if design.spec.variables:
            row = embedding + example.known.shape[-1]
            self.series_rnn = nn.GRU(self.patch * row + embedding, width, batch_first=True)
        if design.reads_events or design.writes_events:
            self.embed_marks = extractor(len(design.spec.event_types) + 3, embedding)
            self.event_rnn = nn.GRU(2 * embedding, width, batch_first=True)

    def series_state(self, values: Tensor, inputs: Sequences[Tensor], before: Tensor | None = None) -> Tensor:
        """[B, W] after the past `values`; or, carrying on from `before`, after the future ones."""
        assert self.series_rnn is not None
        assert self.embed_values is not None
        rows, length = (
            (slice(self.context), self.context) if before is None else (slice(self.context, None), self.horizon)
        )
        padding = -length % self.patch
        embedded = torch.cat([self.embed_values(values), inputs.known[:, rows]], -1)
        if padding:
            embedded = functional.pad(embedded, (0, 0, padding, 0))
        patches = embedded.reshape(embedded.shape[0], (length + padding) // self.patch, -1)
        ahead = inputs.clock[:, -self.horizon :][:, self.patch - 1 - padding :: self.patch]
        time = self.embed_time(inputs.clock[:, : -self.horizon] if before is None else ahead)
        state: Tensor = self.series_rnn(torch.cat([patches, time], -1), None if before is None else before[None])[1][0]
        return state

    def event_state(self, events: EventSequence[Tensor]) -> Tensor:
        """[B, W] after the auxiliary transition. Padding comes later, so it cannot matter."""
        assert self.event_rnn is not None
        states = self.event_rnn(torch.cat([self.embed_marks(events.marks), self.embed_time(events.mark_clock)], -1))[0]
        state: Tensor = states.gather(1, events.closing[:, None, None].expand(-1, 1, self.width))[:, 0]
        return state


class Gaussian(nn.Module):
    """The synergetic layer: a diagonal Gaussian over the latent variable, from both encoders' states."""

    def __init__(self, width: int, latent: int) -> None:
        super().__init__()
        self.parameters_of = mlp(2 * width, width, 2 * latent)

    def forward(self, summary: Tensor) -> Normal:
        mean, spread = self.parameters_of(summary).chunk(2, -1)
        return Normal(mean, functional.softplus(spread) + 1e-3, validate_args=False)

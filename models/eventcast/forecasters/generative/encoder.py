"""The time-aware hybrid RNN (VSMHN equations 6 to 9, RNN-ODE 15 to 18)."""

import math

import torch
from torch import Tensor, nn
from torch.distributions import Normal
from torch.nn import functional

from eventcast.forecasters.components.design import Design
from eventcast.forecasters.generative.sequences import EventSequence


def mlp(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, hidden), nn.Tanh(), nn.Linear(hidden, outputs))


def embedding(inputs: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, outputs), nn.Tanh())


class SeriesEncoder(nn.Module):
    """Unlike the papers', the GRU may take a patch of several rows a step, which shortens it without dropping any."""

    def __init__(self, design: Design, known: int) -> None:
        super().__init__()
        settings = design.settings
        self.patch = math.ceil(design.lookback / settings.encoder_steps)
        self.embed_values = embedding(2 * len(design.spec.variables), settings.embedding)  # φ
        self.patch_width = self.patch * (settings.embedding + known)
        self.rnn = nn.GRU(self.patch_width + settings.embedding, settings.width, batch_first=True)

    def forward(self, values: Tensor, observed: Tensor, known: Tensor, time: Tensor, before: Tensor | None) -> Tensor:
        """[B, W] after these [B, rows, ...], carrying on from the state `before`."""
        rows = int(values.shape[1])
        padding = -rows % self.patch
        embedded = torch.cat([self.embed_values(torch.cat([values, observed], 2)), known], 2)
        patches = functional.pad(embedded, (0, 0, padding, 0))
        patches = patches.reshape(-1, (rows + padding) // self.patch, self.patch_width)
        at_patch_ends = time[:, self.patch - 1 - padding :: self.patch]
        _, state = self.rnn(torch.cat([patches, at_patch_ends], 2), None if before is None else before[None])
        last: Tensor = state[0]
        return last


class EventEncoder(nn.Module):
    def __init__(self, design: Design) -> None:
        super().__init__()
        settings = design.settings
        self.embed_marks = embedding(len(design.spec.event_types) + 3, settings.embedding)
        self.rnn = nn.GRU(2 * settings.embedding, settings.width, batch_first=True)

    def forward(self, events: EventSequence, time: Tensor) -> Tensor:
        """[B, W] after the auxiliary transition. Padding comes later, so it cannot matter."""
        states, _ = self.rnn(torch.cat([self.embed_marks(events.marks), time], 2))
        index = events.closing[:, None, None].expand(-1, 1, self.rnn.hidden_size)
        state: Tensor = states.gather(1, index)[:, 0]
        return state


class Gaussian(nn.Module):
    """The synergetic layer: a diagonal Gaussian over the latent variable, from both encoders' states."""

    def __init__(self, width: int, latent: int) -> None:
        super().__init__()
        self.latent = latent
        self.parameters_of = mlp(2 * width, width, 2 * latent)

    def forward(self, summary: Tensor) -> Normal:
        mean, spread = self.parameters_of(summary).split([self.latent, self.latent], -1)
        return Normal(mean, functional.softplus(spread) + 1e-3, validate_args=False)

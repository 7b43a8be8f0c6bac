"""The autoregressive decoder (VSMHN equations 10 and 11, RNN-ODE 19 and 20)."""

from typing import NamedTuple, cast

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from eventcast.families.cvae.design import Design
from eventcast.families.cvae.encoder import mlp
from eventcast.families.cvae.scaling import LIMIT

LEAST_SPREAD = 0.02


class Frame(NamedTuple):
    """The decoder works on (value - centre) / width. With no guide that is the scaled value itself."""

    centre: Tensor  # [B, H, V]
    width: Tensor  # [B, H, V]
    first: Tensor  # [B, 2V]: the input of the first step, as values and whether each was seen
    drive: Tensor  # [B, H, D]: time features and whatever else is known of each step


class SeriesDecoder(nn.Module):
    def __init__(self, design: Design, embed_values: nn.Sequential, drive: int) -> None:
        super().__init__()
        width, self.embedding = design.settings.width, design.settings.embedding
        self.variables, self.horizon, self.linked = len(design.spec.variables), design.spec.horizon, design.guided
        self.floored, self.capped = (bool(np.isfinite(bound).any()) for bound in design.bounds)
        self.embed_values = embed_values  # φ, shared with the encoder
        self.start = mlp(3 * width, width, width)
        self.rnn = nn.GRU(self.embedding + drive, width, batch_first=True)
        self.head = mlp(width, width, 3 * self.variables)

    def teacher_forced(self, condition: Tensor, frame: Frame, truth: Tensor, seen: Tensor) -> tuple[Tensor, Tensor]:
        """Each step's [B, S, H, V] location and spread given the true earlier ones. `condition` is [B, S, 3W]."""
        batch, draws = condition.shape[:2]
        residual = ((truth - frame.centre) / frame.width).clamp(-LIMIT, LIMIT) * seen
        previous = torch.cat([frame.first[:, None], torch.cat([residual, seen], -1)[:, :-1]], 1)
        inputs = torch.cat([self.embed_values(previous), frame.drive], -1).repeat_interleave(draws, 0)
        states = self.rnn(inputs, self.start(condition).flatten(0, 1)[None])[0].unflatten(0, (batch, draws))
        location, spread = self._distribution(states, previous[:, None, :, : self.variables])
        return frame.centre[:, None] + frame.width[:, None] * location, frame.width[:, None] * spread

    def roll_out(self, condition: Tensor, frame: Frame, noise: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
        """[B, S, H, V] paths from [B, S, H, V] noise.

        A step's time goes on starting operators, so the GRU is written out with few of them: every draw is a row
        of one matrix, and whatever does not depend on a draw is computed once and enters as a product's bias.
        """
        draws, variables, width = noise.shape[1], self.variables, self.rnn.hidden_size

        def by_step(x: Tensor) -> tuple[Tensor, ...]:
            """[B, H, n] to H times [B * S, n]."""
            rows = x.flatten(1)[:, None].expand(-1, draws, -1).flatten(0, 1)
            return tuple(rows.split([int(x.shape[2])] * self.horizon, 1))

        weight, recurrent, bias, recurrent_bias = self.rnn.all_weights[0]
        own, gate, new = weight[:, : self.embedding], slice(2 * width), slice(2 * width, None)
        drive = functional.linear(frame.drive, weight[:, self.embedding :], bias)
        gate_drives, new_drives = by_step(drive[..., gate] + recurrent_bias[gate]), by_step(drive[..., new])
        gate_weight = torch.cat([own[gate], recurrent[gate]], 1).T
        lows, highs = (by_step((bound[:, None] - frame.centre) / frame.width) for bound in (lower, upper))
        steps = noise.flatten(0, 1).flatten(1).split([variables] * self.horizon, 1)
        phi = cast(nn.Linear, self.embed_values[0])
        seen_bias = phi.bias + phi.weight[:, variables:].sum(1)  # a drawn value is never missing

        first = frame.first[:, None].expand(-1, draws, -1).flatten(0, 1)
        state, embedded = self.start(condition.flatten(0, 1)), self.embed_values(first)
        previous, residuals = first[:, :variables], []
        for step, draw in enumerate(steps):
            gates = torch.addmm(gate_drives[step], torch.cat([embedded, state], 1), gate_weight).sigmoid()
            reset, keep = gates.split([width, width], 1)
            remembered = reset * functional.linear(state, recurrent[new], recurrent_bias[new])
            candidate = torch.addmm(new_drives[step] + remembered, embedded, own[new].T).tanh()
            state = candidate + keep * (state - candidate)
            location, spread = self._distribution(state, previous)
            residual = location + spread * draw
            residual = torch.maximum(residual, lows[step]) if self.floored else residual
            residuals.append(torch.minimum(residual, highs[step]) if self.capped else residual)
            previous = residuals[-1].clamp(-LIMIT, LIMIT)
            embedded = functional.linear(previous, phi.weight[:, :variables], seen_bias).tanh()
        paths = torch.cat(residuals, 1).reshape(noise.shape)
        return frame.centre[:, None] + frame.width[:, None] * paths

    def _distribution(self, state: Tensor, previous: Tensor) -> tuple[Tensor, Tensor]:
        location, spread, link = self.head(state).split([self.variables] * 3, -1)
        if self.linked:  # a guide's errors persist, which is easier to learn as a gate than through the state
            location = location + torch.sigmoid(link) * previous
        return location, functional.softplus(spread) + LEAST_SPREAD

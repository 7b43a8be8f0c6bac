"""The autoregressive decoder (VSMHN equations 10 and 11, RNN-ODE 19 and 20)."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from eventcast.families.cvae.design import Design
from eventcast.families.cvae.encoder import mlp
from eventcast.families.cvae.features import LIMIT

LEAST_SPREAD = 0.02


class Frame(NamedTuple):
    """The decoder works on (value - centre) / width. With no guide that is the scaled value itself."""

    centre: Tensor  # [B, H, V]
    width: Tensor  # [B, H, V]
    first: Tensor  # [B, 2V]: the input of the first step, as values and whether each was seen
    drive: Tensor  # [B, H, D]: time features and whatever else is known of each step


class SeriesDecoder(nn.Module):
    def __init__(self, design: Design, embed_values: nn.Module, drive: int) -> None:
        super().__init__()
        width, self.embedding = design.settings.width, design.settings.embedding
        self.variables, self.horizon, self.linked = len(design.spec.variables), design.spec.horizon, design.guided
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
        """[B, S, H, V] paths from [B, H, S, V] noise. The GRU is written out, so that draws share the drive's term."""
        weight, recurrent, bias, recurrent_bias = self.rnn.all_weights[0]
        width = self.rnn.hidden_size
        shared = functional.linear(frame.drive, weight[:, self.embedding :], bias)[:, :, None]
        low, high = (((bound[:, None] - frame.centre) / frame.width)[:, :, None] for bound in (lower, upper))
        state, seen = self.start(condition), torch.ones_like(noise[:, 0])
        previous, residuals = frame.first[:, None], []
        for drive, draw, least, most in zip(*(x.unbind(1) for x in (shared, noise, low, high)), strict=True):
            inputs = drive + functional.linear(self.embed_values(previous), weight[:, : self.embedding])
            input_gates, input_new = inputs.split([2 * width, width], -1)
            state_gates, state_new = functional.linear(state, recurrent, recurrent_bias).split([2 * width, width], -1)
            reset, keep = torch.sigmoid(input_gates + state_gates).split([width, width], -1)
            new = torch.tanh(input_new + reset * state_new)
            state = new + keep * (state - new)
            location, spread = self._distribution(state, previous[..., : self.variables])
            residuals.append(torch.minimum(torch.maximum(location + spread * draw, least), most))
            previous = torch.cat([residuals[-1].clamp(-LIMIT, LIMIT), seen], -1)
        return frame.centre[:, None] + frame.width[:, None] * torch.stack(residuals, 2)

    def _distribution(self, state: Tensor, previous: Tensor) -> tuple[Tensor, Tensor]:
        location, spread, link = self.head(state).split([self.variables] * 3, -1)
        if self.linked:  # a guide's errors persist, which is easier to learn as a gate than through the state
            location = location + torch.sigmoid(link) * previous
        return location, functional.softplus(spread) + LEAST_SPREAD

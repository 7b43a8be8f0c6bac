"""The neural-ODE event decoder (RNN-ODE equations 21 to 23)."""

import math

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional
from torchdiffeq import odeint

from eventcast.families.cvae.design import Design
from eventcast.families.cvae.encoder import mlp
from eventcast.families.cvae.settings import CELLS
from eventcast.families.cvae.trunk import softplus


class EventDecoder(nn.Module):
    """Gives each cell's intensity as a factor on a baseline: the guide's, or else the type's mean rate.

    Time runs from 0 to 1 over the horizon. The state is solved at evenly spaced nodes and interpolated between.
    """

    interpolation: Tensor

    def __init__(self, design: Design) -> None:
        super().__init__()
        width, cells = design.settings.width, design.spec.horizon * CELLS
        self.steps = design.settings.ode_steps
        self.start = mlp(3 * width, width, width)
        self.drift_in, self.drift_out = nn.Linear(width, width), nn.Linear(width, width)
        self.drift_time = nn.Parameter(torch.randn(width))
        self.readout_in, self.readout_out = nn.Linear(width, width), nn.Linear(width, len(design.spec.forecast_types))
        nn.init.zeros_(self.readout_out.weight)
        nn.init.zeros_(self.readout_out.bias)
        middles = (np.arange(cells) + 0.5) / cells * self.steps
        hats = np.maximum(1 - np.abs(middles[:, None] - np.arange(self.steps + 1)), 0)
        self.register_buffer("interpolation", torch.tensor(hats, dtype=torch.float32), persistent=False)

    def drift(self, time: Tensor | float, state: Tensor) -> Tensor:
        change: Tensor = self.drift_out(torch.tanh(self.drift_in(state) + time * self.drift_time))
        # Fast enough to turn several times within a horizon when the solver's steps allow it.
        return change * math.sqrt(self.steps)

    def forward(self, condition: Tensor) -> Tensor:
        """[B, S, M, C] factors from a [B, S, 3W] condition, solved by torchdiffeq."""
        nodes = torch.linspace(0, 1, self.steps + 1, device=condition.device)
        return self._factors(odeint(self.drift, self.start(condition), nodes, method="rk4").movedim(0, 2))

    def unrolled(self, condition: Tensor) -> Tensor:
        """The same, with torchdiffeq's rk4 (the 3/8 rule) written out so that it exports."""
        states, size = [self.start(condition.flatten(0, 1))], 1 / self.steps
        # The step size, the speed and the time are folded into the weights, which export then stores as constants.
        weight, bias = (x * (size * math.sqrt(self.steps)) for x in (self.drift_out.weight, self.drift_out.bias))

        def move(time: float, state: Tensor) -> Tensor:
            hidden = functional.linear(state, self.drift_in.weight, self.drift_in.bias + time * self.drift_time)
            return functional.linear(hidden.tanh(), weight, bias)

        for step in range(self.steps):
            time, state = step * size, states[-1]
            k1 = move(time, state)
            k2 = move(time + size / 3, state + (third := k1 / 3))
            k3 = move(time + size * 2 / 3, state + k2 - third)
            k4 = move(time + size, state + k1 - k2 + k3)
            states.append(state + (k1 + 3 * (k2 + k3) + k4) / 8)
        return self._factors(torch.cat(states, 1).reshape(*condition.shape[:2], self.steps + 1, -1))

    def _factors(self, states: Tensor) -> Tensor:
        # A linear layer commutes with interpolation, so it runs on the few nodes and not on every cell.
        hidden = torch.tanh(self.interpolation @ self.readout_in(states))
        return softplus(self.readout_out(hidden)) / math.log(2) + 1e-6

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
        states, size = [self.start(condition)], 1 / self.steps
        for step in range(self.steps):
            time, state = step * size, states[-1]
            k1 = self.drift(time, state) * size
            k2 = self.drift(time + size / 3, state + k1 / 3) * size
            k3 = self.drift(time + size * 2 / 3, state + k2 - k1 / 3) * size
            k4 = self.drift(time + size, state + k1 - k2 + k3) * size
            states.append(state + (k1 + 3 * (k2 + k3) + k4) / 8)
        return self._factors(torch.stack(states, 2))

    def _factors(self, states: Tensor) -> Tensor:
        # A linear layer commutes with interpolation, so it runs on the few nodes and not on every cell.
        hidden = torch.tanh(self.interpolation @ self.readout_in(states))
        return functional.softplus(self.readout_out(hidden)) / math.log(2) + 1e-6

"""The neural-ODE event decoder (RNN-ODE equations 21 to 23).

The readout departs from the paper. It is given the time features, since a state that must carry the time of day
across the horizon learns it very slowly. And it gives the log of a factor on the type's mean rate, not a softplus.
"""

import math

import numpy as np
import torch
from torch import Tensor, nn
from torchdiffeq import odeint

from eventcast.forecasters.components.design import CELLS, Design
from eventcast.forecasters.features.blocks import constant
from eventcast.forecasters.features.lags import hats
from eventcast.forecasters.generative.encoder import mlp


class Ode(nn.Module):
    """Time runs from 0 to 1 over the horizon. The state is solved at evenly spaced nodes and interpolated between."""

    def __init__(self, design: Design) -> None:
        super().__init__()
        width = design.settings.width
        self.steps = design.settings.ode_steps
        self.start = mlp(3 * width, width, width)
        self.drift_in = nn.Linear(width, width)
        self.drift_out = nn.Linear(width, width)
        self.drift_time = nn.Parameter(torch.randn(width))
        self.readout_state = nn.Linear(width, width)
        nodes = np.linspace(0, 1, self.steps + 1)
        self.nodes = constant(nodes)
        self.interpolation = constant(hats((np.arange(design.spec.horizon) + 0.5) / design.spec.horizon, nodes))

    def drift(self, time: Tensor, state: Tensor) -> Tensor:
        change: Tensor = self.drift_out(torch.tanh(self.drift_in(state) + time * self.drift_time))
        # Fast enough to turn several times within a horizon when the solver's steps allow it.
        return change * math.sqrt(self.steps)

    def solve(self, start: Tensor) -> Tensor:
        """[B, S, nodes, W]."""
        if self.training:
            states: Tensor = odeint(self.drift, start, self.nodes, method="rk4").permute(1, 2, 0, 3)
            return states
        # torchdiffeq's rk4, the 3/8 rule, written out so that it exports.
        size, path = 1 / self.steps, [start]
        for time in self.nodes[:-1]:
            state = path[-1]
            k1 = self.drift(time, state) * size
            k2 = self.drift(time + size / 3, state + k1 / 3) * size
            k3 = self.drift(time + size * 2 / 3, state + k2 - k1 / 3) * size
            k4 = self.drift(time + size, state + k1 - k2 + k3) * size
            path.append(state + (k1 + 3 * (k2 + k3) + k4) / 8)
        return torch.stack(path, 2)

    def by_step(self, states: Tensor) -> Tensor:
        """[B, S, H, W] what the readout takes from the state."""
        # A linear layer commutes with interpolation, so it runs on the few nodes and not on every step.
        projected: Tensor = self.interpolation @ self.readout_state(states)
        return projected


class EventDecoder(Ode):
    def __init__(self, design: Design, drive: int) -> None:
        super().__init__(design)
        width, types = design.settings.width, len(design.spec.forecast_types)
        self.readout_drive = nn.Linear(drive, width, bias=False)
        self.readout = nn.Linear(width, types * CELLS)
        nn.init.zeros_(self.readout.weight)
        nn.init.zeros_(self.readout.bias)
        self.initial = nn.Buffer((torch.tensor(design.rates[:types]) / CELLS).log()[:, None].repeat(1, CELLS))

    def forward(self, condition: Tensor, drive: Tensor) -> Tensor:
        """[B, S, H, C, CELLS] log expected events, from a [B, S, 3W] condition and [B, H, F] of each step."""
        return self.read_out(self.solve(self.start(condition)), drive)

    def read_out(self, states: Tensor, drive: Tensor) -> Tensor:
        hidden = torch.tanh(self.by_step(states) + self.readout_drive(drive)[:, None])
        log_factors = self.readout(hidden).clamp(-20, 15)
        shape = (*log_factors.shape[:2], len(self.interpolation), len(self.initial), CELLS)
        log_expected: Tensor = self.initial + log_factors.reshape(shape)
        return log_expected

"""The guides: small ensembles that forecast every step directly, from lag features. Not part of the papers.

The papers' decoders then model what a guide leaves unexplained, and how it hangs together over time.
"""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from eventcast.families.cvae.design import Design
from eventcast.families.cvae.features import GuideInputs
from eventcast.families.cvae.settings import CELLS, LEVELS, MEDIAN


class _Linear(nn.Module):
    """One linear layer for each of E members: [E or 1, ..., inputs] to [E, ..., outputs]."""

    def __init__(self, members: int, inputs: int, outputs: int, gain: float = 1.0) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.empty(members, inputs, outputs).uniform_(-1, 1) * gain / math.sqrt(inputs))
        self.bias = nn.Parameter(torch.zeros(members, 1, outputs))

    def forward(self, x: Tensor) -> Tensor:
        return (x.flatten(1, -2) @ self.weight + self.bias).reshape(self.bias.shape[0], *x.shape[1:-1], -1)


class _Trunk(nn.Module):
    """The window's features scale and shift each step's."""

    def __init__(self, design: Design, example: GuideInputs[Tensor], outputs: int) -> None:
        super().__init__()
        members, width = design.settings.members, design.settings.guide_width
        self.dropout = design.settings.dropout
        self.window = _Linear(members, example.window_features.shape[-1], width)
        self.modulation = _Linear(members, width, 2 * width, gain=0.5)
        self.step = _Linear(members, example.step_features.shape[-1], width)
        self.lead = nn.Parameter(torch.zeros(members, 1, design.spec.horizon, width))
        self.hidden = _Linear(members, width, width)
        self.output = _Linear(members, width, outputs, gain=0.1)

    def forward(self, inputs: GuideInputs[Tensor]) -> Tensor:
        window = self._dropped(functional.silu(self.window(inputs.window_features[None])))
        gain, shift = self.modulation(window)[:, :, None].chunk(2, -1)
        step = self.step(inputs.step_features[None]) + self.lead[:, :, inputs.steps]
        state = functional.silu(torch.addcmul(shift, step, 1 + gain))
        state = state + functional.silu(self.hidden(state))
        # One mask for all of a window's steps costs far less than one each.
        outputs: Tensor = self.output(state * self._dropped(torch.ones_like(gain)) if self.training else state)
        return outputs

    def _dropped(self, x: Tensor) -> Tensor:
        return functional.dropout(x, self.dropout, self.training)


class SeriesGuide(nn.Module):
    """Gives [E, B, steps, V, Q] quantiles: a weighted sum of the anchors, and gaps on either side of it."""

    spacing: Tensor
    levels: Tensor
    level_weights: Tensor

    def __init__(self, design: Design, example: GuideInputs[Tensor]) -> None:
        super().__init__()
        self.variables, self.anchors = example.anchors.shape[2:]
        self.trunk = _Trunk(design, example, self.variables * (self.anchors + len(LEVELS) + 1))
        levels = torch.tensor(LEVELS)
        edges = torch.cat([torch.zeros(1), (levels[1:] + levels[:-1]) / 2, torch.ones(1)])
        gap, level = torch.arange(len(LEVELS) - 1)[:, None], torch.arange(len(LEVELS))
        outward = ((gap >= MEDIAN) & (gap < level)).float() - ((gap < MEDIAN) & (gap >= level)).float()
        self.register_buffer("spacing", outward * levels.logit().diff()[:, None] / 2, persistent=False)
        self.register_buffer("levels", levels, persistent=False)
        self.register_buffer("level_weights", 2 * edges.diff(), persistent=False)

    def forward(self, inputs: GuideInputs[Tensor]) -> Tensor:
        outputs = self.trunk(inputs)
        outputs = outputs.reshape(*outputs.shape[:3], self.variables, -1)
        weights, offset, spread, gaps = outputs.split([self.anchors, 1, 1, len(LEVELS) - 1], -1)
        median = (weights * inputs.anchors).sum(-1, keepdim=True) + offset
        return median + functional.softplus(gaps + spread) @ self.spacing

    def crps(self, quantiles: Tensor, truth: Tensor, weight: Tensor) -> Tensor:
        """The weighted mean of the pinball loss integrated over the levels. `weight` is 0 where there is no truth."""
        error = truth[..., None] - quantiles
        loss = (error * (self.levels - (error < 0).float())) @ self.level_weights
        return (loss * weight).mean()


class EventGuide(nn.Module):
    """Gives [E, B, steps, C, CELLS]: the log of the expected events in each cell."""

    usual: Tensor

    def __init__(self, design: Design, example: GuideInputs[Tensor]) -> None:
        super().__init__()
        self.types = len(design.spec.forecast_types)
        self.trunk = _Trunk(design, example, self.types * (1 + CELLS))
        self.register_buffer("usual", torch.tensor(design.rates[: self.types, None]).log(), persistent=False)

    def forward(self, inputs: GuideInputs[Tensor]) -> Tensor:
        outputs = self.trunk(inputs)
        total, timing = outputs.reshape(*outputs.shape[:3], self.types, -1).split([1, CELLS], -1)
        within = timing - timing.clamp(-30, 30).exp().sum(-1, keepdim=True).log()
        return self.usual + total.clamp(max=15) + within


def poisson_loss(log_expected: Tensor, counts: Tensor) -> Tensor:
    """RNN-ODE equation 14, negated, for an intensity that is constant within each cell: there the integral is a sum.

    Cells also keep the likelihood bounded when events sit exactly on the grid, as those derived from a series do.
    """
    return log_expected.exp() - counts * log_expected

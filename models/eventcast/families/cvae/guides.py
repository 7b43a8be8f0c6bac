"""The guides: small ensembles that forecast every step directly, from lag features. Not part of the papers.

The papers' decoders then model what a guide leaves unexplained, and how it hangs together over time.
"""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from eventcast.families.cvae.design import Design
from eventcast.families.cvae.features import GuideInputs
from eventcast.families.cvae.series_features import LEVEL_FEATURES
from eventcast.families.cvae.settings import CELLS, LEVELS, MEDIAN

# Where in a step an event falls is mostly noise, so that output is made slow to learn.
TIMING_GAIN = 0.25


class _Linear(nn.Module):
    """One linear layer for each of E members: [E or 1, ..., inputs] to [E, ..., outputs]."""

    def __init__(self, members: int, inputs: int, outputs: int, gain: float = 1.0) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.empty(members, inputs, outputs).uniform_(-1, 1) * gain / math.sqrt(inputs))
        self.bias = nn.Parameter(torch.zeros(members, 1, outputs))

    def forward(self, x: Tensor) -> Tensor:
        if x.dim() == 3 and not self.training:
            # A product for each window: rounding would otherwise differ between one row and several.
            return (x[:, :, None] @ self.weight[:, None])[:, :, 0] + self.bias
        return (x.flatten(1, -2) @ self.weight + self.bias).reshape(self.bias.shape[0], *x.shape[1:-1], -1)


class Trunk(nn.Module):
    """The window's features scale and shift each step's.

    Every other member is not told the series' level, which helps where a series returns to its mean and misleads
    where it drifts.
    """

    shown: Tensor

    def __init__(self, design: Design, example: GuideInputs[Tensor], outputs: int) -> None:
        super().__init__()
        members, width = design.settings.members, design.settings.guide_width
        self.dropout, self.outputs = design.settings.dropout, outputs
        self.window = _Linear(members, example.window_features.shape[-1], width)
        self.modulation = _Linear(members, width, 2 * width, gain=0.5)
        self.step = _Linear(members, example.step_features.shape[-1], width)
        self.lead = nn.Parameter(torch.zeros(members, 1, design.spec.horizon, width))
        self.hidden = _Linear(members, width, width)
        self.output = _Linear(members, width, outputs, gain=0.1)
        shown = torch.ones(members, 1, example.window_features.shape[-1])
        shown[1::2, :, : LEVEL_FEATURES * len(design.spec.variables) * design.reads_series] = 0
        self.register_buffer("shown", shown)

    def forward(self, inputs: GuideInputs[Tensor]) -> Tensor:
        features = functional.dropout(inputs.window_features * self.shown, self.dropout, self.training)
        gain, shift = self.modulation(functional.silu(self.window(features)))[:, :, None].chunk(2, -1)
        step = self.step(inputs.step_features[None]) + self.lead[:, :, inputs.steps]
        state = functional.silu(torch.addcmul(shift, step, 1 + gain))
        outputs: Tensor = self.output(state + functional.silu(self.hidden(state)))
        return outputs

    def admit(self, other: "Trunk") -> None:
        """Take in another ensemble's members."""
        theirs = other.state_dict()
        for name, ours in self.state_dict(keep_vars=True).items():
            ours.data = torch.cat([ours.data, theirs[name]])

    @torch.no_grad()
    def prune(self, amount: float) -> None:
        """A group-lasso step, which switches off the features that earn nothing, as trees ignore them.

        The window's features get more of it: they can identify a training window, and so learn its noise.
        """
        for layer, share in ((self.window, 1.0), (self.step, 0.5)):
            size = layer.weight.square().mean(2, keepdim=True).sqrt()
            layer.weight.mul_((1 - share * amount / size.clamp(min=1e-9)).clamp(min=0))


class SeriesGuide(nn.Module):
    """Gives [E, B, steps, V, Q] quantiles: a weighted sum of the anchors, and gaps on either side of it."""

    spacing: Tensor
    levels: Tensor
    level_weights: Tensor
    usual_weights: Tensor
    usual_width: Tensor

    def __init__(self, design: Design, example: GuideInputs[Tensor]) -> None:
        super().__init__()
        self.variables, self.anchors = example.anchors.shape[2:]
        self.trunk = Trunk(design, example, self.variables * (self.anchors + len(LEVELS) + 1))
        levels = torch.tensor(LEVELS)
        edges = torch.cat([torch.zeros(1), (levels[1:] + levels[:-1]) / 2, torch.ones(1)])
        gap, level = torch.arange(len(LEVELS) - 1)[:, None], torch.arange(len(LEVELS))
        outward = ((gap >= MEDIAN) & (gap < level)).float() - ((gap < MEDIAN) & (gap >= level)).float()
        self.register_buffer("spacing", outward * levels.logit().diff()[:, None], persistent=False)
        self.register_buffer("levels", levels, persistent=False)
        self.register_buffer("level_weights", 2 * edges.diff(), persistent=False)
        self.register_buffer("usual_weights", torch.zeros(design.spec.horizon, self.variables, self.anchors))
        self.register_buffer("usual_width", torch.ones(design.spec.horizon, self.variables, 1))

    def start_from(self, anchors: Tensor, truth: Tensor, weight: Tensor) -> None:
        """Begin at each step's median regression on the anchors, so that even a little data gives a sound model."""
        x, y, given = anchors.permute(1, 2, 0, 3).double(), truth.permute(1, 2, 0).double(), weight.permute(1, 2, 0)
        reweighted = given.double()
        for _ in range(5):  # iteratively reweighted least squares
            weighted = x * reweighted[..., None]
            ridge = (1e-3 * reweighted.sum(-1) + 1e-9)[..., None, None] * torch.eye(self.anchors)
            coefficients = torch.linalg.solve(weighted.mT @ x + ridge, (weighted * y[..., None]).sum(2))
            error = (y - (x * coefficients[:, :, None]).sum(-1)).abs()
            reweighted = given / (error + 0.03)
        self.usual_weights.copy_(coefficients)
        self.usual_width.copy_((((error * given).sum(-1) + 0.1) / (given.sum(-1) + 0.1))[..., None])

    def forward(self, inputs: GuideInputs[Tensor]) -> Tensor:
        outputs = self.trunk(inputs)
        outputs = outputs.reshape(*outputs.shape[:3], self.variables, -1)
        weights, offset, spread, gaps = outputs.split([self.anchors, 1, 1, len(LEVELS) - 1], -1)
        median = ((weights + self.usual_weights[inputs.steps]) * inputs.anchors).sum(-1, keepdim=True) + offset
        return median + functional.softplus(gaps + spread) @ self.spacing * self.usual_width[inputs.steps]

    def crps(self, quantiles: Tensor, truth: Tensor, weight: Tensor, edge: Tensor) -> Tensor:
        """The weighted mean of the pinball loss integrated over the levels. `weight` is 0 where there is no truth.

        `edge` is -1 or 1 where the truth is on a bound. A quantile beyond it will be clipped to it, so it is right.
        """
        error = truth[..., None] - quantiles
        if edge.any():
            error = error * (error * edge[..., None] >= 0)
        loss = (error * (self.levels - (error < 0).float())) @ self.level_weights
        return (loss * weight).mean()


class EventGuide(nn.Module):
    """Gives [E, B, steps, C, CELLS]: the log of the expected events in each cell."""

    usual_rate: Tensor
    usual_timing: Tensor

    def __init__(self, design: Design, example: GuideInputs[Tensor]) -> None:
        super().__init__()
        self.types = len(design.spec.forecast_types)
        self.trunk = Trunk(design, example, self.types * (1 + CELLS))
        self.register_buffer("usual_rate", torch.tensor(design.rates[: self.types, None]).log())
        self.register_buffer("usual_timing", torch.zeros(self.types, CELLS))

    def start_from(self, counts: Tensor) -> None:
        """Begin at where in a step each type usually falls."""
        totals = counts.sum((0, 1))
        self.usual_timing.copy_((totals / totals.sum(1, keepdim=True).clamp(min=1) + 0.02).log())

    def forward(self, inputs: GuideInputs[Tensor]) -> Tensor:
        outputs = self.trunk(inputs)
        total, timing = outputs.reshape(*outputs.shape[:3], self.types, -1).split([1, CELLS], -1)
        timing = (self.usual_timing + TIMING_GAIN * timing).clamp(-30, 30)
        return self.usual_rate + total.clamp(max=15) + timing - timing.exp().sum(-1, keepdim=True).log()


def poisson_loss(log_expected: Tensor, counts: Tensor) -> Tensor:
    """RNN-ODE equation 14, negated, for an intensity that is constant within each cell: there the integral is a sum.

    Cells also keep the likelihood bounded when events sit exactly on the grid, as those derived from a series do.
    """
    return log_expected.exp() - counts * log_expected

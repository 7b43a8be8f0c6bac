"""The guides: small ensembles that forecast every step directly, from lag features. Not part of the papers.

The papers' decoders then model what a guide leaves unexplained, and how it hangs together over time.
"""

import torch
from torch import Tensor, nn

from eventcast.families.cvae.design import Design
from eventcast.families.cvae.event_features import nearby_width
from eventcast.families.cvae.features import GuideInputs
from eventcast.families.cvae.settings import CELLS, LEVELS, MEDIAN
from eventcast.families.cvae.trunk import Flavour, Trunk, at_steps, softplus

# Where in a step an event falls is mostly noise, so that output is made slow to learn.
TIMING_GAIN = 0.25


class Guide(nn.Module):
    """Everything stored has the members on its first axis. `shares` is each one's say, for each variable or type."""

    trunk: Trunk
    shares: Tensor

    def admit(self, other: "Guide") -> None:
        """Take in another ensemble's members."""
        theirs = other.state_dict()
        for name, ours in self.state_dict(keep_vars=True).items():
            ours.data = torch.cat([ours.data, theirs[name]])


class SeriesGuide(Guide):
    """Gives [E, B, steps, V, Q] quantiles: a weighted sum of the anchors, and gaps on either side of it."""

    spacing: Tensor
    levels: Tensor
    level_weights: Tensor
    usual_weights: Tensor
    usual_width: Tensor
    usual_effects: Tensor

    def __init__(self, design: Design, example: GuideInputs[Tensor], flavour: Flavour) -> None:
        super().__init__()
        (self.variables, self.anchors), self.nearby = example.anchors.shape[3:], nearby_width(design)
        self.trunk = Trunk(design, example, flavour, self.variables * (self.anchors + len(LEVELS) + 1))
        levels = torch.tensor(LEVELS)
        edges = torch.cat([torch.zeros(1), (levels[1:] + levels[:-1]) / 2, torch.ones(1)])
        gap, level = torch.arange(len(LEVELS) - 1)[:, None], torch.arange(len(LEVELS))
        outward = ((gap >= MEDIAN) & (gap < level)).float() - ((gap < MEDIAN) & (gap >= level)).float()
        self.register_buffer("spacing", outward * levels.logit().diff()[:, None], persistent=False)
        self.register_buffer("levels", levels, persistent=False)
        self.register_buffer("level_weights", 2 * edges.diff(), persistent=False)
        members, by_step = design.settings.members, (design.settings.members, 1, design.spec.horizon, self.variables)
        self.register_buffer("usual_weights", torch.zeros(*by_step, self.anchors))
        self.register_buffer("usual_width", torch.ones(*by_step, 1))
        self.register_buffer("usual_effects", torch.zeros(members, 1, self.nearby, self.variables))
        self.register_buffer("shares", torch.ones(members, self.variables))

    def forward(self, inputs: GuideInputs[Tensor]) -> Tensor:
        seen, outputs = self.trunk.seen, self.trunk(inputs)
        outputs = outputs.reshape(
            len(self.shares), -1, len(inputs.steps), self.variables, outputs.shape[3] // self.variables
        )
        weights, offset, spread, gaps = outputs.split([self.anchors, 1, 1, len(LEVELS) - 1], -1)
        weights = weights + at_steps(self.usual_weights, inputs)
        median = (weights * seen(inputs.anchors)).sum(-1, keepdim=True) + offset
        if self.nearby:
            median = median + (seen(inputs.step_features[..., -self.nearby :]) @ self.usual_effects)[..., None]
        ratio, shift, _ = seen(inputs.units)[:, :, None].split([1, 1, 1], -1)
        width = at_steps(self.usual_width, inputs) / ratio
        quantiles: Tensor = (median - shift) / ratio + softplus(gaps + spread) @ self.spacing * width
        return quantiles

    def pooled(self, inputs: GuideInputs[Tensor]) -> Tensor:
        """[B, steps, V, Q]. A member has no say where its view does not apply."""
        say = self.shares[:, None] * self.trunk.seen(inputs.units[..., 2])
        pooled: Tensor = (self(inputs) * say[:, :, None, :, None]).sum(0) / say.sum(0)[:, None, :, None]
        return pooled

    def crps(self, quantiles: Tensor, truth: Tensor, weight: Tensor, edge: Tensor) -> Tensor:
        """[V]: the weighted mean of the pinball loss integrated over the levels. `weight` is 0 with no truth.

        `edge` is -1 or 1 where the truth is on a bound. A quantile beyond it will be clipped to it, so it is right.
        """
        error = truth[..., None] - quantiles
        if edge.any():
            error = error * (error * edge[..., None] >= 0)
        loss = (error * (self.levels - (error < 0).float())) @ self.level_weights
        return (loss * weight).flatten(0, -2).mean(0)


class EventGuide(Guide):
    """Gives [E, B, steps, C, CELLS]: the log of the expected events in each cell."""

    usual_rate: Tensor
    usual_timing: Tensor

    def __init__(self, design: Design, example: GuideInputs[Tensor], flavour: Flavour) -> None:
        super().__init__()
        members, self.types = design.settings.members, len(design.spec.forecast_types)
        self.trunk = Trunk(design, example, flavour, self.types * (1 + CELLS))
        self.register_buffer("usual_rate", torch.tensor(design.rates[: self.types, None]).log(), persistent=False)
        self.register_buffer("usual_timing", torch.zeros(members, 1, 1, self.types, CELLS))
        self.register_buffer("shares", torch.ones(members, self.types))

    def forward(self, inputs: GuideInputs[Tensor]) -> Tensor:
        outputs = self.trunk(inputs).reshape(len(self.shares), -1, len(inputs.steps), self.types, 1 + CELLS)
        total, timing = outputs.split([1, CELLS], -1)
        log_expected: Tensor = (
            self.usual_rate + total.clamp(-20, 15) + (self.usual_timing + TIMING_GAIN * timing).log_softmax(-1)
        )
        return log_expected

    def pooled(self, expected: Tensor) -> Tensor:
        """From each member's expected events."""
        return (expected * (self.shares / self.shares.sum(0))[:, None, None, :, None]).sum(0)


def poisson_loss(log_expected: Tensor, counts: Tensor) -> Tensor:
    """RNN-ODE equation 14, negated, for an intensity that is constant within each cell: there the integral is a sum.

    Cells also keep the likelihood bounded when events sit exactly on the grid, as those derived from a series do.
    """
    return log_expected.exp() - counts * log_expected

"""The body that the series' and the events' ensembles share: E small networks, run as one."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from eventcast.forecasters.components.settings import Settings
from eventcast.forecasters.direct.variants import DirectInputs, Variant

HALF_PENALTY = 0.05  # the size of a feature's weights at which they are shrunk half as hard


class EnsembleLinear(nn.Module):
    """One linear layer for each member: [E, rows, inputs] or [rows, inputs] to [E, rows, outputs]."""

    def __init__(self, members: int, inputs: int, outputs: int, gain: float = 1.0) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.empty(members, inputs, outputs).uniform_(-1, 1) * gain / math.sqrt(inputs))
        self.bias = nn.Parameter(torch.zeros(members, 1, outputs))

    def forward(self, inputs: Tensor) -> Tensor:
        if self.training:  # quicker, but it exports as more operators
            return torch.baddbmm(self.bias, inputs.expand(len(self.weight), -1, -1), self.weight)
        return inputs @ self.weight + self.bias


class Backbone(nn.Module):
    """Gives [E, rows * steps, outputs].

    The window's features scale and shift each step's (FiLM), and a residual layer follows, which may be gated (SwiGLU).
    """

    def __init__(
        self, settings: Settings, variant: Variant, example: DirectInputs, outputs: int, is_gated: bool
    ) -> None:
        super().__init__()
        self.members, self.width = members, width = settings.members, settings.direct_width
        self.dropout = settings.dropout * variant.dropout
        self.shrinkage = settings.sparsity * variant.sparsity
        self.window = EnsembleLinear(members, example.window.shape[-1], width)
        self.modulation = EnsembleLinear(members, width, 2 * width, gain=0.5)
        self.step = EnsembleLinear(members, example.step.shape[-1], width)  # the shift stands in for its bias
        self.hidden = EnsembleLinear(members, width, width)
        self.gate = EnsembleLinear(members, width, width) if is_gated else None
        self.output = EnsembleLinear(members, width, outputs, gain=0.1)
        if self.gate is not None:
            nn.init.ones_(self.gate.bias)

    def forward(self, inputs: DirectInputs) -> Tensor:
        """The arithmetic is arranged to touch the large arrays, those with an axis of steps, as seldom as it can."""
        window = inputs.window
        if self.training and self.dropout:
            window = functional.dropout(window.expand(self.members, -1, -1), self.dropout)
        modulation = self.modulation(functional.silu(self.window(window)))
        gain, shift = modulation[:, :, None].split([self.width, self.width], 3)
        steps, features = map(int, inputs.step.shape[1:])
        step = (inputs.step.reshape(1, -1, features) @ self.step.weight).reshape(self.members, -1, steps, self.width)
        state = functional.silu(shift + step * (1 + gain)).reshape(self.members, -1, self.width)
        change = functional.silu(self.hidden(state))
        outputs: Tensor = self.output(state + (change if self.gate is None else change * self.gate(state)))
        return outputs

    def admit(self, other: "Backbone") -> None:
        """Take in another's members."""
        self.members += other.members
        for ours, theirs in zip(self.parameters(), other.parameters(), strict=True):
            ours.data = torch.cat([ours.data, theirs.data])

    @torch.no_grad()
    def prune(self, learning_rate: float) -> None:
        """A group-lasso step, which switches off the features that earn nothing, as trees ignore them.

        It eases as a feature's weights grow (a log penalty), so that the useful ones are hardly shrunk.
        The window's features get more of it: they can identify a training window, and so learn its noise.
        """
        for layer, strength in ((self.window, 1.0), (self.step, 0.5)):
            size = layer.weight.norm(dim=2, keepdim=True) / math.sqrt(self.width)
            threshold = strength * learning_rate * self.shrinkage / (1 + size / HALF_PENALTY)
            layer.weight.mul_((1 - threshold / size.clamp(min=1e-9)).relu())

"""The body that both guides share: an ensemble of small networks, run as one."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional

from eventcast.families.cvae.design import Design
from eventcast.families.cvae.features import GuideInputs


@dataclass(frozen=True)
class Flavour:
    """A kind of member. No one kind suits all data, so each is trained, and validation shares out their weight."""

    name: str
    view: int  # 0 sees the series in the window's own units, 1 in the training data's
    dropout: float  # factors on the settings of the same names
    sparsity: float
    sees_level: bool  # it helps where a series returns to its mean, and misleads where one drifts


class _Linear(nn.Module):
    """One linear layer for each of E members: [E, ..., inputs] to [E, ..., outputs]."""

    def __init__(self, members: int, inputs: int, outputs: int, gain: float = 1.0) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.empty(members, inputs, outputs).uniform_(-1, 1) * gain / math.sqrt(inputs))
        self.bias = nn.Parameter(torch.zeros(members, 1, outputs))

    def forward(self, x: Tensor) -> Tensor:
        if self.training:
            outputs: Tensor = torch.baddbmm(self.bias, x.flatten(1, 2), self.weight).unflatten(1, x.shape[1:3])
            return outputs
        # A product for each window: rounding would otherwise depend on how many there are.
        return x @ self.weight[:, None] + self.bias[:, None]


class Trunk(nn.Module):
    """Gives [E, B, steps, outputs]. The window's features scale and shift each step's."""

    view: Tensor
    shown: Tensor

    def __init__(self, design: Design, example: GuideInputs[Tensor], flavour: Flavour, outputs: int) -> None:
        super().__init__()
        settings = design.settings
        members, width = settings.members, settings.guide_width
        self.dropout = settings.dropout * flavour.dropout
        self.shrinkage = settings.learning_rate * settings.sparsity * flavour.sparsity
        self.window = _Linear(members, example.window_features.shape[-1], width)
        self.modulation = _Linear(members, width, 2 * width, gain=0.5)
        self.step = _Linear(members, example.step_features.shape[-1], width)
        self.lead = nn.Parameter(torch.zeros(members, 1, design.spec.horizon, width))
        self.hidden = _Linear(members, width, width)
        self.output = _Linear(members, width, outputs, gain=0.1)
        self.register_buffer("view", torch.full((members,), flavour.view))
        shown = torch.ones(members, 1, example.window_features.shape[-1])
        shown[..., shown.shape[2] - 2 * len(design.spec.variables) :] = flavour.sees_level
        self.register_buffer("shown", shown)

    def seen(self, by_view: Tensor) -> Tensor:
        """[B, views, ...] to what each member sees, [E, B, ...]."""
        return by_view.transpose(0, 1)[self.view]

    def forward(self, inputs: GuideInputs[Tensor]) -> Tensor:
        features = functional.dropout(self.seen(inputs.window_features) * self.shown, self.dropout, self.training)
        modulation = self.modulation(functional.silu(self.window(features[:, :, None])))
        gain, shift = modulation.split([self.lead.shape[-1]] * 2, -1)
        step = self.step(self.seen(inputs.step_features)) + at_steps(self.lead, inputs)
        state = functional.silu(shift + step * (1 + gain))
        outputs: Tensor = self.output(state + functional.silu(self.hidden(state)))
        return outputs

    @torch.no_grad()
    def prune(self) -> None:
        """A group-lasso step, which switches off the features that earn nothing, as trees ignore them.

        The window's features get more of it: they can identify a training window, and so learn its noise.
        """
        for layer, share in ((self.window, 1.0), (self.step, 0.5)):
            size = layer.weight.square().mean(2, keepdim=True).sqrt()
            layer.weight.mul_((1 - share * self.shrinkage / size.clamp(min=1e-9)).clamp(min=0))


def at_steps(by_step: Tensor, inputs: GuideInputs[Tensor]) -> Tensor:
    """Of [E, 1, H, ...], the steps that the batch holds."""
    return by_step if len(inputs.steps) == by_step.shape[2] else by_step[:, :, inputs.steps]


def softplus(x: Tensor) -> Tensor:
    """Spelled out for export, since ONNX Runtime's own is several times slower on a CPU."""
    return x.relu() + (1 + (-x.abs()).exp()).log() if torch.onnx.is_in_onnx_export() else functional.softplus(x)

"""The table of inputs, other than the series itself."""

import torch
from torch import Tensor, nn

from eventcast.families.joint.design import Design
from eventcast.families.joint.features.blocks import Blocks, Input
from eventcast.families.joint.features.calendar import Calendar
from eventcast.families.joint.features.covariates import Covariates, PastCovariates, Static
from eventcast.families.joint.features.events import Events
from eventcast.families.joint.features.holidays import Holidays
from eventcast.families.joint.windows import Windows

INPUTS: tuple[type[Input], ...] = (Calendar, Covariates, PastCovariates, Static, Holidays, Events)


class Inputs(nn.Module):
    """Those that a model has."""

    def __init__(self, design: Design) -> None:
        super().__init__()
        self.kinds = [kind(design) for kind in INPUTS if kind.applies(design)]
        self.registered = nn.ModuleList(self.kinds)

    def forward(self, windows: Windows[Tensor], steps: Tensor) -> Blocks:
        blocks = Blocks()
        for kind in self.kinds:
            blocks.update(kind(windows, steps))
        return blocks

    def regressors(self, windows: Windows[Tensor]) -> Tensor | None:
        """[B, F, T]."""
        parts = [part for kind in self.kinds if (part := kind.regressors(windows)) is not None]
        return torch.cat(parts, 1) if parts else None

"""The table of inputs, other than the series itself."""

import torch
from torch import Tensor, nn

from eventcast.data.windows import Windows
from eventcast.forecasters.components.design import Design
from eventcast.forecasters.features.blocks import Blocks, Input
from eventcast.forecasters.features.calendar import Calendar
from eventcast.forecasters.features.covariates import Covariates, PastCovariates, Static
from eventcast.forecasters.features.events import Events
from eventcast.forecasters.features.holidays import Holidays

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

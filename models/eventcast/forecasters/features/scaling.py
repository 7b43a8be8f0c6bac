"""The series in the units that networks work in. Centring is done in float64, so a huge level costs no precision."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from eventcast.forecasters.components.design import Design
from eventcast.forecasters.features.blocks import constant

ENOUGH_VALUES = 8  # with fewer, a window's own scale is mixed with the usual one
LARGEST = 1e4  # of a scaled value


class Scale(NamedTuple):
    centre: Tensor  # [B, V, 1] float64
    size: Tensor  # [B, V, 1] float64

    def apply(self, values: Tensor) -> Tensor:
        return ((values - self.centre) / self.size).float().clamp(-LARGEST, LARGEST)


class Scaling(nn.Module):
    """Holds each variable's training statistics as [V, 1] columns, and finds each window's own."""

    def __init__(self, design: Design) -> None:
        super().__init__()

        def column(values: list[float]) -> Tensor:
            return constant([[value] for value in values], torch.float64)

        variables, movements = design.spec.variables, design.movements
        self.mean = column([variable.mean for variable in variables])
        self.spread = column([variable.spread for variable in variables])
        self.lowest = column([variable.lowest for variable in variables])
        self.highest = column([variable.highest for variable in variables])
        self.typical = column([movement.typical for movement in movements])
        self.least = column([movement.least for movement in movements])
        self.typical_relative = column([movement.typical_relative or 0.0 for movement in movements])
        self.least_relative = column([movement.least_relative or 0.0 for movement in movements])
        self.reads_series = design.settings.series_in
        self.by_window = design.settings.scaling == "window"
        self.enough = min(ENOUGH_VALUES, design.lookback)

    def observed(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """From [B, rows, V]: [B, V, rows] values, 0 where missing, and where they were observed."""
        values = values.transpose(1, 2)
        observed = ~values.float().isnan()
        if not self.reads_series:
            observed = observed & ~observed
        return torch.where(observed, values, torch.zeros_like(self.mean)), observed

    def forward(self, values: Tensor, observed: Tensor) -> Scale:
        """Instance scaling. A variable with no values, like all under global scaling, takes the training data's."""
        weight = observed.double()
        count = weight.sum(2, keepdim=True)
        divisor = count + (count == 0).double()
        centre = (values * weight).sum(2, keepdim=True) / divisor
        deviations = (values - centre) * weight
        variance = (deviations * deviations).sum(2, keepdim=True) / divisor

        # Ids of a positive variable may differ a thousandfold, so its usual movement goes by the window's level.
        is_relative = self.typical_relative * centre > 0
        typical = torch.where(is_relative, self.typical_relative * centre, self.typical)
        least = torch.where(is_relative, torch.minimum(self.least_relative * centre, self.least), self.least)
        shrinkage = torch.maximum(1 - count / self.enough, torch.zeros_like(self.mean))
        size = torch.maximum(((1 - shrinkage) * variance + shrinkage * typical * typical).sqrt(), least)

        is_own = count > 0 if self.by_window else count < 0
        return Scale(torch.where(is_own, centre, self.mean), torch.where(is_own, size, self.spread))

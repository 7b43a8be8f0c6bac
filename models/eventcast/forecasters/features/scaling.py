"""The series in the units that networks work in. Centring is done in float64, so a huge level costs no precision."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from eventcast.data.calendar import PERIODS
from eventcast.forecasters.components.design import Design
from eventcast.forecasters.features.blocks import constant

ENOUGH_VALUES = 8  # with fewer, a window's own scale is mixed with the usual one
LARGEST = 1e4  # of a scaled value
MOST_RUNS, MOST_ZEROS = 2, 0.4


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
        self.idle_rows, self.year = design.idle_rows, max(round(PERIODS["year"] / design.spec.spacing.length), 1)
        self.enough = min(ENOUGH_VALUES, design.lookback)

    def observed(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """From [B, rows, V]: [B, V, rows] values, 0 where missing, and where they were observed."""
        values = values.transpose(1, 2)
        observed = ~values.float().isnan()
        if not self.reads_series:
            observed = observed & ~observed
        # A graph must hold every step, but most batches of training have no zeros to look at.
        if 0 < self.idle_rows < int(values.shape[2]) and (torch.onnx.is_in_onnx_export() or (values == 0).any()):
            observed = observed & ~self._idle(values, observed)
        return torch.where(observed, values, torch.zeros_like(self.mean)), observed

    def _idle(self, values: Tensor, observed: Tensor) -> Tensor:
        """[B, V, rows] long runs of zeros that will not come back, as before a launch or in a closure.

        They are over, they are few, they did not come a year before too, and the other rows are seldom zero.
        """
        rows, length = int(values.shape[2]), self.idle_rows

        def sums(flags: Tensor, before: int, after: int) -> Tensor:
            totals = functional.pad(flags, (before + 1, after)).cumsum(2)
            return totals[..., length:] - totals[..., :-length]

        zero, seen = (values.float() == 0).float(), observed.float()
        whole = (sums(zero, 0, 0) > length - 0.5).float()
        idle = (sums(whole, length - 1, length - 1) > 0.5).float()
        active = seen - zero
        later = idle * (active.cumsum(2) > 0.5).float()  # than a launch
        runs = (later[..., 1:] - later[..., :-1]).relu().sum(2, keepdim=True)
        is_busy = (zero - idle).sum(2, keepdim=True) < MOST_ZEROS * (seen - idle).sum(2, keepdim=True)
        is_over = active[..., -length:].sum(2, keepdim=True) > length * (1 - MOST_ZEROS) - 0.5
        wanted = is_busy & is_over & (runs < MOST_RUNS + 0.5)
        if self.year < rows:
            # The first run may be a season's too, if it is short enough.
            seasonal = later + (idle - later) * ((idle - later).sum(2, keepdim=True) < self.year / 2).float()
            wanted = wanted & ((seasonal[..., : -self.year] * later[..., self.year :]).sum(2, keepdim=True) < 0.5)
        return (idle > 0.5) & wanted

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

"""Public holidays, each by its name, and the days around them."""

import math

import torch
from torch import Tensor

from eventcast.data.clock import DAY
from eventcast.data.spec import WORKED_WEEKEND
from eventcast.data.windows import Windows
from eventcast.forecasters.components.design import Design
from eventcast.forecasters.features.blocks import Blocks, Input, constant, flattened
from eventcast.forecasters.features.calendar import day_of

AROUND = (-3, -2, -1, 0, 1, 2, 3)  # days from a row to any holiday
AROUND_BY_NAME = (-1, 0, 1)
LONGEST_STEP = 92  # days; a longer step holds much the same holidays every time


class Holidays(Input):
    def __init__(self, design: Design) -> None:
        super().__init__(design)
        assert design.spec.holidays is not None
        by_name = design.spec.holidays.days
        self.first = min(map(min, by_name.values())) - 1
        self.last = max(map(max, by_name.values())) + 1
        table = torch.zeros(self.last - self.first + 1, len(by_name))
        for column, days in enumerate(by_name.values()):
            table[torch.tensor(days) - self.first, column] = 1
        # A day may have several names. Few of the table's rows differ, so a graph holds those and a code for each day.
        names, codes = table.unique(dim=0, return_inverse=True)
        self.codes, self.names = constant(codes, torch.int32), constant(names)
        self.days_off = constant((names * torch.tensor([name != WORKED_WEEKEND for name in by_name])).amax(1))
        self.days_a_step = math.ceil(design.spec.spacing.length / DAY) if design.spec.spacing.length >= 2 * DAY else 1

    @staticmethod
    def applies(design: Design) -> bool:
        holidays = design.spec.holidays
        return holidays is not None and bool(holidays.days) and design.spec.spacing.length <= LONGEST_STEP * DAY

    def regressors(self, windows: Windows[Tensor]) -> Tensor:
        return self._features(windows.wall).transpose(1, 2)

    def is_day_off(self, wall: Tensor) -> Tensor:
        """[B, rows]. For a step of several days, how many there are from its time on."""
        return self.days_off[self._codes(wall, tuple(range(self.days_a_step)))].sum(2)

    def forward(self, windows: Windows[Tensor], steps: Tensor) -> Blocks:
        ahead = self._features(windows.wall[:, self.context + steps])
        return Blocks(step={"holidays": ahead.transpose(1, 2)})

    def _features(self, wall: Tensor) -> Tensor:
        if self.days_a_step == 1:
            named = flattened(self.names[self._codes(wall, AROUND_BY_NAME)], 2, 3)
            return torch.cat([self.days_off[self._codes(wall, AROUND)], named], -1)
        # A period may be labelled by either end, so the ones on both sides of the label are counted.
        days = self.days_a_step
        sides = [self._codes(wall, tuple(range(start, start + days))) for start in (1 - days, 0)]
        days_off = [self.days_off[side].sum(2, keepdim=True) for side in sides]
        return torch.cat([*days_off, *(self.names[side].sum(2) for side in sides)], -1)

    def _codes(self, wall: Tensor, offsets: tuple[int, ...]) -> Tensor:
        """[B, rows, offsets] rows of `names` and `days_off`."""
        days = day_of(wall)[..., None] + torch.tensor(offsets, device=wall.device)
        return self.codes[days.clamp(self.first, self.last) - self.first].long()

"""Public holidays, each by its name, and the days around them."""

import math
from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from eventcast.arrays import Floats
from eventcast.data.clock import DAY
from eventcast.data.spec import WORKED_WEEKEND
from eventcast.data.windows import Windows
from eventcast.forecasters.components.design import Design
from eventcast.forecasters.features.blocks import Blocks, Input, constant
from eventcast.forecasters.features.calendar import day_of

AROUND = (-3, -2, -1, 0, 1, 2, 3)  # days from a row to any holiday
AROUND_BY_NAME = (-1, 0, 1)
LONGEST_STEP = 92  # days; a longer step holds much the same holidays every time


class Holidays(Input):
    def __init__(self, design: Design) -> None:
        super().__init__(design)
        assert design.spec.holidays is not None
        by_name = design.spec.holidays.days
        step = math.ceil(design.spec.spacing.length / DAY) if design.spec.spacing.length >= 2 * DAY else 1
        margin = max(*AROUND, step) + 1  # beyond it every day is like the first or the last
        self.first, self.last = min(map(min, by_name.values())) - margin, max(map(max, by_name.values())) + margin
        names = np.zeros((self.last - self.first + 1, len(by_name)), np.float32)
        for column, days in enumerate(by_name.values()):
            names[np.array(days) - self.first, column] = 1
        days_off = (names * [name != WORKED_WEEKEND for name in by_name]).max(1, keepdims=True)
        table = np.hstack([_ahead(days_off, range(step)), *_columns(names, days_off, step)], dtype=np.float32)
        # Few of the table's rows differ, so a graph holds those and a code for each day.
        rows = table.view(f"V{table[0].nbytes}")[:, 0]
        _, examples, codes = np.unique(rows, return_index=True, return_inverse=True)
        self.codes = constant(codes, torch.int32)
        self.days_off, self.features = constant(table[examples, 0]), constant(table[examples, 1:])

    @staticmethod
    def applies(design: Design) -> bool:
        holidays = design.spec.holidays
        return holidays is not None and bool(holidays.days) and design.spec.spacing.length <= LONGEST_STEP * DAY

    def regressors(self, windows: Windows[Tensor]) -> Tensor:
        return self._features(windows.wall).transpose(1, 2)

    def is_day_off(self, wall: Tensor) -> Tensor:
        """[B, rows]. For a step of several days, how many there are from its time on."""
        return self.days_off[self._codes(wall)]

    def forward(self, windows: Windows[Tensor], steps: Tensor) -> Blocks:
        ahead = self._features(windows.wall[:, self.context + steps])
        return Blocks(step={"holidays": ahead.transpose(1, 2)})

    def _features(self, wall: Tensor) -> Tensor:
        return functional.embedding(self._codes(wall), self.features)

    def _codes(self, wall: Tensor) -> Tensor:
        """[B, rows] rows of `features` and `days_off`."""
        return self.codes[day_of(wall).clamp(self.first, self.last) - self.first].long()


def _columns(names: Floats, days_off: Floats, step: int) -> list[Floats]:
    """The features of a step of so many days, for each day that it may be labelled by."""
    if step == 1:
        return [*(_ahead(days_off, [day]) for day in AROUND), *(_ahead(names, [day]) for day in AROUND_BY_NAME)]
    # A period may be labelled by either end, so the ones on both sides of the label are counted.
    return [_ahead(table, range(start, start + step)) for table in (days_off, names) for start in (1 - step, 0)]


def _ahead(table: Floats, offsets: Iterable[int]) -> Floats:
    """The sum of the rows that are so many days later. The margins are empty, so it may wrap around."""
    return sum((np.roll(table, -offset, 0) for offset in offsets), np.zeros_like(table))

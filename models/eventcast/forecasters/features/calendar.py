"""Local time: Fourier terms for the hour, the day and the year, and the day of the week."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from eventcast.data.calendar import PERIODS
from eventcast.data.clock import DAY
from eventcast.data.windows import Windows
from eventcast.forecasters.components.design import Design
from eventcast.forecasters.features.blocks import LIMIT, Blocks, Input, constant

HARMONICS = {"hour": (1, 2), "day": (1, 2, 3, 4, 6, 8), "year": (1,)}
# Finer terms would otherwise learn one year's accidents by heart.
HARMONICS_OF_MANY_YEARS, MANY_YEARS = (1, 2, 3, 4), 3
SHAPE_HARMONICS = (1, 2, 3)
THURSDAY = 3  # 1970-01-01


class Calendar(Input):
    def __init__(self, design: Design) -> None:
        super().__init__(design)
        harmonics = dict(HARMONICS)
        if design.wall_span >= MANY_YEARS * PERIODS["year"]:
            harmonics["year"] = HARMONICS_OF_MANY_YEARS
        waves = [(PERIODS[cycle], order) for cycle in design.cycles for order in harmonics.get(cycle, ())]
        self.periods = constant([period for period, _ in waves], torch.int64)
        self.speeds = constant([2 * math.pi * order / period for period, order in waves])
        self.weekdays = constant(torch.column_stack([torch.eye(7), torch.arange(7) >= 5]).roll(-THURSDAY, 0))

    def forward(self, windows: Windows[Tensor], steps: Tensor) -> Blocks:
        rows = self.context + functional.pad(steps, (1, 0), value=-1)
        features = self.at(windows.wall[:, rows]).transpose(1, 2)
        return Blocks({"calendar": features[..., 0]}, {"calendar": features[..., 1:]})

    def at(self, wall: Tensor) -> Tensor:
        """[..., F] for wall times of any shape."""
        design = self.design
        parts = []
        if len(self.periods):
            angles = (wall[..., None] % self.periods).float() * self.speeds
            parts += [angles.sin(), angles.cos()]
        if "week" in design.cycles:
            parts.append(self.weekdays[torch.div(wall % (7 * DAY), DAY, rounding_mode="trunc")])
        if design.settings.absolute_time:
            # The papers' feature. It extrapolates badly once a model outlives its training period.
            elapsed = (wall - design.first_wall).float() / float(design.wall_span)
            parts.append(elapsed.clamp(-LIMIT, LIMIT)[..., None])
        # A model with no calendar still needs a column to read.
        return torch.cat(parts, -1) if parts else torch.ones_like(wall[..., None], dtype=torch.float32)

    def shortest_cycle(self, wall: Tensor) -> Tensor | None:
        """[..., F] a few waves over the day, or over the week if steps are days. Each averages 0."""
        if not (cycles := [cycle for cycle in self.design.cycles if cycle in ("day", "week")]):
            return None
        period = PERIODS[cycles[0]]
        speeds = torch.tensor([2 * math.pi * order / period for order in SHAPE_HARMONICS], device=wall.device)
        angles = (wall[..., None] % period).float() * speeds
        return torch.cat([angles.sin(), angles.cos()], -1)


def day_of(wall: Tensor) -> Tensor:
    """Days since 1970. ONNX divides towards zero, so the remainder goes first."""
    return torch.div(wall - wall % DAY, DAY, rounding_mode="trunc")

"""Past and planned events: how many, how lately, how regularly, and what is switched on."""

from collections.abc import Collection

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from eventcast.arrays import Bools
from eventcast.data.windows import Windows
from eventcast.forecasters.components.design import Design
from eventcast.forecasters.features.blocks import Blocks, Input, constant, flattened, one_hot
from eventcast.forecasters.features.calendar import Calendar
from eventcast.forecasters.features.impulses import EventGrid
from eventcast.forecasters.features.lags import by_season, span_means

DECAYS = (1.5, 5.0, 15.0, 50.0)  # in steps
NEARBY = tuple(range(-5, 3))  # the rows around a step at which its planned events are shown one by one
NEVER = 1e4  # steps
MOST_SHAPED_STATES = 4


class Events(Input):
    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.grid = EventGrid(design)
        self.types = len(design.spec.event_types)
        self.unplanned = len(design.spec.forecast_types)
        self.rates = constant(design.rates)
        self.decays = constant(DECAYS)
        self.halves = constant([[1.0], [0.5], [0.0]])  # from a step's start, middle and end to its end
        self.nearby = constant(NEARBY, torch.int64)
        self.calendar = Calendar(design)
        planned = [index for index, state in enumerate(self.grid.states) if state.is_planned(design.spec)]
        self.shaped_states = [index for index in planned if not self.grid.states[index].by_value][:MOST_SHAPED_STATES]

    @staticmethod
    def applies(design: Design) -> bool:
        return design.reads_events

    def regressors(self, windows: Windows[Tensor]) -> Tensor | None:
        """A planned state may change the shape of a day as well as its level, as a shutdown flattens it."""
        if not self.shaped_states or (shape := self.calendar.shortest_cycle(windows.wall)) is None:
            return None
        states: Tensor | None = self.grid(windows).states
        assert states is not None
        is_on = states[:, self.shaped_states, :1, :-1].clamp(0, 1)
        return flattened(is_on * shape.transpose(1, 2)[:, None], 1, 2)

    def forward(self, windows: Windows[Tensor], steps: Tensor) -> Blocks:
        impulses = self.grid(windows)
        counts = impulses.counts.sum(2)
        blocks = self._counts(counts, windows.offset, steps)
        blocks.update(self._rhythm(windows, steps))
        rows = self.context + steps
        around = (rows + self.nearby[:, None]).clamp(0, int(counts.shape[2]) - 1)
        if self.unplanned < self.types:
            planned = _shared_between_rows(impulses.counts[:, self.unplanned :])
            blocks.step["planned nearby"] = flattened(2 * planned[..., around].relu().sqrt(), 1, 2)
            blocks.step["planned lately"] = self._decayed(planned, rows).log1p()
            blocks.window["planned in all"] = planned[..., self.context :].sum(2).log1p()
        if impulses.values is not None:
            values = _shared_between_rows(impulses.values) / counts[:, self.grid.valued].clamp(min=1)
            blocks.step["values lately"] = self._decayed(values, rows)
            blocks.window["values' past"] = span_means(values[..., self.recent]).flatten(1)
            if planned_valued := [index for index, code in enumerate(self.grid.valued) if code >= self.unplanned]:
                blocks.step["planned values nearby"] = flattened(values[:, planned_valued][..., around], 1, 2)
        if impulses.states is not None:
            states = flattened(impulses.states, 1, 2)
            blocks.step["states"] = 2 * torch.cat([states[..., rows], states[..., rows + 1]], 1).tanh()
            blocks.window["states' past"] = span_means(impulses.states[:, :, 0, self.recent].tanh()).flatten(1)
        return blocks

    def reading_values(self, codes: Collection[int]) -> dict[str, Bools]:
        """Which features of the `step` blocks read the values of these planned types."""
        valued = np.array([code in codes for code in self.grid.valued], bool)
        states = [state.by_value and state.on in codes for state in self.grid.states]
        return {
            "values lately": valued.repeat(len(DECAYS)),
            "planned values nearby": valued[np.array(self.grid.valued) >= self.unplanned].repeat(len(NEARBY)),
            "states": np.tile(np.array(states, bool).repeat(2), 2),
        }

    def _counts(self, counts: Tensor, offset: Tensor, steps: Tensor) -> Blocks:
        season, lookback = self.design.season, self.design.lookback
        past = counts[..., self.recent] / self.rates.clamp(min=1)[:, None]
        since_last_step = counts[..., self.context]
        window = {
            "counts' past": span_means(past).sqrt().flatten(1),
            "counts over usual": ((counts[..., self.recent].sum(2) + 0.5) / (self.rates * lookback + 0.5)).log(),
            "counts since the last step": ((since_last_step + 0.5) / (self.rates * offset[:, None] + 0.5)).log(),
            "offset": offset[:, None],
        }
        seasons = by_season(past, season)
        profile = seasons.mean(2)
        around = profile.sqrt()[..., (steps + torch.arange(-1, 2, device=steps.device)[:, None]) % season]
        ends = flattened(seasons[:, :, [-1, 0]], 1, 2).sqrt()[..., steps % season]
        return Blocks(window, {"counts' profile": flattened(around, 1, 2), "latest and oldest counts": ends})

    def _rhythm(self, windows: Windows[Tensor], steps: Tensor) -> Blocks:
        """The time since each type last happened, and where a regular rhythm would put its next events."""
        age = (self.context - 1 - windows.event_row).float() + windows.event_lag
        happened = (windows.event_count > 0) & (age >= -windows.offset[:, None] - 1e-6)
        of_type = one_hot(windows.event_code, self.types) * happened.float()[..., None]  # [B, N, C]
        latest = torch.where(of_type > 0, age[..., None], NEVER).amin(1).clamp(max=self.design.lookback)

        gap = windows.event_gap
        number, total, squares = (torch.stack([(gap > 0).float(), gap, gap.square()], 1) @ of_type).unbind(1)
        period = (total / number.clamp(min=1)).clamp(min=1e-3)
        variance = (squares / number.clamp(min=1) / period.square() - 1).clamp(min=1e-4)
        regularity = torch.where((number > 1) & (period > 0.5), (-5 * variance.sqrt()).exp(), 0.0)

        elapsed = latest[..., None, None] + (steps + 1).float()  # [B, C, 1, steps]
        # The slack keeps an event that is due on a step's very end inside that step.
        beats = ((elapsed - self.halves) / period[..., None, None] + 1e-4).floor()
        due = (beats[:, :, 1:] - beats[:, :, :-1]).clamp(max=2) * (2 * regularity[..., None, None])
        step = {
            "since the latest": flattened((elapsed / -self.decays[:, None]).exp(), 1, 2),
            "due in each half of the step": flattened(due, 1, 2),
        }
        return Blocks({"age of the latest": latest.relu().log1p() / 2 - 1, "regularity": regularity}, step)

    def _decayed(self, impulses: Tensor, rows: Tensor) -> Tensor:
        """[B, F * decays, steps]: the sum of all impulses up to each row, each fading with its age."""
        first = self.recent.start
        age = (rows - torch.arange(first, int(impulses.shape[2]), device=rows.device)[:, None, None]).float()
        weights = torch.where(age >= 0, (-age.abs() / self.decays[:, None]).exp(), 0.0)  # [rows, decays, steps]
        sums = impulses[..., first:] @ weights.flatten(1)
        return sums.reshape(-1, int(impulses.shape[1]) * len(DECAYS), len(rows))


def _shared_between_rows(impulses: Tensor) -> Tensor:
    """[B, F, T + 1]: each event split between the two nearest rows, which keeps its exact time."""
    exact, later, earlier = impulses.unbind(2)
    return exact + later + functional.pad(earlier[..., 1:], (0, 1))

"""A window's list of events, summed into rows without losing their exact times."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from eventcast.data.spec import Spec
from eventcast.data.windows import Windows
from eventcast.forecasters.components.design import Design
from eventcast.forecasters.features.blocks import LIMIT, constant
from eventcast.forecasters.features.lags import carried_forward


class Impulses(NamedTuple):
    """Rows run to T, one past the horizon. The three channels of an event at the lag u before its row's time are
    (1, 0, 0) if u is 0, and otherwise (0, 1 - u, u). So a response can be linear between steps and jump at one.
    """

    counts: Tensor  # [B, C, 3, T + 1]
    values: Tensor | None  # [B, valued types, 3, T + 1] the same, times the standardised value
    states: Tensor | None  # [B, states, 2, T + 1] whether on at the row's time, and for what share of the step


class State(NamedTuple):
    on: int  # the code of the type that turns it on
    off: int | None = None  # None for an event that lasts until its own end
    by_value: bool = False

    def is_planned(self, spec: Spec) -> bool:
        return all(spec.event_types[code].planned for code in (self.on, self.off) if code is not None)


def states_of(design: Design) -> list[State]:
    lasting = [code for code, kind in enumerate(design.spec.event_types) if kind.lasts]
    return [
        *(State(code) for code in lasting),
        *(State(code, by_value=True) for code in lasting if code in design.valued_types),
        *(State(on, off) for on, off in design.switches),
    ]


class EventGrid(nn.Module):
    def __init__(self, design: Design) -> None:
        super().__init__()
        kinds = design.spec.event_types
        self.types = len(kinds)
        self.valued = list(design.valued_types)
        self.states = states_of(design)
        self.value_mean = constant([kind.value_mean for kind in kinds], torch.float64)
        self.value_spread = constant([kind.value_spread for kind in kinds], torch.float64)

    def standardised_values(self, windows: Windows[Tensor]) -> Tensor:
        """[B, N], 0 where none was given."""
        code = windows.event_code
        values = ((windows.event_value - self.value_mean[code]) / self.value_spread[code]).float()
        return torch.where(values.isnan(), 0.0, values).clamp(-LIMIT, LIMIT)

    def forward(self, windows: Windows[Tensor]) -> Impulses:
        lag = windows.event_lag
        exact = (lag == 0).float()
        channels = torch.stack([exact, 1 - exact - lag, lag], 1)
        weights = channels * torch.where(windows.event_row >= 0, windows.event_count, 0.0)[:, None]
        counts = self._summed(windows, windows.event_row, weights)
        values = None
        if self.valued:
            by_value = weights * self.standardised_values(windows)[:, None]
            values = self._summed(windows, windows.event_row, by_value)[:, self.valued]
        states = [self._state(state, windows, counts) for state in self.states]
        return Impulses(counts, values, torch.stack(states, 1) if states else None)

    def _summed(self, windows: Windows[Tensor], row: Tensor, weights: Tensor) -> Tensor:
        """[B, C, channels, T + 1] from [B, channels, N]. What lies past row T is dropped."""
        rows, channels = int(windows.wall.shape[1]) + 2, int(weights.shape[1])
        index = windows.event_code * rows + row.clamp(0, rows - 1)
        empty = functional.pad(torch.zeros_like(weights[..., :1]), (0, self.types * rows - 1))
        totals = empty.scatter_add(2, index[:, None].expand_as(weights), weights)
        return totals.reshape(-1, channels, self.types, rows)[..., :-1].transpose(1, 2)

    def _state(self, state: State, windows: Windows[Tensor], counts: Tensor) -> Tensor:
        if state.off is not None:
            switched = counts[:, state.on] - counts[:, state.off]
            change, early = switched.sum(1).round().sign(), switched[:, 2]
            # Before the window's first switch, the state was the opposite of what that one set.
            is_first = change.abs().cumsum(1) == 1
            before = -torch.where(is_first, change, 0.0).sum(1, keepdim=True)
            on = (carried_forward(change, change.abs(), before) > 0).float()
            share = torch.cat([(before > 0).float(), on[:, :-1]], 1) + early
            return torch.stack([on, share.clamp(0, 1)], 1)
        size = windows.event_count * self.standardised_values(windows) if state.by_value else windows.event_count
        starts = self._summed(windows, windows.event_row, torch.stack([size, size * windows.event_lag], 1))
        ends = self._summed(windows, windows.event_end_row, torch.stack([size, size * windows.event_end_lag], 1))
        change, early = (starts - ends)[:, state.on].unbind(1)
        on = change.cumsum(1)
        return torch.stack([on, on - change + early], 1)

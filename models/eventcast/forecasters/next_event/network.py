"""The network of figure 4: from a history to weighted pseudo-points for each type."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from eventcast.forecasters.next_event.settings import ModelSettings, Variant

# Adam moves every weight at about the same speed, so these factors set what is learned first, and all that a
# short log learns: coarse heights from the last type, before the older history and the points' shapes.
_HISTORY_PACE, _HEIGHT_PACE, _SHAPE_PACE = 0.5, 0.5, 0.1
_WIDEST = 0.25  # so that little but the prior is left at ten times the longest training gap


class Points(NamedTuple):
    """Each [B, C, P]."""

    centres: Tensor
    heights: Tensor
    widths: Tensor
    weights: Tensor


class Network(nn.Module):
    grid: Tensor
    waves: Tensor

    def __init__(self, settings: ModelSettings, variant: Variant, types: int, calendar_width: int) -> None:
        super().__init__()
        self.settings, self.variant, self.types = settings, variant, types
        width, points = settings.width, settings.points
        self.gru = nn.GRU(types + 3, width // 2, batch_first=True)
        self.last_type = nn.Linear(types, width)
        nn.init.normal_(self.last_type.weight)
        self.history = _silent(nn.Linear(width // 2 + settings.summaries * (3 * types + 2 + calendar_width), width))
        self.mix = nn.Linear(width, width)
        self.dropout = nn.Dropout(settings.dropout)
        self.head = _silent(nn.Linear(width, 3 * types * points))
        # One small network for all types, on each type's own record. That a type tends to repeat after a short gap,
        # say, is then learned once, and holds for the rare types too.
        own = nn.Linear(settings.recent + 3, 16)
        nn.init.normal_(own.weight)
        self.shared = nn.Sequential(own, nn.SiLU(), _silent(nn.Linear(16, points))) if settings.summaries else None
        self.length_scale = nn.Parameter(torch.zeros(1)) if variant.gaussian_process else None
        order = torch.arange(points)
        waves = torch.cos(math.pi * order[:, None] * (order + 0.5) / points) / (1 + order[:, None]) ** 0.7
        self.register_buffer("waves", waves, persistent=False)
        self.register_buffer("grid", torch.linspace(0, 1, points), persistent=False)

    def forward(self, recent: Tensor, summary: Tensor, calendar: Tensor) -> Points:
        types, points = self.types, self.settings.points
        shifts, amplitudes, shapes = (
            self.head(self._state(recent, summary, calendar)).view(-1, 3, types, points).unbind(1)
        )
        amplitudes = _HEIGHT_PACE * amplitudes
        if self.shared is not None:
            records = torch.cat([recent[..., :types], summary[:, : 3 * types].reshape(-1, 3, types)], 1)
            amplitudes = amplitudes + 2 * self.shared(records.transpose(1, 2))
        # Heights are sums of cosines, the slow ones strongest, so that neighbouring points learn from each other.
        heights = amplitudes @ self.waves
        centres = self.grid + torch.tanh(_SHAPE_PACE * shifts) * min(2 / points, _WIDEST)
        if self.length_scale is not None:
            return Points(centres, heights, self._widths(self.length_scale.expand_as(centres)), torch.sigmoid(shapes))
        return Points(centres, heights / 2 + 1, self._widths(_SHAPE_PACE * shapes), torch.ones_like(centres))

    def squared_weights(self) -> Tensor:
        """Of the two layers that can learn a short log by heart."""
        return self.history.weight.square().sum() + self.head.weight.square().sum()

    def _state(self, recent: Tensor, summary: Tensor, calendar: Tensor) -> Tensor:
        history = self.gru(recent)[0][:, -1]
        if self.settings.summaries:
            history = torch.cat([history, summary, calendar], 1)
        state = self.last_type(recent[:, -1, : self.types]) + _HISTORY_PACE * self.history(self.dropout(history))
        state = functional.silu(state)
        dropped: Tensor = self.dropout(state + functional.silu(self.mix(state)))
        return dropped

    def _widths(self, raw: Tensor) -> Tensor:
        """From a third of the points' spacing to three times it."""
        return (torch.exp(1.2 * torch.tanh(raw)) / self.settings.points).clamp(max=_WIDEST)


def _silent(layer: nn.Linear) -> nn.Linear:
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer

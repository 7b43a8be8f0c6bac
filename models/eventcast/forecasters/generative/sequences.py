"""What the recurrent networks read: the series row by row, and the events one by one in continuous time."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from eventcast.data.windows import Windows
from eventcast.forecasters.components.design import Design
from eventcast.forecasters.components.fitted import bounds_of
from eventcast.forecasters.features.blocks import LIMIT, constant, one_hot, symlog
from eventcast.forecasters.features.calendar import Calendar
from eventcast.forecasters.features.impulses import EventGrid
from eventcast.forecasters.features.inputs import Inputs
from eventcast.forecasters.features.lags import by_season, carried_forward, observed_mean
from eventcast.forecasters.features.responses import Curves, Responses
from eventcast.forecasters.features.scaling import LARGEST, Scale, Scaling


class SeriesSequence(NamedTuple):
    """R is the design's lookback. Values are scaled."""

    values: Tensor  # [B, R, V] the latest observed
    observed: Tensor  # [B, R, V]
    scale: Scale
    lower: Tensor  # [B, V] bounds
    upper: Tensor
    effect: Tensor  # [B, 1 + H, V] of what is known, from the origin on
    profile: Tensor  # [B, 1 + H, V] the seasonal mean of the rest
    effect_unit: Tensor  # [B, V] from a learned effect to scaled units


class EventSequence(NamedTuple):
    """The latest events, then the auxiliary transition (VSMHN equation 7), then padding."""

    marks: Tensor  # [B, N, C + 3]: one-hot type, value, gap since the previous, time left to the end
    clock: Tensor  # [B, N, F]
    closing: Tensor  # [B] the index of the auxiliary transition


class Sequences(nn.Module):
    def __init__(self, design: Design, curves: Curves) -> None:
        super().__init__()
        self.design = design
        self.first_row = design.spec.context - design.lookback
        self.calendar = Calendar(design)
        self.inputs = Inputs(design)
        self.grid = EventGrid(design)
        self.responses = Responses(design, curves)
        self.scaling = Scaling(design)
        lowest, highest, _ = bounds_of(design.supports)
        self.lowest = constant(lowest[:, None], torch.float64)
        self.highest = constant(highest[:, None], torch.float64)

    def known(self, windows: Windows[Tensor]) -> Tensor:
        """[B, R + H, F]: each row's place in the window, its covariates and holidays, and its planned events."""
        design, spec = self.design, self.design.spec
        rows = slice(self.first_row, spec.context + spec.horizon)
        place = torch.arange(1 - design.lookback, spec.horizon + 1, device=windows.wall.device) / design.lookback
        parts = [(torch.zeros_like(windows.offset)[:, None] + place.float())[:, None]]
        if (regressors := self.inputs.regressors(windows)) is not None:
            parts.append(regressors[..., rows])
        if design.reads_events and spec.planned_types:
            parts.append(self.grid(windows).counts[:, len(spec.forecast_types) :, :, rows].sum(2).log1p())
        return torch.cat(parts, 1).transpose(1, 2)

    def series(self, windows: Windows[Tensor]) -> SeriesSequence:
        design, context = self.design, self.design.spec.context
        values, was_observed = self.scaling.observed(windows.values[:, self.first_row :])
        scale = self.scaling(values, was_observed)
        observed = was_observed.float()
        scaled = scale.apply(values).clamp(-LIMIT, LIMIT)
        filled = carried_forward(scaled, observed, torch.zeros_like(scaled[..., :1]))

        # To first order, a factor adds in proportion to the level.
        unit = (torch.where(self.responses.multiplies, scale.centre, self.scaling.spread) / scale.size).float()
        unit = unit.clamp(-LARGEST, LARGEST)
        effect = functional.pad(torch.zeros_like(filled), (0, design.spec.horizon))
        effects = self.responses(windows, self.inputs.regressors(windows))
        for part in (effects.known, effects.unplanned):
            if part is not None:
                effect = (effect + unit * part[..., self.first_row :]).clamp(-LIMIT, LIMIT)
        rest = by_season(scaled - effect[..., : design.lookback], design.season)
        profile = observed_mean(rest, by_season(observed, design.season), axis=2)[:, :, 0]
        phases = torch.arange(-1, design.spec.horizon, device=values.device) % design.season
        return SeriesSequence(
            filled.transpose(1, 2),
            observed.transpose(1, 2),
            scale,
            scale.apply(self.lowest)[..., 0],
            scale.apply(self.highest)[..., 0],
            effect[..., context - self.first_row - 1 :].transpose(1, 2),
            profile[..., phases].transpose(1, 2),
            unit[..., 0],
        )

    def events(self, windows: Windows[Tensor], end: Tensor) -> EventSequence:
        """Those up to `end`, which is [B] steps after the last whole one."""
        design, context = self.design, self.design.spec.context
        position = (windows.event_row - (context - 1)).float() - windows.event_lag
        count = ((windows.event_count > 0) & (position <= end[:, None] + 1e-6)).long().sum(1, keepdim=True)
        closing = count.clamp(max=design.settings.encoder_events)
        slot = torch.ones_like(windows.event_row[:, : design.settings.encoder_events + 1]).cumsum(1) - 1
        is_event = slot < closing
        index = torch.where(is_event, count - closing + slot, 0)

        position = torch.where(is_event, position.gather(1, index), end[:, None])
        code = torch.where(is_event, windows.event_code.gather(1, index), -1)
        value = torch.where(is_event, symlog(self.grid.standardised_values(windows).gather(1, index)), 0.0)
        earlier = functional.pad(position, (1, 0), value=-float(context))[:, :-1]
        # In units of the mean gap, so that milliseconds and months look alike.
        rate = max(sum(design.rates), 1 / context)
        gap = ((position - earlier).relu() * rate).log1p()
        left = ((end[:, None] - position).relu() * rate).log1p()
        marks = torch.cat([one_hot(code, len(design.spec.event_types)), torch.stack([value, gap, left], 2)], 2)
        return EventSequence(marks, self.clock_at(windows, position), closing[:, 0])

    def clock_at(self, windows: Windows[Tensor], position: Tensor) -> Tensor:
        """The time features at [B, N] steps after the last whole one."""
        spec = self.design.spec
        row = (position.ceil().long() + spec.context - 1).clamp(0, spec.context + spec.horizon - 1)
        before = ((position.ceil() - position) * float(spec.spacing.length)).long()
        return self.calendar.at(windows.wall.gather(1, row) - before)

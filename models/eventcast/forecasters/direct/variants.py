"""The kinds of ensemble. No one kind suits all data, so each is trained and the blend weighs them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from torch import Tensor

from eventcast.forecasters.components.design import Design
from eventcast.forecasters.features.blocks import flattened
from eventcast.forecasters.features.extractor import Features
from eventcast.forecasters.features.past import GLOBAL, INSTANCE


class DirectInputs(NamedTuple):
    """A row is a window, or one variable of a window for a channel-independent ensemble. G is its variables."""

    window: Tensor  # [rows, F]
    step: Tensor  # [rows, steps, F]
    lead: Tensor  # [rows, steps, knots]
    baselines: Tensor | None  # [rows, steps, G, baselines]
    gain: Tensor | None  # [rows, steps, G, 1]
    shift: Tensor | None
    excitation: Tensor | None  # [rows, steps, C]


@dataclass(frozen=True)
class Variant:
    name: str
    scaling: int
    dropout: float  # factors on the settings of the same names
    sparsity: float
    sees_level: bool  # it helps where a series returns to its mean, and misleads where one drifts
    channel_independent: bool = False  # one network for all variables, each seeing only its own past

    def for_events(self) -> "Variant":
        return replace(self, channel_independent=False)

    def select(self, features: Features) -> DirectInputs:
        window, step, lead, series = features.window, features.step, features.lead, features.series
        if series is None:
            return DirectInputs(window, torch.cat([step, lead], 2), lead, None, None, None, features.excitation)
        own_window = series.window[:, self.scaling]
        if self.sees_level:
            own_window = torch.cat([own_window, series.level], 2)
        by_step = [part[:, self.scaling] for part in (series.step, series.baselines, series.gain, series.shift)]
        variables = int(own_window.shape[1])
        if self.channel_independent and variables > 1:
            identity = torch.eye(variables, device=window.device) + torch.zeros_like(own_window[..., :1])
            own_window = torch.cat([own_window, identity], 2).flatten(0, 1)
            window, step, lead = (_for_each_variable(shared, variables) for shared in (window, step, lead))
            by_step = [part.transpose(1, 2).flatten(0, 1)[:, :, None] for part in by_step]
            excitation = None
        else:
            own_window = own_window.flatten(1)
            excitation = features.excitation
        own_step, baselines, gain, shift = by_step
        window, step = torch.cat([own_window, window], 1), torch.cat([flattened(own_step, 2, 3), step, lead], 2)
        return DirectInputs(window, step, lead, baselines, gain, shift, excitation)


def _for_each_variable(shared: Tensor, variables: int) -> Tensor:
    return shared[:, None].expand(-1, variables, *map(int, shared.shape[1:])).flatten(0, 1)


VARIANTS = (
    Variant("strict", INSTANCE, dropout=1, sparsity=1, sees_level=False, channel_independent=True),
    Variant("free", INSTANCE, dropout=0, sparsity=0.75, sees_level=True),
    Variant("global", GLOBAL, dropout=0, sparsity=1, sees_level=True),
)


def variants_for(design: Design) -> list[Variant]:
    """Those that the settings ask for and that differ on this data."""
    settings = design.settings
    has_two_scalings = bool(design.spec.variables) and settings.series_in and settings.scaling == "window"
    chosen = [v for v in VARIANTS if v.name in settings.variants and (has_two_scalings or v.scaling == INSTANCE)]
    return chosen or [VARIANTS[0]]

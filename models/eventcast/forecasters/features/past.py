"""A window's series in the two scalings that the direct ensembles read.

Instance scaling is of the series with its known effects taken out. Global scaling is of the series as it is, by the
training data's mean and spread, or those of its logarithm if it is skewed.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from eventcast.data.windows import Windows
from eventcast.forecasters.components.design import Design, Logarithm
from eventcast.forecasters.features.blocks import constant, joined
from eventcast.forecasters.features.responses import Curves
from eventcast.forecasters.features.scaling import LARGEST, Scale, Scaling

INSTANCE, GLOBAL = 0, 1  # along a scaling axis
CLOSED = 0.1  # a row that known effects shrink below this factor says nothing of the level
LARGEST_LOG_FACTOR = 4.0
# Global scaling stops applying to a window whose level is this many spreads outside the training range.
OUT_OF_RANGE = 0.25
LARGEST_BASELINE = 100.0


class Past(NamedTuple):
    """U is every variable in instance scaling, then every variable in global scaling.

    A forecast in either, times `gain` plus `shift`, is in the output's units, which are those of `scale`.
    """

    values: Tensor  # [B, U, L]
    observed: Tensor  # [B, U, L] 0 or 1
    zero: Tensor  # [B, U, 1] where the data's 0 lies
    gain: Tensor  # [B, U, 1 + H] from the origin on; for a logarithm, it applies after the exponential
    shift: Tensor
    factor: Tensor  # [B, U, 1 + H] the known effects' factor that was taken out
    scale: Scale


class PastScaling(nn.Module):
    def __init__(self, design: Design, curves: Curves) -> None:
        super().__init__()
        self.context, self.horizon, self.lookback = design.spec.context, design.spec.horizon, design.lookback
        self.instance = Scaling(design)
        self.multiplies = constant(curves.multiplies[:, None], torch.bool)
        self.has_logarithms = any(design.logarithms)
        self.is_log = constant([[logarithm is not None] for logarithm in design.logarithms], torch.bool)
        logarithms = [logarithm or Logarithm(0, 1, 1) for logarithm in design.logarithms]
        self.log_offset = constant([[logarithm.offset] for logarithm in logarithms], torch.float64)
        self.log_unit = constant([[logarithm.unit] for logarithm in logarithms], torch.float64)
        self.log_spread = constant([[logarithm.spread] for logarithm in logarithms])

    def forward(self, windows: Windows[Tensor], known: Tensor | None) -> Past:
        instance, context, recent = self.instance, self.context, slice(-self.lookback, None)
        values, observed = instance.observed(windows.values)
        adjusted, informative = values, observed
        if known is not None:
            factor, addend = self._factor_and_addend(known)
            adjusted = (values - addend[..., :context] * instance.spread) / factor[..., :context]
            informative = observed & (factor[..., :context] > CLOSED)
        scale = instance(adjusted[..., recent], informative[..., recent])

        ratio = self._ratio(scale)
        zero = scale.apply(torch.zeros_like(instance.mean))
        ones = 0 * zero + torch.ones(1 + self.horizon, device=zero.device)  # in fewer operators than `expand`
        gain, shift = ones, ones - 1
        if known is not None:
            gain = factor[..., context - 1 :]
            shift = zero * (1 - gain) + addend[..., context - 1 :] * ratio
        global_gain, global_shift = ratio, scale.apply(instance.mean)
        global_zero = (zero - global_shift) / ratio
        if self.has_logarithms:
            global_gain = torch.where(self.is_log, (self.log_unit / scale.size).float().clamp(1e-12, 1e12), ratio)
            global_shift = torch.where(self.is_log, scale.apply(-self.log_offset), global_shift)
            global_zero = torch.where(self.is_log, -LARGEST, global_zero)
        return Past(
            torch.cat([scale.apply(adjusted), self.globally(values)], 1),
            torch.cat([informative, observed], 1).float(),
            torch.cat([zero, global_zero], 1),
            torch.cat([gain, global_gain * ones], 1),
            torch.cat([shift, global_shift * ones], 1),
            torch.cat([gain, ones], 1),
            scale,
        )

    def globally(self, values: Tensor) -> Tensor:
        scaled = Scale(self.instance.mean, self.instance.spread).apply(values)
        if not self.has_logarithms:
            return scaled
        logs = ((values + self.log_offset) / self.log_unit).float().clamp(1e-12, 1e12).log()
        return torch.where(self.is_log, logs / self.log_spread, scaled)

    def in_both(self, effect: Tensor, past: Past) -> Tensor:
        """[B, U, ...]: what a [B, V, ...] effect adds to a window at its mean level."""
        factor, addend = self._factor_and_addend(effect)
        ratio, zero = self._ratio(past.scale), past.zero[:, : len(self.multiplies)]
        scaled = zero * (1 - factor) + addend * ratio
        globally = scaled / ratio
        if self.has_logarithms:
            level = (-past.scale.apply(-self.log_offset)).clamp(min=1e-3)
            logs = torch.where(self.multiplies, effect, (1 + scaled / level).clamp(min=CLOSED).log())
            globally = torch.where(self.is_log, logs / self.log_spread, globally)
        return torch.cat([scaled, globally], 1).clamp(-LARGEST_BASELINE, LARGEST_BASELINE)

    def level(self, scale: Scale, last: Tensor) -> Tensor:
        """[B, V, F] from the globally scaled last value. Levels beyond the training range all look alike."""
        lowest, highest = self.globally(self.instance.lowest), self.globally(self.instance.highest)
        levels = torch.cat([self.globally(scale.centre), last], 2)
        size = (scale.size / self.instance.typical).float().clamp(0.01, 100).log()
        return joined([torch.minimum(torch.maximum(levels, lowest), highest), size], 2)

    def in_range(self, scale: Scale) -> Tensor:
        """[B, V] from 1 down to 0, far outside the training range. One variable there misleads the network on all."""
        instance = self.instance
        beyond = torch.maximum(scale.centre - instance.highest, instance.lowest - scale.centre) / instance.spread
        furthest = beyond[..., 0].float().amax(1, keepdim=True)
        return (1 - furthest / OUT_OF_RANGE).clamp(0, 1).expand(-1, len(self.multiplies))

    def _ratio(self, scale: Scale) -> Tensor:
        return (self.instance.spread / scale.size).float().clamp(1 / LARGEST, LARGEST)

    def _factor_and_addend(self, effect: Tensor) -> tuple[Tensor, Tensor]:
        """The addend is in training spreads."""
        factor = effect.clamp(-LARGEST_LOG_FACTOR, LARGEST_LOG_FACTOR).exp()
        return torch.where(self.multiplies, factor, 1.0), torch.where(self.multiplies, 0.0, effect)

"""Series in the units that the networks work in. Centring is done in float64, so a huge level costs no precision."""

from dataclasses import dataclass

import numpy as np

from eventcast.arrays import Bools, Floats
from eventcast.families.cvae.design import Design

# With fewer values than this, a window's own scale is mixed with the usual one.
ENOUGH_VALUES = 24
LARGEST = 1e4  # of a scaled value


@dataclass(frozen=True)
class Scaled:
    """Variables come before time here, which makes sums over time fast."""

    centre: Floats  # [B, V, 1] float64
    scale: Floats  # [B, V, 1] float64
    past: Floats  # [B, V, L] float32, 0 where missing
    seen: Bools  # [B, V, L]
    stuck: Bools  # [B, V, 1]: constant throughout, which training never saw

    def __getitem__(self, window: int) -> "Scaled":
        return Scaled(*(array[window] for array in vars(self).values()))

    def apply(self, values: Floats) -> Floats:
        return ((values - self.centre) / self.scale).clip(-LARGEST, LARGEST).astype(np.float32)


def scaled(past_values: Floats, design: Design) -> Scaled:
    values = np.ascontiguousarray(past_values.swapaxes(1, 2))
    seen = ~np.isnan(values)
    centre = np.array([variable.mean for variable in design.spec.variables])[:, None] + np.zeros((len(values), 1, 1))
    scale = np.array([variable.spread for variable in design.spec.variables])[:, None] + np.zeros_like(centre)
    stuck = np.zeros(centre.shape, bool)
    if design.settings.scaling == "window" and design.reads_series:
        count = seen.sum(2, keepdims=True)
        centre = np.where(count, np.where(seen, values, 0).sum(2, keepdims=True) / np.maximum(count, 1), centre)
        moved = np.where(seen, values - centre, 0)
        own = np.einsum("bvl,bvl->bv", moved, moved)[..., None] / np.maximum(count, 1)
        typical = np.array([support.typical_scale for support in design.layout.supports])[:, None]
        least = np.array([support.least_scale for support in design.layout.supports])[:, None]
        doubt = np.maximum(1 - count / min(ENOUGH_VALUES, design.spec.context), 0)
        scale = np.where(count, np.maximum(np.sqrt((1 - doubt) * own + doubt * typical**2), least), scale)
        moves = np.array([not support.ever_flat for support in design.layout.supports])[:, None]
        stuck = moves & (doubt == 0) & (own < (1e-6 * least) ** 2)
    else:
        moved = np.where(seen, values - centre, 0)
    return Scaled(centre, scale, (moved / scale).clip(-LARGEST, LARGEST).astype(np.float32), seen, stuck)

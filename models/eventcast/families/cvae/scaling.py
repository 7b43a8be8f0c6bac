"""Series in the units that the networks work in. Centring is done in float64, so a huge level costs no precision."""

from dataclasses import dataclass

import numpy as np

from eventcast.arrays import Bools, Floats, clamp
from eventcast.families.cvae.design import Design

# With fewer values than this, a window's own scale is mixed with the usual one.
ENOUGH_VALUES = 24
LARGEST = 1e4  # of a scaled value
LIMIT = 10.0  # of a network's input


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
        return clamp((values - self.centre) / self.scale, -LARGEST, LARGEST).astype(np.float32)


def scaled(past_values: Floats, design: Design) -> Scaled:
    """A variable with no values, like every variable under global scaling, takes the training data's units."""
    values, known = np.ascontiguousarray(past_values.swapaxes(1, 2)), design.statistics
    seen = ~np.isnan(values)
    count = seen.sum(2, keepdims=True) * (design.settings.scaling == "window" and design.reads_series)
    divisor = np.maximum(count, 1)
    centre = np.where(count, np.where(seen, values, 0).sum(2, keepdims=True) / divisor, known.mean)
    moved = np.where(seen, values - centre, 0)
    own = np.square(moved).sum(2, keepdims=True) / divisor
    doubt = np.maximum(1 - count / min(ENOUGH_VALUES, design.spec.context), 0)
    mixed = np.sqrt((1 - doubt) * own + doubt * known.typical_scale**2)
    scale = np.where(count, np.maximum(mixed, known.least_scale), known.spread)
    stuck = (doubt == 0) & (own < known.stuck_below)
    return Scaled(centre, scale, clamp(moved / scale, -LARGEST, LARGEST).astype(np.float32), seen, stuck)

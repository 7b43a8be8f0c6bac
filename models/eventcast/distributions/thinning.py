"""Event times drawn from an intensity curve."""

import numpy as np

from eventcast.arrays import Floats


def thinned(cells: Floats, cells_per_step: int, sequences: float, rng: np.random.Generator) -> Floats:
    """The pooled times, in steps, of this many sequences (Lewis and Shedler's thinning), from [M] expected events."""
    candidates = rng.uniform(0, len(cells), rng.poisson(cells.max() * len(cells) * sequences))
    kept = rng.uniform(0, cells.max(), len(candidates)) < cells[candidates.astype(np.int64)]
    times: Floats = candidates[kept] / cells_per_step
    return times

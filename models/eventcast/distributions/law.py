"""What a bundle stores about its events' predictive distribution. `process.py` says how it is used."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from eventcast.arrays import Floats
from eventcast.data.spec import Record

Timing = Literal["any", "step-ends", "once-a-step"]  # the last is on step ends too
NEARLY_ALL = 0.95
SCENARIOS = 32


class TypeLaw(Record):
    """How one type's events scatter around their expected curve. The defaults make a Poisson process."""

    timing: Timing = "any"
    frailty: float = Field(0.0, ge=0, description="The variance of a log-normal factor on the whole curve.")
    shape: float = Field(1.0, gt=0, description="Of the gamma gaps: under one is bursty, and over one regular.")
    regularity: float = Field(0.0, ge=0, le=1, description="Takes the place of `shape` for a once-a-step type.")


class Windowing(Record):
    """How a curve is cut into predicted events. Lengths are in steps."""

    reach: float = 2.0  # the furthest a window extends on either side
    least_reach: float = 0.5
    gap_share: float = 0.45  # under half the mean gap, so that frequent events each get a window of their own
    most_windows: int = 100  # roughly, for one type: a long horizon gets wider windows
    trim: float = 0.01  # of a window's events, cut from either end
    negligible: float = 1e-4  # of a type's expected events, at which the search for peaks ends
    # The rest are for RNN-ODE's Algorithm 3.
    sequences: int = 1000  # N: the size of the pool that BIC believes in
    least_weight: float = 0.01  # ε
    least_spread: float = 0.5  # events on the grid would otherwise make a cluster of every step
    most_clusters: int = 24
    iterations: int = 6
    most_candidates: int = 100_000  # that thinning draws for one type


class Coupling(Record):
    """See coupling.py."""

    block: int = 256  # paths that trade among themselves; an assignment's time grows with the cube
    most_links: int = 3  # the sources that count for one target
    weakest: float = 0.02  # of a link, as the share of the target's events that the source explains
    least_rate: float = 0.02  # of the mean, whatever the sources do


class EventLaw(Record):
    types: tuple[TypeLaw, ...]
    scenarios: int = Field(SCENARIOS, ge=1, description="The fewest curves in the mixture.")
    knots: int = Field(40, ge=8, description="Counts at which a distribution is computed; others are interpolated.")
    windowing: Windowing = Windowing()
    coupling: Coupling = Coupling()


def timing_of(positions: Sequence[Floats]) -> Timing:
    """Of one type, from the positions of its events in each track."""
    events = sum(len(track) for track in positions)
    on_step_ends = sum(np.count_nonzero(track % 1 == 0) for track in positions)
    if on_step_ends <= NEARLY_ALL * events:
        return "any"
    steps = sum(len(np.unique(np.ceil(track))) for track in positions)
    return "once-a-step" if steps > NEARLY_ALL * events else "step-ends"

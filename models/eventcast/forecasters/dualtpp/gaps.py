"""The event model's time, for training and for serving.

The paper measures gaps in seconds. Here they are measured in the events that the profile expects, and then divided by
the context's mean gap. So a gap is about one at any hour and any density, and evenly spaced events follow the profile.
"""

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.data.clock import Clock
from eventcast.forecasters.dualtpp.profile import Profile


def lengths(edges: Ints, profile: Profile, clock: Clock, warped: bool) -> Floats:
    """The time between consecutive instants. In training it averages one an event."""
    return profile.expected(clock, edges) if warped else np.diff(edges) * profile.rate


def mean_gap(before: Floats, starts: Ints, stops: Ints, longest: float) -> Floats:
    """Among the events from each start to before each stop, given the gap `before` each; one if they say nothing.

    It compares the mean times of their two halves. First and last would depend on where a burst is cut.
    """
    sums = np.append(0.0, before.cumsum().cumsum())
    half = (stops - starts) // 2
    apart = sums[stops] - sums[stops - half] - (sums[starts + half] - sums[starts])
    mean = apart / np.maximum(half * (stops - starts - half), 1)
    return np.where(mean > 1 / longest**2, mean, 1.0)


def scaled(gaps: Floats, unit: Floats | float, longest: float) -> Floats:
    """[..., N] the gaps before consecutive events. The first reaches out of sight, and is taken to be usual."""
    result: Floats = np.minimum(gaps / unit, longest).astype(np.float32)
    result[..., :1] = 1.0
    return result

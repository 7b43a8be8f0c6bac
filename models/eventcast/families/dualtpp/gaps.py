"""The event model's time, for training and for serving.

The paper measures gaps in seconds. Here they are measured in the events that the profile expects, and then divided by
the context's mean gap. So a gap is about one at any hour and any density, and evenly spaced events follow the profile.
"""

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.families.dualtpp.profile import Profile
from eventcast.history.clock import Clock

LONGEST_GAP = 1000.0


def lengths(edges: Ints, profile: Profile, clock: Clock, warped: bool) -> Floats:
    """The time between consecutive instants. In training it averages one an event."""
    return profile.expected(clock, edges) if warped else np.diff(edges) * profile.rate


def mean_gap(span: Floats, gaps: Ints) -> Floats:
    """Of `gaps` gaps that cover `span`; the usual one where that says nothing."""
    return np.where(span > 0, span / np.maximum(gaps, 1), 1.0)


def scaled(gaps: Floats, unit: Floats | float) -> Floats:
    """[..., N] the gaps before consecutive events. The first reaches out of sight, and is taken to be usual."""
    result: Floats = np.minimum(gaps / unit, LONGEST_GAP).astype(np.float32)
    result[..., :1] = 1.0
    return result

"""The time scale of "Uncertainty on Asynchronous Time Event Prediction", appendix G."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from eventcast.arrays import Floats, Ints, Json
from eventcast.data.clock import SECOND


@dataclass(frozen=True)
class GapScale:
    """Logarithmic, from 0 at the shortest gap in training to 1 at the longest."""

    knots: Floats  # the gaps, in microseconds, at even steps along the scale

    @classmethod
    def of(cls, reply: Json) -> Self:
        """The times that /next-event answers for by default are evenly spaced on this scale."""
        return cls(np.array(reply["gaps"], float) * SECOND)

    def scaled(self, gaps: Ints) -> Floats:
        return np.asarray(np.interp(gaps, self.knots, np.linspace(0, 1, len(self.knots))))

    def gaps(self, scaled: Floats) -> Ints:
        """Never zero, so that a moved event keeps its place in the order."""
        gaps = np.interp(scaled, np.linspace(0, 1, len(self.knots)), self.knots)
        return np.maximum(np.rint(gaps), 1).astype(np.int64)

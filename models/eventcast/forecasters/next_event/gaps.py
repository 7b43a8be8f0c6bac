"""The scale on which a model measures the gap between two events."""

import math
from typing import Self

import numpy as np

from eventcast.arrays import Array, Floats, Ints
from eventcast.data.clock import SECOND
from eventcast.data.spec import Record

_KNOTS = 32
_SAMPLE = 1024
_TENFOLD = math.log(10)


class GapScale(Record):
    """Maps a gap in microseconds to a *place*: 0 for a tie, 1 for the longest in training, then 1 more each tenfold.

    Appendix G scales the logarithm of the gap, which crowds most events into a small part of the range. Mixing in
    the gap's rank among the training gaps gives the curves their detail where the events are.
    """

    offset: float  # added before the logarithm, so that ties have one
    shortest: int
    longest: int
    logs: tuple[float, ...]  # knots of a piecewise linear map...
    places: tuple[float, ...]  # ...and its values there

    @classmethod
    def fit(cls, gaps: Ints, rank_share: float) -> Self:
        positive = np.sort(gaps[gaps > 0]) if gaps.any() else np.array([SECOND])
        offset = float(positive[len(positive) // 1000]) / 2
        observed = np.quantile(np.log1p(gaps / offset), (np.arange(_SAMPLE) + 0.5) / _SAMPLE)
        top = np.log1p(positive[-1] / offset)
        logs = np.unique([*np.linspace(0, top, _KNOTS), *observed[:: _SAMPLE // _KNOTS]])
        # Ranks are blurred, or a microsecond's jitter on a common gap would span much of the scale.
        ranks = np.tanh((logs[:, None] - observed) / max(observed.std() / 5, 0.05)).mean(1) / 2
        places = (1 - rank_share) * logs / top + rank_share * ranks
        places = (places - places[0]) / (places[-1] - places[0])
        return cls(offset=offset, shortest=gaps.min(), longest=positive[-1], logs=tuple(logs), places=tuple(places))

    def place(self, gaps: Array) -> Floats:
        logs = np.log1p(gaps / self.offset)
        places: Floats = np.interp(logs, self.logs, self.places) + np.maximum(logs - self.logs[-1], 0) / _TENFOLD
        return places

    def gap(self, places: Floats) -> Floats:
        """The inverse of `place`, for places from 0 to 1."""
        gaps: Floats = np.expm1(np.interp(places, self.places, self.logs)) * self.offset
        return gaps

    def spread(self, count: int) -> Ints:
        """Gaps from the shortest in training to the longest, evenly spaced on the scale of appendix G."""
        first = self.shortest if self.longest > 2 * self.shortest else self.shortest / 2  # a near-periodic log
        gaps = np.geomspace(first + self.offset, self.longest + self.offset, count) - self.offset
        tick = next((tick for tick in (SECOND, 1000) if gaps[1] - gaps[0] >= 2 * tick), 1)
        return np.rint(gaps / tick).astype(np.int64) * tick

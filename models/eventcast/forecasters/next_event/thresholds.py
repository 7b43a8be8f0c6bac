"""Anomaly thresholds for any false-alarm rate, from the scores of held-out events."""

from typing import Self

import numpy as np

from eventcast.arrays import Floats
from eventcast.data.spec import Record

_KEPT_RANKS = 160


class Tail(Record):
    """The `ranks[i]`-th highest of `count` scores is `scores[i]`. The first ranks are all kept, later ones thinned."""

    count: int = 0
    ranks: tuple[int, ...] = ()
    scores: tuple[float, ...] = ()

    @classmethod
    def of(cls, scores: Floats) -> Self:
        ranks = np.unique(np.rint(np.geomspace(1, len(scores), _KEPT_RANKS)).astype(int))
        return cls(count=len(scores), ranks=ranks.tolist(), scores=np.sort(scores)[-ranks].tolist())

    def carried(self, before: Floats, after: Floats) -> Self:
        """For a second model, given both models' scores of the same events: each score keeps its rank among those."""
        before, after = np.sort(before), np.sort(after)
        scores = self.scores + np.interp(self.scores, before, after - before)
        return self.model_copy(update={"scores": tuple(scores.tolist())})

    @property
    def lowest_rate(self) -> float:
        return 1 / (self.count + 1)

    def threshold(self, rate: float) -> float:
        """A new score exceeds the k-th highest of n like it with chance k / (n + 1), whatever their distribution."""
        rank = max(rate * (self.count + 1), 1)
        return self.scores[int(np.searchsorted(self.ranks, rank, "right")) - 1]

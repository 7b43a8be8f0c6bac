"""Sums, means, highs and lows over spans of steps. Bands by step cannot be added up, so these come from the paths."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eventcast.arrays import Floats
from eventcast.distributions.distribution import Levels
from eventcast.distributions.quantiles import sorted_quantiles
from eventcast.engine.requests import Span
from eventcast.errors import InputError


class Piece(NamedTuple):
    """A span, or one of those that its `every` cuts it into."""

    statistic: str
    first: int
    last: int

    @property
    def steps(self) -> slice:
        return slice(self.first - 1, self.last)


def pieces_of(spans: Sequence[Span], horizon: int) -> list[Piece]:
    pieces = []
    for index, span in enumerate(spans):
        last = span.last or horizon
        if last > horizon:
            raise InputError(f"step {last} is beyond the horizon of {horizon} steps", f"/spans/{index}/last")
        if span.first > last:
            raise InputError(f"the span starts at step {span.first}, after its last, {last}", f"/spans/{index}/first")
        size = span.every or last
        pieces += [Piece(span.statistic, at, min(at + size - 1, last)) for at in range(span.first, last + 1, size)]
    return pieces


def span_bands(piece: Piece, paths: Floats, means: Floats, levels: Levels) -> Floats:
    """[1 + Q, ...] the mean and then the quantiles, from [..., S, H] paths and the exact [..., H] means by step."""
    statistic = getattr(np, piece.statistic)
    drawn = np.sort(statistic(paths[..., piece.steps], axis=-1))
    is_linear = piece.statistic in ("sum", "mean") or piece.first == piece.last
    mean = statistic(means[..., piece.steps], axis=-1) if is_linear else drawn.mean(-1)
    return np.concatenate([mean[None], sorted_quantiles(drawn, levels)])

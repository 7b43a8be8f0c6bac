"""What a forecaster returns, and every part of a reply is computed from.

Times are positions in steps after the last whole step. That step is the origin, unless the window has an offset. Then
cells stay on its grid, with no mass before the origin. In a batch of several windows, each window's variables come
after the last one's along V, and its event types likewise along C. C covers the spec's `forecast_types`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.distributions.paths import EventPaths

Levels = tuple[float, ...]


class Bands(NamedTuple):
    mean: Floats  # [...]
    quantiles: Floats  # [Q, ...] at the levels asked for, in their order


class ExpectedEvents(NamedTuple):
    """In a batch of several windows, in order of code. The last three are None for a bare sequence."""

    positions: Floats
    codes: Ints
    probability: Floats | None = None
    earliest: Floats | None = None
    latest: Floats | None = None

    def by_window(self, windows: int, types: int) -> list["ExpectedEvents"]:
        if windows == 1:
            return [self]
        edges = self.codes.searchsorted(types * np.arange(windows + 1)).tolist()
        columns = self._replace(codes=self.codes % types)
        parts: list[list[Any]] = [[x if x is None else x[slice(*rows)] for x in columns] for rows in pairwise(edges)]
        return [ExpectedEvents(*part) for part in parts]


class Counts(NamedTuple):
    mean: Floats  # [C]
    at_least_one: Floats  # [C]
    quantiles: Floats  # [Q, C]


class Paths(NamedTuple):
    """Equally likely futures of one window. Path i of the series goes with path i of the events."""

    series: Floats | None = None  # [V, S, H]
    events: EventPaths | None = None


class SeriesDistribution(Protocol):
    def mean(self) -> Floats:
        """[V, H]"""

    def quantiles(self, levels: Levels) -> Floats:
        """[Q, V, H]"""

    def exceedance(self, variable: int, thresholds: Floats) -> Floats:
        """[thresholds, H] the chance of a value above each threshold."""


class EventDistribution(Protocol):
    def intensity(self, resolution: int, levels: Levels) -> Bands:
        """[C, H * resolution] the events expected in each cell."""

    def count_quantiles(self, levels: Floats) -> Floats:
        """[Q, C] over the horizon."""

    def at_least_one(self) -> Floats:
        """[C] over the horizon."""

    def events(self, events_by: str, least: float, seed: int) -> ExpectedEvents:
        """Those whose probability is at least `least`, found by peaks, mixture or thinning."""

    def first_events(self, levels: Floats) -> tuple[Floats, Floats] | None:
        """[C, H] the chance of at least one by each step, and [Q, C] when the first comes: infinite if not by then."""

    def counts_between(self, after: int, until: int, levels: Floats) -> tuple[Counts, Counts] | None:
        """In these steps: of each type, and of all the types of each window together."""


@dataclass(frozen=True)
class Distribution:
    """Of the series and the events together. Each part is computed when it is asked for."""

    series: SeriesDistribution | None = None
    events: EventDistribution | None = None
    # For a window's place in the batch, draws at least as many paths as the options asked for.
    sample: Callable[[int], Paths] = lambda _: Paths()
    events_by: str = "peaks"  # unless a request says otherwise
    # [D, V, H] how the series' mean would move if the learned effects were others that the data allows. Draw d is of
    # the same effects for every plan. None for a model that cannot tell.
    effect_draws: Callable[[], Floats] | None = None
    # [V, H] the factor and the addend of those effects, in a model whose networks may depart from them.
    known_effects: Callable[[], tuple[Floats, Floats]] | None = None


@dataclass(frozen=True)
class EventSummary:
    """Stands in for an `EventDistribution` where a model has none, and computes only what the options ask for."""

    cells: Bands
    counts: Floats
    chances: Floats
    expected: ExpectedEvents

    def intensity(self, resolution: int, levels: Levels) -> Bands:
        return self.cells

    def count_quantiles(self, levels: Floats) -> Floats:
        return self.counts

    def at_least_one(self) -> Floats:
        return self.chances

    def events(self, events_by: str, least: float, seed: int) -> ExpectedEvents:
        return self.expected

    def first_events(self, levels: Floats) -> None:
        return None

    def counts_between(self, after: int, until: int, levels: Floats) -> None:
        return None

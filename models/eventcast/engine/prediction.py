"""What a family gives for /forecast. Times are positions in steps after the last whole step.

That step is the origin, unless the query has an `offset`. Then cells stay on its grid, with no mass before the origin.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from eventcast.arrays import Floats, Ints
from eventcast.engine.forecast_query import ForecastQuery


@dataclass(frozen=True)
class Bands:
    mean: Floats  # [...]
    quantiles: Floats  # [Q, ...] at the request's levels, in its order


@dataclass(frozen=True)
class Exceedance:
    """For one variable, at each of the request's thresholds."""

    by_step: Floats  # [thresholds, H]
    any_step: Floats  # [thresholds]


@dataclass(frozen=True)
class SeriesPrediction:
    bands: Bands  # [V, H]
    paths: Floats  # [V, paths, H]
    exceedances: dict[str, Exceedance]


@dataclass(frozen=True)
class ExpectedEvents:
    """In any order. The last three are None where a family gives a bare sequence."""

    positions: Floats
    codes: Ints
    probability: Floats | None = None
    earliest: Floats | None = None
    latest: Floats | None = None


@dataclass(frozen=True)
class EventPrediction:
    """C covers the spec's `forecast_types`."""

    cells: Bands  # [C, H * resolution] expected events in each cell
    count_quantiles: Floats  # [Q, C] over the horizon
    at_least_one: Floats  # [C]
    events: ExpectedEvents
    paths: Sequence[tuple[Floats, Ints]] | None = None  # the positions and codes of each path


@dataclass(frozen=True)
class Prediction:
    series: SeriesPrediction | None = None
    events: EventPrediction | None = None


class Forecaster(Protocol):
    """The predictor of a family that answers /forecast."""

    def check(self, query: ForecastQuery) -> None:
        """Raise InputError for what this family cannot give, or not within the limits."""

    def forecast(self, queries: Sequence[ForecastQuery]) -> list[Prediction]:
        """One prediction for each checked query, whatever the others are."""

"""A forecast as arrays, whether a model or a baseline made it. Positions are steps after the origin."""

from dataclasses import dataclass

import numpy as np

from eventcast.arrays import Floats, Ints, Json
from eventcast.data.grid import Grid
from eventcast.data.spec import Spec
from eventcast.data.times import parse_times

CRPS_LEVELS = [(2 * index + 1) / 40 for index in range(20)]
LEVELS = sorted([*CRPS_LEVELS, 0.1, 0.9])


@dataclass(frozen=True)
class SeriesForecast:
    mean: Floats  # [V, H]
    quantiles: Floats  # [Q, V, H] at LEVELS


@dataclass(frozen=True)
class Marks:
    """Events in time order."""

    positions: Floats
    codes: Ints


@dataclass(frozen=True)
class LikelyEvents(Marks):
    """Each with the probability of an event of its type from `earliest` to `latest`."""

    probability: Floats
    earliest: Floats
    latest: Floats


@dataclass(frozen=True)
class CountForecast:
    """Each type's number of events over the whole horizon."""

    quantiles: Floats  # [Q, C] at CRPS_LEVELS
    at_least_one: Floats  # [C]


@dataclass(frozen=True)
class EventForecast:
    """A reply has either a whole `sequence` or `likely` events. A baseline has both."""

    rates: Floats  # [C, H] the mean intensity in each step
    counts: CountForecast
    sequence: Marks
    likely: LikelyEvents


def series_forecast(reply: Json, spec: Spec) -> SeriesForecast:
    variables = [reply["series"]["values"][name] for name in spec.variable_names]
    mean = np.array([variable["mean"] for variable in variables], float)
    return SeriesForecast(mean, quantiles_in(variables))


def event_forecast(reply: Json, spec: Spec, grid: Grid) -> EventForecast:
    """From a reply with one intensity cell a step. Row 0 of `grid` is the origin."""

    def positions(events: list[Json], field: str) -> Floats:
        return grid.positions(parse_times([event[field] for event in events], spec.numbered, "").on(grid.clock))

    def codes(events: list[Json]) -> Ints:
        return np.array([spec.type_codes[event["type"]] for event in events], np.int64)

    counts = [reply["counts"][name] for name in spec.forecast_types]
    sequence = [event for event in reply["events"] if event["probability"] is None]
    likely = [event for event in reply["events"] if event["probability"] is not None]
    return EventForecast(
        rates=np.array([reply["intensity"]["types"][name]["mean"] for name in spec.forecast_types], float),
        counts=CountForecast(quantiles_in(counts, CRPS_LEVELS), np.array([count["at_least_one"] for count in counts])),
        sequence=Marks(positions(sequence, "time"), codes(sequence)),
        likely=LikelyEvents(
            positions=positions(likely, "time"),
            codes=codes(likely),
            probability=np.array([event["probability"] for event in likely], float),
            earliest=positions(likely, "earliest"),
            latest=positions(likely, "latest"),
        ),
    )


def quantiles_in(parts: list[Json], levels: list[float] = LEVELS) -> Floats:
    """[Q, parts, ...]"""
    return np.array([[part["quantiles"][key] for part in parts] for key in map(repr, levels)], float)

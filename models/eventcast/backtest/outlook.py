"""A forecast as arrays, whether a model or a baseline made it. Positions are steps after the origin."""

from dataclasses import dataclass

import numpy as np

from eventcast.arrays import Floats, Ints, Json
from eventcast.history.grid import Grid
from eventcast.history.spec import Spec
from eventcast.history.times import parse_times

CRPS_LEVELS = [(2 * index + 1) / 40 for index in range(20)]
LEVELS = sorted([*CRPS_LEVELS, 0.1, 0.9])


@dataclass(frozen=True)
class SeriesOutlook:
    mean: Floats  # [V, H]
    quantiles: Floats  # [Q, V, H] at LEVELS


@dataclass(frozen=True)
class Marks:
    """Events in time order."""

    positions: Floats
    codes: Ints


@dataclass(frozen=True)
class EventOutlook:
    """A reply has a whole `sequence`, or `likely` events with the last three fields. A baseline has both."""

    rates: Floats  # [C, H] the mean intensity in each step
    sequence: Marks
    likely: Marks
    probability: Floats
    earliest: Floats
    latest: Floats


def series_outlook(reply: Json, spec: Spec) -> SeriesOutlook:
    bands = [reply["series"]["values"][name] for name in spec.variable_names]
    quantiles = [[band["quantiles"][repr(level)] for band in bands] for level in LEVELS]
    return SeriesOutlook(np.array([band["mean"] for band in bands], float), np.array(quantiles, float))


def event_outlook(reply: Json, spec: Spec, grid: Grid, horizon: int) -> EventOutlook:
    """Row 0 of `grid` is the origin."""

    def positions(events: list[Json], field: str) -> Floats:
        return grid.positions(parse_times([event[field] for event in events], spec.numbered, "").on(grid.clock))

    def marks(events: list[Json]) -> Marks:
        return Marks(positions(events, "time"), np.array([spec.type_codes[e["type"]] for e in events], np.int64))

    cells = np.array([reply["intensity"]["types"][name]["mean"] for name in spec.forecast_types], float)
    likely = [event for event in reply["events"] if event["probability"] is not None]
    return EventOutlook(
        rates=cells.reshape(len(cells), horizon, -1).mean(2),
        sequence=marks([event for event in reply["events"] if event["probability"] is None]),
        likely=marks(likely),
        probability=np.array([event["probability"] for event in likely], float),
        earliest=positions(likely, "earliest"),
        latest=positions(likely, "latest"),
    )

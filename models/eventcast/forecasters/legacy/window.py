"""A request's history in the units that the graph works in."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from eventcast.arrays import Array, Bools, Floats, Ints
from eventcast.data.track import Track
from eventcast.forecasters.legacy.model import CELLS, LARGEST_INPUT, Model

ENOUGH_VALUES = 24  # with fewer, a window's own scale is mixed with the typical one
LARGEST_VALUE = 1e4  # of the scaled series
LARGEST_SIZE = 5  # of an event's standardised value
CROWD = 8  # more events than this, of one type in one cell
MOST_SEASONS = 8
SPANS = 10


@dataclass(frozen=True)
class Series:
    centre: Floats  # [V, 1]
    scale: Floats  # [V, 1]
    past: Floats  # [V, L] scaled, 0 where missing
    observed: Bools  # [V, L]
    stuck: Bools  # [V, 1] constant throughout, which training never saw


class Events(NamedTuple):
    """In order of time."""

    positions: Floats  # in steps after the origin, in (-L, H]
    codes: Ints
    values: Floats  # standardised, 0 where none was given
    counts: Floats  # 1, but for a crowd

    def where(self, kept: Bools | slice) -> "Events":
        return Events(self.positions[kept], self.codes[kept], self.values[kept], self.counts[kept])


@dataclass(frozen=True)
class Window:
    series: Series
    covariates: Floats  # [K, L + H] standardised, NaN where missing
    events: Events  # past and planned
    wall: Ints  # [L + H + 1] the start of the first step, then the end of each


def window_of(track: Track, model: Model) -> Window:
    spec = model.spec
    means = np.array([covariate.mean for covariate in spec.covariates])
    spreads = np.array([covariate.spread for covariate in spec.covariates])
    covariates = ((track.covariates - means) / spreads).clip(-LARGEST_INPUT, LARGEST_INPUT)
    wall = track.grid.clock.wall(track.grid.times(np.arange(-1, spec.context + spec.horizon)))
    series = _scaled(np.ascontiguousarray(track.values[: spec.context].T), model)
    return Window(series, covariates.T.astype(np.float32), _events(track, model), wall)


def by_variable(values: list[float]) -> Floats:
    """[V, 1]"""
    return np.array(values).reshape(-1, 1)


def seasons_of(past: Array, season: int) -> Array:
    """[n, seasons, season] from [n, L]: the last whole seasons, oldest first. Step h has the phase h % season."""
    count = min(past.shape[1] // season, MOST_SEASONS)
    return past[:, -count * season :].reshape(len(past), count, season)


def span_means(past: Floats) -> Floats:
    """From [n, L], means over spans that grow longer into the past."""
    return past @ _span_weights(past.shape[1], SPANS)


@lru_cache(maxsize=32)
def _span_weights(length: int, spans: int) -> Floats:
    edges = np.unique(np.geomspace(1, length + 1, spans + 1).round().astype(int) - 1)
    age = np.arange(length)[::-1, None]
    inside = (age >= edges[:-1]) & (age < edges[1:])
    weights: Floats = (inside / inside.sum(0)).astype(np.float32)
    return weights


def _scaled(values: Floats, model: Model) -> Series:
    """A variable with no values, like every variable under global scaling, takes the training data's units."""
    variables, supports = model.spec.variables, model.layout.supports
    typical = by_variable([support.typical_scale for support in supports])
    least = by_variable([support.least_scale for support in supports])
    flat_variance = by_variable([0 if support.ever_flat else (support.least_scale / 1e6) ** 2 for support in supports])

    observed = ~np.isnan(values)
    count = observed.sum(1, keepdims=True)
    if model.settings.scaling == "global" or not model.reads_series:
        count = np.zeros_like(count)
    mean = np.where(observed, values, 0).sum(1, keepdims=True) / np.maximum(count, 1)
    centre = np.where(count, mean, by_variable([variable.mean for variable in variables]))
    centred = np.where(observed, values - centre, 0)
    variance = np.square(centred).sum(1, keepdims=True) / np.maximum(count, 1)
    shrinkage = np.maximum(1 - count / min(ENOUGH_VALUES, model.spec.context), 0)
    shrunk = np.sqrt((1 - shrinkage) * variance + shrinkage * typical**2)
    scale = np.where(count, np.maximum(shrunk, least), by_variable([variable.spread for variable in variables]))
    past = (centred / scale).clip(-LARGEST_VALUE, LARGEST_VALUE).astype(np.float32)
    return Series(centre, scale, past, observed, stuck=(shrinkage == 0) & (variance < flat_variance))


def _events(track: Track, model: Model) -> Events:
    spec, codes = model.spec, track.events.codes
    means = np.array([kind.value_mean for kind in spec.event_types])[codes]
    spreads = np.array([kind.value_spread for kind in spec.event_types])[codes]
    values = np.nan_to_num(np.arcsinh((track.events.values - means) / spreads).clip(-LARGEST_SIZE, LARGEST_SIZE))
    positions = track.event_positions - (spec.context - 1)
    ends = np.where(codes < len(spec.forecast_types), 0, spec.horizon)
    known = (positions > -spec.context) & (positions <= ends)
    return _without_crowds(Events(positions, codes, values, np.ones(len(codes))).where(known), len(spec.event_types))


def _without_crowds(events: Events, types: int) -> Events:
    """A crowd becomes its last event, with their number and mean value, so that a window's cost is bounded."""
    cells = np.ceil(events.positions * CELLS).astype(np.int64) * types + events.codes
    _, group, sizes = np.unique(cells, return_inverse=True, return_counts=True)
    indices = np.arange(len(group))
    last = np.zeros(len(sizes), np.int64)
    np.maximum.at(last, group, indices)
    crowded = sizes[group] > CROWD
    values = np.where(crowded, (np.bincount(group, events.values) / sizes)[group], events.values)
    counts = np.where(crowded, sizes[group], 1.0)
    return Events(events.positions, events.codes, values, counts).where(~crowded | (last[group] == indices))

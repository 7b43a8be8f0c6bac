"""The times that a /forecast reply is written at."""

from functools import cached_property
from typing import Any

import numpy as np

from eventcast.arrays import Floats
from eventcast.data.clock import HOUR, SECOND
from eventcast.data.times import JsonTime
from eventcast.engine.forecast_query import ForecastQuery


class Horizon:
    """The times of a reply. Most ids of a file share them, so they are written once."""

    def __init__(self, query: ForecastQuery) -> None:
        self._spec = spec = query.spec
        self._query = query
        self._grid = grid = query.track.grid.moved(spec.context - 1)
        instants = grid.times(np.arange(query.options.horizon + 1))
        self._origin = grid.anchor
        self._end = instants.item(-1)
        self.written_origin: Any
        self.written_origin, *self.steps = query.clock.write(instants)
        if query.track.offset:
            self._origin += round(query.track.offset * int(instants[1] - instants[0]))
            # On its own, so that its fraction of a second is not added to every step.
            self.written_origin = query.clock.write(np.array([self._origin]))[0]

    @cached_property
    def cells(self) -> tuple[list[JsonTime], Floats]:
        """Of the intensity's cells after the origin: their ends, and their widths in the unit of its rates."""
        query, resolution = self._query, self._query.request.resolution
        edges = self._grid.instants(np.arange(query.options.horizon * resolution + 1) / resolution)
        if query.track.offset:
            edges = np.append(self._origin, edges[edges > self._origin])
        unit = self._spec.spacing.length if self._spec.numbered else HOUR
        return query.clock.write(edges[1:]), np.maximum(edges[1:] - edges[:-1], 1) / unit

    def write(self, moments: Floats, *borders: Floats) -> list[list[JsonTime]]:
        """Positions, to the second if steps are long, and within the horizon. Only a border may be the origin."""
        anchor = self._grid.anchor
        tick = SECOND if self._grid.step.length >= 60 * SECOND else 1
        instants = self._grid.instants(np.array([moments, *borders]))
        instants = anchor + (instants + (tick // 2 - anchor)) // tick * tick
        after_origin = anchor + ((self._origin - anchor) // tick + 1) * tick
        earliest = np.array([after_origin, *[self._origin] * len(borders)])[:, None]
        instants = np.minimum(np.maximum(instants, earliest), self._end)
        if np.count_nonzero(instants % SECOND):  # only the lists that have a fraction of a second show it
            return list(map(self._query.clock.write, instants))
        written = self._query.clock.write(instants.ravel())
        return [written[row * len(moments) : (row + 1) * len(moments)] for row in range(len(instants))]

"""The request for an id of some tables that has static columns and no values yet. Its `like` are other ids there."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from eventcast.arrays import Floats, Json
from eventcast.data.dataset import Dataset, History, Series
from eventcast.data.like_ids import FEWEST_IDS, MOST_IDS, Levels, fit_levels, level_of
from eventcast.data.meters import changes
from eventcast.data.track import latest
from eventcast.engine.bodies import forecast_body, has_values, last_known
from eventcast.engine.cards import is_trained

RECENT = 4  # horizons. An id with no value in them tells nothing of the present


class NewIds:
    def __init__(self, card: Json, dataset: Dataset, origin: int | None) -> None:
        self._card, self._dataset, self._given_origin = card, dataset, origin

    def body(self, history: History) -> Json | None:
        """None for an id that has values, or nothing to be told by."""
        card, series = self._card, history.series
        if series is None or history.fault or not card["variables"] or has_values(card, series, self._given_origin):
            return None
        static = self._static_of(series)
        if np.isnan(static).all() or not (self._others or self._given_origin is not None):
            return None
        blank = replace(history, series=self._in_window(series, self._others[0] if self._others else series))
        body = forecast_body(card, self._dataset.clock, blank, self._origin)
        if len(self._others) < FEWEST_IDS:
            return body
        like = []
        for place, moves in zip(*self._levels.nearest(static), strict=True):
            table = forecast_body(card, self._dataset.clock, replace(blank, series=self._others[place]), self._origin)
            like.append(table["series"])
            for name, move, floor in zip(card["variables"], moves.tolist(), self._levels.model.floors, strict=True):
                factor, shift = (math.exp(move), 0.0) if floor else (1.0, move)
                column = like[-1]["values"][name]
                column[:] = [cell if cell is None else cell * factor + shift for cell in column]
        return body | {"like": like}

    @cached_property
    def _measured(self) -> list[tuple[Series, int]]:
        """Each id that has values, with the time of its last."""
        return [
            (history.series, last_known(self._card, history))
            for history in self._dataset.histories
            if history.series and not history.fault and has_values(self._card, history.series, self._given_origin)
        ]

    @cached_property
    def _origin(self) -> int:
        return max(end for _, end in self._measured) if self._given_origin is None else self._given_origin

    @cached_property
    def _others(self) -> list[Series]:
        rows = min(RECENT * self._card["horizon"], self._card["context"])
        others = [series for series, _ in self._measured if not np.isnan(level_of(self._past(series, rows))).any()]
        return others[:: -(-len(others) // MOST_IDS) or 1]

    @cached_property
    def _columns(self) -> list[str]:
        """`auto` is told of no static columns. Its are the covariates, text among them, that change within no id."""
        if is_trained(self._card):
            return [name for name in self._card["static"] if name in self._dataset.columns]
        tables = [own.series.columns(self._card["covariates"]) for own in self._dataset.histories if own.series]
        changing = np.any([np.fmax.reduce(table) > np.fmin.reduce(table) for table in tables], 0)
        return [name for name, varies in zip(self._card["covariates"], changing, strict=True) if not varies]

    @cached_property
    def _levels(self) -> Levels:
        pasts = [self._past(series, self._card["context"]) for series in self._others]
        is_amount = ~np.any([(past < 0).any(0) for past in pasts], 0)
        static, texts = np.array(list(map(self._static_of, self._others))), self._others[0].categories
        return fit_levels(
            static, [name in texts for name in self._columns], np.array(list(map(level_of, pasts))), is_amount
        )

    def _static_of(self, series: Series) -> Floats:
        return np.array([latest(column) for column in series.columns(self._columns).T])

    def _past(self, series: Series, rows: int) -> Floats:
        """[rows, V] up to the origin, with a meter's changes."""
        stop = math.floor(series.grid.position(self._origin)) + 1
        values = series.columns(self._card["variables"], slice(max(stop - rows, 0), stop)).copy()
        for name in self._card["cumulative"] or self._card.get("request", {}).get("cumulative", ()):
            index = self._card["variables"].index(name)
            values[:, index] = changes(values[:, index], False)
        return values

    def _in_window(self, series: Series, like: Series) -> Series:
        """On the steps of `like`, over all the context and the horizon. Its own rows may be dated before, or after."""
        card = self._card
        grid = like.grid.moved(math.floor(like.grid.position(self._origin)) + 1 - card["context"])
        values, rows = (
            np.full((card["context"] + card["horizon"] + 1, len(series.names)), np.nan),
            grid.positions(series.times),
        )
        inside = (rows >= 0) & (rows < len(values)) & (rows % 1 == 0)
        values[rows[inside].astype(np.int64)] = series.values[inside]
        values[:, [series.names.index(name) for name in self._columns]] = self._static_of(series)
        return replace(series, grid=grid, values=values)

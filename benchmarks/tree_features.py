"""The inputs of the LightGBM peer: one row for each origin and step ahead, from what a request at that origin holds."""

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.data.calendar import whole_seasons
from eventcast.data.clock import DAY
from eventcast.data.spec import Spec
from eventcast.data.track import Track

RECENT_LAGS = (0, 1, 2, 3, 5)
SEASONS_BACK = 4
MOST_COLUMNS = 16  # of the other variables, and of the commonest event types
PLAN_SPANS = (1, 2, 3, 6, 12, 24, 48)  # steps up to the target


class Features:
    """Of one track. Rows before a context, and those after the origin, are never read unless they hold plans."""

    def __init__(self, track: Track, spec: Spec) -> None:
        self.spec = spec
        self.track = track
        self.counts = self._by_step(np.ones(len(track.events)))
        self._sizes = self._by_step(np.nan_to_num(track.events.values))
        self._seasons = [season for season in whole_seasons(spec.clock, spec.spacing) if season <= spec.context]
        self._spans = sorted({span for span in (1, 2, 4, 8, 24, *self._seasons, spec.context) if span <= spec.context})
        self._types = sorted(range(len(spec.event_types)), key=lambda code: -spec.event_types[code].count)[
            :MOST_COLUMNS
        ]

    def shared(self, origins: Ints, ahead: Ints) -> list[Floats]:
        """What every target's trees get."""
        track = self.track
        targets = origins + ahead
        columns = [ahead, *self._calendar(targets), *track.covariates[targets].T, *track.covariates[origins].T]
        columns += [np.full(len(origins), value) for value in track.static]
        for column in [*track.values.T[:MOST_COLUMNS], *track.past_covariates.T]:
            columns += [column[origins], column[origins] - _mean(column, origins, min(8, self.spec.context))]
        for code in self._types:
            columns += self._past_events(code, origins, ahead)
            if self.spec.event_types[code].planned:
                columns += self._plans(code, origins, ahead)
        return columns

    def own(self, column: Floats, origins: Ints, ahead: Ints) -> list[Floats]:
        """A target's own past, in its units: recent values and means, and its values whole seasons before."""
        columns = [self._lagged(column, origins, lag) for lag in RECENT_LAGS]
        columns += [_mean(column, origins, span) for span in self._spans[1:]]
        for season in self._seasons:
            lags = [-ahead % season + back * season for back in range(SEASONS_BACK)]
            values = np.array([self._lagged(column, origins, lag) for lag in lags])
            observed = np.count_nonzero(~np.isnan(values), axis=0)
            columns += [values[0], values[1], np.nansum(values, 0) / np.where(observed, observed, np.nan)]
        return columns

    def own_counts(self, code: int, origins: Ints, ahead: Ints) -> Floats:
        """As `own`, for a type. A request's steps before its series began are unknown, not quiet."""
        counts = self.counts[:, code].copy()
        if self.spec.variables:
            counts[: np.isnan(self.track.values).all(1).argmin()] = np.nan
        return np.column_stack(self.own(counts, origins, ahead))

    def level(self, variable: int, origins: Ints) -> tuple[Floats, Floats]:
        """The centre and the scale that put all ids and all years on one footing."""
        column = self.track.values[:, variable]
        pooled = self.spec.variables[variable]
        centre = np.nan_to_num(_mean(column, origins, self.spec.context), nan=pooled.mean)
        change = _mean(np.abs(np.diff(column, prepend=np.nan)), origins, max(self.spec.context - 1, 1))
        return centre, np.where(change > 0, change, pooled.spread) + 1e-3 * pooled.spread

    def _lagged(self, column: Floats, origins: Ints, lags: Ints | int) -> Floats:
        rows = origins - lags
        return np.where((rows >= 0) & (lags < self.spec.context), column[np.maximum(rows, 0)], np.nan)

    def _past_events(self, code: int, origins: Ints, ahead: Ints) -> list[Floats]:
        counts = self.counts[:, code]
        columns = [_sum(counts, origins, span) for span in self._spans]
        columns += [_sum(self._sizes[:, code], origins, span) for span in self._spans[1:4]]
        age = self._age(code, origins, origins)
        return [*columns, age, age + ahead]

    def _plans(self, code: int, origins: Ints, ahead: Ints) -> list[Floats]:
        targets = origins + ahead
        counts = self.counts[:, code]
        columns = [_sum(counts, targets, span) for span in PLAN_SPANS if span <= self.spec.context]
        columns += [self._sizes[targets, code], self._under_way(code, targets), self._age(code, targets, origins)]
        for lead in (1, 2, 3):
            later = counts[np.minimum(targets + lead, len(counts) - 1)]
            columns.append(np.where(ahead + lead <= self.spec.horizon, later, np.nan))
        return columns

    def _age(self, code: int, rows: Ints, origins: Ints) -> Floats:
        """The steps from the latest event of a type to each row, if that event is in the context or later."""
        positions = np.append(-np.inf, self.track.event_positions[self.track.events.codes == code])
        latest = positions[np.searchsorted(positions, rows, side="right") - 1]
        return np.where(latest > origins - self.spec.context, rows - latest, np.nan)

    def _calendar(self, rows: Ints) -> list[Floats]:
        grid = self.track.grid
        if grid.clock.numbered:
            return []
        days, time_of_day = np.divmod(grid.clock.wall(grid.times(rows)), DAY)
        columns = [time_of_day, days % 7]
        if grid.step.length >= DAY:  # shorter steps seldom cover enough years to learn these from
            dates = days.astype("datetime64[D]")
            columns += [(dates - dates.astype(f"datetime64[{unit}]")).astype(float) for unit in "MY"]
        if self.spec.holidays is not None:
            holidays = [day for each in self.spec.holidays.days.values() for day in each]
            columns += [np.isin(days + shift, holidays) for shift in (-1, 0, 1)]
        return columns

    def _under_way(self, code: int, rows: Ints) -> Ints:
        own = self.track.events.codes == code
        begun = np.searchsorted(self.track.event_positions[own], rows, side="right")
        return begun - np.searchsorted(np.sort(self.track.event_end_positions[own]), rows, side="right")

    def _by_step(self, weights: Floats) -> Floats:
        """[T, C] the total of the events' weights."""
        track = self.track
        rows = np.ceil(track.event_positions).astype(np.int64)
        inside = (rows >= 0) & (rows < len(track))
        totals = np.zeros((len(track), len(self.spec.event_types)))
        np.add.at(totals, (rows[inside], track.events.codes[inside]), weights[inside])
        return totals


def _sum(column: Floats, rows: Ints, span: int) -> Floats:
    """Over the `span` rows that end at each of `rows`."""
    totals = np.append(0, np.nancumsum(column))
    return totals[rows + 1] - totals[np.maximum(rows + 1 - span, 0)]


def _mean(column: Floats, rows: Ints, span: int) -> Floats:
    observed = _sum(~np.isnan(column), rows, span)
    return _sum(column, rows, span) / np.where(observed, observed, np.nan)

"""A forecast from earlier in a request's own history, and its scores against the rest of that history."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.data.batch import Batch
from eventcast.data.calendar import whole_seasons
from eventcast.distributions.distribution import EventDistribution, SeriesDistribution
from eventcast.engine.engine import Engine
from eventcast.engine.forecast import checked
from eventcast.engine.forecast_query import ForecastQuery, forecast_query
from eventcast.evaluation.baselines.seasonal import seasonal_naive
from eventcast.evaluation.predictions import CRPS_LEVELS, LEVELS
from eventcast.evaluation.scores.series import crps
from eventcast.forecasters.base import Options

HISTORY_FOR_EACH_STEP = 3  # so that at least two thirds of the history are left to forecast from
LOWER, UPPER = LEVELS.index(0.1), LEVELS.index(0.9)
CRPS_ROWS = [LEVELS.index(level) for level in CRPS_LEVELS]
ROUNDING = 1e-5  # in training spreads: a value on the edge of its band is inside it
LARGEST_LOSS = 100  # in training spreads, or one absurd value would swamp the sums for days


@dataclass(frozen=True)
class SeriesScore:
    """Whether the 80% band held each value, and the sums of their CRPS, in training spreads."""

    covered: list[bool]
    loss: float
    naive_loss: float


@dataclass(frozen=True)
class EventScore:
    expected: float
    observed: int
    rank: float  # of the observed count in its forecast distribution, with ties halved: 0.5 on average


@dataclass(frozen=True)
class Scores:
    series: dict[str, SeriesScore]
    events: dict[str, EventScore]


@dataclass(frozen=True)
class Hindcast:
    """The last step of the history is not scored: it may be unfinished, or be the event that prompted the request."""

    engine: Engine
    query: ForecastQuery  # as it was answered

    @cached_property
    def horizon(self) -> int:
        """0 if the history is too short."""
        spec = self.engine.spec
        known_rows = np.flatnonzero(~np.isnan(self.query.track.values).all(axis=1))
        history = spec.context - int(known_rows[0]) if known_rows.size else spec.context
        return min(self.query.options.horizon, history // HISTORY_FOR_EACH_STEP)

    @cached_property
    def fingerprints(self) -> list[int]:
        """One for each step scored, the same in every request that holds that step of that history."""
        model, track = (self.engine.name, self.engine.version), self.query.track
        steps = self._edges[1:] // self.engine.spec.spacing.length
        rows = zip(steps.tolist(), self._truth, strict=True)
        return [hash((model, track.id, step, values.tobytes())) for step, values in rows]

    def scores(self) -> Scores:
        """Raises InputError if the request lacks what a forecast from then needs, such as that time's covariates."""
        spec, request, forecaster = self.query.spec, self.query.request, self.engine.forecaster
        # From the request and not from its window, so that history older than the model's context is used.
        # A meter is scored on its changes, so no paths are needed.
        options = Options(self.horizon, tuple(LEVELS), seed=request.seed)
        earlier = checked(forecaster, forecast_query(spec, request, options, steps_back=self.horizon + 1))
        distribution = forecaster.predict(Batch(spec, [earlier.track]), options)
        series = {} if distribution.series is None else self._series_scores(earlier, distribution.series)
        if distribution.events is None or "events" not in request.model_fields_set:
            return Scores(series, {})
        return Scores(series, self._event_scores(distribution.events))

    @property
    def _origin_row(self) -> int:
        last_scored = self.engine.spec.context - 2
        return last_scored - self.horizon

    @cached_property
    def _edges(self) -> Ints:
        """The earlier origin, and the end of each step after it."""
        return self.query.track.grid.times(self._origin_row + np.arange(self.horizon + 1))

    @property
    def _truth(self) -> Floats:
        """[H, V]"""
        first = self._origin_row + 1
        return self.query.track.values[first : first + self.horizon]

    def _series_scores(self, earlier: ForecastQuery, series: SeriesDistribution) -> dict[str, SeriesScore]:
        spec = self.engine.spec
        naive, _ = seasonal_naive(
            earlier.track.values[: spec.context], whole_seasons(spec.clock, spec.spacing), self.horizon
        )
        quantiles = series.quantiles(earlier.options.quantiles)
        scores = {}
        for index, variable in enumerate(spec.variables):
            truth = self._truth[:, index]
            scored = ~np.isnan(truth) & ~np.isnan(naive.mean[index])
            errors = (truth - quantiles[:, index])[:, scored] / variable.spread
            naive_errors = (truth - naive.quantiles[:, index])[:, scored] / variable.spread
            covered = (errors[LOWER] >= -ROUNDING) & (errors[UPPER] <= ROUNDING)
            scores[variable.name] = SeriesScore(covered.tolist(), *_losses(errors, naive_errors))
        return scores

    def _event_scores(self, events: EventDistribution) -> dict[str, EventScore]:
        spec = self.engine.spec
        happened = self.query.track.events.between(int(self._edges[0]), int(self._edges[-1]))
        observed = np.bincount(happened.codes, minlength=len(spec.event_types))
        expected = events.intensity(1, (0.5,)).mean.sum(axis=1)
        count_quantiles = events.count_quantiles(np.array(CRPS_LEVELS))
        scores = {}
        for code, name in enumerate(spec.forecast_types):
            quantiles = count_quantiles[:, code]
            rank = np.mean(quantiles < observed[code]) + np.mean(quantiles == observed[code]) / 2
            scores[name] = EventScore(float(expected[code]), int(observed[code]), float(rank))
        return scores


def _losses(errors: Floats, naive_errors: Floats) -> tuple[float, float]:
    """From [Q, N] errors. Where either loss is too large, both are scaled down alike."""
    losses = np.stack([crps(errors[CRPS_ROWS]), crps(naive_errors[CRPS_ROWS])])
    excess = np.maximum(losses.max(axis=0) / LARGEST_LOSS, 1)
    loss, naive_loss = np.nan_to_num(losses / excess).sum(axis=1)
    return float(loss), float(naive_loss)

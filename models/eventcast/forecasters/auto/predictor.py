"""`auto`'s forecaster, for the spec of one request."""

from collections.abc import Iterator, Sequence

import numpy as np

from eventcast import limits
from eventcast.data.spec import POOLED, Spec
from eventcast.distributions.law import EventLaw
from eventcast.distributions.paths import check_path_events
from eventcast.engine.forecast_query import ForecastQuery
from eventcast.engine.prediction import Prediction
from eventcast.engine.readings import with_meter_paths
from eventcast.engine.requests import ForecastRequest
from eventcast.errors import InputError, Notice, listed, pointer_to, quoted
from eventcast.forecasters.auto.intensities import intensities_of
from eventcast.forecasters.auto.regressors import EventRows, covariate_columns, covariate_width, lag_basis
from eventcast.forecasters.auto.series import series_prediction
from eventcast.forecasters.statistical import Windows, seasons_for

SAMPLES = 256
MOST_DRAWN = 10 * limits.EVENTS  # beyond that many events, only the paths that are asked for get theirs
COVARIATE_COLUMNS = 256
# One fit, in the units of `limits.WORK`: a fixed part, a part for each row, and one for each row and pair of columns.
FIT_WORK = 50_000
ROW_WORK = 50
PAIR_WORK = 0.012
CALENDAR_COLUMNS = 80
SCENARIOS = EventLaw(types=()).scenarios
SHORT = 3  # horizons of history


def work_of(spec: Spec, request: ForecastRequest) -> int:
    """Refuses what is over the limits, before any array of that size is made."""
    if (width := covariate_width(spec)) > COVARIATE_COLUMNS:
        message = f"the covariates and their categories make {width:,} columns, and auto takes {COVARIATE_COLUMNS}"
        raise InputError(f"{message}; send fewer, or train a model", "/covariates/values")
    variables = len(spec.variables)
    types = len(spec.forecast_types)
    samples = _samples(with_meter_paths(spec, request) if spec.meters else request)
    draws = (max(samples, SCENARIOS), spec.horizon, variables, types, request.resolution)
    limits.check_work(*draws)
    columns = CALENDAR_COLUMNS + width + len(spec.event_types) * len(lag_basis(spec))
    rows = spec.context + spec.horizon
    fits = 2 * variables if types else variables  # with and without the unplanned events
    fitting = round((fits + types) * (FIT_WORK + rows * (ROW_WORK + PAIR_WORK * columns**2)))
    if fitting > limits.WORK:
        size = f"fitting {variables} variables and {types} event types to {spec.context:,} steps is {fitting:,} of work"
        raise InputError(f"{size}, over the limit of {limits.WORK:,}; send fewer of them at once, or less history")
    return fitting + limits.work(*draws)


def _samples(request: ForecastRequest) -> int:
    """Only paths and thresholds need any."""
    if not request.paths and not request.thresholds:
        return 0
    return max(request.samples or SAMPLES, request.paths)


class Predictor:
    def __init__(self, spec: Spec) -> None:
        self.spec = spec

    def check(self, query: ForecastQuery) -> None:
        spec = self.spec
        past = query.track.values[: spec.context]
        for name, values in zip(spec.variable_names, past.T, strict=True):
            if np.isnan(values).all():
                message = f"{quoted(name)} has no value in the {spec.context} steps up to the origin; leave it out"
                raise InputError(message, pointer_to("series", "values", name))
        events = EventRows.of(spec, query.track)
        rows = spec.context - events.first
        # The rate may be well above its mean, which the process's own limit allows for.
        expected = float(events.counts[: len(spec.forecast_types)].sum()) * spec.horizon / rows
        check_path_events(expected, query.asked.paths)
        query.notices.extend(self._notices(query, int(np.count_nonzero(~np.isnan(past).all(axis=1))) or rows))

    def _notices(self, query: ForecastQuery, rows: int) -> Iterator[Notice]:
        spec = self.spec
        if rows < SHORT * spec.horizon:
            message = f"auto learns from the request alone, and {rows} steps are few for a horizon of {spec.horizon}"
            yield Notice("short_history", f"{message}; send more history if there is any")
        for kind in spec.event_types:
            if kind.pooled:
                yield Notice("types_pooled", f"the {len(kind.pooled):,} rarest event types are pooled as {POOLED}")
        if unseen := list(self._never_seen(query)):
            message = f"the history does not show what {listed(unseen)} does, so the forecast takes no account of it"
            yield Notice("no_past_example", message)

    def _never_seen(self, query: ForecastQuery) -> Iterator[str]:
        """The planned types, covariates and categories that are new in the horizon."""
        spec = self.spec
        track = query.track
        before = track.event_positions < spec.context - 1 + query.offset + 1e-9
        for code in np.setdiff1d(track.events.codes[~before], track.events.codes[before]).tolist():
            if spec.event_types[code].planned:
                yield spec.type_names[code]
        for covariate, values in zip(spec.covariates, track.covariates.T, strict=True):
            past, future = (np.unique(part[~np.isnan(part)]) for part in np.split(values, [spec.context]))
            new = np.setdiff1d(future, past)
            if covariate.categories:
                yield from (f"{covariate.name} = {covariate.categories[int(code)]}" for code in new)
            elif len(past) < 2 and new.size:
                yield covariate.name

    def forecast(self, queries: Sequence[ForecastQuery]) -> list[Prediction]:
        return [self._predict(query) for query in queries]

    def _predict(self, query: ForecastQuery) -> Prediction:
        spec = self.spec
        request = query.request
        track = query.track
        calendar = Windows(
            past=np.empty((1, spec.context)),
            regressors=covariate_columns(spec, track)[None],
            walls=track.grid.clock.wall(track.grid.times(np.arange(len(track))))[None],
            seasons=seasons_for(spec.clock, spec.spacing),
            horizon=spec.horizon,
        )
        rows = EventRows.of(spec, track)
        samples = _samples(request)
        intensities = None
        events = None
        paths = None
        if spec.forecast_types:
            intensities = intensities_of(spec, query, rows, calendar)
            process = intensities.process
            if samples and process.mean.sum() * samples <= MOST_DRAWN:
                paths = process.paths(samples, request.seed)
            elif query.asked.paths:
                samples = query.asked.paths
                paths = process.paths(samples, request.seed)
            events = process.prediction(request, request.events_by or "peaks", paths if query.asked.paths else None)
        if not spec.variables:
            return Prediction(events=events)
        return Prediction(series_prediction(spec, query, rows, calendar, intensities, paths, samples), events)

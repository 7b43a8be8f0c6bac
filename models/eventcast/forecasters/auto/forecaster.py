"""`auto` as a forecaster. Each batch has a spec of its own, which its request implies."""

from collections.abc import Iterator

import numpy as np

from eventcast import limits
from eventcast.data.batch import Batch
from eventcast.data.calendar import seasons_for
from eventcast.data.spec import POOLED, Spec
from eventcast.data.track import Track
from eventcast.distributions.distribution import Distribution, Paths
from eventcast.distributions.law import SCENARIOS
from eventcast.distributions.paths import check_path_events
from eventcast.errors import InputError, Notice, listed, pointer_to, quoted
from eventcast.forecasters.auto.hazards import MOST_VARIABLES
from eventcast.forecasters.auto.implied import recent_spec, recent_window
from eventcast.forecasters.auto.intensities import Window, intensities_of
from eventcast.forecasters.auto.pretrained import WINDOWS
from eventcast.forecasters.auto.regressors import (
    HOLIDAY_COLUMNS,
    EventRows,
    covariate_columns,
    covariate_width,
    first_row,
    holiday_columns,
    lag_basis,
)
from eventcast.forecasters.auto.series import SeriesForecast
from eventcast.forecasters.base import Capabilities, Forecaster, Options
from eventcast.forecasters.statistical import SeriesWindows

SAMPLES = 256
MOST_DRAWN = 10 * limits.EVENTS  # beyond that many events, only the paths that are asked for get theirs
COVARIATE_COLUMNS = 256
# One fit, in the units of `limits.WORK`: a fixed part, a part for each row, and one for each row and pair of columns.
FIT_WORK, ROW_WORK, PAIR_WORK = 50_000, 50, 0.012
CALENDAR_COLUMNS = 80
SHORT = 3  # horizons of history


class Auto(Forecaster):
    capabilities = Capabilities(series=True, events=True, paths=True, events_by=True)
    description = "Needs no training: it is fitted to the history in each request."

    def work(self, spec: Spec, options: Options) -> int:
        if (width := covariate_width(spec)) > COVARIATE_COLUMNS:
            message = f"the covariates and their categories make {width:,} columns, and auto takes {COVARIATE_COLUMNS}"
            raise InputError(f"{message}; send fewer, or train a model", "/covariates/values")
        variables, types = len(spec.variables), len(spec.forecast_types)
        samples = options.draws(SAMPLES, SAMPLES) if options.paths or options.path_statistics else 0
        draws = (max(samples, SCENARIOS), spec.horizon, variables, types, options.resolution)
        limits.check_work(*draws)
        columns = CALENDAR_COLUMNS + width + (len(spec.event_types) * len(lag_basis(spec)) if spec.event_types else 0)
        columns += HOLIDAY_COLUMNS if spec.holidays else 0
        rows = recent_spec(spec).context + spec.horizon
        # With and without the unplanned events, and as a state that their rates follow.
        fits = 2 * variables + min(variables, types, MOST_VARIABLES) if types else variables
        fitting = round((fits + types) * (FIT_WORK + rows * (ROW_WORK + PAIR_WORK * columns**2)))
        if fitting > limits.WORK:
            size = f"fitting {variables} variables and {types} event types to {spec.context:,} steps is {fitting:,}"
            remedy = "send fewer of them at once, or less history"
            raise InputError(f"{size} of work, over the limit of {limits.WORK:,}; {remedy}")
        if self.pretrained and variables:
            fitting += self.pretrained.work(recent_spec(spec), WINDOWS)
        return fitting + limits.work(*draws)

    def check(self, batch: Batch, options: Options) -> Iterator[Notice]:
        spec, track = recent_window(batch.spec, *batch.tracks)
        past = track.values[: spec.context]
        for name, values in zip(spec.variable_names, past.T, strict=True):
            if np.isnan(values).all():
                message = f"{quoted(name)} has no value in the {spec.context} steps up to the origin; leave it out"
                raise InputError(message, pointer_to("series", "values", name))
        rows = spec.context - first_row(spec, track)
        # The rate may be well above its mean, which the process's own limit allows for.
        expected = np.count_nonzero(track.events.codes < len(spec.forecast_types)) * spec.horizon / rows
        check_path_events(expected, options.shown_paths)
        if (rows := int(np.count_nonzero(~np.isnan(past).all(axis=1))) or rows) < SHORT * spec.horizon:
            message = f"auto learns from the request alone, and {rows} steps are few for a horizon of {spec.horizon}"
            yield Notice("short_history", f"{message}; send more history if there is any")
        for kind in spec.event_types:
            if kind.pooled:
                yield Notice("types_pooled", f"the {len(kind.pooled):,} rarest event types are pooled as {POOLED}")
        if (spec.planned_types or spec.covariates) and (unseen := list(_never_seen(spec, track))):
            message = f"the history does not show what {listed(unseen)} does, so the forecast takes no account of it"
            yield Notice("no_past_example", message)

    def predict(self, batch: Batch, options: Options) -> Distribution:
        spec, track, calendar = recent = _window(*recent_window(batch.spec, *batch.tracks))
        whole = recent if spec is batch.spec else _window(batch.spec, *batch.tracks)
        rows = EventRows.of(spec, track)
        intensities = intensities_of(recent, whole, rows, options.resolution) if spec.forecast_types else None
        process = intensities.process if intensities else None
        if not (track.events.codes < len(spec.forecast_types)).any():
            intensities = None  # nothing shows what they do to the series
        series = SeriesForecast(spec, track, rows, calendar, intensities, self.pretrained) if spec.variables else None

        def sample(_: int) -> Paths:
            count, events = options.draws(SAMPLES, SAMPLES), None
            if process is not None and process.mean.sum() * count <= MOST_DRAWN:
                events = process.paths(count, options.seed)
            elif process is not None and options.shown_paths:
                count = options.shown_paths
                events = process.paths(count, options.seed)
            return Paths(series.paths(count, options.seed, events) if series else None, events)

        if series is None:
            return Distribution(None, process, sample)
        return Distribution(series, process, sample, effect_draws=series.effect_draws)


def _window(spec: Spec, track: Track) -> Window:
    walls = track.grid.clock.wall(track.grid.times(np.arange(len(track))))
    holidays = holiday_columns(spec, walls)
    holidays[spec.context :] *= track.has_holidays
    calendar = SeriesWindows(
        past=np.empty((1, spec.context)),
        regressors=np.hstack([covariate_columns(spec, track), holidays])[None],
        walls=walls[None],
        seasons=seasons_for(spec.clock, spec.spacing),
        horizon=spec.horizon,
    )
    return Window(spec, track, calendar)


def _never_seen(spec: Spec, track: Track) -> Iterator[str]:
    """The planned types, covariates and categories that are new in the horizon."""
    before = track.event_positions < spec.context - 1 + track.offset + 1e-9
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

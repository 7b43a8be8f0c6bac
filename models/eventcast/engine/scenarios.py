"""What changes if the plans do. Both sides have one history and the same random numbers, so no change gives zero."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from eventcast.arrays import Floats, Json
from eventcast.data.batch import Batch, Origin, cut_at
from eventcast.data.dataset import ONLY_TYPE, EventLog, tidy
from eventcast.data.local import instants_in_sequence
from eventcast.data.spec import Spec
from eventcast.data.track import Track
from eventcast.distributions.distribution import Distribution
from eventcast.engine.forecast_query import ForecastQuery
from eventcast.engine.options import not_planned
from eventcast.engine.query import event_log, event_times
from eventcast.engine.request_data import is_among
from eventcast.engine.requests import Event, Scenario, Table
from eventcast.engine.rounding import rounded, significant
from eventcast.engine.tables import table_rows, table_times
from eventcast.errors import InputError, Notice, listed, pointer_to, quoted
from eventcast.forecasters.auto.implied import ImpliedSpec
from eventcast.forecasters.base import Forecaster

DEPARTURE = 0.7  # a standard deviation, as a share of how far the networks depart from the regression


def scenarios_of(forecaster: Forecaster, query: ForecastQuery) -> dict[str, Track]:
    """Each scenario's window. What only a scenario gives cause to warn of joins the query's warnings."""
    tracks = {}
    for name, scenario in query.request.scenarios.items():
        notices: list[Notice] = []
        try:
            tracks[name] = _changed(query, scenario, notices)
        except InputError as error:
            raise InputError(str(error), pointer_to("scenarios", name) + (error.pointer or "")) from None
        notices += forecaster.check(Batch(query.spec, [tracks[name]]), query.options.without_paths())
        new = [notice for notice in notices if notice not in query.notices]
        query.notices.extend(Notice(own.code, f"in the scenario {quoted(name)}, {own.message}") for own in new)
    return tracks


def _changed(query: ForecastQuery, scenario: Scenario, notices: list[Notice]) -> Track:
    spec, track = query.spec, query.track
    origin = Origin(spec.context - 1, track.grid.instants(np.array([spec.context - 1 + track.offset])).item())
    events = track.events
    if scenario.planned_events is not None:
        plans = _plans(query, scenario.planned_events, "planned_events", origin, notices)
        events = EventLog.joined([events[events.times <= origin.instant], plans])
    if scenario.remove_events:
        removed = _plans(query, scenario.remove_events, "remove_events", origin, notices)
        if not (found := is_among(removed, events)).all():
            [time], kind = query.clock.write(removed.times[~found][:1]), spec.type_names[removed.codes[~found][0]]
            raise InputError(f"no {quoted(kind)} is planned at {time} within the horizon", "/remove_events")
        events = events[~is_among(events, removed)]
    added = _plans(query, scenario.add_events, "add_events", origin, notices)
    if repeated := np.count_nonzero(is_among(added, events)):
        notices.append(Notice("already_planned", f"{repeated} added events were already planned, and now count twice"))
    both = EventLog.joined([events, added])
    events = EventLog.sorted(both.times, both.codes, both.values, both.names, both.ends)
    for code, kind in enumerate(spec.event_types):
        if kind.ignored and not _same_events(track.events, events, code):
            notices.append(
                Notice("no_effect", f"training found no effect of {quoted(kind.name)}, so it changes nothing")
            )
    covariates = track.covariates if scenario.covariates is None else _covariates(query, scenario.covariates, notices)
    return replace(
        cut_at(spec, [replace(track, events=events, covariates=covariates)], [origin]).tracks[0], like=track.like
    )


def _plans(query: ForecastQuery, events: list[Event], field: str, origin: Origin, notices: list[Notice]) -> EventLog:
    """An event that the model would pass over is refused, since its difference of zero would be believed."""
    spec, clock = query.spec, query.clock.clock
    for index, event in enumerate(events):
        if (kind := tidy(event.get("type", ONLY_TYPE))) not in spec.planned_types:
            raise not_planned(spec, kind, f"/{field}/{index}/type")
    times = event_times(events, spec, field).on(clock)
    if (early := np.flatnonzero(times <= origin.instant)).size:
        written = query.clock.write(np.array([origin.instant]))[0]
        raise InputError(f"a scenario changes only what comes after the origin, {written}", f"/{field}/{early[0]}/time")
    if late := np.count_nonzero(times >= query.track.grid.time(origin.row + query.options.horizon + 1)):
        notices.append(Notice("beyond_horizon", f"{late} events of `{field}` come after the horizon"))
    return event_log(events, times, spec, notices, field, clock)


def _covariates(query: ForecastQuery, table: Table, notices: list[Notice]) -> Floats:
    spec, track = query.spec, query.track
    for name in table.values:
        if tidy(name) not in spec.covariate_names:
            message = f"no covariate {quoted(name)}; the model has {listed(spec.covariate_names)}"
            raise InputError(message, pointer_to("covariates", "values", name))
    names = tuple(map(tidy, table.values))
    instants = instants_in_sequence(table_times(table, spec, "covariates"), query.clock.clock, notices)
    rows, values = table_rows(table, instants, track.grid, names, "covariates", notices, spec.text_columns)
    ahead = (rows >= spec.context) & (rows < len(track))
    if not ahead.any():
        raise InputError("none of its times is in the horizon", "/covariates")
    covariates = track.covariates.copy()
    covariates[np.ix_(rows[ahead], np.array([spec.covariate_names.index(name) for name in names]))] = values[ahead]
    return covariates


class _Outcome:
    """What is compared of a distribution, with a first axis for its windows."""

    def __init__(self, distribution: Distribution, windows: int, horizon: int) -> None:
        series, events, draws = distribution.series, distribution.events, distribution.effect_draws
        self.means = np.empty((windows, 0, horizon)) if series is None else series.mean().reshape(windows, -1, horizon)
        self.draws = None if draws is None else np.stack(np.split(draws(), windows, axis=1))
        known = distribution.known_effects
        self.known = None if known is None else np.reshape(known(), (2, windows, -1, horizon)).swapaxes(0, 1)
        self.counts = np.empty((windows, 2, 0))  # the mean, and the chance of at least one
        if events is not None:
            both = np.array([events.intensity(1, (0.5,)).mean.sum(1), events.at_least_one()])
            self.counts = both.reshape(2, windows, -1).swapaxes(0, 1)


def add_scenarios(forecaster: Forecaster, own: Distribution, queries: list[ForecastQuery], replies: list[Json]) -> None:
    """To the `replies` of one run. Each scenario is run in the same places of a batch, and so is rounded alike."""
    spec, options = queries[0].spec, queries[0].options
    before = _Outcome(own, len(queries), options.horizon)
    for name in dict.fromkeys(name for query in queries for name in query.scenarios):
        batch = Batch(spec, [query.scenarios.get(name, query.track) for query in queries])
        after = _Outcome(forecaster.forecast(batch, options.without_paths()), len(queries), options.horizon)
        for window, (query, reply) in enumerate(zip(queries, replies, strict=True)):
            if name in query.scenarios:
                difference = _difference(query, query.scenarios[name], before, after, window)
                reply.setdefault("scenarios", {})[name] = difference


def _difference(query: ForecastQuery, track: Track, before: _Outcome, after: _Outcome, window: int) -> Json:
    spec, levels = query.spec, query.options.quantiles
    changed = [
        code for code in range(len(spec.event_types)) if not _same_events(query.track.events, track.events, code)
    ]
    if not changed and np.array_equal(query.track.covariates, track.covariates, equal_nan=True):
        after = before  # another window's events can change the padding, and so a last digit
    means = after.means[window] - before.means[window]
    errors = _errors(before, after, window)
    draws = None if errors is None else means + errors

    def bands(mean: Floats, drawn: Floats | None, scale: float) -> Json:
        quantiles = None if drawn is None else rounded(np.quantile(drawn, levels, axis=0), scale)
        return {
            "mean": rounded(mean, scale),
            "quantiles": quantiles and dict(zip(map(repr, levels), quantiles, strict=True)),
        }

    series = {}
    for index, (variable, mean) in enumerate(zip(spec.variables, means, strict=False)):
        drawn = None if draws is None else draws[:, index]
        total = bands(mean.sum(), drawn if drawn is None else drawn.sum(1), variable.spread)
        if variable.cumulative:  # its readings differ by all the rises so far
            mean, drawn = mean.cumsum(), drawn if drawn is None else drawn.cumsum(1)
        series[variable.name] = {"difference": bands(mean, drawn, variable.spread), "total": total}
    rows = zip(
        spec.forecast_types,
        *significant(after.counts[window]),
        *rounded(after.counts[window] - before.counts[window]),
        strict=False,
    )
    return {
        "series": series,
        "counts": {
            name: {"mean": mean, "mean_difference": more, "at_least_one": chance, "difference": likelier}
            for name, mean, chance, more, likelier in rows
        },
        "examples": {spec.type_names[code]: _examples(spec, query.track, code) for code in changed},
    }


def _errors(before: _Outcome, after: _Outcome, window: int) -> Floats | None:
    """[D, V, H] draws of the error in one window's difference."""
    if before.draws is None or after.draws is None:
        return None
    errors: Floats = after.draws[window] - before.draws[window]
    if before.known is None or after.known is None:
        return errors
    # The posterior is a regression's. Where the networks depart from that, either may be the one that is right.
    (factor, addend), (new_factor, new_addend) = before.known[window], after.known[window]
    regression = before.means[window] * (new_factor / factor) + (new_addend - addend)
    scores = np.random.default_rng(0).permutation(ndtri((np.arange(len(errors)) + 0.5) / len(errors)))
    errors += DEPARTURE * scores[:, None, None] * (after.means[window] - regression)
    return errors


def _examples(spec: Spec, track: Track, code: int) -> int:
    """`auto` learns nothing of a series from the events that came before its first value."""
    count = spec.event_types[code].count
    if not (isinstance(spec, ImpliedSpec) and spec.variables):
        return count
    first = int((~np.isnan(track.values)).any(1).argmax())
    times = track.events.times[track.events.codes == code]
    seen = (times > track.grid.time(first - 1)) & (times < track.grid.time(spec.context))
    return min(count, int(seen.sum()))


def _same_events(first: EventLog, second: EventLog, code: int) -> bool:
    one, other = first[first.codes == code], second[second.codes == code]
    return all(np.array_equal(getattr(one, name), getattr(other, name), True) for name in ("times", "values", "ends"))

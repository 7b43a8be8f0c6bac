"""The /anomalies route for a series: each value against its forecast from one step before, given the events."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from eventcast import limits
from eventcast.arrays import Floats, Ints, Json
from eventcast.data.clock import FIRST_INSTANT, LAST_INSTANT
from eventcast.data.dataset import EventLog
from eventcast.data.grid import Grid
from eventcast.data.spec import Spec
from eventcast.data.track import Track, learnable, with_changes
from eventcast.engine.forecast_query import ForecastQuery, check_tables
from eventcast.engine.known_events import known_events
from eventcast.engine.meanings import blank_declared
from eventcast.engine.prediction import Forecaster
from eventcast.engine.query import Query
from eventcast.engine.request_times import RequestTimes
from eventcast.engine.requests import AnomaliesRequest, ForecastRequest, Table
from eventcast.engine.rounding import DIGITS, rounded
from eventcast.engine.tables import static_values, table_grid, table_rows
from eventcast.engine.tails import LEVELS, Tails, inflation
from eventcast.errors import InputError, Notice, listed

FALSE_ALARM_RATE = 0.01
FEWEST_VALUES = 4  # of a variable in the context, for its next value to be scored
BLOCK = 250  # steps whose scores are calibrated together
SAMPLES = 256  # what a forecast's work is counted at
LATEST_OFFSET = 0.999  # of an origin within a step
TOLERANCE = 1e-5  # in training spreads
_AT_ONCE = 16
_ONE_STEP = ForecastRequest(horizon=1, quantiles=LEVELS, resolution=1, min_probability=1)


@dataclass(frozen=True, kw_only=True)
class SeriesAnomaliesQuery(Query):
    """`track` is as recorded: a context, then the `steps` to score, then a horizon for covariates and plans."""

    track: Track
    steps: int
    false_alarm_rate: float
    keep_all: bool


def work_of_a_step(horizon: int, variables: int, event_types: int) -> int:
    """A graph runs all its steps, though only the first is used."""
    return limits.work(SAMPLES, horizon, variables, event_types, 1)


def most_steps(horizon: int, variables: int, event_types: int) -> int:
    """That one request may score."""
    return min(max(limits.BATCH_WORK // work_of_a_step(horizon, variables, event_types), 1), limits.SCORED_STEPS)


def blocks_of(steps: int, size: int = BLOCK) -> list[slice]:
    """Counted back from the end, so that the latest steps have a whole block."""
    return [slice(max(stop - size, 0), stop) for stop in reversed(range(steps, 0, -size))]


def prepare(spec: Spec, predictor: Forecaster, request: AnomaliesRequest) -> SeriesAnomaliesQuery:
    check_tables(spec, request.series, request.covariates)
    assert request.series is not None
    notices: list[Notice] = []
    times = RequestTimes.of(spec, request, request.since, "/since", notices)
    clock = times.clock
    grid, measured = _measured(spec, request.series, times, notices)
    steps = len(measured) - spec.context - spec.horizon
    covariates = np.full((len(measured), len(spec.covariates)), np.nan)
    if request.covariates is not None:
        names, texts = spec.covariate_names, spec.text_columns
        rows, values = table_rows(request.covariates, times.covariates, grid, names, "covariates", notices, texts)
        _place(covariates, rows, values)
    static = static_values(request.static, spec, notices) if request.static or spec.static else np.empty(0)
    events = _in_one_log(*times.logs(spec, request, notices))
    # Only values that were declared missing: a suspected sentinel is just what should be flagged.
    blank_declared(spec, spec.variables + spec.past_covariates, measured)
    blank_declared(spec, spec.covariates, covariates)
    values, past_covariates = np.hsplit(measured, [len(spec.variables)])
    query = SeriesAnomaliesQuery(
        id=request.id,
        clock=clock,
        notices=notices,
        track=Track(request.id, grid, values, covariates, events, past_covariates, static),
        steps=steps,
        false_alarm_rate=request.false_alarm_rate or FALSE_ALARM_RATE,
        keep_all=request.keep_all or spec.keeps_all,
    )
    _check(spec, predictor, query)
    return query


def _measured(spec: Spec, table: Table, times: RequestTimes, notices: list[Notice]) -> tuple[Grid, Floats]:
    """The variables and then the past covariates, on the rows of the query's track."""
    grid, _ = table_grid(table, times.series, times.clock.clock, spec.spacing)
    names = spec.variable_names + spec.past_covariate_names
    rows, values = table_rows(table, times.series, grid, names, "series", notices, spec.text_columns)
    first, last = rows[[0, -1]].tolist()
    if times.moment is not None:
        first = max(first, math.ceil(grid.position(times.moment)))
    if first > last:
        raise InputError("the series ends before `since`, which leaves nothing to score", "/since")
    steps = last - first + 1
    if steps > (most := most_steps(spec.horizon, len(spec.variables), len(spec.event_types))):
        message = f"this model scores up to {most:,} steps a request, and the series spans {steps:,}"
        raise InputError(f"{message}; set `since` to score the latest, or send it in parts", "/series")
    start = first - spec.context
    for row in (start - 1, last + spec.horizon + 1):
        if abs(row) * grid.step.length > 2**60 or not FIRST_INSTANT <= grid.time(row) <= LAST_INSTANT:
            raise InputError("the series lies too near the end of the range of times", "/series")
    measured = np.full((spec.context + steps + spec.horizon, len(names)), np.nan)
    if spec.absent_is_zero:
        counted = [index for index in range(len(spec.variables)) if index not in spec.meters]
        measured[max(int(rows[0]) - start, 0) : spec.context + steps, counted] = 0.0
    _place(measured, rows - start, values)
    return grid.moved(start), measured


def _place(table: Floats, rows: Ints, values: Floats) -> None:
    inside = (rows >= 0) & (rows < len(table))
    table[rows[inside]] = values[inside]


def _in_one_log(past: EventLog, planned: EventLog) -> EventLog:
    """Every step is an origin in its turn, so the two lists mean the same. An event that is in both counts once."""
    keys = set(zip(planned.times.tolist(), planned.codes.tolist(), strict=True))
    past = past[np.array([key not in keys for key in zip(past.times.tolist(), past.codes.tolist(), strict=True)], bool)]
    both = EventLog.joined([past, planned])
    return EventLog.sorted(both.times, both.codes, both.values, both.names, both.ends)


def _check(spec: Spec, predictor: Forecaster, query: SeriesAnomaliesQuery) -> None:
    # Only a model that forecasts its series takes a threshold on it.
    probe = _ONE_STEP.model_copy(update={"thresholds": {spec.variable_names[0]: [0.0]}, "samples": 1})
    try:
        predictor.check(replace(_forecast_query(spec, query, spec.context), request=probe))
    except InputError as error:
        if error.pointer == "/thresholds":
            raise InputError(
                "this model reads its series but does not forecast it, so cannot score it", "/model"
            ) from None
    scored = slice(spec.context, spec.context + query.steps)
    if unknown := [
        name
        for name, column in zip(spec.covariate_names, query.track.covariates[scored].T, strict=True)
        if np.isnan(column).all()
    ]:
        query.notices.append(Notice("missing_covariate", f"{listed(unknown)} has no value at any step that is scored"))
    if np.isnan(_truths(spec, query)).all():
        message = f"no value has {min(FEWEST_VALUES, spec.context)} others shortly before it, so none is scored"
        query.notices.append(Notice("short_history", message))


def answer(spec: Spec, predictor: Forecaster, queries: Sequence[SeriesAnomaliesQuery]) -> list[Json]:
    return [_reply(spec, predictor, query) for query in queries]


def _reply(spec: Spec, predictor: Forecaster, query: SeriesAnomaliesQuery) -> Json:
    rows = spec.context + np.arange(query.steps)
    recorded = query.track.values[rows]
    truths = _truths(spec, query)
    blocks = [_scored(spec, predictor, query, rows[block], truths[block]) for block in blocks_of(query.steps)]
    scores, expected, lowest, highest = np.concatenate(blocks, axis=1)
    threshold = round(-math.log10(query.false_alarm_rate), DIGITS)
    bases = recorded - truths  # for a meter, the reading that its rise counts from; otherwise zero
    values = {}
    for index, variable in enumerate(spec.variables):
        score = _with_nulls(rounded(scores[:, index]))
        part = {"value": _with_nulls(recorded[:, index].tolist())}
        for name, table in (("expected", expected), ("low", lowest), ("high", highest)):
            part[name] = _with_nulls(rounded(bases[:, index] + table[:, index], variable.spread))
        values[variable.name] = part | {"score": score, "anomalous": [(each or 0) > threshold for each in score]}
    return {
        "false_alarm_rate": query.false_alarm_rate,
        "thresholds": {"series": threshold},
        "events": [],
        "series": {"times": query.clock.write(query.track.grid.times(rows)), "values": values},
    }


def _scored(spec: Spec, predictor: Forecaster, query: SeriesAnomaliesQuery, rows: Ints, truths: Floats) -> Floats:
    """[4, rows, V] the scores, the medians, and the lowest and highest ordinary values."""
    steps = np.flatnonzero(~np.isnan(truths).all(1))
    quantiles = np.full((len(LEVELS), *truths.shape), np.nan)
    for start in range(0, len(steps), _AT_ONCE):
        batch = steps[start : start + _AT_ONCE]
        predictions = predictor.forecast([_forecast_query(spec, query, row) for row in rows[batch].tolist()])
        for step, prediction in zip(batch, predictions, strict=True):
            assert prediction.series is not None
            quantiles[:, step] = prediction.series.bands.quantiles[..., 0]
    results = np.full((4, *truths.shape), np.nan)
    for index, variable in enumerate(spec.variables):
        known = np.flatnonzero(~np.isnan(truths[:, index]))
        tails = [Tails.of(quantiles[:, step, index], TOLERANCE * variable.spread) for step in known]
        scores = np.array([each.score(truth) for each, truth in zip(tails, truths[known, index], strict=True)])
        factor = inflation(scores)
        for step, each, score in zip(known, tails, scores, strict=True):
            results[:, step, index] = score / factor, each.median, *each.ordinary(query.false_alarm_rate**factor)
    return results


def _truths(spec: Spec, query: SeriesAnomaliesQuery) -> Floats:
    """[steps, V] what the model forecasts, so a meter's rises. NaN where a value is missing or has no history."""
    recorded = query.track.values
    values = with_changes(query.track, spec).values.copy()
    values[np.isnan(recorded)] = np.nan
    counts = np.vstack([np.zeros(values.shape[1]), np.cumsum(~np.isnan(recorded), axis=0)])
    rows = spec.context + np.arange(query.steps)
    enough = counts[rows] - counts[rows - spec.context] >= min(FEWEST_VALUES, spec.context)
    return np.where(enough, values[rows], np.nan)


def _forecast_query(spec: Spec, query: SeriesAnomaliesQuery, row: int) -> ForecastQuery:
    """For the value at `row`. The model gets no measurement from that row on, but does get the events before it."""
    track = query.track
    window = slice(row - spec.context, row + spec.horizon)
    values = track.values[window].copy()
    past_covariates = track.past_covariates[window].copy()
    values[spec.context :] = past_covariates[spec.context :] = np.nan
    grid = track.grid.moved(window.start)
    start, last_step, next_step = grid.times(np.array([-1, spec.context - 1, spec.context])).tolist()

    origin = last_step
    planned = track.events.codes >= len(spec.forecast_types)
    within = track.events[~planned].between(last_step, next_step - 1)
    if len(within) and not spec.is_format_1:
        origin = int(within.times[-1])
    past = track.events.during(start, origin)
    events = known_events(spec, grid, origin, past, track.events[planned & (track.events.times > origin)], True, [])
    known = Track(track.id, grid, values, track.covariates[window], events, past_covariates, track.static)
    return ForecastQuery(
        id=query.id,
        clock=query.clock,
        notices=[],
        track=learnable(known, spec, spec.context, query.keep_all),
        horizon=1,
        request=_ONE_STEP,
        asked=_ONE_STEP,
        offset=min((origin - last_step) / (next_step - last_step), LATEST_OFFSET),
    )


def _with_nulls(values: list[float]) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values]

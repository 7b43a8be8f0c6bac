"""The /anomalies route for a series: each value against its forecast from one step before, given the events."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eventcast import limits
from eventcast.arrays import Floats, Ints, Json
from eventcast.checkpoint import checkpoint
from eventcast.data.batch import Origin, make_batch
from eventcast.data.spec import Spec
from eventcast.data.track import Track, with_changes
from eventcast.engine.forecast_query import origin_on
from eventcast.engine.meanings import blank_declared
from eventcast.engine.query import Query
from eventcast.engine.request_data import RequestData, in_one_log
from eventcast.engine.requests import AnomaliesRequest
from eventcast.engine.rounding import DIGITS, rounded
from eventcast.engine.stack import zero_absent
from eventcast.engine.tails import LEVELS, Tails, inflation
from eventcast.errors import InputError, Notice, listed
from eventcast.forecasters.base import USUAL_SAMPLES, Forecaster, Options

FALSE_ALARM_RATE = 0.01
FEWEST_VALUES = 4  # of a variable in the context, for its next value to be scored
BLOCK = 250  # steps whose scores are calibrated together
TOLERANCE = 1e-5  # in training spreads
_AT_ONCE = 16
_ONE_STEP = Options(horizon=1, quantiles=tuple(LEVELS))


@dataclass(frozen=True, kw_only=True)
class SeriesAnomaliesQuery(Query):
    """`track` is as recorded: a context, then the `steps` to score, then a horizon for covariates and plans."""

    track: Track
    steps: int
    false_alarm_rate: float
    keep_all: bool


def work_of_a_step(horizon: int, variables: int, event_types: int) -> int:
    """A graph runs all its steps, though only the first is used."""
    return limits.work(USUAL_SAMPLES, horizon, variables, event_types, 1)


def most_steps(horizon: int, variables: int, event_types: int) -> int:
    """That one request may score."""
    return min(max(limits.BATCH_WORK // work_of_a_step(horizon, variables, event_types), 1), limits.SCORED_STEPS)


def blocks_of(steps: int, size: int = BLOCK) -> list[slice]:
    """Counted back from the end, so that the latest steps have a whole block."""
    return [slice(max(stop - size, 0), stop) for stop in reversed(range(steps, 0, -size))]


def prepare(spec: Spec, forecaster: Forecaster, request: AnomaliesRequest) -> SeriesAnomaliesQuery:
    if not forecaster.capabilities.series:
        raise InputError("this model reads its series but does not forecast it, so cannot score it", "/model")
    notices: list[Notice] = []
    data = RequestData.of(spec, request, notices, notices)
    scored = _scored_rows(data)
    first = scored.start - spec.context
    # Every step is an origin in its turn, so the two lists of events mean the same.
    track = data.track(
        request.id, first, spec.context + len(scored) + spec.horizon, in_one_log(data.past, data.planned)
    )
    if spec.absent_is_zero:
        rows = data.series[0]
        zero_absent(spec, track.values, np.setdiff1d(np.arange(max(rows[0], first), scored.stop), rows) - first)
    # Only values that were declared missing: a suspected sentinel is just what should be flagged.
    blank_declared(spec, spec.variables, track.values)
    blank_declared(spec, spec.past_covariates, track.past_covariates)
    blank_declared(spec, spec.covariates, track.covariates)
    rate, keep_all = request.false_alarm_rate or FALSE_ALARM_RATE, request.keep_all or spec.keeps_all
    query = SeriesAnomaliesQuery(
        spec, request.id, data.clock, notices, track=track, steps=len(scored), false_alarm_rate=rate, keep_all=keep_all
    )
    _note_gaps(spec, query)
    return query


def _scored_rows(data: RequestData) -> range:
    spec, grid = data.spec, data.grid
    first, last = data.series[0][[0, -1]].tolist()
    if data.moment is not None:
        first = max(first, math.ceil(grid.position(data.moment)))
    if first > last:
        raise InputError("the series ends before `since`, which leaves nothing to score", "/since")
    if (steps := last - first + 1) > (most := most_steps(spec.horizon, len(spec.variables), len(spec.event_types))):
        message = f"this model scores up to {most:,} steps a request, and the series spans {steps:,}"
        raise InputError(f"{message}; set `since` to score the latest, or send it in parts", "/series")
    for row in (first - 1, last + 1):
        origin_on(spec, grid, row, "/series")  # refuses one at the end of the range of times
    return range(first, last + 1)


def _note_gaps(spec: Spec, query: SeriesAnomaliesQuery) -> None:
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


def answer(forecaster: Forecaster, queries: Sequence[SeriesAnomaliesQuery]) -> list[Json]:
    return [_reply(query.spec, forecaster, query) for query in queries]


def _reply(spec: Spec, forecaster: Forecaster, query: SeriesAnomaliesQuery) -> Json:
    rows = spec.context + np.arange(query.steps)
    recorded = query.track.values[rows]
    truths = _truths(spec, query)
    blocks = [_scored(spec, forecaster, query, rows[block], truths[block]) for block in blocks_of(query.steps)]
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


def _scored(spec: Spec, forecaster: Forecaster, query: SeriesAnomaliesQuery, rows: Ints, truths: Floats) -> Floats:
    """[4, rows, V] the scores, the medians, and the lowest and highest ordinary values."""
    steps = np.flatnonzero(~np.isnan(truths).all(1))
    quantiles = np.full((len(LEVELS), *truths.shape), np.nan)
    for start in range(0, len(steps), _AT_ONCE):
        checkpoint(holds_little=True)
        some = steps[start : start + _AT_ONCE]
        origins = [_origin_before(spec, query.track, row) for row in rows[some].tolist()]
        batch = make_batch(spec, [query.track] * len(some), origins, query.keep_all)
        for run, distribution in forecaster.distributions(batch, _ONE_STEP):
            assert distribution.series is not None
            found = distribution.series.quantiles(_ONE_STEP.quantiles)
            quantiles[:, some[run]] = found.reshape(len(LEVELS), len(run), -1)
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


def _origin_before(spec: Spec, track: Track, row: int) -> Origin:
    """For the value at `row`. The model gets no measurement from that row on, but does get the events before it."""
    last_step = track.grid.time(row - 1)
    within = track.events.between(last_step, track.grid.time(row) - 1)
    unplanned = within.times[within.codes < len(spec.forecast_types)]
    return Origin(row - 1, int(unplanned[-1]) if unplanned.size and not spec.is_format_1 else last_step)


def _with_nulls(values: list[float]) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values]

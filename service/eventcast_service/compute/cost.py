"""What a request will cost, estimated before it is computed."""

from dataclasses import dataclass

from eventcast import limits
from eventcast.data.spec import Spec
from eventcast.engine.engine import Engine
from eventcast.engine.forecast_query import ForecastQuery
from eventcast.engine.options import work_of
from eventcast.engine.query import Query
from eventcast.engine.requests import ForecastRequest, Request
from eventcast.engine.series_anomalies import SeriesAnomaliesQuery, work_of_a_step
from eventcast.engine.spans import pieces_of
from eventcast.errors import InputError

# What scoring one event, or one time, is worth in the units of `limits.WORK`.
WORK_PER_EVENT = 200
# Scoring a series makes a forecast for each step, and even the smallest takes some milliseconds.
LEAST_WORK_OF_A_STEP = 50_000
NUMBERS_FOR_A_VALUE = 6


@dataclass(frozen=True)
class Cost:
    """Work is in the units of `limits.WORK`. It only schedules: the models refuse what is too much."""

    work: int  # a graph runs all its steps, however few are asked for
    work_asked: int  # what counts towards `limits.BATCH_WORK`
    reply_numbers: int


def cost_of(engine: Engine, request: Request, query: Query) -> Cost:
    spec = query.spec
    if isinstance(query, SeriesAnomaliesQuery):
        step = work_of_a_step(spec.horizon, len(spec.variables), len(spec.event_types))
        work = query.steps * max(step, LEAST_WORK_OF_A_STEP)
        return Cost(work, work, NUMBERS_FOR_A_VALUE * query.steps * len(spec.variables))
    if isinstance(query, ForecastQuery):
        work = work_of(spec, engine.forecaster, query.request, query.options)
        return Cost(work, work * query.options.horizon // spec.horizon, reply_numbers(spec, query.request))
    rows = len(request.events) + len(getattr(request, "times", None) or ())
    return Cost(WORK_PER_EVENT * rows, WORK_PER_EVENT * rows, 2 * rows)


def reply_numbers(spec: Spec, request: ForecastRequest) -> int:
    bands = (1 + len(request.quantiles)) * (len(spec.variables) + len(spec.forecast_types) * request.resolution)
    extras = (request.paths + (1 + len(request.quantiles)) * len(request.scenarios)) * len(spec.variables)
    extras += sum(map(len, [*request.thresholds.values(), *request.below.values()]))
    if request.explain:
        extras += len(spec.variables) * (3 + len(spec.inputs) + len(spec.event_types))
    horizon = request.horizon or spec.horizon
    by_span = (2 + len(request.quantiles)) * (1 + len(spec.variables) + len(spec.forecast_types))
    return horizon * (bands + extras) + by_span * len(pieces_of(request.spans, horizon))


def check_reply_size(numbers: int, remedy: str, pointer: str) -> None:
    if numbers > limits.REPLY_NUMBERS:
        size = f"the reply would hold about {numbers:,} numbers, and the limit is {limits.REPLY_NUMBERS:,}"
        raise InputError(f"{size}; {remedy}", pointer)

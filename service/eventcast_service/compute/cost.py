"""What a request will cost, estimated before it is computed."""

from eventcast import limits
from eventcast.answers.requests import ForecastRequest, Request
from eventcast.errors import InputError
from eventcast.history.spec import Spec

USUAL_SAMPLES = 256
# What scoring one event, or one time, is worth in the units of `limits.WORK`.
WORK_PER_EVENT = 200


def work_of(spec: Spec, request: Request) -> int:
    """For scheduling; the predictors refuse what is too much. A graph runs all its steps, however few are asked for."""
    if not isinstance(request, ForecastRequest):
        return WORK_PER_EVENT * _rows(request)
    return _forecast_work(spec, request, spec.horizon)


def work_asked(spec: Spec, request: Request) -> int:
    """What counts towards `limits.BATCH_WORK`."""
    if not isinstance(request, ForecastRequest):
        return work_of(spec, request)
    return _forecast_work(spec, request, request.horizon or spec.horizon)


def reply_numbers(spec: Spec, request: Request) -> int:
    if not isinstance(request, ForecastRequest):
        return 2 * _rows(request)
    bands = (1 + len(request.quantiles)) * _curves(spec, request)
    extras = request.paths * len(spec.variables) + sum(map(len, request.thresholds.values()))
    return (request.horizon or spec.horizon) * (bands + extras)


def check_reply_size(numbers: int, remedy: str, pointer: str) -> None:
    if numbers > limits.REPLY_NUMBERS:
        size = f"the reply would hold about {numbers:,} numbers, and the limit is {limits.REPLY_NUMBERS:,}"
        raise InputError(f"{size}; {remedy}", pointer)


def _forecast_work(spec: Spec, request: ForecastRequest, horizon: int) -> int:
    samples = max(request.samples or USUAL_SAMPLES, request.paths, len(request.quantiles))
    return limits.work(samples, horizon, len(spec.variables), len(spec.forecast_types), request.resolution)


def _curves(spec: Spec, request: ForecastRequest) -> int:
    return len(spec.variables) + len(spec.forecast_types) * request.resolution


def _rows(request: Request) -> int:
    return len(request.events) + len(getattr(request, "times", None) or ())

"""A /forecast request's settings, checked against the model and turned into a forecaster's options."""

from eventcast import limits
from eventcast.data.dataset import ONLY_TYPE, tidy
from eventcast.data.spec import Spec
from eventcast.data.step import Step
from eventcast.engine.explanation import most_forecasts
from eventcast.engine.new_ids import stand_in_count
from eventcast.engine.requests import ForecastRequest
from eventcast.engine.spans import pieces_of
from eventcast.errors import InputError, listed, pointer_to, quoted
from eventcast.forecasters.auto.implied import ImpliedSpec
from eventcast.forecasters.base import USUAL_SAMPLES, Capabilities, Forecaster, Options

# The quantiles of a sum are not the sums of the quantiles, so a meter's bands are counted among paths.
METER_PATHS = 500
SPAN_WORK = 2_000  # of a span, and of each event type in it


def options_of(spec: Spec, capabilities: Capabilities, request: ForecastRequest) -> Options:
    _check_fields(spec, request)
    meters = [spec.variable_names[index] for index in spec.meters]
    has_series = capabilities.series and bool(spec.variables)
    options = Options(
        horizon=request.horizon or spec.horizon,
        quantiles=tuple(request.quantiles),
        samples=request.samples,
        seed=request.seed,
        resolution=request.resolution,
        min_probability=request.min_probability,
        events_by=request.events_by,
        paths=max(request.paths, _meter_paths(spec, request) if meters else 0),
        shown_paths=request.paths,
        path_statistics=any(name not in meters for name in (*request.thresholds, *request.below))
        or (bool(request.spans) and has_series),
    )
    for field in ("thresholds", "below", "explain"):
        if getattr(request, field) and not has_series:
            raise InputError(f"`{field}` needs a series; this model gives intensity, counts and events", f"/{field}")
    for index, span in enumerate(request.spans):
        if span.statistic != "sum" and not has_series:
            raise InputError("this model forecasts no series, and events have only a sum", f"/spans/{index}/statistic")
    if (options.paths or options.path_statistics or request.spans) and not capabilities.paths:
        field = next((name for name in ("paths", "thresholds", "below", "spans") if getattr(request, name)), "series")
        remedy = "" if has_series else ". Train it again for paths of events"
        raise InputError(f"`{field}` needs a model that draws paths, and this one draws none{remedy}", f"/{field}")
    if request.events_by is not None and capabilities.events and not capabilities.events_by:
        raise InputError("this model's `events` are one whole sequence; leave `events_by` out", "/events_by")
    return options


def work_of(spec: Spec, forecaster: Forecaster, request: ForecastRequest, options: Options) -> int:
    """Of the whole request, in the units of `limits.WORK`."""
    work = forecaster.work(spec, options)
    if again := len(request.scenarios) + (most_forecasts(spec) if request.explain else 0):
        work += again * forecaster.work(spec, options.without_paths())
    work *= stand_in_count(spec, request) or 1
    for piece in pieces_of(request.spans, options.horizon):
        steps = piece.last - piece.first + 1
        work += (
            SPAN_WORK * (1 + len(spec.forecast_types))
            + options.draws(1, USUAL_SAMPLES) * steps * len(spec.variables) // 10
        )
    return work


def check_work(spec: Spec, forecaster: Forecaster, request: ForecastRequest, options: Options) -> None:
    """Before any array of that size is made. A forecaster has its own limits for a single forecast."""
    field = next((name for name in ("explain", "scenarios", "spans", "like") if getattr(request, name)), None)
    field = field or ("static" if stand_in_count(spec, request) else None)
    if (work := work_of(spec, forecaster, request, options)) > limits.WORK and field:
        message = f"with its {field}, the forecast is {work:,} of work, over the limit of {limits.WORK:,}"
        remedy = "ask for fewer of them at once"
        if request.explain:
            message = message.replace("its explain", f"the {most_forecasts(spec)} forecasts that `explain` takes")
            remedy = "ask for fewer samples, or send `auto` fewer columns and event types"
        raise InputError(f"{message}; {remedy}", f"/{field}")


def _meter_paths(spec: Spec, request: ForecastRequest) -> int:
    one_path = limits.work(1, spec.horizon, len(spec.variables), len(spec.forecast_types), request.resolution)
    return min(request.samples or METER_PATHS, limits.PATHS, max(limits.SERIES_WORK // one_path, 1))


def _check_fields(spec: Spec, request: ForecastRequest) -> None:
    if (horizon := request.horizon or spec.horizon) > spec.horizon:
        raise InputError(f"horizon {horizon} is beyond the {spec.horizon} steps this model was trained for", "/horizon")
    if request.step is not None and parse_step(request.step) != spec.spacing:
        raise InputError(f"this model's step is {spec.spacing.describe(spec.clock)}; leave `step` out", "/step")
    if request.timezone not in (None, spec.timezone):
        raise InputError("a trained model remembers its own zone; leave `timezone` out", "/timezone")
    if request.holidays not in (None, spec.holidays and spec.holidays.code):
        raise InputError("a trained model has the holidays that it was trained with; leave `holidays` out", "/holidays")
    for index, name in enumerate(request.planned_types):
        if tidy(name) not in spec.planned_types:
            raise not_planned(spec, name, f"/planned_types/{index}")
    for index, name in enumerate(request.event_types):
        if tidy(name) not in spec.type_codes:
            message = f"no event type {quoted(name)}; the model has {listed(spec.type_names)}"
            raise InputError(message, f"/event_types/{index}")
    if request.log_start is not None and not isinstance(spec, ImpliedSpec):
        raise InputError("a trained model reads only its context of the log; leave `log_start` out", "/log_start")
    for index, name in enumerate(request.cumulative):
        if not any(variable.cumulative and variable.name == name for variable in spec.variables):
            message = f"{quoted(name)} is not a meter of this model; a trained one takes its meters from --cumulative"
            raise InputError(message, f"/cumulative/{index}")
    for field in ("thresholds", "below"):
        for name in getattr(request, field):
            if name not in spec.variable_names:
                message = f"no variable {quoted(name)}; the model has {listed(spec.variable_names)}"
                raise InputError(message, pointer_to(field, name))
    for index, event in enumerate(request.planned_events):
        if (kind := tidy(event.get("type", ONLY_TYPE))) in spec.type_codes and kind not in spec.planned_types:
            raise not_planned(spec, kind, f"/planned_events/{index}/type")


def parse_step(text: str) -> Step:
    try:
        return Step.parse(text)
    except InputError as error:
        raise InputError(str(error), "/step") from None


def not_planned(spec: Spec, name: str, pointer: str) -> InputError:
    message = f"{quoted(name)} was not trained as planned; the planned types are {listed(spec.planned_types)}"
    return InputError(message, pointer)

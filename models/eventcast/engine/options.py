"""A /forecast request's settings, checked against the model and turned into a forecaster's options."""

from eventcast import limits
from eventcast.data.dataset import ONLY_TYPE, tidy
from eventcast.data.spec import Spec
from eventcast.data.step import Step
from eventcast.engine.requests import ForecastRequest
from eventcast.errors import InputError, listed, pointer_to, quoted
from eventcast.forecasters.base import Capabilities, Options

# The quantiles of a sum are not the sums of the quantiles, so a meter's bands are counted among paths.
METER_PATHS = 500


def options_of(spec: Spec, capabilities: Capabilities, request: ForecastRequest) -> Options:
    _check_fields(spec, request)
    meters = [spec.variable_names[index] for index in spec.meters]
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
        path_statistics=any(name not in meters for name in request.thresholds),
    )
    if request.thresholds and not capabilities.series:
        raise InputError("`thresholds` needs a series; this model gives intensity, counts and events", "/thresholds")
    if (options.paths or request.thresholds) and not capabilities.paths:
        field = "paths" if request.paths else "thresholds" if request.thresholds else "cumulative"
        remedy = "" if capabilities.series and spec.variables else ". Train it again for paths of events"
        raise InputError(f"`{field}` needs a model that draws paths, and this one draws none{remedy}", f"/{field}")
    if request.events_by is not None and capabilities.events and not capabilities.events_by:
        raise InputError("this model's `events` are one whole sequence; leave `events_by` out", "/events_by")
    return options


def _meter_paths(spec: Spec, request: ForecastRequest) -> int:
    one_path = limits.work(1, spec.horizon, len(spec.variables), len(spec.forecast_types), request.resolution)
    return min(request.samples or METER_PATHS, limits.PATHS, max(limits.SERIES_WORK // one_path, 1))


def _check_fields(spec: Spec, request: ForecastRequest) -> None:
    if (horizon := request.horizon or spec.horizon) > spec.horizon:
        raise InputError(f"horizon {horizon} is beyond the {spec.horizon} steps this model was trained for", "/horizon")
    if request.step is not None and parse_step(request.step) != spec.spacing:
        raise InputError(f"this model's step is {spec.spacing.describe(spec.clock)}; leave `step` out", "/step")
    for index, name in enumerate(request.planned_types):
        if tidy(name) not in spec.planned_types:
            raise _not_planned(spec, name, f"/planned_types/{index}")
    for index, name in enumerate(request.cumulative):
        if not any(variable.cumulative and variable.name == name for variable in spec.variables):
            message = f"{quoted(name)} is not a meter of this model; a trained one takes its meters from --cumulative"
            raise InputError(message, f"/cumulative/{index}")
    for name in request.thresholds:
        if name not in spec.variable_names:
            message = f"no variable {quoted(name)}; the model has {listed(spec.variable_names)}"
            raise InputError(message, pointer_to("thresholds", name))
    for index, event in enumerate(request.planned_events):
        if (kind := tidy(event.get("type", ONLY_TYPE))) in spec.type_codes and kind not in spec.planned_types:
            raise _not_planned(spec, kind, f"/planned_events/{index}/type")


def parse_step(text: str) -> Step:
    try:
        return Step.parse(text)
    except InputError as error:
        raise InputError(str(error), "/step") from None


def _not_planned(spec: Spec, name: str, pointer: str) -> InputError:
    message = f"{quoted(name)} was not trained as planned; the planned types are {listed(spec.planned_types)}"
    return InputError(message, pointer)

"""The family, the window and the spec that a data set calls for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eventcast import limits
from eventcast.arrays import Floats
from eventcast.data.dataset import Dataset, EventLog
from eventcast.data.extents import extent_within, whole_extent
from eventcast.data.public_holidays import holidays_for
from eventcast.data.spec import POOLED, EventType, Jump, Spec, Tried, Variable
from eventcast.data.step import Step
from eventcast.data.track import recorded_track
from eventcast.data.usual import DENSE, step_of_log
from eventcast.engine.untried import tried_in
from eventcast.errors import InputError, Notice, listed, quoted
from eventcast.forecasters import family_named
from eventcast_training.columns import named_column, with_statistics
from eventcast_training.default_window import EVENTS_OF_CONTEXT, default_window, usual_history
from eventcast_training.options import TrainOptions
from eventcast_training.split import rows_to_last_value

FEWEST_AT_A_PHASE = 10  # events of a type


def infer(dataset: Dataset, options: TrainOptions) -> tuple[str, Spec, Dataset]:
    """Also gives the part of the data that the family uses, with a notice for each part it does not."""
    step = dataset.step or (Step.parse(options.step) if options.step else _step_of_log(dataset, options))
    family = options.family or _family(dataset, options, step)
    dataset.expect_plans(options.planned)
    dataset = _usable(dataset, options, family)
    names = _variable_names(dataset, options)
    jumps = tuple(_jump(name, threshold, len(names)) for name, threshold in options.jumps.items())
    rows = _spans(dataset, options) / step.length
    if "/forecast" in family_named(family).routes:
        context, horizon = default_window(dataset, options, step, rows)
    else:
        context, horizon = options.context or EVENTS_OF_CONTEXT, options.horizon or 1

    def columns(named: Sequence[str]) -> tuple[Variable, ...]:
        return tuple(named_column(dataset, name).changed(unit=options.units.get(name)) for name in named)

    spec = Spec(
        timezone=dataset.clock.timezone,
        numbered=dataset.clock.numbered,
        step=str(step),
        context=context,
        horizon=horizon,
        variables=columns(names),
        covariates=columns(options.covariates),
        event_types=_event_types(dataset, options.planned, jumps, ends_count=family_named(family).series != "unused"),
        jumps=jumps,
        past_covariates=columns(options.past_covariates),
        static=columns(options.static),
        holidays=holidays_for(options.holidays, dataset) if options.holidays else None,
        reading=dataset.reading,
        usual_history=usual_history(rows, context) if names else None,
        description=options.description,
        ids=len(dataset.histories),
    )
    if family_named(family).events == "required" and not spec.forecast_types:
        raise InputError(f"{family} needs events to forecast: give --events with a type that is not planned, or --jump")
    spec = with_tried(with_statistics(spec, dataset), dataset)
    return family, with_phases(family, spec, dataset), dataset


def with_phases(family: str, spec: Spec, dataset: Dataset) -> Spec:
    """Where in a step each type came. Nothing is learned of other times, so they are read as the nearest of these."""
    if family_named(family).series == "unused" or not spec.event_types:
        return spec
    tracks = [recorded_track(history, spec) for history in dataset.histories if len(history.events)]
    phases = np.concatenate([np.empty(0), *(track.event_positions % 1 for track in tracks)])
    codes = np.concatenate([np.empty(0), *(track.events.codes for track in tracks)])
    types = [
        kind.changed(phases=_usual_phases(own)) if len(own := phases[codes == code]) else kind
        for code, kind in enumerate(spec.event_types)
    ]
    return spec.changed(event_types=tuple(types))


def _usual_phases(phases: Floats) -> tuple[float, float]:
    """An event on a step and one between steps have curves of their own, which a few strays could not teach."""
    fewer, more = sorted((phases[phases == 0], phases[phases > 0]), key=len)
    if len(fewer) < min(FEWEST_AT_A_PHASE, len(more) / 2):
        phases = more
    return float(phases.min()), float(phases.max())


def with_tried(spec: Spec, dataset: Dataset) -> Spec:
    """Each planned type's extremes, and those that it has already. A plan that is still to come has shown nothing."""
    if not spec.planned_types:
        return spec
    logs, types = [], list(spec.event_types)
    for history in dataset.histories:
        track = recorded_track(history, spec)
        end = track.grid.time(rows_to_last_value(track))
        logs.append(track.events[track.events.times < end] if spec.variables else track.events)
    for code in range(len(spec.forecast_types), len(types)):
        tried = tried_in([log[log.codes == code] for log in logs], spec)
        if (old := types[code].tried) is not None:
            values = [*(old.values or ()), *(tried.values or ())]
            span = (min(values), max(values)) if values else None
            tried = Tried(values=span, longest=max(old.longest, tried.longest), most=max(old.most, tried.most))
        types[code] = types[code].changed(tried=tried)
    return spec.changed(event_types=tuple(types))


def _roles(options: TrainOptions) -> dict[str, tuple[str, ...]]:
    """The columns that are inputs only, by the flag that names them."""
    return {
        "--covariates": options.covariates,
        "--past-covariates": options.past_covariates,
        "--static": options.static,
    }


def _variable_names(dataset: Dataset, options: TrainOptions) -> list[str]:
    """The columns to forecast, once every name in the options is checked."""
    if len(dataset.columns) > limits.VARIABLES:
        raise InputError(f"the series has {len(dataset.columns)} columns; a model takes up to {limits.VARIABLES}")
    roles = _roles(options)
    inputs = [name for named in roles.values() for name in named]
    names = [name for name in dataset.columns if name not in inputs]
    for flag, wanted, present in (
        *((flag, named, dataset.columns) for flag, named in roles.items()),
        ("--planned", options.planned, dataset.event_types),
        ("--jump", options.jumps, names),
        ("--units", options.units, dataset.columns),
    ):
        if missing := [name for name in wanted if name not in present]:
            raise InputError(f"{flag} names {listed(missing)}, but the data has only {listed(present)}")
    for name in inputs:
        flags = [flag for flag, named in roles.items() for other in named if other == name]
        if name in dataset.reading.get("cumulative", ()):
            flags.append("--cumulative")
        if len(flags) > 1:
            raise InputError(f"{quoted(name)} is named by {' and '.join(flags)}; a column has one role")
    if dataset.columns and not names:
        flags = [flag for flag, named in roles.items() if named]
        raise InputError(f"{' with '.join(flags)} names every column, which leaves nothing to forecast")
    texts = next((history.series.categories for history in dataset.histories if history.series), {})
    if wordy := [name for name in names if name in texts]:
        raise InputError(f"{listed(wordy)} holds text, which cannot be forecast; name it with --covariates or --static")
    return names


def _spans(dataset: Dataset, options: TrainOptions) -> Floats:
    """Each history's length in microseconds."""
    forecasts = options.family is None or "/forecast" in family_named(options.family).routes
    spans, whole = [], whole_extent(dataset.histories, options.planned) if forecasts and not dataset.columns else None
    for history in dataset.histories:
        if history.series is not None:
            spans.append(len(history.series.values) * history.series.grid.step.length)
        elif extent := extent_within(whole, history, options.planned):
            spans.append(float(extent.end - extent.start))
        elif len(history.events):
            spans.append(float(np.ptp(history.events.times)))
    return np.array(spans)


def _event_count(dataset: Dataset) -> int:
    return sum(len(history.events) for history in dataset.histories)


def _step_of_log(dataset: Dataset, options: TrainOptions) -> Step:
    spans, count = _spans(dataset, options), _event_count(dataset)
    if not spans.sum():
        raise InputError("the events are all at one time, or there are none; a model needs a longer log")
    return step_of_log(float(spans.sum()), count, dataset.clock.numbered)


def _family(dataset: Dataset, options: TrainOptions, step: Step) -> str:
    if dataset.columns:
        return "rnn-ode" if set(dataset.event_types) - set(options.planned) or options.jumps else "vsmhn"
    dense = _event_count(dataset) * step.length >= DENSE * _spans(dataset, options).sum()
    return "dualtpp" if dense and not options.planned and not options.holidays else "rnn-ode"


def _usable(dataset: Dataset, options: TrainOptions, name: str) -> Dataset:
    family, histories, notices = family_named(name), dataset.histories, list(dataset.notices)
    if family.series == "required" and not dataset.columns:
        raise InputError(f"{name} needs --series; for a log alone use rnn-ode, dualtpp or fd-dir")
    if family.series == "unused":
        if options.planned or options.jumps or options.holidays or any(_roles(options).values()):
            flags = "--planned, --covariates, --past-covariates, --static, --holidays and --jump"
            raise InputError(f"{name} learns from a log alone; {flags} need rnn-ode or vsmhn")
        if dataset.columns:
            notices.append(Notice("series_unused", f"{name} learns from the events alone; the series is left out"))
            histories = [replace(history, series=None) for history in histories]
    has_series = any(history.series for history in histories)
    histories = [history for history in histories if (history.series if has_series else len(history.events))]
    if not histories:
        raise InputError(f"{name} needs --events with at least one event")
    return replace(dataset, histories=histories, notices=notices)


def _jump(variable: str, threshold: float, variables: int) -> Jump:
    if not threshold > 0:
        raise InputError(f"--jump needs a threshold above zero for {quoted(variable)}")
    prefix = f"{variable}_" if variables > 1 else ""
    return Jump(variable=variable, threshold=threshold, up=f"{prefix}up", down=f"{prefix}down")


def _event_types(
    dataset: Dataset, planned: tuple[str, ...], jumps: tuple[Jump, ...], ends_count: bool
) -> tuple[EventType, ...]:
    names, log = dataset.event_types, EventLog.joined([history.events for history in dataset.histories])
    counts = dict(zip(names, np.bincount(log.codes, minlength=len(names)).tolist(), strict=True))
    derived = {name for jump in jumps for name in (jump.up, jump.down)}
    free = sorted(set(names) - set(planned) - derived, key=lambda name: (name == POOLED, -counts[name], name))
    room = limits.EVENT_TYPES - len(set(planned) | derived)
    if room < 1:
        raise InputError(f"--planned and --jump name more than the {limits.EVENT_TYPES - 1} types they may")
    kept, rare = (free, []) if len(free) <= room else (free[: room - 1], free[room - 1 :])
    types = [event_type(log, name, False, ends_count) for name in sorted({*kept, *derived} - set(planned))]
    if rare:
        types.append(event_type(log, POOLED, False, ends_count, tuple(sorted(rare))))
        message = f"the {len(rare)} rarest event types are pooled as {POOLED}; a model keeps {limits.EVENT_TYPES}"
        dataset.notices.append(Notice("types_pooled", message))
    return (*types, *(event_type(log, name, True, ends_count) for name in sorted(set(planned))))


def event_type(log: EventLog, name: str, planned: bool, ends_count: bool, pooled: tuple[str, ...] = ()) -> EventType:
    members = {name, *pooled}
    own = log[np.isin(log.codes, [code for code, other in enumerate(log.names) if other in members])]
    given = own.values[~np.isnan(own.values)]
    mean, spread = (float(given.mean()), float(given.std()) or 1.0) if given.size else (0.0, 1.0)
    return EventType(
        name=name,
        count=len(own),
        planned=planned,
        value_mean=mean,
        value_spread=spread,
        pooled=pooled,
        lasts=ends_count and bool((own.ends > own.times).any()),
    )

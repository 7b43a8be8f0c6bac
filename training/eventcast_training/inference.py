"""The family, the window and the spec that a data set calls for."""

import pkgutil
from dataclasses import replace

import numpy as np

from eventcast import limits
from eventcast.arrays import Floats
from eventcast.errors import InputError, Notice, listed, quoted
from eventcast.families import family_named
from eventcast.history.clock import DAY, HOUR
from eventcast.history.dataset import Dataset, EventLog
from eventcast.history.spec import EventType, Jump, Spec, Variable
from eventcast.history.step import Step
from eventcast_training.options import TrainOptions

DENSE = 5  # events a step, from which a log alone goes to dualtpp
POOLED = "(other)"
_LADDER = "1ms 10ms 100ms 1s 10s 1min 5min 15min 1h 6h 1d 1w 1mo"
_ROUND_STEPS = [Step.parse(text) for text in _LADDER.split()]


def infer(dataset: Dataset, options: TrainOptions) -> tuple[str, Spec, Dataset]:
    """Also gives the part of the data that the family uses, with a notice for each part it does not."""
    step = dataset.step or (Step.parse(options.step) if options.step else _step_of_log(dataset))
    family = options.family or _family(dataset, options, step)
    dataset = _usable(dataset, options, family)
    names = [name for name in dataset.columns if name not in options.covariates]
    if len(dataset.columns) > limits.VARIABLES:
        raise InputError(f"the series has {len(dataset.columns)} columns; a model takes up to {limits.VARIABLES}")
    for flag, wanted, present in (
        ("--covariates", options.covariates, dataset.columns),
        ("--planned", options.planned, dataset.event_types),
        ("--jump", options.jumps, names),
    ):
        if missing := [name for name in wanted if name not in present]:
            raise InputError(f"{flag} names {listed(missing)}, but the data has only {listed(present)}")
    if dataset.columns and not names:
        raise InputError("--covariates names every column, which leaves nothing to forecast")
    jumps = tuple(_jump(name, threshold, len(names)) for name, threshold in options.jumps.items())
    context, horizon = _window(dataset, options, family, step)
    spec = Spec(
        timezone=dataset.clock.timezone,
        numbered=dataset.clock.numbered,
        step=str(step),
        context=context,
        horizon=horizon,
        variables=tuple(_variable(dataset, name) for name in names),
        covariates=tuple(_variable(dataset, name) for name in options.covariates),
        event_types=_event_types(dataset, options.planned, jumps),
        jumps=jumps,
    )
    if family_named(family).events == "required" and not spec.forecast_types:
        raise InputError(f"{family} needs events to forecast: give --events with a type that is not planned, or --jump")
    return family, spec, dataset


def _spans(dataset: Dataset) -> Floats:
    """Each history's length in microseconds."""
    spans = []
    for history in dataset.histories:
        if history.series is not None:
            spans.append(len(history.series.values) * history.series.grid.step.length)
        elif len(history.events):
            spans.append(float(np.ptp(history.events.times)))
    return np.array(spans)


def _event_count(dataset: Dataset) -> int:
    return sum(len(history.events) for history in dataset.histories)


def _step_of_log(dataset: Dataset) -> Step:
    """The shortest round step with five events, if the log is long enough for it; else one with an event or so."""
    spans, count = _spans(dataset), _event_count(dataset)
    if not spans.sum():
        raise InputError("the events are all at one time, or there are none; a model needs a longer log")
    if dataset.clock.numbered:
        return Step.parse("1")
    gap = spans.sum() / count
    dense = next((step for step in _ROUND_STEPS if step.length >= DENSE * gap), _ROUND_STEPS[-1])
    if dense.length <= 6 * HOUR and spans.sum() / dense.length >= 200:
        return dense
    return next((step for step in reversed(_ROUND_STEPS) if step.length <= gap / 2), _ROUND_STEPS[0])


def _family(dataset: Dataset, options: TrainOptions, step: Step) -> str:
    if dataset.columns:
        return "rnn-ode" if set(dataset.event_types) - set(options.planned) or options.jumps else "vsmhn"
    dense = _event_count(dataset) * step.length >= DENSE * _spans(dataset).sum()
    return "dualtpp" if dense and not options.planned else "rnn-ode"


def _usable(dataset: Dataset, options: TrainOptions, name: str) -> Dataset:
    family, histories, notices = family_named(name), dataset.histories, list(dataset.notices)
    if family.series == "required" and not dataset.columns:
        raise InputError(f"{name} needs --series; for a log alone use rnn-ode, dualtpp or fd-dir")
    if family.series == "unused":
        if options.planned or options.covariates or options.jumps:
            raise InputError(
                f"{name} learns from a log alone; --planned, --covariates and --jump need rnn-ode or vsmhn"
            )
        if dataset.columns:
            notices.append(Notice("series_unused", f"{name} learns from the events alone; the series is left out"))
            histories = [replace(history, series=None) for history in histories]
    has_series = any(history.series for history in histories)
    histories = [history for history in histories if (history.series if has_series else len(history.events))]
    if not histories:
        raise InputError(f"{name} needs --events with at least one event")
    return replace(dataset, histories=histories, notices=notices)


def _window(dataset: Dataset, options: TrainOptions, family: str, step: Step) -> tuple[int, int]:
    if own := pkgutil.resolve_name(family_named(family).recipe).window:
        return options.context or own[0], options.horizon or own[1]
    context, horizon = _natural_window(dataset, step)
    rows = _spans(dataset) / step.length
    # Short data gets a short window. Many short histories can each spare more than one long one.
    room = min(np.median(rows), rows.sum() / 3)
    horizon = options.horizon or int(np.clip(room / 6, 1, horizon))
    context = options.context or int(np.clip(room / 2, 2, min(max(context, 3 * horizon), limits.CONTEXT)))
    return context, horizon


def _natural_window(dataset: Dataset, step: Step) -> tuple[int, int]:
    if step.unit == "month":
        year = max(12 // step.count, 4)
        return 3 * year, year
    if step.unit == "business_day":
        return 60, 10
    if step.unit == "day":
        return (84, 14) if step.count < 7 else (104, 13)
    per_day = round(DAY / step.length)
    if dataset.clock.numbered or not 1 < per_day <= 288:
        return 168, 24
    return (7 if per_day <= 48 else 2) * per_day, min(max(per_day, 8), 24)


def _variable(dataset: Dataset, name: str) -> Variable:
    index = dataset.columns.index(name)
    values = np.concatenate([history.series.values[:, index] for history in dataset.histories if history.series])
    values = values[~np.isnan(values)]
    if not values.size:
        raise InputError(f"the column {quoted(name)} has no values; remove it")
    if np.abs(values).max() > limits.MAGNITUDE:
        raise InputError(f"the column {quoted(name)} has values beyond {limits.MAGNITUDE:g}; blank them or rescale it")
    lowest, highest = float(values.min()), float(values.max())
    spread = float(values.std()) if highest > lowest else 1e-3 * (abs(lowest) or 1.0)
    return Variable(name=name, mean=float(values.mean()), spread=spread or 1e-150, lowest=lowest, highest=highest)


def _jump(variable: str, threshold: float, variables: int) -> Jump:
    if not threshold > 0:
        raise InputError(f"--jump needs a threshold above zero for {quoted(variable)}")
    prefix = f"{variable}_" if variables > 1 else ""
    return Jump(variable=variable, threshold=threshold, up=f"{prefix}up", down=f"{prefix}down")


def _event_types(dataset: Dataset, planned: tuple[str, ...], jumps: tuple[Jump, ...]) -> tuple[EventType, ...]:
    names = dataset.event_types
    logs: list[EventLog] = [history.events for history in dataset.histories]
    codes, values = np.concatenate([log.codes for log in logs]), np.concatenate([log.values for log in logs])
    counts = dict(zip(names, np.bincount(codes, minlength=len(names)).tolist(), strict=True))

    def event_type(name: str, pooled: tuple[str, ...] = ()) -> EventType:
        members = {name, *pooled}
        sizes = values[np.isin(codes, [code for code, other in enumerate(names) if other in members])]
        given = sizes[~np.isnan(sizes)]
        mean, spread = (float(given.mean()), float(given.std()) or 1.0) if given.size else (0.0, 1.0)
        return EventType(
            name=name, count=len(sizes), planned=name in planned, value_mean=mean, value_spread=spread, pooled=pooled
        )

    derived = {name for jump in jumps for name in (jump.up, jump.down)}
    free = sorted(set(names) - set(planned) - derived, key=lambda name: (name == POOLED, -counts[name], name))
    room = limits.EVENT_TYPES - len(set(planned) | derived)
    if room < 1:
        raise InputError(f"--planned and --jump name more than the {limits.EVENT_TYPES - 1} types they may")
    kept, rare = (free, []) if len(free) <= room else (free[: room - 1], free[room - 1 :])
    types = [event_type(name) for name in sorted({*kept, *derived} - set(planned))]
    if rare:
        types.append(event_type(POOLED, tuple(sorted(rare))))
        message = f"the {len(rare)} rarest event types are pooled as {POOLED}; a model keeps {limits.EVENT_TYPES}"
        dataset.notices.append(Notice("types_pooled", message))
    return (*types, *map(event_type, sorted(set(planned))))

"""The spec that a request implies, by which it is checked and cut for a model that has no training."""

import math
from collections import Counter

import numpy as np

from eventcast import limits
from eventcast.arrays import Floats, Ints
from eventcast.data.clock import Clock
from eventcast.data.dataset import ONLY_TYPE, tidy
from eventcast.data.local import instants_in_sequence
from eventcast.data.meters import changes
from eventcast.data.silences import is_by_chance
from eventcast.data.spacing import infer_step
from eventcast.data.spec import POOLED, EventType, Holidays, Spec, Variable, WildLimits
from eventcast.data.step import Step
from eventcast.data.times import parse_times
from eventcast.data.usual import LONGEST_CONTEXT, QUIET_LOG, most_context, natural_window, step_of_log
from eventcast.engine.options import parse_step
from eventcast.engine.query import RequestClock, event_times
from eventcast.engine.requests import ForecastRequest, Table
from eventcast.engine.tables import Cells, table_times
from eventcast.errors import InputError, pointer_to, quoted
from eventcast.forecasters.auto.implied import ImpliedSpec

CATEGORIES = 24  # that are told apart in one covariate
HOLIDAY_YEARS = 100  # that are looked up, at most
UNIX_FROM = 1e8  # 1973. With no `step` to say so, smaller numbers are step numbers
_EMPTY_LOG = "for a log that is empty so far, give `event_types` and `log_start`"
RARE = 20  # a type with fewer events in the usual context gets a longer one
WILD = 6.0  # widths of the bulk


def implied_spec(request: ForecastRequest) -> Spec:
    if request.like:
        request = request.model_copy(update={"series": request.like[0]})
    if request.series is None and not request.events and not (request.event_types and request.log_start is not None):
        raise InputError(f"auto needs a `series`, `events` or both; {_EMPTY_LOG}", "/series")
    if request.series is None and request.covariates is not None:
        raise InputError("auto uses `covariates` only beside a `series`", "/covariates")
    numbered = _is_numbered(request)
    zone = _zone(request, numbered)
    blank = Spec(step="1", context=1, horizon=1, numbered=numbered, timezone=zone)
    series_times = table_times(request.series, blank, "series")
    past_times = event_times(request.events, blank)
    origin_times = parse_times([] if request.origin is None else [request.origin], numbered, "/origin")
    start_times = parse_times([] if request.log_start is None else [request.log_start], numbered, "/log_start")
    clock = RequestClock.of(blank, series_times, past_times, origin_times).clock
    rows = np.unique(instants_in_sequence(series_times, clock, []))
    events = past_times.on(clock)
    origin, start = origin_times.on(clock), start_times.on(clock)
    if origin.size and start.size and start[0] >= origin[0]:
        raise InputError("`log_start` must be before the origin", "/log_start")

    step = _step(request, clock, rows, events, origin)
    horizon = request.horizon or natural_window(step, numbered)[1]
    if horizon > limits.HORIZON:
        raise InputError(f"horizon {horizon:,} is over the limit of {limits.HORIZON:,} steps", "/horizon")
    variables = _columns(request.series, "series")
    types = _event_types(request)
    end = _end(request, step, rows, np.append(events, start), origin)
    context = most_context(clock, step, horizon)
    codes = _codes(request, types)
    is_past = (codes < sum(not kind.planned for kind in types)) & (events <= end)
    log_start = _log_start(events[is_past], start if start.size else rows[:1] - round(step.length), end)
    if variables and np.count_nonzero(events > end - LONGEST_CONTEXT * step.length) <= QUIET_LOG:
        recent = np.bincount(codes[is_past & (events > end - context * step.length)], minlength=len(types))
        if (recent[codes[is_past]] < RARE).any():
            context = LONGEST_CONTEXT  # to see what the readings were before more of them
    # With some steps to spare, for uneven months and weekends.
    context = min(max(math.ceil((end - np.concatenate([rows, events, start]).min()) / step.length), 0) + 4, context)
    window_start = end - context * step.length
    earlier = codes[(events > log_start) & (events <= window_start)]
    return ImpliedSpec(
        timezone=zone,
        numbered=numbered,
        step=str(step),
        context=context,
        horizon=horizon,
        variables=tuple(_variable(name, cells, name in request.cumulative) for name, cells in variables.items()),
        covariates=tuple(_covariate(*column) for column in _columns(request.covariates, "covariates").items()),
        event_types=types,
        holidays=_holidays(request, np.concatenate([rows, events, origin, start]), numbered),
        reading={},
        usual_history=1,
        log_start=log_start,
        earlier_steps=max(window_start - log_start, 0) / step.length,
        earlier_counts=tuple(np.bincount(earlier, minlength=len(types)).tolist()),
    )


def _zone(request: ForecastRequest, numbered: bool) -> str | None:
    if request.timezone is not None and numbered:
        raise InputError("`timezone` needs dates, and the times are step numbers", "/timezone")
    try:
        return Clock(request.timezone).timezone
    except InputError as error:
        raise InputError(str(error), "/timezone") from None


def _holidays(request: ForecastRequest, instants: Ints, numbered: bool) -> Holidays | None:
    if request.holidays is None:
        return None
    from eventcast.data.public_holidays import holidays_in, years_around  # its library is slow to import

    years = years_around([instants.min(), instants.max()])[-HOLIDAY_YEARS:]
    try:
        return holidays_in(request.holidays, years, numbered)[0].model_copy(update={"code": request.holidays})
    except InputError as error:
        raise InputError(str(error).replace("--holidays", "`holidays`"), "/holidays") from None


def _is_numbered(request: ForecastRequest) -> bool:
    if request.series is None:
        time = request.events[0]["time"] if request.events else request.log_start or 0
    elif request.series.start is not None:
        time = request.series.start
    else:
        time = (request.series.times or [""])[0]
    if isinstance(time, str):
        return False
    if request.step is None:
        return abs(time) < UNIX_FROM
    return not any(character.isalpha() for character in request.step)


def _step(request: ForecastRequest, clock: Clock, rows: Ints, events: Ints, origin: Ints) -> Step:
    if request.step is not None:
        return parse_step(request.step)
    if request.series is not None:
        if (step := infer_step(rows, np.zeros_like(rows), clock)) is None:
            raise InputError(
                "one time does not tell the step; give `step`, such as 1h or 1d, or `series.times`", "/step"
            )
        return step
    if not events.size or not (span := float(np.ptp(np.append(events, origin)))):
        raise InputError(
            "the events are all at one time, or there are none, which does not tell the step; give `step`", "/step"
        )
    return step_of_log(span, len(events), clock.numbered)


def _end(request: ForecastRequest, step: Step, rows: Ints, others: Ints, origin: Ints) -> float:
    """The origin, or about where the series ends."""
    end = float(origin[0] if origin.size else rows[-1] if rows.size else others.max())
    if request.series is not None and request.series.start is not None and not origin.size:
        end += len(next(iter(request.series.values.values()))) * step.length
    return end


def _codes(request: ForecastRequest, types: tuple[EventType, ...]) -> Ints:
    codes = {name: code for code, kind in enumerate(types) for name in (kind.name, *kind.pooled)}
    names = [event.get("type", ONLY_TYPE) for event in request.events]
    codes = {name: codes[tidy(name)] for name in set(names)}
    return np.array([codes[name] for name in names], np.int64)


def _log_start(events: Ints, given: Ints, end: float) -> int:
    """As given, unless the silence until the first event is too long for chance: the id may have come later."""
    first = int(events.min()) if events.size else round(end)
    start = int(given.min(initial=first))
    return start if is_by_chance(len(events), end - first, first - start) else first


def _columns(table: Table | None, field: str) -> dict[str, Cells]:
    if table is None:
        return {}
    if not table.values:
        raise InputError("there are no values", f"/{field}/values")
    if len(table.values) > limits.VARIABLES:
        raise InputError(f"{len(table.values)} columns are over the limit of {limits.VARIABLES}", f"/{field}/values")
    return dict(table.values)


def _variable(name: str, cells: Cells, cumulative: bool) -> Variable:
    if str in set(map(type, cells)):
        index = next(index for index, cell in enumerate(cells) if isinstance(cell, str))
        message = f"{quoted(name)} holds the text {quoted(str(cells[index]))}, which cannot be forecast"
        raise InputError(f"{message}; categories go in `covariates`", pointer_to("series", "values", name, index))
    values: Floats = np.array(cells, float)
    if cumulative:
        values = changes(values)
    values = np.sort(values[~np.isnan(values)])
    if not values.size:
        lack = "never rises from one reading to the next" if cumulative else "has no values; leave it out"
        raise InputError(f"{quoted(name)} {lack}", pointer_to("series", "values", name))
    # Both go by the middle of the values, which one wild value cannot move.
    departures = np.abs(values - values[len(values) // 2])
    departures = np.sort(departures[departures > 0])
    spread = float(departures[len(departures) // 2]) if departures.size else 1e-3 * (abs(values[0]) or 1.0)
    return Variable(
        name=name,
        mean=values.mean(),
        spread=max(spread, 1e-150),
        lowest=values[0],
        highest=values[-1],
        cumulative=cumulative,
        wild=WildLimits(below=WILD, above=WILD, burst=WILD * spread),
    )


def _covariate(name: str, cells: Cells) -> Variable:
    """`auto` scales covariates itself, so only their categories matter."""
    texts = Counter(tidy(cell) for cell in cells if isinstance(cell, str))
    del texts[""]
    kept, rare = _commonest(texts, CATEGORIES)
    categories = (*kept, POOLED) if rare else kept
    return Variable(name=name, mean=0, spread=1, lowest=0, highest=0, categories=categories, pooled=rare)


def _commonest(counts: Counter[str], room: int) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names to keep, and those that share the last place if there is not room for all."""
    if len(counts) <= room:
        return tuple(sorted(counts)), ()
    ordered = sorted(counts, key=lambda name: (name == POOLED, -counts[name], name))
    return tuple(sorted(ordered[: room - 1])), tuple(sorted(ordered[room - 1 :]))


def _event_types(request: ForecastRequest) -> tuple[EventType, ...]:
    written = Counter(event.get("type", ONLY_TYPE) for event in request.events)
    counts = Counter(dict.fromkeys(map(tidy, request.event_types), 0))
    for name, count in written.items():
        counts[tidy(name)] += count
    plans = list(request.planned_events)
    for scenario in request.scenarios.values():
        plans += [*scenario.add_events, *(scenario.planned_events or ())]
    planned = {event.get("type", ONLY_TYPE) for event in plans} | set(request.planned_types)
    planned = set(map(tidy, planned))
    if len(planned) >= limits.EVENT_TYPES:
        message = f"{len(planned):,} planned types are over the limit of {limits.EVENT_TYPES - 1}"
        raise InputError(message, "/planned_events")
    free = Counter({name: count for name, count in counts.items() if name not in planned})
    if request.series is None and not free:
        raise InputError("every type is planned and there is no series, which leaves nothing to forecast", "/events")
    events = (*request.events, *plans)
    lasting = {tidy(event.get("type", ONLY_TYPE)) for event in events if event.get("end") is not None}

    kept, rare = _commonest(free, limits.EVENT_TYPES - len(planned))
    types = [EventType(name=name, count=counts[name], lasts=name in lasting) for name in kept]
    if rare:
        count = sum(counts[name] for name in rare)
        types.append(EventType(name=POOLED, count=count, pooled=rare, lasts=not lasting.isdisjoint(rare)))
    types += [EventType(name=name, count=counts[name], planned=True, lasts=name in lasting) for name in sorted(planned)]
    return tuple(types)

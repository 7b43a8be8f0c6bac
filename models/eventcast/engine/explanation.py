"""Why a forecast is what it is. A cause's part is found by forecasting again without it, which any model can do."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from eventcast.arrays import Floats, Ints, Json
from eventcast.bundle.manifest import Effect
from eventcast.checkpoint import checkpoint
from eventcast.data.batch import Batch
from eventcast.data.clock import DAY
from eventcast.data.spec import Spec, Variable
from eventcast.data.track import Track
from eventcast.data.usual import natural_window
from eventcast.engine.explanation_seasons import without_seasons
from eventcast.engine.forecast_query import ForecastQuery
from eventcast.engine.rounding import rounded
from eventcast.forecasters.base import Forecaster

Cause = tuple[str, str]  # its kind, and its name
Removals = dict[Cause, Callable[[Track], Track]]  # each takes its cause out of a window
SEASONS, HOLIDAYS = ("", "seasons"), ("", "holidays")
RECENT_SHARE = 0.25  # of a history, at most, counts as recent
NEAR_HOLIDAY = 4  # days. Beyond that and one step, no model takes note of one


def most_forecasts(spec: Spec) -> int:
    """That one explanation takes."""
    ahead = bool(spec.holidays) + len(spec.covariates) + len(spec.planned_types)
    return 2 * ahead + len(spec.event_types) + len(spec.past_covariates) + 2


def explanation_of(forecaster: Forecaster, query: ForecastQuery, values: Json) -> Json:
    """`values` are the reply's, by variable. The baseline and the parts add up to their means."""
    spec, track, options = query.spec, query.track, query.options.without_paths()

    def mean_of(window: Track) -> Floats:
        checkpoint()
        series = forecaster.forecast(Batch(spec, [window]), options).series
        assert series is not None
        return series.mean()

    whole, labels = mean_of(track), _labels(spec)
    parts = {cause: np.zeros_like(whole) for cause in labels}
    # Where two causes act together, the two orders give each of them half of what that adds.
    ahead = _ahead(spec, track, options.horizon)
    orders = [ahead, dict(reversed(ahead.items()))] if len(ahead) > 1 else [ahead]
    for order in orders:
        for cause, part in _in_turn(mean_of, track, whole, order).items():
            parts[cause] += part / len(orders)
    window, recent = _recent(spec, track, forecaster.effects)
    if recent:
        for remove in ahead.values():
            window = remove(window)
        for cause, part in _in_turn(mean_of, window, mean_of(window), recent).items():
            parts[cause] += part
    plain = whole - sum(parts.values())
    parts[SEASONS] = plain - without_seasons(spec, track.values[: spec.context].T, plain)

    explanation = {}
    for index, variable in enumerate(spec.variables):
        own, mean = np.array([part[index] for part in parts.values()]), np.array(values[variable.name]["mean"])
        # A meter's readings hold all the rises so far.
        written = rounded(own.cumsum(1) if variable.cumulative else own, variable.spread)
        explanation[variable.name] = {
            "baseline": rounded(mean - np.sum(written, 0), variable.spread / 1000),
            "parts": dict(zip(labels.values(), written, strict=True)),
        }
    return explanation


def _labels(spec: Spec) -> dict[Cause, str]:
    """A name that is taken is followed by its kind."""
    causes = [SEASONS, HOLIDAYS] if spec.holidays else [SEASONS]
    causes += [("covariate", name) for name in (*spec.covariate_names, *spec.past_covariate_names)]
    labels: dict[Cause, str] = {}
    for kind, name in (*causes, *(("event", name) for name in spec.type_names)):
        label = name
        while label == "baseline" or label in labels.values():
            label += f" ({kind})"
        labels[kind, name] = label
    return labels


def _in_turn(
    mean_of: Callable[[Track], Floats], track: Track, mean: Floats, removals: Removals
) -> Mapping[Cause, Floats]:
    """What the [V, H] `mean` loses as one cause after another is taken out."""
    parts = {}
    for cause, remove in removals.items():
        track, before = remove(track), mean
        mean = mean_of(track)
        parts[cause] = before - mean
    return parts


def _ahead(spec: Spec, track: Track, horizon: int) -> Removals:
    """The causes that lie in the horizon. They leave the history as it is, as a scenario does."""
    removals: Removals = {}
    if spec.holidays:
        first, last = track.grid.time(spec.context - 1), track.grid.time(spec.context + horizon)
        days = np.array([day for own in spec.holidays.days.values() for day in own], np.int64)
        if ((days >= first // DAY - NEAR_HOLIDAY) & (days <= last // DAY + NEAR_HOLIDAY)).any():
            removals[HOLIDAYS] = partial(replace, has_holidays=False)
    removals |= _held_at_usual(spec, spec.covariates, track, "covariates", slice(spec.context, None))
    begun = track.grid.time(spec.context)  # a period that is timed by its start runs on until the next step

    def without_plans(code: int, window: Track) -> Track:
        events = window.events
        return replace(window, events=events[(events.codes != code) | (events.times < begun)])

    for code in np.unique(track.events.codes[track.events.times >= begun]).tolist():
        removals["event", spec.type_names[code]] = partial(without_plans, code)
    return removals


def _recent(spec: Spec, track: Track, effects: Sequence[Effect]) -> tuple[Track, Removals]:
    """The causes that have begun and may still act, and the window to take them out of.

    The latest values already show an event's effect. If a model saw them without the event, it would take them for a
    new level, and forecast much the same. So the learned effect is taken out of them too, or else they are hidden.
    """
    given = spec.context - int((~np.isnan(track.values[: spec.context])).any(1).argmax())
    reach = min(max(spec.horizon, natural_window(spec.spacing, spec.numbered)[1]), int(RECENT_SHARE * given))
    first, events = spec.context - reach, track.events
    since = track.grid.time(first)
    is_recent = (events.times < track.grid.time(spec.context)) & ((events.times >= since) | (events.ends > since))
    starts, ends = np.maximum(track.event_positions, first), track.event_end_positions

    def without_recent(code: int, window: Track) -> Track:
        own, log, values = is_recent & (events.codes == code), window.events, window.values.copy()
        for effect in effects:
            if effect.type == spec.type_names[code] and effect.kind != "rate":
                _undo(effect, starts[own], ends[own], values[first:, spec.variable_names.index(effect.target)], first)
        log = replace(log, ends=np.where(log.codes == code, np.minimum(log.ends, since), log.ends))
        return replace(window, values=values, events=log[(log.codes != code) | (log.times < since)])

    removals = _held_at_usual(spec, spec.past_covariates, track, "past_covariates", slice(first, spec.context))
    for code in np.unique(events.codes[is_recent]).tolist():
        removals["event", spec.type_names[code]] = partial(without_recent, code)
    if effects or not is_recent.any():
        return track, removals
    return track.without_values(np.arange(len(track)) >= int(starts[is_recent].min())), removals


def _undo(effect: Effect, starts: Floats, ends: Floats, values: Floats, first: int) -> None:
    """In place: takes the effect of typical events at these positions out of the `values` from row `first` on."""
    curve = np.log(np.maximum(effect.values, 1e-3)) if effect.kind == "multiplies" else np.array(effect.values)
    rows = len(values)
    response = np.interp(np.arange(rows) + effect.lags[0] % 1, effect.lags, curve, right=0)

    def by_row(positions: Floats) -> Ints:
        return np.bincount(np.ceil(positions).astype(np.int64) - first, minlength=rows)[:rows]

    impulses = by_row(starts)
    if effect.duration and not effect.ended_by:
        # The curve is of one spell of the mean length. Those laid end to end give the response to staying on.
        response = np.convolve(response, np.arange(rows) % round(effect.duration) == 0)[:rows]
        impulses = impulses - by_row(np.maximum(ends, starts + 1))
    total = np.convolve(impulses, response)[:rows]
    values[:] = values * np.exp(-total.clip(-5, 5)) if effect.kind == "multiplies" else values - total


def _held_at_usual(spec: Spec, columns: tuple[Variable, ...], track: Track, field: str, rows: slice) -> Removals:
    """For each column that departs from it in these rows: the history's median, or its commonest category."""

    def held(index: int, usual: float, window: Track) -> Track:
        table = getattr(window, field).copy()
        table[rows, index] = np.where(np.isnan(table[rows, index]), np.nan, usual)
        changed: Json = {field: table}
        return replace(window, **changed)

    removals: Removals = {}
    for index, (column, values) in enumerate(zip(columns, getattr(track, field).T, strict=True)):
        past = np.sort(values[: spec.context][~np.isnan(values[: spec.context])])
        if column.categories:
            usual = float(np.bincount(past.astype(np.int64), minlength=1).argmax())
        else:
            usual = float(past[(len(past) - 1) // 2]) if past.size else column.mean
        if (np.abs(values[rows] - usual) > 0).any():
            removals["covariate", column.name] = partial(held, index, usual)
    return removals

"""What a /forecast request's own history shows, for its warnings."""

from collections.abc import Iterator

import numpy as np

from eventcast.answers.query import RequestClock
from eventcast.arrays import Floats
from eventcast.errors import InputError, Notice, listed, pointer_to, quoted
from eventcast.history.clock import DAY
from eventcast.history.shifts import level_shifts
from eventcast.history.spec import Spec
from eventcast.history.track import Track
from eventcast.history.week import slot_name, week_slots

# A level this many training spreads outside the training range earns a warning.
FAR_OUTSIDE = 1.0
# A history is short under this share of what training usually had.
SHORT = 2 / 3
MOST_NAMED = 5


def check_covariates(spec: Spec, future: Floats, notices: list[Notice]) -> None:
    """`future` is the [H, K] covariates after the origin."""
    if not spec.covariates:
        return
    for name, unknown in zip(spec.covariate_names, np.isnan(future).sum(0).tolist(), strict=True):
        if unknown == len(future):
            message = f"{quoted(name)} has no value after the origin"
            if spec.is_format_1:
                message += "; covariates must reach through the horizon"
                raise InputError(message, pointer_to("covariates", "values", name))
            notices.append(Notice("missing_covariate", f"{message}, so the forecast does without it"))
        elif unknown:
            notices.append(Notice("missing_covariate", f"{quoted(name)} is missing at {unknown} steps of the horizon"))


def check_history(spec: Spec, past: Floats, notices: list[Notice]) -> None:
    """`past` is the [L, V] values up to the origin, as they were sent."""
    if not spec.variables:
        return
    seen = ~np.isnan(past)
    rows = np.flatnonzero(seen.any(1))
    if not rows.size:
        raise InputError(f"the series has no value in the {spec.context} steps up to the origin", "/series/values")
    enough = spec.context if spec.usual_history is None else SHORT * spec.usual_history
    if (given := spec.context - rows[0]) < enough:
        notices.append(Notice("short_history", f"{given} of {spec.context} steps given; the bands are wider for it"))
    if silent := [name for name, count in zip(spec.variable_names, seen.sum(0), strict=True) if not count]:
        notices.append(Notice("no_values", f"no recent value of {listed(silent)}; its bands are wider for it"))


def drift_of(spec: Spec, past: Floats, notices: list[Notice]) -> dict[str, float]:
    """By variable, the spreads by which it leaves the training range. A range over several ids earns no warning."""
    drift: dict[str, float] = {}
    if not spec.variables:
        return drift
    extremes = zip(np.fmin.reduce(past).tolist(), np.fmax.reduce(past).tolist(), strict=True)
    for variable, (lowest, highest) in zip(spec.variables, extremes, strict=True):
        if lowest <= highest:  # not NaN
            drift[variable.name] = max(variable.lowest - lowest, highest - variable.highest, 0.0) / variable.spread
            if drift[variable.name] > FAR_OUTSIDE and spec.ids == 1:
                what = f"the rise of {quoted(variable.name)}" if variable.cumulative else quoted(variable.name)
                message = f"{what} is far outside its training range of {variable.lowest:g} to {variable.highest:g}"
                notices.append(Notice("outside_training_range", message))
    return drift


def findings(spec: Spec, track: Track, horizon: int, clock: RequestClock) -> Iterator[Notice]:
    if spec.variables:
        yield from _wild_values(spec, track)
        yield from _shifts(spec, track, clock)
        yield from _unobserved_times(spec, track, horizon)
    if spec.holidays and track.grid.time(spec.context - 1 + horizon) // DAY > spec.holidays.last_day:
        yield Notice(
            "holidays_unknown", f"the model's holidays of {spec.holidays.code} end before this; train it again"
        )


def _wild_values(spec: Spec, track: Track) -> Iterator[Notice]:
    if not track.set_aside:
        return
    variables = {variable.name: variable for variable in (*spec.variables, *spec.past_covariates)}
    newest = sorted(track.set_aside, key=lambda cell: -cell.row)
    for cell in newest[:MOST_NAMED]:
        value = cell.describe(track.grid, variables[cell.name])
        yield Notice(
            "wild_value", f"{value} is far from the rest of this history, and was left out; `keep_all` keeps it"
        )
    if len(newest) > MOST_NAMED:
        yield Notice("wild_value", f"{len(newest) - MOST_NAMED} older wild values were left out too")


def _shifts(spec: Spec, track: Track, clock: RequestClock) -> Iterator[Notice]:
    for shift in level_shifts(track.values[: spec.context], track.grid):
        variable = spec.variables[shift.column]
        what = f"the rise of {quoted(variable.name)}" if variable.cumulative else quoted(variable.name)
        since = clock.write(track.grid.times(np.array([shift.row])))[0]
        yield Notice(
            "level_shift", f"{what} has averaged {shift.after:.4g} since about {since}, and {shift.before:.4g} before"
        )


def _unobserved_times(spec: Spec, track: Track, horizon: int) -> Iterator[Notice]:
    names_by_slots: dict[tuple[int, ...], list[str]] = {}
    for variable in spec.variables:
        if variable.unobserved:
            names_by_slots.setdefault(variable.unobserved, []).append(variable.name)
    for unobserved, names in names_by_slots.items():
        slots = week_slots(track.grid, np.arange(spec.context, spec.context + horizon)).tolist()
        never = set(unobserved)
        if blind := [slot for slot in slots if slot in never]:
            message = (
                f"{len(blind)} steps of the forecast, the first on {slot_name(track.grid, blind[0])}, are at times of"
                f" the week when {listed(names)} never had a value in training, so they are guesses"
            )
            remedy = "" if spec.absent_is_zero else "; if no row means zero, train with --absent zero"
            yield Notice("never_observed", message + remedy)

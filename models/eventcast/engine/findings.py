"""What a /forecast request's own history shows, for its warnings."""

from collections.abc import Iterator

import numpy as np

from eventcast.arrays import Floats
from eventcast.data.calendar import slot_name, week_slots
from eventcast.data.clock import DAY
from eventcast.data.grid import Grid
from eventcast.data.shifts import level_shifts
from eventcast.data.spec import Spec, Variable
from eventcast.data.track import Track
from eventcast.engine.query import RequestClock
from eventcast.engine.stack import Stack
from eventcast.errors import InputError, Notice, listed, pointer_to, quoted

# A level this many training spreads outside the training range earns a warning.
FAR_OUTSIDE = 1.0
# A history is short under this share of what training usually had.
SHORT = 2 / 3
MOST_NAMED = 5


def check_covariates(stack: Stack, horizon: int) -> None:
    spec = stack.spec
    if not spec.covariates:
        return
    unknown = np.isnan(stack.covariates[:, spec.context : spec.context + horizon]).sum(1)
    for index, column in np.argwhere(unknown).tolist():
        entry, name, steps = stack.entries[index], spec.covariate_names[column], unknown.item(index, column)
        if steps < horizon:
            message = f"{quoted(name)} is missing at {steps} steps of the horizon"
            entry.notices.append(Notice("missing_covariate", message))
            continue
        message = f"{quoted(name)} has no value after the origin"
        if spec.is_format_1:
            message += "; covariates must reach through the horizon"
            entry.refuse(InputError(message, pointer_to("covariates", "values", name)))
        else:
            entry.notices.append(Notice("missing_covariate", f"{message}, so the forecast does without it"))


def check_history(stack: Stack) -> None:
    """Of the values up to the origin, as they were sent."""
    spec = stack.spec
    if not spec.variables:
        return
    seen = ~np.isnan(stack.past)
    enough = spec.context if spec.usual_history is None else SHORT * spec.usual_history
    firsts = np.logical_or.reduce(seen, 2).argmax(1).tolist()
    for entry, first, has_values in zip(stack.entries, firsts, np.logical_or.reduce(seen, 1).tolist(), strict=True):
        if not any(has_values):
            message = f"the series has no value in the {spec.context} steps up to the origin"
            entry.refuse(InputError(message, "/series/values"))
            continue
        if (given := spec.context - first) < enough:
            message = f"{given} of {spec.context} steps given; the bands are wider for it"
            entry.notices.append(Notice("short_history", message))
        if not all(has_values):
            silent = [name for name, has in zip(spec.variable_names, has_values, strict=True) if not has]
            message = f"no recent value of {listed(silent)}; its bands are wider for it"
            entry.notices.append(Notice("no_values", message))


def drifts_of(stack: Stack, past: Floats) -> list[dict[str, float]]:
    """By variable, the spreads by which each [L, V] history leaves the training range.

    A range over several ids earns no warning.
    """
    spec = stack.spec
    drifts: list[dict[str, float]] = [{} for _ in stack.entries]
    extremes = zip(np.fmin.reduce(past, 1).T.tolist(), np.fmax.reduce(past, 1).T.tolist(), strict=True)
    for variable, (lows, highs) in zip(spec.variables, extremes, strict=True):
        for entry, drift, lowest, highest in zip(stack.entries, drifts, lows, highs, strict=True):
            if not lowest <= highest:  # NaN
                continue
            drift[variable.name] = max(variable.lowest - lowest, highest - variable.highest, 0.0) / variable.spread
            if drift[variable.name] > FAR_OUTSIDE and spec.ids == 1:
                span = f"{variable.lowest:g} to {variable.highest:g}"
                message = f"{_subject(variable)} is far outside its training range of {span}"
                entry.notices.append(Notice("outside_training_range", message))
    return drifts


def note_findings(stack: Stack, tracks: list[Track], past: Floats, horizon: int, clock: RequestClock) -> None:
    """`past` is the tracks' [B, L, V] values up to the origin."""
    spec = stack.spec
    shifts = _shifts(stack, past, clock) if spec.variables else {}
    has_unobserved = any(variable.unobserved for variable in spec.variables)
    blind_spots: dict[Grid, list[Notice]] = {}
    for index, (entry, track) in enumerate(zip(stack.entries, tracks, strict=True)):
        if track.set_aside:
            entry.notices.extend(_wild_values(spec, track))
        entry.notices.extend(shifts.get(index, ()))
        if has_unobserved:
            if track.grid not in blind_spots:
                blind_spots[track.grid] = list(_unobserved_times(spec, track, horizon))
            entry.notices.extend(blind_spots[track.grid])
        if spec.holidays and track.grid.time(spec.context - 1 + horizon) // DAY > spec.holidays.last_day:
            message = f"the model's holidays of {spec.holidays.code} end before this; train it again"
            entry.notices.append(Notice("holidays_unknown", message))


def _subject(variable: Variable) -> str:
    return f"the rise of {quoted(variable.name)}" if variable.cumulative else quoted(variable.name)


def _wild_values(spec: Spec, track: Track) -> Iterator[Notice]:
    variables = {variable.name: variable for variable in (*spec.variables, *spec.past_covariates)}
    newest = sorted(track.set_aside, key=lambda cell: -cell.row)
    for cell in newest[:MOST_NAMED]:
        value = cell.describe(track.grid, variables[cell.name])
        yield Notice(
            "wild_value", f"{value} is far from the rest of this history, and was left out; `keep_all` keeps it"
        )
    if len(newest) > MOST_NAMED:
        yield Notice("wild_value", f"{len(newest) - MOST_NAMED} older wild values were left out too")


def _shifts(stack: Stack, past: Floats, clock: RequestClock) -> dict[int, list[Notice]]:
    """By index in the stack. Its grids differ only in where they start."""
    variables = stack.spec.variables
    notices: dict[int, list[Notice]] = {}
    for shift in level_shifts(past.swapaxes(0, 1).reshape(past.shape[1], -1), stack.entries[0].track.grid):
        index, column = divmod(shift.column, len(variables))
        since = clock.write(np.array([stack.entries[index].track.grid.time(shift.row)]))[0]
        levels = f"{shift.after:.4g} since about {since}, and {shift.before:.4g} before"
        message = f"{_subject(variables[column])} has averaged {levels}"
        notices.setdefault(index, []).append(Notice("level_shift", message))
    return notices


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

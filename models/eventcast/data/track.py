"""A history in a model's own terms. Training and serving both hand tracks to a family."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from eventcast.arrays import Bools, Floats, Ints
from eventcast.data.causes import Causes
from eventcast.data.dataset import EventLog, History, Series, tidy
from eventcast.data.grid import Grid
from eventcast.data.meters import changes
from eventcast.data.spec import Spec, Variable
from eventcast.data.times import format_time
from eventcast.data.wild import stretches, wild_rows
from eventcast.errors import quoted


@dataclass(frozen=True)
class WildValue:
    name: str
    row: int
    value: float

    def describe(self, grid: Grid, variable: Variable) -> str:
        what = "the rise of" if variable.cumulative else "the value"
        return f"{what} {self.value:.10g} of {quoted(self.name)} at {format_time(grid.time(self.row), grid.clock)}"


@dataclass(frozen=True)
class Track:
    """Columns are in the spec's order and event codes index its types. With no series, V and K are 0."""

    id: str | None
    grid: Grid
    values: Floats  # [T, V]
    covariates: Floats  # [T, K]
    events: EventLog
    past_covariates: Floats = field(default_factory=lambda: np.empty((0, 0)))  # [T, P]
    static: Floats = field(default_factory=lambda: np.empty(0))  # [S]
    offset: float = 0.0  # of a window: how far its origin is past the last whole step, in [0, 1)
    set_aside: tuple[WildValue, ...] = ()  # now NaN above
    like: tuple[Floats, ...] = ()  # of a new id's window: equally likely `values`, of which it holds the first
    has_holidays: bool = True  # False for a window that is to be forecast as if no holiday were near

    def __post_init__(self) -> None:
        if not self.past_covariates.shape[1] and len(self.past_covariates) != len(self.values):
            object.__setattr__(self, "past_covariates", np.empty((len(self.values), 0)))

    @cached_property
    def event_positions(self) -> Floats:
        return self.grid.positions(self.events.times)

    @cached_property
    def event_end_positions(self) -> Floats:
        return self.grid.positions(self.events.ends)

    def without_values(self, rows: Bools) -> "Track":
        """A variable keeps those in these rows if it has no others."""
        has_others = (~np.isnan(self.values[~rows])).any(0)
        return replace(self, values=np.where(rows[:, None] & has_others, np.nan, self.values))

    def __len__(self) -> int:
        return len(self.values)


def track_of(history: History, spec: Spec, extent: tuple[int, int] | None = None) -> Track:
    """A whole history, as a model should learn from it. Events of unknown types are left out."""
    track = recorded_track(history, spec, extent)
    return track if history.series is None else preprocess(track, spec, len(track))


def recorded_track(history: History, spec: Spec, extent: tuple[int, int] | None = None) -> Track:
    """As `track_of`, but with the values as they were recorded, and no event derived from them.

    The rows of a log alone run over its `extent`, or else from its first event to its last.
    """
    events = coded(history.events, spec)
    if history.series is None:
        grid, rows = _grid_over(events.times if extent is None else np.array(extent), spec)
        return Track(history.id, grid, np.empty((rows, 0)), np.empty((rows, 0)), events)
    series = history.series
    static = np.array([latest(column) for column in _columns(series, spec.static).T])
    covariates, past_covariates = _columns(series, spec.covariates), _columns(series, spec.past_covariates)
    return Track(history.id, series.grid, _columns(series, spec.variables), covariates, events, past_covariates, static)


def preprocess(track: Track, spec: Spec, known: int, keep_all: bool = False) -> Track:
    """Meters as changes, wild values set aside and jumps as events, going by the first `known` rows."""
    track = with_changes(track, spec, known)
    if not keep_all:
        track = _without_wild(track, spec, known)
    return replace(track, events=with_jumps(track.events, track.grid, track.values, spec)) if spec.jumps else track


def with_changes(track: Track, spec: Spec, known: int | None = None) -> Track:
    if not spec.meters:
        return track
    values = track.values.copy()
    for index in spec.meters:
        values[:known, index] = changes(values[:known, index], spec.absent_is_zero)
    return replace(track, values=values)


def latest(column: Floats) -> float:
    """The last value that is not missing, if there is one."""
    given = column[~np.isnan(column)]
    return float(given[-1]) if given.size else np.nan


def _without_wild(track: Track, spec: Spec, known: int) -> Track:
    values = list(_wild_cells(track, spec, spec.variables, track.values[:known]))
    past_covariates = []
    if spec.past_covariates:
        past_covariates = list(_wild_cells(track, spec, spec.past_covariates, track.past_covariates[:known]))
    if not values and not past_covariates:
        return track
    return replace(
        track,
        values=_blanked(track.values, spec.variable_names, values),
        past_covariates=_blanked(track.past_covariates, spec.past_covariate_names, past_covariates),
        set_aside=(*values, *past_covariates),
    )


def _wild_cells(track: Track, spec: Spec, variables: tuple[Variable, ...], table: Floats) -> Iterator[WildValue]:
    def has_cause(name: str, stretch: slice, row: int) -> bool:
        inputs = (track.covariates, track.past_covariates)
        return Causes(spec, track.grid, track.events, inputs, stretch, name).explain(row)

    for index, variable in enumerate(variables):
        if variable.wild is not None:
            for stretch in stretches(len(table), spec.context):
                for row in wild_rows(
                    table[:, index], stretch, variable.wild, partial(has_cause, variable.name, stretch)
                ):
                    yield WildValue(variable.name, row, float(table[row, index]))


def _blanked(table: Floats, names: tuple[str, ...], cells: list[WildValue]) -> Floats:
    table = table.copy()
    for cell in cells:
        table[cell.row, names.index(cell.name)] = np.nan
    return table


def _columns(series: Series, variables: tuple[Variable, ...]) -> Floats:
    """With text in the spec's codes, and NaN for a category that training did not see."""
    if not variables:
        return np.empty((len(series.values), 0))
    table = series.columns([variable.name for variable in variables])
    if any(variable.categories for variable in variables):
        table = table.copy()
    for index, variable in enumerate(variables):
        if variable.categories:
            _, rows, places = np.unique(table[:, index], return_index=True, return_inverse=True)
            codes = [category_code(variable, cell) for cell in series.cells(variable.name, rows)]
            table[:, index] = np.array(codes)[places]
    return table


def category_code(variable: Variable, cell: str | float | None) -> float:
    """NaN if it is missing or unseen. A number stands for its text, so that 7 finds the category "7"."""
    if cell is None:
        return np.nan
    codes = variable.category_codes
    if not isinstance(cell, str):
        return codes.get(f"{cell:.15g}", codes.get(repr(float(cell)), np.nan))
    return codes[cell] if cell in codes else codes.get(tidy(cell), np.nan)


def coded(events: EventLog, spec: Spec) -> EventLog:
    if not len(events):
        return EventLog.empty(spec.type_names)
    codes = np.array([spec.type_codes.get(name, -1) for name in events.names], np.int64)[events.codes]
    known = codes >= 0
    return EventLog.sorted(events.times[known], codes[known], events.values[known], spec.type_names, events.ends[known])


def with_jumps(events: EventLog, grid: Grid, values: Floats, spec: Spec) -> EventLog:
    """Add the events that the jump rules derive. A jump that is already in the log is not counted twice."""
    if not spec.jumps:
        return events
    times, codes = [events.times], [events.codes]
    for jump in spec.jumps:
        change = np.diff(values[:, spec.variable_names.index(jump.variable)])
        for name, happened in ((jump.up, change > jump.threshold), (jump.down, change < -jump.threshold)):
            code = spec.type_codes[name]
            times.append(np.setdiff1d(grid.times(np.flatnonzero(happened) + 1), events.times[events.codes == code]))
            codes.append(np.full(len(times[-1]), code))
    all_times = np.concatenate(times)
    padded = np.concatenate([events.values, np.full(len(all_times) - len(events), np.nan)])
    ends = np.concatenate([events.ends, *times[1:]])
    return EventLog.sorted(all_times, np.concatenate(codes), padded, events.names, ends)


def _grid_over(times: Ints, spec: Spec) -> tuple[Grid, int]:
    """A grid on round local times, from before the first time to the last whole step before the last."""
    grid = Grid.round(spec.clock, spec.spacing)
    if not len(times):
        return grid, 0
    first, last = grid.positions(times[[0, -1]])
    start = int(np.ceil(first)) - 1
    return grid.moved(start), int(np.floor(last)) - start + 1

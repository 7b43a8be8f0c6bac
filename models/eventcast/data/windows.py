"""Windows cut from tracks: the plain arrays that the graphs take, with nothing learned or tuned in them."""

from collections.abc import Mapping, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from eventcast.arrays import Array, Bools, Floats, Ints
from eventcast.data.batch import Bounds, known_events
from eventcast.data.clock import DAY
from eventcast.data.dataset import EventLog
from eventcast.data.grid import Grid
from eventcast.data.spec import Spec
from eventcast.data.track import Track

A = TypeVar("A")  # NumPy arrays, or tensors inside a network

# In steps. Rounding must not put an event that is at an origin between two steps after it.
_ROUNDING = 1e-7
_CALENDAR_REPEATS = 146_097 * DAY  # after 400 years, dates and weekdays are the same again


class Windows(NamedTuple, Generic[A]):
    """All that is known at each origin. Row L - 1 is the last whole step, and T = L + H.

    Events are in order of time, then padded with at least one entry whose count is 0. An event belongs to the first
    row at or after it. That is row T for a planned one inside the last period, and below 0 for one that lasts into
    the window. An end that is not yet known is at row T + 1.
    """

    values: A  # [B, L, V] float64, NaN where missing
    past_covariates: A  # [B, L, P]
    covariates: A  # [B, T, K]
    static: A  # [B, static attributes]
    wall: A  # [B, T] int64
    offset: A  # [B] how far the origin is past the last whole step
    event_code: A  # [B, N] int64
    event_count: A  # [B, N] 1, but for padding and crowds
    event_value: A  # [B, N] float64, NaN where none was given
    event_row: A  # [B, N] int64
    event_lag: A  # [B, N] from the event to its row's time, in [0, 1)
    event_end_row: A
    event_end_lag: A
    event_gap: A  # [B, N] steps since the window's previous event of the type, or 0


class Events(NamedTuple):
    """Flat, in order of time. Positions are rows of the timeline."""

    position: Floats
    end: Floats
    code: Ints
    value: Floats
    number: Floats  # 1, but for a crowd

    def taken(self, kept: Bools) -> "Events":
        return Events(self.position[kept], self.end[kept], self.code[kept], self.value[kept], self.number[kept])


class Timeline:
    """Tracks laid end to end, with enough blank rows between them that no window touches two."""

    def __init__(self, tracks: Sequence[Track], spec: Spec) -> None:
        self.spec = spec
        before, after = spec.context, spec.horizon + 2
        sizes = np.array([len(track) for track in tracks])
        ends = (before + sizes + after).cumsum()
        self.starts: Ints = ends - after - sizes  # where each track's row 0 lies
        self.values = self._laid_out([track.values for track in tracks], ends[-1])
        self._past_covariates = self._laid_out([track.past_covariates for track in tracks], ends[-1])
        self._covariates = self._laid_out([track.covariates for track in tracks], ends[-1])
        self._static = np.array([track.static for track in tracks]).reshape(len(tracks), len(spec.static))
        spans = [(track.grid, len(track)) for track in tracks]
        walls = {(grid, n): grid.clock.wall(grid.times(np.arange(-before, n + after))) for grid, n in set(spans)}
        self._wall = np.concatenate([walls[span] for span in spans])
        for track, start, end in zip(tracks, self.starts, ends, strict=True):
            if not track.has_holidays:
                self._hide_holidays(track, start, end)
        self.events = _merge_crowds(_events_of(tracks, self.starts, sizes, spec), spec.crowd, spec.crowd_span)
        self._latest_end = np.maximum.accumulate(self.events.end)
        self._previous = _previous_of_type(self.events)

    def _hide_holidays(self, window: Track, start: int, end: int) -> None:
        """Moves its horizon to years for which no graph has any."""
        spec, first = self.spec, start + self.spec.context
        if spec.holidays and spec.spacing.length < DAY:
            # Such steps are counted by the wall clock, so the history moves too, without its holidays' values.
            rows, days = slice(start, start + len(window)), np.concatenate(list(spec.holidays.days.values()))
            self.values[rows] = window.without_values(np.isin(self._wall[rows] // DAY, days)).values
            first = start - spec.context
        self._wall[first:end] += _CALENDAR_REPEATS

    def _laid_out(self, tables: list[Floats], rows: int) -> Floats:
        whole = np.empty((rows, tables[0].shape[1]))
        if whole.size:
            whole.fill(np.nan)
            for start, table in zip(self.starts.tolist(), tables, strict=True):
                whole[start : start + len(table)] = table
        return whole

    def windows(self, origins: Ints, offsets: Floats) -> Windows[Array]:
        """`origins` are rows of the timeline: a track's start plus the row within it."""
        return self._cut(origins + 1 - self.spec.context, self.spec.context, self.spec.horizon, offsets)

    def stretch(self, first: int, length: int) -> Windows[Array]:
        """These rows as the past of one window, however many tracks they cross."""
        return self._cut(np.array([first]), length, 0, np.zeros(1))

    def events_within(self, after: Floats, until: Floats) -> tuple[Ints, Ints]:
        """Of the events that start or go on in each span: the span's index, and the event's."""
        first = self._latest_end.searchsorted(after, side="right")
        counts = np.maximum(self.events.position.searchsorted(until, side="right") - first, 0)
        span = np.arange(len(counts)).repeat(counts)
        index = first[span] + place_in_group(counts)
        if not self.spec.lasting_types:
            return span, index
        inside = self.events.end[index] > after[span]
        return span[inside], index[inside]

    def _cut(self, firsts: Ints, context: int, horizon: int, offsets: Floats) -> Windows[Array]:
        length = context + horizon
        return Windows(
            values=_stretches(self.values, firsts, context),
            past_covariates=_stretches(self._past_covariates, firsts, context),
            covariates=_stretches(self._covariates, firsts, length),
            static=self._static[self.starts.searchsorted(firsts + (context - 1), side="right") - 1],
            wall=_stretches(self._wall, firsts, length),
            offset=offsets.astype(np.float32),
            **self._cut_events(firsts, length, context - 1 + np.where(offsets, offsets + _ROUNDING, 0)),
        )

    def _cut_events(self, firsts: Ints, length: int, origins: Floats) -> dict[str, Array]:
        """`origins` are positions in each window."""
        events = self.events
        window, index = self.events_within(firsts - 1.0, firsts + (length if self.spec.planned_types else origins + 1))
        first, code = firsts[window], events.code[index]
        position, bounds = events.position[index] - first, Bounds(-1, origins[window], length, length + 1)
        known, end = known_events(position, events.end[index] - first, code >= len(self.spec.forecast_types), bounds)
        window, index, position, end = window[known], index[known], position[known], end[known]

        first, code = first[known], code[known]
        if any(kind.phases != (0, 1) for kind in self.spec.event_types):
            position, end = _at_usual_phases(position, end, code, origins[window], self.spec)
        row = np.ceil(position)
        previous = self._previous[index] - first
        columns = {
            "event_code": (code, np.int64),
            "event_count": (events.number[index], np.float32),
            "event_value": (events.value[index], np.float64),
            "event_row": (row, np.int64),
            "event_lag": (row - position, np.float32),
            "event_gap": (np.where(previous > -1, position - previous, 0), np.float32),
        }
        if not self.spec.lasting_types:
            arrays = _padded(columns, window, len(firsts))
            return arrays | {"event_end_row": arrays["event_row"].copy(), "event_end_lag": arrays["event_lag"].copy()}
        columns |= {"event_end_row": (np.ceil(end), np.int64), "event_end_lag": (np.ceil(end) - end, np.float32)}
        return _padded(columns, window, len(firsts))


def _at_usual_phases(position: Floats, end: Floats, code: Ints, origin: Floats, spec: Spec) -> tuple[Floats, Floats]:
    """Nothing was learned of the other times within a step. No event leaves its step, or moves past the origin."""
    earliest, latest = np.array([kind.phases for kind in spec.event_types])[code].T
    start = np.floor(position)
    moved = np.clip(position, start + earliest, start + latest)
    moved = np.where(code < len(spec.forecast_types), np.minimum(moved, origin), moved)
    return moved, np.where(end > position, np.maximum(end, moved), moved)


def _stretches(table: Array, firsts: Ints, length: int) -> Array:
    """[B, length, ...] copies of the rows from each of `firsts` on."""
    shape = (len(table) - length + 1, length, *table.shape[1:])
    if not table.size:
        return np.empty((len(firsts), *shape[1:]))
    # What `sliding_window_view` gives, at a tenth of its cost.
    every_stretch: Array = np.ndarray(shape, table.dtype, table, strides=(table.strides[0], *table.strides))
    return np.ascontiguousarray(every_stretch[firsts])


def some_windows(windows: Windows[Array], indices: list[int]) -> Windows[Array]:
    """With no more padding than they would have alone, so that the others cannot change a last digit."""
    if len(indices) == len(windows.wall) == 1:
        return windows
    entries = np.count_nonzero(windows.event_count[indices], axis=1).max() + 1
    fields = {name: array[indices] for name, array in windows._asdict().items()}
    return Windows(**{name: x[:, :entries] if name.startswith("event_") else x for name, x in fields.items()})


def place_in_group(sizes: Ints) -> Ints:
    """0, 1, 2... within each of consecutive groups of these sizes."""
    firsts = (sizes.cumsum() - sizes).repeat(sizes)
    places: Ints = np.arange(len(firsts)) - firsts
    return places


def _padded(columns: Mapping[str, tuple[Array, type]], window: Ints, batch: int) -> dict[str, Array]:
    """Flat columns, in order of `window`, as [B, N] arrays of the given types that each end in at least one zero."""
    sizes = np.bincount(window, minlength=batch)
    is_filled = np.arange(sizes.max() + 1) < sizes[:, None]
    arrays: dict[str, Array] = {}
    for name, (column, dtype) in columns.items():
        arrays[name] = np.zeros(is_filled.shape, dtype)
        arrays[name][is_filled] = column
    return arrays


def _events_of(tracks: Sequence[Track], starts: Ints, sizes: Ints, spec: Spec) -> Events:
    log = EventLog.joined([track.events for track in tracks])
    owner = np.arange(len(tracks)).repeat([len(track.events) for track in tracks])
    position = _positions(tracks, owner, log.times)
    end = _positions(tracks, owner, log.ends) if spec.lasting_types else position
    first, last, start = -spec.context, sizes[owner] + spec.horizon, starts[owner]
    near = (end > first) & (position < last)
    if any(ignored := [kind.ignored for kind in spec.event_types]):
        near &= ~np.array(ignored)[log.codes]
    events = Events(
        np.maximum(position, first) + start, np.minimum(end, last + 1) + start, log.codes, log.values, np.ones(len(log))
    )
    return events if near.all() else events.taken(near)


def _positions(tracks: Sequence[Track], owner: Ints, instants: Ints) -> Floats:
    """Each on the grid of its own track. Tracks that share a grid are done together."""
    numbers: dict[Grid, int] = {}
    by_track = [numbers.setdefault(track.grid, len(numbers)) for track in tracks]
    if len(numbers) == 1:
        return tracks[0].grid.positions(instants)
    by_event = np.array(by_track)[owner]
    groups = np.split(by_event.argsort(kind="stable"), np.bincount(by_event, minlength=len(numbers)).cumsum()[:-1])
    positions = np.empty(len(instants))
    for grid, group in zip(numbers, groups, strict=True):
        positions[group] = grid.positions(instants[group])
    return positions


def _merge_crowds(events: Events, crowd: int, span: float) -> Events:
    """A crowd becomes its last event, with their number and mean value, so that a window's cost is bounded."""
    if not (events.position[crowd:] - events.position[:-crowd] < span).any():
        return events
    cells = np.ceil(events.position / span).astype(np.int64) * (events.code.max() + 1) + events.code
    _, group, sizes = np.unique(cells, return_inverse=True, return_counts=True)
    last = np.zeros(len(sizes), np.int64)
    np.maximum.at(last, group, np.arange(len(group)))
    crowded = sizes[group] > crowd
    given = ~np.isnan(events.value)
    with np.errstate(invalid="ignore"):
        values = np.bincount(group, np.where(given, events.value, 0)) / np.bincount(group, given)
    durations = np.bincount(group, events.end - events.position) / sizes
    merged = events._replace(
        end=np.where(crowded, events.position + durations[group], events.end),
        value=np.where(crowded, values[group], events.value),
        number=np.where(crowded, sizes[group], 1.0),
    )
    kept = ~crowded | (last[group] == np.arange(len(group)))
    return merged.taken(kept)


def _previous_of_type(events: Events) -> Floats:
    order = events.code.argsort(kind="stable")
    codes = events.code[order]
    previous = np.full(len(order), -np.inf)
    previous[order[1:]] = np.where(codes[1:] == codes[:-1], events.position[order[:-1]], -np.inf)
    return previous

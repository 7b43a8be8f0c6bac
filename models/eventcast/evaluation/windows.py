"""The origins that a backtest of /forecast rolls through."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from eventcast.arrays import Floats, Ints, Json
from eventcast.data.calendar import whole_seasons
from eventcast.data.clock import HOUR
from eventcast.data.dataset import Dataset, History
from eventcast.data.extents import Extent, extent_within, shared_extent
from eventcast.data.grid import Grid
from eventcast.data.spec import Spec
from eventcast.data.track import Track, latest, recorded_track, with_changes, with_jumps
from eventcast.engine.bodies import last_known
from eventcast.engine.engine import Engine
from eventcast.errors import InputError
from eventcast.evaluation.plan import NothingToScoreError, Plan
from eventcast.evaluation.predictions import LEVELS, Marks

MOST_WINDOWS = 1000
FEWEST_WINDOWS, FEWEST_IF_BRIEF = 20, 8
MOST_WORK = 10_000_000  # numbers in all requests and replies together
WORK_OF_AN_EVENT = 20


@dataclass(frozen=True)
class Window:
    """The `horizon` steps after row `row` of the dataset's history number `owner`."""

    owner: int
    track: Track
    row: int
    horizon: int

    @cached_property
    def grid(self) -> Grid:
        """Row 0 is the origin."""
        return self.track.grid.moved(self.row)

    @cached_property
    def origin(self) -> int:
        return self.track.grid.time(self.row)

    @cached_property
    def edges(self) -> Ints:
        return self.grid.times(np.arange(self.horizon + 1))

    @cached_property
    def widths(self) -> Floats:
        """Each step's length in the unit of a reply's intensity."""
        return np.diff(self.edges) / (self.grid.step.length if self.grid.clock.numbered else HOUR)

    def past_values(self) -> Floats:
        """[T, V] up to the origin."""
        return self.track.values[: self.row + 1]

    def true_values(self, meters: Sequence[int]) -> Floats:
        """[V, H]. A meter's forecast counts on from its last reading, so it is scored only up to a reset."""
        values = self.track.values[self.row + 1 : self.row + 1 + self.horizon].T.copy()
        for index in meters:
            readings = np.append(latest(self.past_values()[:, index]), values[index])
            fell = readings[1:] < np.fmax.accumulate(readings)[:-1]
            values[index, np.logical_or.accumulate(fell)] = np.nan
        return values

    def true_events(self, types: int) -> Marks:
        """Planned types, which come after the first `types`, were given and not forecast."""
        events = self.track.events.between(self.origin, int(self.edges[-1]))
        events = events[events.codes < types]
        return Marks(self.grid.positions(events.times), events.codes)


@dataclass(frozen=True)
class _Stretch:
    """The rows of a track that may be scored end at `last`. `first` is the earliest origin, if one is set."""

    owner: int
    track: Track
    first: int | None
    last: int

    def origins(self, history: int, horizon: int) -> range:
        """With no `first`, they begin once there are `history` steps behind them, or as many as there can be."""
        final = self.last - horizon
        return range(max(min(history, final), 0) if self.first is None else self.first, final + 1)

    def among(self, rows: Sequence[int], instants: Mapping[str, Ints]) -> list[int]:
        wanted = np.rint(self.track.grid.positions(instants.get(self.track.id or "", np.empty(0, np.int64))))
        return [row for row in wanted.astype(np.int64).tolist() if row in rows]

    @property
    def room(self) -> int:
        return self.last - (self.last // 2 if self.first is None else self.first)


def windows_of(engine: Engine, dataset: Dataset, plan: Plan) -> tuple[list[Window], int]:
    """In time order, with the stride. The horizon is the model's, or the longest that fits."""
    spec = engine.spec
    card, whole = engine.card, shared_extent(dataset.histories, spec)
    stretches = []
    for owner, (history, start) in enumerate(zip(dataset.histories, plan.starts, strict=True)):
        stretches += _stretch(owner, history, spec, card, whole, start, plan.until)
    horizon = min(spec.horizon, plan.horizon or spec.horizon)
    enough = spec.usual_history or spec.context
    if plan.origins is not None:
        enough = 0
    elif not any(stretch.origins(enough, horizon) for stretch in stretches):
        horizon = max((stretch.room for stretch in stretches), default=0)
    if horizon < 1:
        raise NothingToScoreError("the period holds no step to forecast")
    origins: list[Sequence[int]] = [stretch.origins(enough, horizon) for stretch in stretches]
    if plan.origins is not None:
        origins = [stretch.among(rows, plan.origins) for stretch, rows in zip(stretches, origins, strict=True)]
        if not any(origins):
            raise NothingToScoreError(f"none of the origins is in the period, with {horizon} steps of data after it")
    stride = plan.stride or _stride(spec, stretches, sum(map(len, origins)), plan)
    windows = []
    skip = 0
    for stretch, rows in zip(stretches, origins, strict=True):
        windows += [Window(stretch.owner, stretch.track, row, horizon) for row in rows[skip::stride]]
        # A stride of our own choosing runs on from id to id, so that many short ones are not all asked at their start.
        skip = 0 if plan.stride else (skip - len(rows)) % stride
    return sorted(windows, key=lambda window: window.origin), stride


def _true_track(history: History, spec: Spec, extent: Extent | None) -> Track:
    """The values as recorded. Training's cleaning would excuse the model, and it judges a value by what follows."""
    track = recorded_track(history if spec.variables else replace(history, series=None), spec, extent)
    if not spec.jumps:
        return track
    return replace(track, events=with_jumps(track.events, track.grid, with_changes(track, spec).values, spec))


def _stretch(
    owner: int, history: History, spec: Spec, card: Json, whole: Extent | None, start: int | None, until: int | None
) -> list[_Stretch]:
    """`whole` is the extent that the ids of a log alone share."""
    extent = extent_within(whole, history, spec.planned_types)
    try:
        end = last_known(card, history) if extent is None else extent.end
    except InputError:  # this id has no values, or no events
        return []
    track = _true_track(history, spec, extent)
    # Blank rows at the end may be the future, where the log is not complete. Only `until` can vouch for them.
    bounds = [track.grid.time(0) if start is None else start, end if until is None else until]
    first, last = track.grid.positions(np.array(bounds))
    begins_inside = start is not None and first >= 0
    return [_Stretch(owner, track, math.ceil(first) if begins_inside else None, min(math.floor(last), len(track) - 1))]


def _stride(spec: Spec, stretches: list[_Stretch], origins: int, plan: Plan) -> int:
    """The shortest that the effort allows and that brings the origin round to every hour and weekday."""
    events_a_step = sum(len(s.track.events) for s in stretches) / max(sum(len(s.track) for s in stretches), 1)
    work = (spec.context + spec.horizon) * (
        len(spec.variables + spec.covariates + spec.past_covariates) + WORK_OF_AN_EVENT * events_a_step
    )
    work += spec.horizon * len(LEVELS) * (len(spec.variables) + 4 * len(spec.forecast_types))
    most = max(plan.effort * min(MOST_WINDOWS, MOST_WORK / work), FEWEST_IF_BRIEF if plan.brief else FEWEST_WINDOWS)
    stride = math.ceil(origins / most)
    cycles = math.prod(whole_seasons(spec.clock, spec.spacing))
    while math.gcd(stride, cycles) > 1:
        stride += 1
    return stride

"""What is measured on the training part before the networks are made."""

from itertools import combinations

import numpy as np

from eventcast.arrays import Floats
from eventcast.data.calendar import PERIODS, Cycle, cycles_for, whole_seasons
from eventcast.data.clock import DAY
from eventcast.data.spec import Spec, Variable
from eventcast.data.track import Track
from eventcast.errors import InputError, listed, quoted
from eventcast.forecasters import family_named
from eventcast.forecasters.components.design import Design, Logarithm, Movement
from eventcast.forecasters.components.fitted import Support
from eventcast.forecasters.components.settings import Settings
from eventcast_training.job import Job

SAMPLED_WINDOWS = 2000
FLAT_VALUES = 24  # so many equal values make a flat window
# Whole numbers with a mean below this are forecast as counts; larger ones lose nothing as real numbers.
FEW = 10
IDLE_DAYS, IDLE_ROWS = 21, 4  # a run of zeros is long if it has both
# Two types switch a state if this many of their events follow one of the other, and at least this share of them.
FEWEST_SWITCHES, ALTERNATING = 6, 0.9
MOST_SWITCHES = 8
SKEWED, MOST_ZEROS = 1.5, 0.2


def measure(job: Job, settings: Settings) -> Design:
    spec, pairs = job.spec, list(zip(job.tracks, job.cut_rows.tolist(), strict=True))
    if unknown := [name for name in settings.distributions if name not in spec.variable_names]:
        raise InputError(f"`distributions` names {listed(unknown)}; the variables are {listed(spec.variable_names)}")
    parts = [track.values[: cut + 1] for track, cut in pairs]
    codes = [track.events.codes[(track.event_positions > -1) & (track.event_positions <= cut)] for track, cut in pairs]
    counts = np.bincount(np.concatenate(codes), minlength=len(spec.event_types))
    valued = np.concatenate([track.events.codes[~np.isnan(track.events.values)] for track in job.tracks])
    first = min(track.grid.anchor for track in job.tracks)
    last = max(track.grid.time(len(track)) for track in job.tracks)
    most_rows = max(map(len, job.tracks))
    longest = most_rows * spec.spacing.length
    lookback = min(_lookback(spec), max(most_rows, 2))
    samples = [_sampled_windows([part[:, index] for part in parts], lookback) for index in range(len(spec.variables))]
    return Design(
        spec=spec,
        settings=settings,
        forecasts_events=family_named(job.family).events == "required",
        # Many short tracks at different dates cover a year, but each season would then stand for a few ids.
        cycles=cycles_for(spec.clock, spec.spacing.length, min(last - first, max(longest, PERIODS["year"]))),
        season=_season(spec, parts, lookback),
        lookback=lookback,
        longest_history=max(map(len, parts)),
        horizons=separate_horizons(sum(map(len, parts)), len(parts), spec) * max(len(spec.variables), 1) ** 0.5,
        movements=tuple(map(_movement, spec.variables, samples)),
        logarithms=tuple(map(_logarithm, spec.variables, samples)),
        supports=tuple(_support(*pair, lookback, settings) for pair in zip(spec.variables, samples, strict=True)),
        rates=tuple(((counts + 0.5) / max(sum(map(len, parts)), 1)).tolist()),
        valued_types=tuple(np.unique(valued).tolist()),
        switches=_switches(job.tracks, spec),
        first_wall=first,
        wall_span=max(last - first, 1),
        idle_rows=_idle_rows(spec, parts),
    )


def separate_horizons(rows: int, ids: int, spec: Spec) -> float:
    """Ids mostly live through the same times and err together, so many are worth less than their number."""
    return float(rows / spec.horizon / ids**0.5)


def _lookback(spec: Spec) -> int:
    """The rest of a long context serves last year's features and the per-series forecasters."""
    step = spec.spacing
    if step.unit == "month":
        usual = max(48 // step.count, 16)
    elif step.length >= 7 * DAY:
        usual = 52
    elif step.length >= DAY:
        usual = 84
    else:
        usual = 2048
    return min(spec.context, max(usual, 3 * spec.horizon))


def _season(spec: Spec, parts: list[Floats], lookback: int) -> int:
    """The steps in the calendar's cycle where one fits the lookback; else the series' own period, or 1."""
    # A year of weeks is not a whole number of steps; last year's features see to it.
    cycles: list[Cycle] = ["year"] if spec.spacing.unit == "month" else ["day", "week"]
    if seasons := whole_seasons(spec.clock, spec.spacing, cycles, lookback):
        return seasons[0]
    return _period(max(parts, key=len)[-50 * lookback :], lookback) if spec.variables else 1


def _idle_rows(spec: Spec, parts: list[Floats]) -> int:
    """The zeros in a row that make a closure. 0 where closures come back every year, and so are there to be learned."""
    step = spec.spacing.length
    if step < DAY or spec.numbered or all(variable.lowest < 0 for variable in spec.variables):
        return 0
    rows, year = max(round(IDLE_DAYS * DAY / step), IDLE_ROWS), max(round(PERIODS["year"] / step), 1)
    again = once = 0
    for part in (part for part in parts[:SAMPLED_WINDOWS] if len(part) > year + rows):
        closed = np.asarray(np.lib.stride_tricks.sliding_window_view(part == 0, rows, 0).all(2))
        closed &= (part > 0).cumsum(0)[: len(closed)] > 0  # after its launch
        again += int((closed[:-year] & closed[year:]).sum())
        once += int((closed[:-year] & ~closed[year:]).sum())
    return 0 if 2 * again > once else rows


def _period(values: Floats, longest: int) -> int:
    """The first clear peak of the autocorrelation of the changes."""
    changes = np.nan_to_num(np.diff(values, axis=0))
    longest = min(longest, len(changes) // 3)
    if longest < 3:
        return 1
    power = np.abs(np.fft.rfft(changes - changes.mean(0), 2 * len(changes), axis=0)) ** 2
    covariance = np.fft.irfft(power, axis=0)[: longest + 2]
    correlation = (covariance / np.maximum(covariance[0], 1e-300)).mean(1)
    inner = correlation[2:-1]
    peaks = (inner > correlation[1:-2]) & (inner >= correlation[3:]) & (inner > max(0.2, 0.8 * inner.max()))
    return int(peaks.argmax()) + 2 if peaks.any() else 1


def _sampled_windows(columns: list[Floats], rows: int) -> list[Floats]:
    """The observed values of windows spread over the data."""
    stride = max(sum(map(len, columns)) // SAMPLED_WINDOWS, rows // 4, 1)
    columns = columns[:: max(len(columns) // SAMPLED_WINDOWS, 1)]
    windows = (column[start : start + rows] for column in columns for start in range(0, len(column), stride))
    return [values for window in windows if (values := window[~np.isnan(window)]).size > 1]


def _movement(variable: Variable, windows: list[Floats]) -> Movement:
    moving = [values for values in windows if np.ptp(values)]
    spreads = [values.std() for values in moving] or [variable.spread]
    relative = [values.std() / values.mean() for values in moving] if variable.lowest >= 0 else []
    return Movement(
        typical=float(np.median(spreads)),
        least=float(np.quantile(spreads, 0.05)) / 2,
        typical_relative=float(np.median(relative)) if relative else None,
        least_relative=float(np.quantile(relative, 0.05)) / 2 if relative else None,
    )


def _logarithm(variable: Variable, windows: list[Floats]) -> Logarithm | None:
    values = np.concatenate([np.empty(0), *windows])
    if variable.lowest < 0 or not values.size or not np.ptp(values) or np.mean(values == 0) > MOST_ZEROS:
        return None
    offset = float(np.quantile(values[values > 0], 0.01))
    logs = np.log(values + offset)
    if _skewness(values) < max(SKEWED, 2 * abs(_skewness(logs))):
        return None
    return Logarithm(offset, float(np.exp(logs.mean())), float(logs.std()))


def _skewness(values: Floats) -> float:
    return float(np.mean(((values - values.mean()) / (values.std() + 1e-300)) ** 3))


def _support(variable: Variable, windows: list[Floats], lookback: int, settings: Settings) -> Support:
    kind = settings.distributions.get(variable.name)
    if kind is None:
        whole = variable.mean < FEW and all((values % 1 == 0).all() for values in windows)
        kind = "real" if variable.lowest < 0 else "counts" if whole else "positive"
    lowest, highest = kind if isinstance(kind, tuple) else (None if kind == "real" else 0.0, None)
    if kind == "counts" and variable.highest == 1 and variable.name not in settings.distributions:
        highest = 1.0
    if (lowest is not None and variable.lowest < lowest) or (highest is not None and variable.highest > highest):
        found = f"{variable.lowest:g} to {variable.highest:g}"
        raise InputError(f"{quoted(variable.name)} runs from {found}, which its distribution {kind} cannot")
    ever_flat = any(not np.ptp(values) for values in windows if values.size >= FLAT_VALUES)
    stuck_after = None if ever_flat or lookback < FLAT_VALUES else lookback
    return Support(lowest=lowest, highest=highest, whole=kind == "counts", stuck_after=stuck_after)


def _switches(tracks: list[Track], spec: Spec) -> tuple[tuple[int, int], ...]:
    """Pairs of types that take turns, such as stop and start. The state that is on is the shorter one."""
    owner = np.repeat(np.arange(len(tracks)), [len(track.events) for track in tracks])
    codes = np.concatenate([track.events.codes for track in tracks])
    positions = np.concatenate([track.event_positions for track in tracks])
    where = [np.flatnonzero(codes == code) for code in range(len(spec.event_types))]
    switches = []
    for first, second in combinations(range(len(where)), 2):
        if min(len(where[first]), len(where[second])) < ALTERNATING**2 * max(len(where[first]), len(where[second])):
            continue
        both = np.sort(np.concatenate([where[first], where[second]]))
        follows = owner[both[1:]] == owner[both[:-1]]
        takes_turn = follows & (codes[both[1:]] != codes[both[:-1]])
        if takes_turn.sum() >= max(FEWEST_SWITCHES, ALTERNATING * follows.sum()):
            gaps, after_first = np.diff(positions[both]), codes[both[:-1]] == first
            is_shorter = gaps[takes_turn & after_first].sum() <= gaps[takes_turn & ~after_first].sum()
            switches.append((first, second) if is_shorter else (second, first))
    return tuple(switches[:MOST_SWITCHES])

"""What is measured on the training part before the networks are made."""

import numpy as np

from eventcast.arrays import Floats
from eventcast.errors import InputError, listed, quoted
from eventcast.families import family_named
from eventcast.families.cvae.scaling import ENOUGH_VALUES
from eventcast.families.cvae.settings import Layout, Settings, Support
from eventcast.history.calendar import PERIODS, cycles_for
from eventcast.history.spec import Spec, Variable
from eventcast_training.job import Job

SAMPLED_WINDOWS = 2000
# Whole numbers with a mean below this are forecast as counts; larger ones lose nothing as real numbers.
FEW = 10
MOSTLY = 0.9


def measure(job: Job, settings: Settings) -> Layout:
    spec, pairs = job.spec, list(zip(job.tracks, job.cut_rows.tolist(), strict=True))
    if unknown := [name for name in settings.distributions if name not in spec.variable_names]:
        raise InputError(f"`distributions` names {listed(unknown)}; the variables are {listed(spec.variable_names)}")
    parts = [track.values[: cut + 1] for track, cut in pairs]
    codes = [track.events.codes[(track.event_positions > -1) & (track.event_positions <= cut)] for track, cut in pairs]
    counts = np.bincount(np.concatenate(codes), minlength=len(spec.event_types))
    valued = np.concatenate([track.events.codes[~np.isnan(track.events.values)] for track in job.tracks])
    first = min(track.grid.anchor for track in job.tracks)
    last = max(track.grid.time(len(track)) for track in job.tracks)
    longest = max(len(track) for track in job.tracks) * spec.spacing.length
    # Many short tracks at different dates cover a year, but each season would then stand for a few ids.
    cycles = cycles_for(spec.clock, spec.spacing.length, min(last - first, max(longest, PERIODS["year"])))
    return Layout(
        forecasts_events=family_named(job.family).events == "required",
        cycles=cycles,
        season=_season(spec, parts),
        supports=tuple(
            _support(variable, [part[:, index] for part in parts], spec.context, settings)
            for index, variable in enumerate(spec.variables)
        ),
        rates=tuple(((counts + 0.5) / max(sum(map(len, parts)), 1)).tolist()),
        valued_types=tuple(np.unique(valued).tolist()),
        grid_types=_grid_types(job),
        first_wall=first,
        wall_span=max(last - first, 1),
    )


def _grid_types(job: Job) -> tuple[int, ...]:
    codes = np.concatenate([track.events.codes for track in job.tracks])
    exact = np.concatenate([track.event_positions % 1 == 0 for track in job.tracks])
    return tuple(np.flatnonzero(np.bincount(codes, exact) > MOSTLY * np.bincount(codes)).tolist())


def _season(spec: Spec, parts: list[Floats]) -> int:
    """The steps in the calendar's cycle where one fits the context; else the series' own period, or 1."""
    step = spec.spacing
    if step.unit == "business_day":
        candidates = [5 / step.count]
    else:
        candidates = [PERIODS[cycle] / step.length for cycle in ("day", "week", "year")] * (not spec.numbered)
    for steps in candidates:
        if 2 <= round(steps) <= spec.context and abs(steps - round(steps)) < 0.005 * steps:
            return round(steps)
    return _period(max(parts, key=len)[-50 * spec.context :], spec.context) if spec.variables else 1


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


def _support(variable: Variable, columns: list[Floats], context: int, settings: Settings) -> Support:
    stride = max(sum(map(len, columns)) // SAMPLED_WINDOWS, context // 4, 1)
    windows = (column[start : start + context] for column in columns for start in range(0, len(column), stride))
    seen = [values for window in windows if (values := window[~np.isnan(window)]).size > 1]
    spreads = [values.std() for values in seen if np.ptp(values)] or [variable.spread]
    scales = {"typical_scale": float(np.median(spreads)), "least_scale": float(np.quantile(spreads, 0.05)) / 2}
    ever_flat = any(not np.ptp(values) for values in seen if values.size >= min(context, ENOUGH_VALUES))

    kind = settings.distributions.get(variable.name)
    if kind is None:
        whole = variable.mean < FEW and all((values % 1 == 0).all() for values in seen)
        kind = "real" if variable.lowest < 0 else "counts" if whole else "positive"
    lowest, highest = kind if isinstance(kind, tuple) else (None if kind == "real" else 0.0, None)
    if (lowest is not None and variable.lowest < lowest) or (highest is not None and variable.highest > highest):
        found = f"{variable.lowest:g} to {variable.highest:g}"
        raise InputError(f"{quoted(variable.name)} runs from {found}, which its distribution {kind} cannot")
    return Support(lowest=lowest, highest=highest, whole=kind == "counts", ever_flat=ever_flat, **scales)

"""The parts of a history that will not repeat: zeros before a launch, a closure, the level before a shift."""

import numpy as np

from eventcast.arrays import Bools, Floats, Ints
from eventcast.forecasters.statistical.settings import BreakSettings
from eventcast.forecasters.statistical.windows import SeriesWindow, explains, quantile_of


def idle_rows(values: Floats, window: SeriesWindow, settings: BreakSettings) -> Bools:
    """[O] the few runs of zeros that are over, are far longer than all others, and do not come back with a season."""
    idle, zero = np.zeros(len(values), bool), values == 0
    if np.count_nonzero(zero) < settings.rows:
        return idle
    starts, ends = np.flatnonzero(np.diff(zero, prepend=False, append=False)).reshape(-1, 2).T
    lengths = ends - starts
    ordered = np.append(np.sort(lengths)[::-1], 0)[: settings.most + 1]
    least = max([settings.rows, *(season for season in window.seasons[:1] if season.is_integer())])
    apart = np.flatnonzero((ordered[:-1] >= settings.run_ratio * ordered[1:]) & (ordered[:-1] >= least))
    if not apart.size:
        return idle
    runs = [slice(*run) for run in zip(starts, ends, strict=True) if run[1] - run[0] >= ordered[apart[-1]]]
    for run in runs:
        idle[run] = True
    if idle[-1] or _misfit(zero) - _misfit(zero[~idle]) < settings.run_evidence:
        return np.zeros(len(values), bool)
    rows, is_explained = window.observed, explains(window.regressors[window.observed], idle)
    for run, others in [(run, np.setdiff1d(rows[idle], rows[run])) for run in runs]:
        echoes = rows[run] + np.array([[-1], [1]]) * round(max(window.seasons, default=0))
        recurs = np.isin(echoes, others).sum() >= min(len(rows[run]), len(others) or np.inf) / 2
        idle[run] = not (recurs or (is_explained and run.start > 0))
    return idle


def _misfit(flags: Bools) -> float:
    """The negative log-likelihood of independent draws with one chance."""
    counts = np.bincount(flags)
    return float(-counts[counts > 0] @ np.log(counts[counts > 0] / len(flags)))


def at_newest_level(values: Floats, window: SeriesWindow, settings: BreakSettings) -> Floats:
    """[O] with what came before each sudden and lasting shift moved by it, so that its seasons still count."""
    rows = int(window.observed[-1]) + 1
    cycle = next((round(season) for season in window.seasons[:1] if season.is_integer()), 0)
    block = cycle or settings.rows
    if rows < settings.blocks * block:
        return values
    mean = values.sum() / len(values)
    filled = np.interp(np.arange(rows), window.observed, values - mean)
    sums, jumps, wider = np.zeros((3, rows + 1))
    filled.cumsum(out=sums[1:])
    means = (sums[block:] - sums[:-block]) / block
    jumps[block:-block] = means[block:] - means[:-block]  # at the first row after each
    sizes = np.abs(jumps)
    if sizes.max() < (limit := settings.jump * quantile_of(sizes[block:-block], settings.usual_jump) + 1e-9):
        return values
    wider[2 * block : -2 * block] = means[3 * block :] - means[: -3 * block]  # between the blocks beyond those two
    sizes[np.abs(wider - jumps) >= sizes / 2] = 0
    moved, shifts = values.copy(), []
    for _ in range(settings.most):
        row = int(sizes.argmax())
        if sizes[row] < limit:
            break
        sizes[max(row - 2 * block + 1, 0) : row + 2 * block] = 0
        near = np.arange(row - 2 * block, row + 2 * block)
        is_sudden = abs(jumps[row]) >= np.abs(jumps[near]).max()
        if is_sudden and not _recurs(jumps, near, window) and not explains(window.regressors[near], near >= row):
            # The swings may have changed in size with the level.
            before, after = (np.diff(part).std() + 1e-12 for part in np.split(filled[near], 2))
            scale = after / before if 1 + settings.swing < max(after / before, before / after) < 1e3 else 1
            shifts.append((row, scale))
    for row, scale in sorted(shifts):
        level, earlier = means[row - block] + mean, window.observed < row
        moved[earlier] = level + jumps[row] + (moved[earlier] - level) * scale
    # One edge of a dip may have been missed, and then moving the past makes it less even.
    return moved if moved.var() < values.var() else values


def _recurs(jumps: Floats, near: Ints, window: SeriesWindow) -> bool:
    """Whether the level moved likewise at that time of an earlier or a later cycle."""
    season, jump = round(max(window.seasons, default=0)), jumps[near[len(near) // 2]]
    echoes = np.append(near - season, near + season) if season >= len(near) else near[:0]
    return bool((jumps[echoes[(echoes >= 0) & (echoes < len(jumps))]] / jump > 0.5).any())

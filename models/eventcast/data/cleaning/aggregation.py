"""Several rows as one step, and the steps that the rows cover only in part."""

from collections.abc import Sequence

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.data.alignment import Adjustments, OffGridError, nearest_rows
from eventcast.data.clock import DAY, HOUR, Clock
from eventcast.data.grid import Grid
from eventcast.data.spacing import fit_grid
from eventcast.data.step import Step
from eventcast.errors import InputError, listed, quoted

RULES = ("mean", "sum", "min", "max", "last")
_FEWEST_WEEKS = 3


def parse_rules(text: str) -> dict[str, str]:
    """By column, from such as `sum,price=mean`. The rule for all the others is under ""."""
    rules, pending = {}, []  # a name may hold commas
    for part in text.split(","):
        name, _, rule = part.rpartition("=")
        pending.append(name if rule.strip() in RULES else part)
        if rule.strip() in RULES:
            rules[",".join(pending).strip()], pending = rule.strip(), []
    if pending:
        choices = f"one of {listed(RULES)}, or rules by column such as sales=sum,price=mean"
        raise InputError(f"--aggregate is {choices}, not {quoted(text)}")
    return rules


def combined(hows: Sequence[str], values: Floats, starts: Ints) -> Floats:
    """Each run of rows as one, by each column's own rule."""
    return np.column_stack([_combined(how, column, starts) for how, column in zip(hows, values.T, strict=True)])


def _combined(how: str, values: Floats, starts: Ints) -> Floats:
    """Missing values are passed over. A step with nothing else stays missing, even in a sum."""
    if how in ("min", "max"):
        return (np.fmin if how == "min" else np.fmax).reduceat(values, starts)
    given = ~np.isnan(values)
    counts = np.add.reduceat(given, starts, dtype=np.int64)
    if how == "last":
        result = values[np.maximum.reduceat(np.where(given, np.arange(len(values)), 0), starts)]
    else:
        result = np.add.reduceat(np.where(given, values, 0), starts)
    if how == "mean":
        result = result / np.maximum(counts, 1)
    return np.where(counts > 0, result, np.nan)


def is_finer(clock: Clock, step: Step, instants: Ints) -> bool:
    """Whether sorted times lie within steps, rather than on them give or take some jitter."""
    grid, adjustments = fit_grid(clock, step, instants), Adjustments()
    try:
        rows = nearest_rows(grid, instants, adjustments)
    except OffGridError:
        return True
    # Office hours are all within a quarter of a day of noon, and would pass for jitter.
    several_a_step = np.count_nonzero(np.diff(instants)) + 1 >= 1.5 * (np.count_nonzero(np.diff(rows)) + 1)
    in_the_daytime = step.unit != "microsecond" and grid.wall_anchor % DAY > 0 and adjustments.farthest > HOUR
    return bool(several_a_step or in_the_daytime)


def partial_steps(grid: Grid, instants: Ints) -> set[int]:
    """The rows of `grid` at either end in which the times begin later, or stop earlier, than in other steps.

    Comparing with other steps, and not with a full one, lets a shop's day be whole at closing time.
    """
    times = np.unique(instants)
    if len(times) < 2:
        return set()
    gaps = np.diff(times)
    gap = float(np.median(gaps))
    tolerance = gap / 2 + 3 * np.median(np.abs(gaps - gap))  # wider where rows come at uneven times
    rows, firsts = np.unique(np.floor(grid.positions(times)).astype(np.int64), return_index=True)
    lasts = np.append(firsts[1:], len(times)) - 1
    late_by = times[firsts] - grid.times(rows)
    early_by = grid.times(rows + 1) - times[lasts] - gap
    partial = set()
    for edge, margins in ((rows[0], late_by), (rows[-1], early_by)):
        others = rows != edge
        same_weekday = others & ((rows - edge) % 7 == 0)
        if grid.step == Step(1, "day") and same_weekday.sum() >= _FEWEST_WEEKS:
            others = same_weekday
        usual = np.quantile(margins[others], 0.95, method="higher") if others.any() else 0
        if margins[rows == edge][0] > max(usual, 0) + tolerance:
            partial.add(int(edge))
    return partial


def short_steps(rows: Ints) -> int:
    """How many inner steps lack a tenth or more of the rows that nearly all others have."""
    counts = np.unique(rows, return_counts=True)[1][1:-1]
    if not counts.size:
        return 0
    usual = np.median(counts)
    return int(np.count_nonzero(counts <= 0.9 * usual)) if (counts == usual).mean() > 0.9 else 0

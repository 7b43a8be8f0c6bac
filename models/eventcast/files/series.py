"""A series file's rows, as one gridded series an id."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pyarrow as pa

from eventcast.arrays import Floats, Ints
from eventcast.errors import InputError, Notice, listed
from eventcast.files.options import ReadOptions
from eventcast.files.rows import Rows
from eventcast.history.alignment import Adjustments, OffGridError, RepeatError, merge_repeats, nearest_rows
from eventcast.history.clock import Clock
from eventcast.history.dataset import Series
from eventcast.history.grid import Grid
from eventcast.history.spacing import fit_grid, infer_step
from eventcast.history.step import Step
from eventcast.history.times import format_time

# A long series that is emptier than this has a mistyped year or the wrong step.
_LONG, _EMPTIEST = 1_000_000, 0.01


def gridded(rows: Rows, instants: Ints, clock: Clock, options: ReadOptions) -> tuple[Step, dict[str, Series]]:
    codes, names = rows.ids.codes, tuple(rows.numbers)
    order: Ints | slice = slice(None)
    if not ((codes[1:] > codes[:-1]) | ((codes[1:] == codes[:-1]) & (instants[1:] >= instants[:-1]))).all():
        order = np.lexsort((instants, codes))
        instants, codes, rows.table.rows = instants[order], codes[order], rows.table.rows[order]
        if ((order[1:] < order[:-1]) & (codes[1:] == codes[:-1])).any():
            rows.table.note("rows_sorted", "the rows were put in order of time")
    step = Step.parse(options.step) if options.step else infer_step(instants, codes, clock)
    if step is None:
        raise rows.table.error("one time is too few to tell the step; give --step")
    values = np.empty((len(instants), len(names)))
    for place, name in enumerate(names):
        values[:, place] = rows.numbers.pop(name)[order]
        pa.default_memory_pool().release_unused()
    del order
    placer = _Placer(rows, names, clock, step, options)
    series = {key: placer.place(instants[span], values[span], span.start) for key, span in rows.ids.spans().items()}
    placer.report()
    return step, series


@dataclass
class _Placer:
    """Places each id in turn, and keeps the counts for the whole file."""

    rows: Rows
    names: tuple[str, ...]
    clock: Clock
    step: Step
    options: ReadOptions
    adjustments: Adjustments = field(default_factory=Adjustments)
    steps: int = 0
    filled: int = 0
    binned: bool = False
    widest_gap: tuple[int, int] = (0, 0)  # its rows, and the time before it

    def place(self, instants: Ints, values: Floats, first: int) -> Series:
        """`first` is where these rows begin among the file's sorted ones."""
        how = self.options.aggregate
        try:
            grid, rows = self._rows(instants)
            self._check_length(rows, first)
            rows, values = merge_repeats(grid, rows, values, self.adjustments, partial(_combined, how) if how else None)
        except OffGridError as error:
            other = "" if self.options.card else "give the right --step, or "
            advice = f"correct it, or {other}combine the rows of each step with --aggregate mean"
            raise self.rows.table.error(f"{error}; {advice}", first + error.index) from None
        except RepeatError as error:
            raise self._repeat_error(error, first) from None
        length = int(rows[-1] - rows[0]) + 1
        self.steps, self.filled = self.steps + length, self.filled + len(rows)
        if length > len(rows):
            gaps = np.diff(rows)
            self.widest_gap = max(self.widest_gap, (int(gaps.max()) - 1, grid.time(int(rows[gaps.argmax()]))))
            given, values = values, np.full((length, len(self.names)), np.nan)
            values[rows - rows[0]] = given
        return Series(grid.moved(int(rows[0])), self.names, values)

    def _rows(self, instants: Ints) -> tuple[Grid, Ints]:
        grid = fit_grid(self.clock, self.step, instants)
        try:
            return grid, nearest_rows(grid, instants, self.adjustments)
        except OffGridError:
            if not self.options.aggregate:
                raise
        self.binned, grid = True, Grid.round(self.clock, self.step)
        return grid, np.floor(grid.positions(instants)).astype(np.int64)

    def _check_length(self, rows: Ints, first: int) -> None:
        steps, most = self.steps + int(rows[-1] - rows[0]) + 1, self.options.limits.cells
        too_empty = steps > _LONG and len(self.rows) < _EMPTIEST * steps
        if too_empty or steps * len(self.names) > most:
            beyond = "nearly all empty" if too_empty else f"over the limit of {most:,} cells"
            message = f"the series would have {steps:,} steps of {self.step.describe(self.clock)}, {beyond}"
            gap = first + int(np.diff(rows, prepend=rows[0]).argmax())
            raise self.rows.table.error(
                f"{message}; check the times at this widest gap, and the step", *{max(gap - 1, first), gap}
            )

    def _repeat_error(self, error: RepeatError, first: int) -> InputError:
        remedies = ["remove one", "combine them with --aggregate mean"]
        text = [name for name, role in self.rows.roles.items() if role.startswith(("left out: text", "left out: not"))]
        if not self.rows.has_ids:
            remedies.append(
                f"name a column that tells them apart with --id-column{f' ({listed(text, 3)}?)' * bool(text)}"
            )
        if error.may_be_clock_change:
            zone = "write offsets, or train with" if self.options.card else "give"
            remedies.insert(0, f"if the clocks went back in that hour, {zone} --timezone")
        return self.rows.table.error(f"{error}; {', or '.join(remedies)}", first + error.first, first + error.second)

    def report(self) -> None:
        notices, step = self.adjustments.notices(self.step, self.clock), self.step.describe(self.clock)
        if self.options.aggregate and (self.binned or self.filled < len(self.rows)):
            message = f"{len(self.rows)} rows became {self.filled} steps of {step} by their {self.options.aggregate}"
            notices.append(Notice("aggregated", message + ", each timed by its start" * self.binned))
        if self.filled < self.steps:
            widest = f"the widest gap is {self.widest_gap[0]} after {format_time(self.widest_gap[1], self.clock)}"
            message = f"{self.steps - self.filled} of {self.steps} steps of {step} have no row, and count as missing"
            notices.append(Notice("missing_rows", f"{message}; {widest}"))
        for notice in notices:
            self.rows.table.note(notice.code, notice.message)


def _combined(how: str, values: Floats, starts: Ints) -> Floats:
    """Missing values are passed over. A step with nothing else stays missing, even in a sum."""
    if how in ("min", "max"):
        return (np.fmin if how == "min" else np.fmax).reduceat(values, starts)
    given = ~np.isnan(values)
    counts = np.add.reduceat(given, starts, dtype=np.int64)
    if how == "last":
        latest = np.maximum.reduceat(np.where(given, np.arange(len(values))[:, None], 0), starts)
        result = np.take_along_axis(values, latest, axis=0)
    else:
        result = np.add.reduceat(np.where(given, values, 0), starts) / (np.maximum(counts, 1) if how == "mean" else 1)
    return np.where(counts > 0, result, np.nan)

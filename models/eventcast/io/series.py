"""A series file's rows, as one gridded series an id. Sentinels are taken out before any rows are combined."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from eventcast.arrays import Bools, Floats, Ints
from eventcast.data.alignment import Adjustments, OffGridError, RepeatError, merge_repeats, nearest_rows
from eventcast.data.cleaning.absence import with_zeros
from eventcast.data.cleaning.aggregation import combined, is_finer, partial_steps, short_steps
from eventcast.data.cleaning.findings import as_argument, how_to_aggregate
from eventcast.data.cleaning.sentinels import Readings, is_outside, sentinels_among
from eventcast.data.clock import Clock
from eventcast.data.dataset import Series
from eventcast.data.grid import Grid
from eventcast.data.spacing import fit_grid, infer_step
from eventcast.data.step import Step
from eventcast.data.times import format_time
from eventcast.errors import InputError, Notice, listed
from eventcast.io.combining import column_rules, how_to_separate, meters_in
from eventcast.io.options import ReadOptions
from eventcast.io.rows import Rows, SortedRows
from eventcast.io.table import Table

# A long series that is emptier than this has a mistyped year or the wrong step.
_LONG, _EMPTIEST = 1_000_000, 0.01


@dataclass(frozen=True)
class Gridded:
    """By id, with "" for none."""

    step: Step
    series: dict[str, Series]
    present: dict[str, Bools]  # the steps that had a row


def gridded(rows: Rows, data: SortedRows, clock: Clock, options: ReadOptions) -> Gridded:
    step = Step.parse(options.step) if options.step else infer_step(data.instants, data.codes, clock)
    if step is None:
        raise rows.table.error("one time is too few to tell the step; give --step")
    placer = _Placer(
        rows, data, clock, step, options, column_rules(rows, data.names, options) if options.aggregate else {}
    )
    spans = rows.ids.labels.spans()
    statics = {key: placer.static_values(key, span) for key, span in spans.items()}
    if options.aggregate and not options.as_format_1:
        placer.choose_bins(list(spans.values()))
    result = Gridded(step, {}, {})
    for key, span in spans.items():
        result.series[key], result.present[key] = placer.place(key, span)
    if options.absent == "zero":
        variables = placer.columns_but(*options.covariates, *options.past_covariates)
        _fill_zeros(result, data.names, variables, rows, options)
    for key, series in result.series.items():
        for column, value in statics[key].items():
            series.values[:, column] = value
    placer.report()
    return result


def _fill_zeros(
    result: Gridded, names: tuple[str, ...], variables: list[int], rows: Rows, options: ReadOptions
) -> None:
    """Up to the last step that any id has measured: an item whose last sale was a week ago has had seven zeros."""
    ends = []
    for series in result.series.values():
        measured = np.flatnonzero(~np.isnan(series.values[:, variables]).all(axis=1))
        ends += [series.grid.time(int(row)) for row in measured[-1:]]
        if series.last_sentinel is not None:
            ends.append(series.last_sentinel)
    if not ends:
        return
    end = max(ends)
    steps = {key: math.floor(series.grid.position(end)) + 1 for key, series in result.series.items()}
    options.limits.check(f"{rows.table.name}, with its zeros,", cells=sum(steps.values()) * len(names))
    for key, series in result.series.items():
        amounts = [column for column in variables if names[column] not in options.cumulative]
        values = with_zeros(series.values, result.present[key], amounts, steps[key])
        result.series[key] = replace(series, values=values)
        result.present[key] = np.append(result.present[key], np.zeros(len(values) - len(series.values), bool))


class _IdError(Exception):
    """One id's times cannot be placed, whatever the others' are."""

    def __init__(self, cause: InputError) -> None:
        self.cause = cause


@dataclass
class _Placer:
    """Places each id in turn, and keeps the counts for the whole file."""

    rows: Rows
    data: SortedRows
    clock: Clock
    step: Step
    options: ReadOptions
    rules: dict[str, str]  # by column; empty if rows are not to be combined
    adjustments: Adjustments = field(default_factory=Adjustments)
    steps: int = 0
    filled: int = 0
    binned: bool = False
    bins: Grid | None = None  # the one grid of all ids, if the rows are finer than the step
    partial_in_file: set[int] = field(default_factory=set)  # rows of `bins`
    partial: set[int] = field(default_factory=set)  # also those of single ids
    short: int = 0
    widest_gap: tuple[int, int] = (0, 0)  # its rows, and the time before it
    # By their first time and their number: times that are one on each step, and their grid. Most ids repeat another's.
    regular: dict[tuple[int, int], tuple[bytes, Grid]] = field(default_factory=dict)

    def columns_but(self, *others: str) -> list[int]:
        """Static ones are never among them."""
        return [place for place, name in enumerate(self.data.names) if name not in (*others, *self.options.static)]

    def static_values(self, key: str, span: slice) -> dict[int, float]:
        """Each static column's one value for an id, on whichever of its rows that is given."""
        found = {}
        for name in self.options.static:
            column = self.data.names.index(name)
            cells = self.data.values[span, column]
            given = np.flatnonzero(~np.isnan(cells))
            if (other := given[cells[given] != cells[given[:1]]]).size:
                message = f"{name!r} changes within an id, so it is not static; name it in --covariates instead"
                self.rows.blame(key, self.rows.table.error(message, span.start + given[0], span.start + other[0]))
            found[column] = float(cells[given[0]]) if given.size else np.nan
        return found

    def choose_bins(self, spans: list[slice]) -> None:
        """If one id's rows lie between steps then all are binned, also an id with too few rows to show it."""
        if any(is_finer(self.clock, self.step, self.data.instants[span]) for span in spans):
            self.bins = Grid.round(self.clock, self.step)
            self.partial_in_file = partial_steps(self.bins, self._measured_times(slice(None)))

    def place(self, key: str, span: slice) -> tuple[Series, Bools]:
        instants, adjusted = self.data.instants[span], self.adjustments.snapped + self.adjustments.merged
        outline, times = (instants.item(0), len(instants)), instants.tobytes()
        known_times, grid = self.regular.get(outline, (None, None))
        if grid is not None and times == known_times and self._is_plain(span):
            self.steps += len(instants)
            self.filled += len(instants)
            series = Series(grid, self.data.names, self.data.values[span], self.rows.categories)
            return series, np.ones(len(instants), bool)
        try:
            series, present = self._placed(span)
        except _IdError as error:
            self.rows.blame(key, error.cause)
            blank = np.full((1, len(self.data.names)), np.nan)
            grid = Grid.through(self.clock, self.step, instants.item(0))
            return Series(grid, self.data.names, blank, self.rows.categories), np.ones(1, bool)
        if len(present) == len(instants) and adjusted == self.adjustments.snapped + self.adjustments.merged:
            self.regular[outline] = times, series.grid
        return series, present

    def _is_plain(self, span: slice) -> bool:
        """Whether an id whose times are regular needs no more than its grid."""
        cells = (self.steps + span.stop - span.start) * len(self.data.names)
        has_sentinel = np.count_nonzero(self.data.had_sentinel[span])
        return not (self.options.aggregate or has_sentinel or cells > self.options.limits.cells)

    def _placed(self, span: slice) -> tuple[Series, Bools]:
        rows, grid, values = self._merged(span)
        rows, values = self._without_partial_steps(span, rows, values)
        length = int(rows[-1] - rows[0]) + 1
        self.steps += length
        self.filled += len(rows)
        present = np.zeros(length, bool)
        present[rows - rows[0]] = True
        if length > len(rows):
            gaps = np.diff(rows)
            self.widest_gap = max(self.widest_gap, (int(gaps.max()) - 1, grid.time(int(rows[gaps.argmax()]))))
            given, values = values, np.full((length, len(self.data.names)), np.nan)
            values[present] = given
        series = Series(grid.moved(int(rows[0])), self.data.names, values, self.rows.categories)
        return replace(series, last_sentinel=self._last_sentinel(span, grid, rows)), present

    def _last_sentinel(self, span: slice, grid: Grid, rows: Ints) -> int | None:
        """The time of the latest step in which one was removed, unless that step is unfinished."""
        instants = self.data.instants[span][self.data.had_sentinel[span]]
        if not instants.size:
            return None
        position = grid.positions(instants[-1:])[0]
        row = int(np.floor(position) if self.binned else np.rint(position))
        return grid.time(row) if row in rows and row not in self.partial else None

    def _merged(self, span: slice) -> tuple[Ints, Grid, Floats]:
        """The steps that have rows, their grid, and one line of values for each."""
        table, first, options = self.rows.table, span.start, self.options
        combine = partial(combined, list(self.rules.values())) if self.rules else None
        try:
            grid, rows = self._rows(self.data.instants[span])
            self._check_length(rows, first)
            if self.bins and "sum" in self.rules.values() and self.step.unit != "month" and options.absent != "zero":
                self.short += short_steps(rows)
            rows, values = merge_repeats(grid, rows, self.data.values[span], self.adjustments, combine)
        except OffGridError as error:
            step = "" if options.card else "give the --step that is meant and, if rows are finer, "
            advice = f"correct it, or {step}combine the rows of each step with {self._to_combine}"
            raise _IdError(table.error(f"{error}; {advice}", first + error.index)) from None
        except RepeatError as error:
            advice = self._on_repeats(error.may_be_clock_change)
            raise _IdError(table.error(f"{error}; {advice}", first + error.first, first + error.second)) from None
        return rows, grid, values

    @cached_property
    def meters(self) -> list[str]:
        return meters_in(self.rows, self.data, self.options)

    @cached_property
    def _to_separate(self) -> str:
        return how_to_separate(self.rows, self.data)

    @cached_property
    def _to_combine(self) -> str:
        if self.options.card and self.meters:  # a trained model takes no --cumulative
            return f"--aggregate {as_argument([f'{name}=last' for name in self.meters])}, and a rule for any other"
        return how_to_aggregate(self.data.names, self.meters)

    def _on_repeats(self, may_be_clock_change: bool) -> str:
        if self._to_separate:
            return self._to_separate
        advice = (
            f"if later rows correct earlier ones, give --aggregate last, or else combine them with {self._to_combine}"
        )
        if not self.rows.has_ids:
            hint = f" ({listed(list(self.rows.spare), 3)}?)" if self.rows.spare else ""
            advice += f"; or name a column that tells them apart with --id-column{hint}"
        zone = "write offsets, or train with" if self.options.card else "give"
        return (
            f"if the clocks went back in that hour, {zone} --timezone, or {advice}" if may_be_clock_change else advice
        )

    def _rows(self, instants: Ints) -> tuple[Grid, Ints]:
        if self.bins is None:
            grid = fit_grid(self.clock, self.step, instants)
            try:
                return grid, nearest_rows(grid, instants, self.adjustments)
            except OffGridError:
                if not self.options.aggregate:
                    raise
        self.binned = True
        grid = self.bins or Grid.round(self.clock, self.step)
        return grid, np.floor(grid.positions(instants)).astype(np.int64)

    def _measured_times(self, span: slice) -> Ints:
        """Rows that only hold covariates may run on into the future."""
        measured = self.data.values[span][:, self.columns_but(*self.options.covariates)]
        return self.data.instants[span][~np.isnan(measured).all(axis=1)]

    def _spoiled_by_partial_steps(self) -> list[int]:
        """The columns in which a part of a step would pass for a low whole one."""
        rules = enumerate(self.rules.items())
        return [column for column, (name, rule) in rules if rule == "sum" or name in self.options.cumulative]

    def _without_partial_steps(self, span: slice, rows: Ints, values: Floats) -> tuple[Ints, Floats]:
        if self.bins is None:
            return rows, values
        edges = set(self.partial_in_file)
        if self.options.absent != "zero" and self.rows.has_ids:
            edges |= partial_steps(self.bins, self._measured_times(span))
        is_partial = np.isin(rows, list(edges))
        # Covariates may run on after the measurements, and then have a last step of their own.
        last_measured = self._measured_times(span).max(initial=self.data.instants[span][0])
        self.partial.update(rows[is_partial].tolist())
        for column in self._spoiled_by_partial_steps():
            blanked = is_partial
            if self.data.names[column] in self.options.covariates and self.data.instants[span][-1] > last_measured:
                blanked = np.isin(rows, list(partial_steps(self.bins, self.data.instants[span])))
            values[blanked, column] = np.nan
            self.partial.update(rows[blanked].tolist())
        keep = np.ones(len(rows), bool)
        for edge in (0, -1):
            keep[edge] = not (is_partial[edge] and np.isnan(values[edge, self.columns_but()]).all())
        return (rows[keep], values[keep]) if keep.any() else (rows, values)

    def _check_length(self, rows: Ints, first: int) -> None:
        steps, most = self.steps + int(rows[-1] - rows[0]) + 1, self.options.limits.cells
        too_empty = steps > _LONG and len(self.rows) < _EMPTIEST * steps
        if too_empty or steps * len(self.data.names) > most:
            beyond = "nearly all empty" if too_empty else f"over the limit of {most:,} cells"
            message = f"the series would have {steps:,} steps of {self.step.describe(self.clock)}, {beyond}"
            gap = first + int(np.diff(rows, prepend=rows[0]).argmax())
            raise self.rows.table.error(
                f"{message}; check the times at this widest gap, and the step", *{max(gap - 1, first), gap}
            )

    def report(self) -> None:
        notices, step = self.adjustments.notices(self.step, self.clock), self.step.describe(self.clock)
        if self.options.aggregate and (self.binned or self.filled < len(self.rows)):
            notices += self._on_aggregation(step)
        if self.filled < self.steps:
            widest = f"the widest gap is {self.widest_gap[0]} after {format_time(self.widest_gap[1], self.clock)}"
            meaning = "0" if self.options.absent == "zero" else "missing"
            message = f"{self.steps - self.filled} of {self.steps} steps of {step} have no row, and count as {meaning}"
            notices.append(Notice("missing_rows", f"{message}; {widest}"))
        for notice in notices:
            self.rows.table.note(notice.code, notice.message)

    def _on_aggregation(self, step: str) -> list[Notice]:
        by_rule = {rule: [name for name in self.rules if self.rules[name] == rule] for rule in self.rules.values()}
        how = " and ".join(f"the {rule} of {listed(columns, 3)}" for rule, columns in by_rule.items())
        message = f"{len(self.rows)} rows became {self.filled} steps of {step} by {how}"
        notices = [Notice("aggregated", f"{message}, each timed by its start" if self.binned else message)]
        if not self.options.card and self._to_separate:
            notices.append(Notice("ids_combined", f"if combining across histories is not meant: {self._to_separate}"))
        if summed := [name for name in by_rule.get("sum", ()) if name in self.meters]:
            advice = f"{'train with' if self.options.card else 'give'} --cumulative {as_argument(summed)}"
            notices.append(Notice("meter", f"{listed(summed)} only rises, so its sum means nothing; {advice}"))
        if self.bins and self.partial:
            times = [str(format_time(self.bins.time(row), self.clock)) for row in sorted(self.partial)]
            steps = " and ".join(times) if len(times) <= 2 else f"{times[-1]} and {len(times) - 1} others"
            result = "so that is left out" if self._spoiled_by_partial_steps() else "so its value is of that part"
            notices.append(Notice("unfinished_step", f"the rows cover only a part of the step of {steps}, {result}"))
        if self.short:
            message = f"{self.short} steps lack some of their rows, so their sums may be too low"
            notices.append(Notice("short_steps", message))
        return notices


def remove_sentinels(
    rows: Rows, data: SortedRows, events: Mapping[str, Ints], clock: Clock, options: ReadOptions
) -> dict[str, list[float]]:
    """Returns those removed, by column. `events` are their times by id, with "" for those of every id."""
    if options.keep_all:
        return {}
    spans, no_events = rows.ids.labels.spans(), np.empty(0, np.int64)
    removed: dict[str, list[float]] = {}
    for name, column in zip(data.names, data.values.T, strict=True):
        if name in rows.categories or name in options.static:
            continue
        ids = [
            Readings(data.instants[span], column[span], (events.get(key, no_events), events.get("", no_events)))
            for key, span in spans.items()
        ]
        found = sentinels_among(ids, clock) if options.agreed is None else []
        sentinels = sorted({*found, *options.remembered.get("sentinels", {}).get(name, ())})
        for value in sentinels:
            cells = np.concatenate([is_outside(one.values, value, sentinels) for one in ids])
            if not cells.any():
                continue
            # 0 is so often real that only the user can take it out.
            is_removed = options.cleans and value != 0
            rows.table.note("sentinel", _message(name, value, rows.table, np.flatnonzero(cells), is_removed))
            if is_removed:
                column[cells] = np.nan
                if name not in (*options.covariates, *options.past_covariates):
                    data.had_sentinel[cells] = True
                removed.setdefault(name, []).append(value)
    return removed


def _message(name: str, value: float, table: Table, rows: Ints, is_removed: bool) -> str:
    number = f"{value:.15g}"
    where = f"{len(rows)} rows, from " * (len(rows) > 1) + table.row(rows[table.rows[rows].argmin()])
    seen = f"{number} in {name!r} stands apart from the other values ({where})"
    if is_removed:
        return f"{seen} and counts as missing; give --missing={number} to confirm that, or --keep-all if it is real"
    return f"{seen}; if it means no value, give --missing={number}"

"""When events end."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eventcast.arrays import Bools, Ints
from eventcast.data.clock import DAY, FIRST_INSTANT, LAST_INSTANT, Clock
from eventcast.io import names
from eventcast.io.layout import holds_clocks, holds_dates, holds_numbers
from eventcast.io.options import ReadOptions
from eventcast.io.table import MISSING, CellError, Column, Table, is_text, matching
from eventcast.io.times import ORDERS, Times, read_times, text_times

_DAY_FIRST = {ORDERS["dmy"]: True, ORDERS["mdy"]: False}
_HAS_CLOCK = r"(?i)\d:\d\d|\dT\d|\d ?[ap]m$| \d\d?[.h]\d\d"


@dataclass(frozen=True)
class Ends:
    given: Bools  # [N] the rows that have one; the other arrays are for these alone
    times: Times
    is_bare_date: Bools
    is_clock_only: bool  # so that one before its start is on the next day

    def kept(self, mask: Bools) -> "Ends":
        own = mask[self.given]
        return Ends(self.given[mask], self.times.kept(own), self.is_bare_date[own], self.is_clock_only)

    def on(self, clock: Clock, starts: Ints) -> Ints:
        """For every row: its start, if it has no end."""
        ends = np.clip(self.times.written.on(clock), FIRST_INSTANT, LAST_INSTANT - DAY)
        next_day = self.is_bare_date
        if self.is_clock_only:
            next_day = ends < starts[self.given]
        ends[next_day] = clock.instants(clock.wall(ends[next_day]) + DAY)
        result = starts.copy()
        result[self.given] = ends
        return result


def end_columns(table: Table, time: list[str], options: ReadOptions) -> list[str]:
    """One, or a date and a time of day."""
    present = [name for name in table.columns if name not in time]
    given = [names.find([name], present) for name in names.names_in(options.end_column, present)]
    if given and all(given):
        return [name for name in given if name]
    if options.as_format_1:
        return []
    opposites = [end for start in time for end in names.ends_of(start, present)]
    usual = {name: table.columns[name] for name in present if names.folded(name) in names.END or name in opposites}
    dated = [name for name, column in usual.items() if holds_dates(column)]
    clocks = [name for name, column in usual.items() if holds_clocks(column)]
    numeric = [
        name for name, column in usual.items() if holds_numbers(column) and holds_numbers(table.columns[time[0]])
    ]
    return (dated[:1] or numeric[:1]) + clocks[:1]


def day_order(column: Column) -> bool | None:
    """Whether a column's own dates show the day to be first."""
    with suppress(CellError):
        if is_text(column) and column.null_count < len(column):
            return _DAY_FIRST.get(text_times(column.drop_null(), None)[1])
    return None


def read_ends(columns: dict[str, Column], starts: Times, is_workbook: bool, options: ReadOptions) -> Ends | None:
    """None if no row has one."""
    columns = {name: _blanked(column, options) for name, column in columns.items()}
    first = next(iter(columns.values()))
    given = np.asarray(first.is_valid().to_numpy(), bool)
    if not given.any():
        return None
    is_clock_only = holds_clocks(first.drop_null())
    if is_clock_only:
        days = Clock(starts.zone).wall(starts.written.microseconds)
        if len(starts.written.offsets) == len(days):
            days = starts.written.microseconds + starts.written.offsets
        columns = {"": pa.chunked_array([days.astype("datetime64[us]").astype("datetime64[D]")]), **columns}
    columns = {name: column.filter(given) for name, column in columns.items()}
    is_bare_date = np.zeros(given.sum(), bool)
    if len(columns) == 2:
        name = list(columns)[1]
        is_bare_date = np.asarray(columns[name].is_null().to_numpy(), bool)
        columns[name] = columns[name].cast(pa.string()).fill_null("00:00")
    try:
        day_first = _DAY_FIRST.get(starts.description.removesuffix(" with offsets"), options.day_first)
        ends = read_times(columns, replace(options, day_first=day_first))
        if ends.numbered != starts.numbered:
            raise CellError(0, "the ends are not times of the same kind as the starts")
    except CellError as error:
        raise CellError(np.flatnonzero(given)[error.index], str(error)) from None
    if len(columns) == 1 and not ends.numbered:
        is_bare_date = _bare_dates(first.filter(given), ends, is_workbook)
    return Ends(given, ends, is_bare_date, is_clock_only)


def _blanked(column: Column, options: ReadOptions) -> Column:
    if not is_text(column):
        return column
    markers = pa.array([*MISSING, "nat", *map(str.lower, options.missing)])
    return pc.if_else(pc.is_in(pc.utf8_lower(column), markers), None, column)


def _bare_dates(column: Column, ends: Times, is_workbook: bool) -> Bools:
    """Text shows it cell by cell. Where a date and its midnight are stored alike, the whole column must be so."""
    at_midnight: Bools = Clock(ends.zone).wall(ends.written.microseconds) % DAY == 0
    if is_text(column) and not is_workbook and not holds_numbers(column):
        return at_midnight & ~matching(column, _HAS_CLOCK)
    return np.full(len(column), at_midnight.all() and not ends.description.startswith("Unix"))

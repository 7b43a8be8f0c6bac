"""One file's rows with their times and ids: what a series and a log have in common."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pyarrow as pa

from eventcast.arrays import Bools, Floats, Ints, Json
from eventcast.data.cleaning.strays import may_lead_to_stray, stray_times
from eventcast.data.times import WrittenTimes
from eventcast.errors import InputError, listed, quoted
from eventcast.io import names
from eventcast.io.dates import split_intervals, without_words
from eventcast.io.ends import Ends, day_order, end_columns
from eventcast.io.ids import Ids, Labels, take_ids
from eventcast.io.layout import is_guess
from eventcast.io.options import ReadOptions
from eventcast.io.sources import Source, read_source
from eventcast.io.table import ROW_BITS, CellError, Column, Table
from eventcast.io.times import Times, read_times

SAMPLE = 20_000  # rows from which advice is worked out
_FEW_ROWS = 20
_MOST_NAMED = 3
MOST_UNTIMED_IDS = 10  # with more the file is at fault, and each one costs a reading of all the times


@dataclass
class Rows:
    """Columns leave `table` as they are read, so that a large file is never held twice."""

    table: Table
    times: Times
    ids: Ids
    roles: dict[str, str]  # what each column was taken for
    time_cells: dict[str, Column] = field(default_factory=dict)  # as written; only until the file is read
    end_columns: list[str] = field(default_factory=list)
    numbers: dict[str, Floats] = field(default_factory=dict)
    categories: dict[str, tuple[str, ...]] = field(default_factory=dict)  # for the `numbers` that are codes
    spare: dict[str, Column] = field(default_factory=dict)  # left out, but perhaps a part of the id
    types: Labels | None = None
    ends: Ends | None = None
    learned: Json = field(default_factory=dict)  # what a model must remember, to read later files alike
    faults: dict[str, str] | None = None  # by id, the first; with None, a fault in one id is raised

    def __len__(self) -> int:
        return len(self.table.rows)

    @property
    def has_ids(self) -> bool:
        return any(self.ids.labels.names)

    def leave_out(self, columns: list[str], why: str) -> None:
        if columns:
            self.table.note("columns_left_out", f"left out {listed(columns)}: {why}")
        for name in columns:
            self.table.columns.pop(name, None)
            self.roles[name] = f"left out: {why.split(';')[0]}"

    def keep(self, mask: Bools) -> None:
        self.table.keep(mask)
        self.times = self.times.kept(mask)
        self.ids = replace(self.ids, labels=self.ids.labels.kept(mask))
        self.types = self.types and self.types.kept(mask)
        self.ends = self.ends and self.ends.kept(mask)
        self.numbers = {name: column[mask] for name, column in self.numbers.items()}
        for cells in (self.time_cells, self.spare):
            cells.update({name: column.filter(mask) for name, column in cells.items()})

    def blame(self, key: str, error: InputError) -> None:
        """A fault that concerns one id alone."""
        if self.faults is None:
            raise error from None
        self.faults.setdefault(key, str(error))
        if len(self.faults) == len(self.ids.labels.names):
            raise InputError(next(iter(self.faults.values()))) from None

    def blame_cells(self, column: str, bad: Bools, problem: Callable[[int], str]) -> None:
        """`problem` says what is wrong with the cell at an index."""
        self.blame_rows(bad, lambda index: self.table.cell_error(index, [column], problem(index)))

    def blame_rows(self, bad: Bools, error: Callable[[int], InputError]) -> None:
        """The first of each id's."""
        labels, indices = self.ids.labels, np.flatnonzero(bad)
        for index in np.sort(indices[np.unique(labels.codes[indices], return_index=True)[1]]).tolist():
            self.blame(labels.names[labels.codes[index]], error(index))

    def report_look_alikes(self, labels: Labels, what: str) -> None:
        if alike := names.look_alikes(labels.names):
            message = f"{listed(alike, 6)} count as different {what}; if they are one, spell them alike"
            self.table.note("look_alikes", message)


@dataclass(frozen=True)
class SortedRows:
    """A series' rows by id, and then by time."""

    names: tuple[str, ...]
    instants: Ints
    codes: Ints  # of the ids
    values: Floats
    had_sentinel: Bools  # in a variable; such a row is of the past, though it may now be blank


def sort_rows(rows: Rows, instants: Ints) -> SortedRows:
    """Takes the numbers out of `rows`, and keeps of its spare columns only the first `SAMPLE` rows in the new order."""
    codes, names = rows.ids.labels.codes, tuple(rows.numbers)
    order: Ints | slice = slice(None)
    places = np.arange(min(len(rows), SAMPLE))
    if not ((codes[1:] > codes[:-1]) | ((codes[1:] == codes[:-1]) & (instants[1:] >= instants[:-1]))).all():
        order = np.lexsort((instants, codes))
        instants, codes, places = instants[order], codes[order], order[:SAMPLE].copy()
        rows.table.rows = rows.table.rows[order]
        if ((order[1:] < order[:-1]) & (codes[1:] == codes[:-1])).any():
            rows.table.note("rows_sorted", "the rows were put in order of time")
    if rows.spare:  # `take` alone would first copy a column whole
        sampled, ranks = np.bincount(places, minlength=len(rows)) > 0, places.argsort().argsort()
        rows.spare = {name: column.filter(sampled).take(ranks) for name, column in rows.spare.items()}
    values = np.empty((len(instants), len(names)))
    for place, name in enumerate(names):
        values[:, place] = rows.numbers.pop(name)[order]
        pa.default_memory_pool().release_unused()
    return SortedRows(names, instants, codes, values, np.zeros(len(instants), bool))


def timed_rows(
    source: Source,
    role: str,
    options: ReadOptions,
    spared: Callable[[Rows], Bools] | None = None,
    spare_good_ids: bool = False,
    known_ids: Collection[str] = (),
) -> Rows:
    """`role` is "series" or "events". `spared` gives the rows that are no strays, however far from the others."""
    table = read_source(source, role, options)
    if not len(table.rows):  # a log with no events needs no columns
        times = Times(WrittenTimes.plain(np.empty(0, np.int64)), "")
        return Rows(table, times, Ids(Labels.constant("", 0)), dict.fromkeys(table.columns, "no rows"))
    columns = table.time
    if is_guess(columns, options) and columns[0] not in table.unnamed and not table.keys:
        table.note("time_column", f"the time is taken from {listed(columns)}; if it is not, give --time-column")
    roles = dict.fromkeys(table.columns, "")
    ends = _separate_ends(table, columns, options) if role == "events" else []
    cells = {name: table.columns.pop(name) for name in columns}
    for name, column in cells.items():
        if intervals := split_intervals(column, options.as_format_1):
            cells[name] = intervals[0]
    read = partial(_times, ends=[table.columns[name] for name in ends], options=options)
    faults: dict[str, str] | None = None
    if spare_good_ids:
        faults = {}
        ids = take_ids(table, options, blanks_allowed=role == "events")
        times, ids = _times_of_good_ids(table, cells, ids, read, faults)
    else:
        with table.blaming(*columns):
            times = read(cells)
        ids = take_ids(table, options, blanks_allowed=role == "events")
    roles |= dict.fromkeys(columns, f"time ({times.description})")
    rows = Rows(table, times, ids, roles, cells, ends, faults=faults)
    if times.worded:
        bare = quoted(without_words(times.worded))
        table.note("words_in_times", f"times are read without the words around them: {quoted(times.worded)} as {bare}")
    _settle_ids(rows, role, options, known_ids)
    strays = _strays(rows, by_id=role == "series", options=options)
    if strays.any() and not options.keep_all:
        _drop_strays(rows, strays & ~spared(rows) if spared else strays, options)
    with table.blaming(*columns):
        rows.times.check_range()
    pa.default_memory_pool().release_unused()
    return rows


def _separate_ends(table: Table, time: list[str], options: ReadOptions) -> list[str]:
    """The columns that say when events end. The second halves of intervals become one."""
    if ends := end_columns(table, time, options):
        return ends
    if intervals := split_intervals(table.columns[time[-1]], options.as_format_1):
        name = f"the end in {time[-1]}"
        table.columns[name] = intervals[1]
        return [name]
    return []


def _times(cells: dict[str, Column], ends: list[Column], options: ReadOptions) -> Times:
    """Where the starts could have the day or the month first, the ends may tell."""
    try:
        return read_times(cells, options)
    except CellError:
        if options.day_first is not None or not ends or (day_first := day_order(ends[0])) is None:
            raise
        return read_times(cells, replace(options, day_first=day_first))


def _times_of_good_ids(
    table: Table, cells: dict[str, Column], ids: Ids, read: Callable[[dict[str, Column]], Times], faults: dict[str, str]
) -> tuple[Times, Ids]:
    """An id with a time that cannot be read goes in `faults`, and is cut to one row, which takes another's time."""
    labels, good, readable = ids.labels, np.arange(len(table.rows)), cells
    while True:
        try:
            times = read(readable)
            break
        except CellError as error:
            code = labels.codes[good[error.index]]
            faults[labels.names[code]] = str(table.cell_error(good[error.index], list(cells), str(error)))
        good = good[labels.codes[good] != code]
        if not good.size or len(faults) > MOST_UNTIMED_IDS:
            raise InputError(next(iter(faults.values())))
        readable = {name: column.take(good) for name, column in cells.items()}
    if not faults:
        return times, ids
    sources = np.full(len(table.rows), -1)
    sources[np.unique(labels.codes, return_index=True)[1]] = good[0]
    sources[good] = good
    kept = sources >= 0
    cells.update({name: column.take(sources[kept]) for name, column in cells.items()})
    table.keep(kept)
    return read(cells), replace(ids, labels=labels.kept(kept))


def _settle_ids(rows: Rows, role: str, options: ReadOptions, known_ids: Collection[str]) -> None:
    ids = rows.ids
    if not rows.has_ids and not ids.are_too_many:
        rows.leave_out(ids.columns, "no values")
    elif ids.are_too_many or (role == "events" and _numbers_records(rows, options, known_ids)):
        rows.leave_out(ids.columns, "it numbers the records; if each is its own history, give --id-column")
        rows.learned["numbered_records"] = True
        if ids.labels.names[0] and (count := len(ids.labels.names)) < len(rows):
            rows.table.note("rows_continued", f"{count:,} records have {len(rows):,} rows, and each row is an event")
    else:
        options.limits.check(rows.table.name, ids=len(ids.labels.names))
        rows.roles |= dict.fromkeys(ids.columns, "id")
        rows.report_look_alikes(ids.labels, "ids")
        if rows.table.keys and not options.id_column:
            rows.table.note("id_column", f"the id is taken from {listed(ids.columns)}; if it is not, give --id-column")
            rows.learned["id_column"] = ",".join(ids.columns)
        return
    rows.ids = Ids(Labels.constant("", len(rows)))


def _numbers_records(rows: Rows, options: ReadOptions, known_ids: Collection[str]) -> bool:
    """Whether a log's ids are those of orders or tickets: many, each with one time, and unknown to the series."""
    labels, times = rows.ids.labels, rows.times.written.microseconds
    if options.id_column or options.card:
        return not options.id_column and bool(options.remembered.get("numbered_records"))
    are_few = len(labels.names) <= _FEW_ROWS and not rows.table.has_lines
    if are_few or any(set(known_ids).intersection(labels.names)):
        return False
    last = np.empty(len(labels.names), np.int64)
    last[labels.codes] = times
    return bool(((last[labels.codes] == times) | ((labels.codes == 0) & (not labels.names[0]))).all())


def _strays(rows: Rows, by_id: bool, options: ReadOptions) -> Bools:
    """One id of a log, or of a series with no rows for its zeros, may well be quiet for years."""
    times, numbered = rows.times.written.microseconds, rows.times.numbered
    if not by_id or not rows.has_ids or options.absent == "zero":
        return stray_times(times, numbered)
    strays = np.zeros(len(rows), bool)
    order: Ints = np.argsort(rows.ids.labels.codes, kind="stable")
    codes, ordered = rows.ids.labels.codes[order], times[order]
    jumps = np.flatnonzero(may_lead_to_stray(ordered, numbered) & (codes[1:] == codes[:-1]))
    spans = list(rows.ids.labels.spans().values())
    for code in np.unique(codes[jumps]).tolist():
        strays[order[spans[code]]] = stray_times(ordered[spans[code]], numbered)
    return strays


def _drop_strays(rows: Rows, strays: Bools, options: ReadOptions) -> None:
    places = np.flatnonzero(strays)
    if not places.size:
        return
    named = []
    for place in places[:_MOST_NAMED]:
        written = " ".join(str(column[place].cast(pa.string())) for column in rows.time_cells.values())
        written = re.sub(r"(?<=:\d\d)\.0+\b", "", written)
        named.append(f"{quoted(written)} in {rows.table.row(place)}")
    more = f" and {len(places) - _MOST_NAMED} more" if len(places) > _MOST_NAMED else ""
    found = f"{', '.join(named)}{more}, far from all other times"
    if not options.cleans:
        rows.table.note("stray_times", f"there is {found}; correct or remove what is not real")
        return
    rows.table.note("stray_times", f"left out {found}; if that is real, give --keep-all")
    rows.keep(~strays)


def replace_overlaps(rows: Rows, instants: Ints) -> Ints:
    """Of rows with one id and time, and in a log one type, the latest file's count. Returns the instants that are left.

    A series keeps an earlier file's values in the columns that the later one lacks.
    """
    table, pieces = rows.table, rows.table.pieces
    if len({piece.layer for piece in pieces}) < 2:
        return instants
    keys = [instants, rows.ids.labels.codes, *([rows.types.codes] if rows.types else [])]
    order = np.lexsort(keys)
    is_first = np.append(True, np.any([np.diff(key[order]) != 0 for key in keys], axis=0))
    groups = np.empty(len(order), np.int64)
    groups[order] = is_first.cumsum() - 1
    kept, replaced = np.zeros((2, len(order)), bool)
    for name in [None] if rows.types else rows.numbers:
        has = [name is None or names.folded(name) in piece.columns for piece in pieces]
        layers = np.where(has, [piece.layer for piece in pieces], -1)[table.rows >> ROW_BITS]
        is_old = layers < np.maximum.reduceat(layers[order], np.flatnonzero(is_first))[groups]
        kept |= (layers >= 0) & ~is_old
        replaced |= (layers >= 0) & is_old
        if name is not None:
            rows.numbers[name] = np.where(is_old, np.nan, rows.numbers[name])
    if not replaced.any():
        return instants
    kept |= ~replaced
    what = "id, time and type" if rows.types else "id and time"
    message = f"{replaced.sum():,} rows, from {table.row(replaced.argmax())}, gave way to later ones of that {what}"
    if gone := [pieces[place].name for place in np.setdiff1d(table.rows >> ROW_BITS, table.rows[kept] >> ROW_BITS)]:
        message += f"; that is all of {listed(gone, 3)}, so if the files are separate histories, give them an id column"
    table.note("rows_replaced", message)
    rows.keep(kept)
    return instants[kept]

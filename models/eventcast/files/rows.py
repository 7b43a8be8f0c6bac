"""One file's rows with their meaning: times, ids, numbers and event types."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from eventcast.arrays import Floats
from eventcast.errors import listed, quoted
from eventcast.files import names
from eventcast.files.formats import read_table
from eventcast.files.labels import Labels
from eventcast.files.layout import drop_blank_rows, drop_margins, time_columns
from eventcast.files.numbers import NumberReader
from eventcast.files.options import ReadOptions
from eventcast.files.sources import Source
from eventcast.files.table import CellError, Table
from eventcast.files.times import Times, read_times
from eventcast.history.dataset import ONLY_TYPE
from eventcast.history.times import WrittenTimes

_FEW_ROWS = 20


@dataclass
class Rows:
    """Columns leave `table` as they are read, so that a large file is never held twice."""

    table: Table
    times: Times
    ids: Labels  # all "" if there are none
    roles: dict[str, str]  # what each column was taken for
    numbers: dict[str, Floats] = field(default_factory=dict)
    types: Labels | None = None

    def __len__(self) -> int:
        return len(self.table.rows)

    @property
    def has_ids(self) -> bool:
        return any(self.ids.names)

    def leave_out(self, columns: list[str], why: str) -> None:
        if columns:
            self.table.note("columns_left_out", f"left out {listed(columns)}: {why}")
        for name in columns:
            self.table.columns.pop(name, None)
            self.roles[name] = f"left out: {why.split(';')[0]}"


def series_rows(source: Source, options: ReadOptions) -> Rows:
    rows = _timed_rows(source, "series", options)
    table, card = rows.table, options.card
    if not len(rows):
        raise table.error("there are no rows below the header")
    wanted = [*card["variables"], *card["covariates"]] if card else options.columns
    chosen = {name: names.find([name], list(table.columns)) for name in wanted}
    if absent := [name for name, column in chosen.items() if column is None]:
        needs = "the model needs" if card else "--columns names"
        raise table.error(f"{needs} {listed(absent)}, but the other columns are {listed(list(table.columns))}")
    rows.leave_out([name for name in table.unnamed if name in table.columns and name not in chosen.values()], "no name")
    if wanted:
        rows.leave_out([name for name in table.columns if name not in chosen.values()], "not asked for")
    reader = NumberReader(table, list(table.columns), options)
    text, empty = [], []
    for name, column in (chosen or {name: name for name in table.columns}).items():
        if column not in table.columns:
            raise table.error(f"no column is called exactly {quoted(name)}; rename the one that is meant")
        if (values := reader.take(column, required=bool(wanted))) is None:
            text.append(name)
        elif not wanted and np.isnan(values).all():
            empty.append(name)
        else:
            rows.numbers[name], rows.roles[column] = values, "variable"
    rows.leave_out(text, "text, not numbers")
    rows.leave_out(empty, "no values")
    if not rows.numbers:
        advice = f"{listed(text)} is text. If this is a log of events, give it as --events" if text else "add one"
        if table.unnamed and not text:
            advice = f"give {listed(table.unnamed)} a name in the header, or name them all with --series-header"
        raise table.error(f"there is no named column of numbers; {advice}")
    return rows


def event_rows(source: Source, options: ReadOptions) -> Rows:
    rows = _timed_rows(source, "events", options)
    table = rows.table
    kind = _column(table, options.type_column, names.TYPE)
    value = _column(table, options.value_column, names.VALUE)
    rows.types = Labels.constant(ONLY_TYPE, len(rows))
    if not len(rows):
        rows.types = Labels((), rows.types.codes)
        rows.roles |= {name: role for name, role in ((kind, "type"), (value, "value")) if name}
        table.note("no_events", "there are no events below the header")
        return rows
    if kind:
        with table.blaming(kind):
            rows.types, rows.roles[kind] = _types(table, Labels.of(table.columns.pop(kind)), options), "type"
    if value in table.columns and value:
        sizes = NumberReader(table, list(table.columns), options).take(value, required=bool(options.value_column))
        if sizes is None:
            rows.leave_out([value], "text, not numbers")
        else:
            rows.numbers["value"], rows.roles[value] = sizes, "value"
    unused = [flag for flag, found in (("type", kind), ("value", value), ("id", rows.has_ids)) if not found]
    advice = f"; to use one, give {' or '.join(f'--{flag}-column' for flag in unused)}" * bool(unused)
    rows.leave_out(list(table.columns), f"not a time, type, id or value{advice}")
    return rows


def _timed_rows(source: Source, role: str, options: ReadOptions) -> Rows:
    table = read_table(source, role, options)
    drop_blank_rows(table)
    roles = dict.fromkeys(table.columns, "")
    if not len(table.rows):  # a log with no events needs no columns
        roles |= dict.fromkeys(roles, "no rows")
        return Rows(table, Times(WrittenTimes.plain(np.empty(0, np.int64)), ""), Labels.constant("", 0), roles)
    columns = time_columns(table, options)
    drop_margins(table, columns[0])
    if not len(table.rows):
        raise table.error(f"no row has a time in {listed(columns)}")
    with table.blaming(*columns):
        times = read_times({name: table.columns.pop(name) for name in columns}, options)
    roles |= dict.fromkeys(columns, f"time ({times.description})")
    rows = Rows(table, times, Labels.constant("", len(table.rows)), roles)
    if name := _column(table, options.id_column, names.ID):
        _take_ids(rows, name, role, options)
    pa.default_memory_pool().release_unused()
    return rows


def _column(table: Table, given: str | None, usual: tuple[str, ...]) -> str | None:
    """A given name may be meant for the other file."""
    return names.find([given, *usual] if given else usual, list(table.columns))


def _take_ids(rows: Rows, name: str, role: str, options: ReadOptions) -> None:
    with rows.table.blaming(name):
        ids = Labels.of(rows.table.columns.pop(name))
        if ids.names == ("",):
            return rows.leave_out([name], "no values")
        if len(ids.names) == len(rows) > _FEW_ROWS and not options.id_column and role == "events" and not options.card:
            return rows.leave_out([name], "it differs in every row; if each row is its own history, give --id-column")
        if not ids.names[0]:
            raise CellError(np.argmin(ids.codes), "there is no id, though other rows have one; fill it in")
    options.limits.check(rows.table.name, ids=len(ids.names))
    rows.ids, rows.roles[name] = ids, "id"
    _report_look_alikes(rows.table, ids, "ids")
    return None


def _types(table: Table, types: Labels, options: ReadOptions) -> Labels:
    if not types.names[0]:
        blank = types.codes == 0
        message = f"{blank.sum()} events, from row {table.rows[blank.argmax()]}, have no type"
        table.note("no_type", f"{message} and are called {quoted(ONLY_TYPE)}")
    spelled = [name or ONLY_TYPE for name in types.names]
    if options.card:
        known = names.respelled(spelled, options.card["event_types"])
        if changed := [name for name, other in zip(spelled, known, strict=True) if name != other]:
            table.note(
                "types_respelled", f"{listed(changed)} is read as the model's type that differs in case or spaces"
            )
        spelled = known
    if broken := [name for name in spelled if "\n" in name]:
        table.note(
            "line_break", f"the type {listed(broken, 3)} spans several lines; if it should not, check its quotes"
        )
    types = types.renamed(spelled)
    _report_look_alikes(table, types, "types")
    return types


def _report_look_alikes(table: Table, labels: Labels, what: str) -> None:
    if alike := names.look_alikes(labels.names):
        table.note("look_alikes", f"{listed(alike, 6)} count as different {what}; if they are one, spell them alike")

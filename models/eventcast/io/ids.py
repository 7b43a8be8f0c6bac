"""Columns of ids and event types. They are text, whatever they look like: NA is not missing, and 007 is not 7."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pyarrow as pa

from eventcast.arrays import Array, Bools
from eventcast.data.dataset import tidy
from eventcast.errors import listed, quoted
from eventcast.io import names
from eventcast.io.options import ReadOptions
from eventcast.io.table import CellError, Column, Table, distinct, has_over
from eventcast.limits import NAME_LENGTH

_MOST_LABELS = 250_000
Parts = Mapping[str, str]  # an id's filled cells, by the folded name of their column


@dataclass(frozen=True)
class Labels:
    names: tuple[str, ...]  # sorted, and "" for a blank
    codes: Array  # each row's index into them

    @classmethod
    def of(cls, column: Column) -> Self:
        if has_over(column, _MOST_LABELS):
            raise CellError(0, f"there are over {_MOST_LABELS:,} different texts, as in remarks; name another column")
        cells, codes = distinct(column)
        names = [tidy(name) for name in cells.cast(pa.string()).to_pylist()]
        for code, name in enumerate(names):
            if len(name) > NAME_LENGTH:
                raise CellError(np.argmax(codes == code), f"the text is over {NAME_LENGTH} characters long; shorten it")
        return cls((), codes).renamed(names + [""] * bool(column.null_count))

    @classmethod
    def constant(cls, name: str, rows: int) -> Self:
        return cls((name,), np.zeros(rows, np.int32))

    def renamed(self, names: Sequence[str]) -> Self:
        """With a new name for each code. Those that come to share one are merged."""
        places = {name: place for place, name in enumerate(sorted(set(names)))}
        return type(self)(tuple(places), np.array([places[name] for name in names], np.int32)[self.codes])

    def kept(self, mask: Bools) -> Self:
        """Without the other rows, nor the names that only they have."""
        used, codes = np.unique(self.codes[mask], return_inverse=True)
        return type(self)(tuple(self.names[code] for code in used), codes.astype(np.int32))

    def spans(self) -> dict[str, slice]:
        """Where each name's rows lie, once the rows are sorted by code."""
        ends = np.bincount(self.codes, minlength=len(self.names)).cumsum().tolist()
        return {name: slice(start, end) for name, start, end in zip(self.names, [0, *ends], ends, strict=False)}


@dataclass(frozen=True)
class Ids:
    labels: Labels  # all "" if there are none
    columns: list[str] = field(default_factory=list)
    parts: dict[str, Parts] = field(default_factory=dict)  # by id, where several columns make it
    are_too_many: bool = False  # for histories, and so left unread: they number a log's records


def take_ids(table: Table, options: ReadOptions, blanks_allowed: bool) -> Ids:
    """Remove the id's columns from the table."""
    present = list(table.columns)
    wanted = names.names_in(options.id_column, present)
    columns = names.id_columns(options.id_column, present)
    if not names.find(wanted, columns):
        columns = wanted = table.keys or columns
    elif len(columns) < len(wanted) and not blanks_allowed and not options.is_remembered("id_column"):
        raise table.error(f"--id-column names {listed(wanted)}, but the columns are {listed(present)}")
    if not columns:
        return Ids(Labels.constant("", len(table.rows)))
    if has_over(first := table.columns[columns[0]], _MOST_LABELS):
        if blanks_allowed and not options.id_column and len(first[:_MOST_LABELS].unique()) == _MOST_LABELS:
            return Ids(Labels.constant("", len(table.rows)), columns, are_too_many=True)
        options.limits.check(table.name, ids=_MOST_LABELS)
    blanks_allowed |= len(table.keys) > 1 and len(columns) > 1  # a country with no province
    labels = []
    for name in columns:
        with table.blaming(name):
            labels.append(Labels.of(table.columns.pop(name)))
            is_empty = labels[-1].names == ("",) and len(columns) == 1
            if not labels[-1].names[0] and not blanks_allowed and not is_empty:
                raise CellError(np.argmin(labels[-1].codes), "there is no id, though other rows have one; fill it in")
    return Ids(labels[0], columns) if len(wanted) < 2 else _joined(table, columns, labels, options)


def _joined(table: Table, columns: list[str], labels: list[Labels], options: ReadOptions) -> Ids:
    codes = np.zeros(len(table.rows), np.int64)
    for one in labels:
        _, firsts, codes = np.unique(codes * len(one.names) + one.codes, return_index=True, return_inverse=True)
        options.limits.check(table.name, ids=len(firsts))
    parts: dict[str, Parts] = {}
    for row in firsts:
        cells = [one.names[one.codes[row]] for one in labels]
        key = "/".join(cells) if any(cells) else ""
        if key in parts:
            raise table.error(f"two ids are both {quoted(key)} once their columns are joined; rename one", row)
        if len(key) > NAME_LENGTH:
            raise table.error(f"the id is over {NAME_LENGTH} characters long; shorten it", row)
        parts[key] = {names.folded(name): cell for name, cell in zip(columns, cells, strict=True) if cell}
    return Ids(Labels((), codes).renamed(list(parts)), columns, parts)


def members(groups: Mapping[str, Parts], ids: Mapping[str, Parts]) -> dict[str, list[str]]:
    """For each group, the ids that agree with every part that it has. One with no parts has them all."""
    by_columns: dict[tuple[str, ...], dict[tuple[str | None, ...], list[str]]] = {}
    found = {}
    for group, parts in groups.items():
        columns = tuple(parts)
        if columns not in by_columns:
            by_columns[columns] = {}
            for key, own in ids.items():
                by_columns[columns].setdefault(tuple(map(own.get, columns)), []).append(key)
        found[group] = by_columns[columns].get(tuple(parts.values()), [])
    return found

"""Ids of one column or several, and the ids that an event with a blank in its own stands for."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from eventcast.errors import listed, quoted
from eventcast.io import names
from eventcast.io.labels import Labels
from eventcast.io.options import ReadOptions
from eventcast.io.table import CellError, Table
from eventcast.limits import NAME_LENGTH

Parts = Mapping[str, str]  # an id's filled cells, by the folded name of their column


@dataclass(frozen=True)
class Ids:
    labels: Labels  # all "" if there are none
    columns: list[str] = field(default_factory=list)
    parts: dict[str, Parts] = field(default_factory=dict)  # by id, where --id-column names several


def take_ids(table: Table, options: ReadOptions, blanks_allowed: bool) -> Ids:
    """Remove the id's columns from the table. A given name may be meant for the other file."""
    present = list(table.columns)
    wanted = names.names_in(options.id_column, present)
    given = list(dict.fromkeys(found for name in wanted if (found := names.find([name], present))))
    if given and len(given) < len(wanted) and not blanks_allowed and not options.is_remembered("id_column"):
        raise table.error(f"--id-column names {listed(wanted)}, but the columns are {listed(present)}")
    usual = names.find(names.ID, present)
    columns = given or ([usual] if usual else [])
    if not columns:
        return Ids(Labels.constant("", len(table.rows)))
    labels = []
    for name in columns:
        with table.blaming(name):
            labels.append(Labels.of(table.columns.pop(name)))
            is_empty = labels[-1].names == ("",) and len(columns) == 1
            if not labels[-1].names[0] and not blanks_allowed and not is_empty:
                raise CellError(np.argmin(labels[-1].codes), "there is no id, though other rows have one; fill it in")
    if len(wanted) < 2 or not given:
        return Ids(labels[0], columns)
    return _joined(table, columns, labels, options)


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

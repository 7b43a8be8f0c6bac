"""Where a series or a log comes from: files, folders, frames and queries, any number of them, joined as one table."""

import glob
import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, cast
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa

from eventcast.errors import InputError, Notice, listed
from eventcast.io.blobs import Upload, name_of
from eventcast.io.database import Sql
from eventcast.io.dates import looks_like_date
from eventcast.io.formats import EmptyFileError, read_table
from eventcast.io.layout import NoTimeError, time_columns
from eventcast.io.names import ID, TYPE, find, folded
from eventcast.io.options import ReadOptions
from eventcast.io.shape import find_data, join_lines
from eventcast.io.table import ROW_BITS, Column, Piece, Table, concatenated


@dataclass(frozen=True)
class Parsed:
    """Some rows of a file that has been parsed already, and its `layer` as a `Found`."""

    table: Table
    layer: tuple[object, ...]

    def copy(self) -> Table:
        """For reading, which uses a table up. The cells are shared."""
        lists: dict[str, Any] = {
            name: value.copy() for name, value in vars(self.table).items() if isinstance(value, list | dict)
        }
        return Table(**vars(self.table) | lists)

    def __sizeof__(self) -> int:
        return int(sum(column.nbytes for column in self.table.columns.values()))


One = Parsed | str | os.PathLike[str] | Upload | pd.DataFrame | Sql
Source = One | Sequence[One]  # where they overlap, later ones replace earlier ones

MOST_FILES = 100_000
_URL = re.compile(r"(?:jdbc:)?([a-z][a-z0-9+_]+):/", re.IGNORECASE)  # a Path keeps only one of the two slashes
_DATA_FILE = re.compile(r"(?!readme).*\.(csv|tsv|tab|txt|dat|json|jsonl|ndjson|parquet|parq|pq|xlsx?|xlsm|ods|gz|zip)")
_HIDDEN = (".", "_", "~$")  # unfinished files, markers such as _SUCCESS, and Excel's locks
_PART = re.compile(r"part[-._]\d.*\.parquet")
_DATE_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_./]?(0[1-9]|1[0-2])[-_./]?([0-3]\d)(?!\d)")
_NOTICES_OF_A_KIND = 3


def sources_from(
    series: Sequence[One] = (),
    events: Sequence[One] = (),
    database: str | None = None,
    series_query: str | None = None,
    events_query: str | None = None,
) -> tuple[Source | None, Source | None]:
    """The series and the log that the flags of these names stand for. A query comes after the files."""
    if (series_query or events_query) and not database:
        raise InputError(f"--{'series' if series_query else 'events'}-query needs --database")
    return (
        [*series, *([Sql(series_query, database)] if series_query and database else [])] or None,
        [*events, *([Sql(events_query, database)] if events_query and database else [])] or None,
    )


def refuse_url(path: str | os.PathLike[str], flag: str) -> None:
    """Only its scheme is repeated, since the rest may hold a password or a token."""
    if (url := _URL.match(os.fspath(path))) and not os.path.lexists(path):
        remedy = "for a database, give --database with --series-query, --events-query or --out-table"
        raise InputError(f"{flag} takes a path on this machine, not a URL ({url[1]}://...); {remedy}")


def would_read(source: Source | None, path: Path) -> bool:
    """Whether a file is a part of the source, or will be once it is written."""
    for given in (Path(one).expanduser() for one in _each(source) if isinstance(one, str | os.PathLike)):
        if given.is_dir() and path.resolve().is_relative_to(given.resolve()):
            inside = path.resolve().relative_to(given.resolve()).parts
            is_read = bool(_DATA_FILE.fullmatch(path.name.lower())) and not any(n.startswith(_HIDDEN) for n in inside)
        elif given.exists():
            is_read = path.exists() and given.samefile(path)
        else:
            is_read = path.absolute().match(str(given.absolute()))
        if is_read:
            return True
    return False


@dataclass(frozen=True)
class Found:
    """One file, frame or query. Those of one `layer` are parts of one table, and do not replace each other."""

    source: Path | Upload | pd.DataFrame | Sql | Parsed
    layer: tuple[object, ...]
    partition: dict[str, str | None] = field(default_factory=dict)  # from folders called column=value


def files_of(source: Source, role: str, notices: list[Notice]) -> Iterator[Found]:
    """With folders and patterns spelled out, in the order of their files' names."""
    for place, one in enumerate(_each(source)):
        if isinstance(one, Parsed):
            yield Found(one, one.layer)
            continue
        if isinstance(one, Upload | pd.DataFrame | pd.Series | Sql):
            yield Found(cast("Upload | pd.DataFrame | Sql", one), (place,))  # a Series is read as a frame
            continue
        if not isinstance(one, str | os.PathLike):
            raise InputError(f"the {role} must be a path or a pandas frame, not {type(one).__name__}")
        refuse_url(one, f"--{role}")
        path = Path(os.path.expanduser(one))  # noqa: PTH111 - Path's raises for a name such as ~$book.xlsx
        matches = [] if os.path.lexists(path) else glob.glob(str(path), recursive=True)  # noqa: PTH207 - may be absolute
        roots = [Path(match) for match in matches] or [path]
        files = {file for root in roots for file in (_files_in(root, notices) if root.is_dir() else [root])}
        for file in sorted(files, key=_natural_order):
            pairs = [name.split("=", 1) for name in file.parts[:-1] if "=" in name] if file != path else []
            partition = {key: None if "HIVE_DEFAULT" in value else unquote(value) for key, value in pairs}
            # Partitions by the day of an export may overlap, as daily files do.
            days = [value for value in partition.values() if value and looks_like_date(value)]
            is_part = partition or _PART.fullmatch(file.name)
            layer = (*days, *(name for name in file.parts[:-1] if "=" not in name)) if is_part else (file,)
            yield Found(file, (place, *layer), partition)


def _each(source: Source | None) -> Sequence[One]:
    return () if source is None else source if isinstance(source, list | tuple) else [cast(One, source)]


def _files_in(folder: Path, notices: list[Notice]) -> list[Path]:
    def refuse(error: OSError) -> None:
        raise InputError(f"cannot read {name_of(Path(error.filename))}: {str(error.strerror).lower()}")

    files, others, seen = list[Path](), list[Path](), set[str]()
    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        if "_delta_log" in folders:
            raise InputError(f"{name_of(Path(parent))} is a Delta table, which keeps deleted rows too; export it first")
        if os.path.realpath(parent) in seen:  # by way of a link
            folders.clear()
            continue
        seen.add(os.path.realpath(parent))
        folders[:] = sorted(name for name in folders if not name.startswith(_HIDDEN))
        for name in (name for name in names if not name.startswith(_HIDDEN)):
            is_data = _DATA_FILE.fullmatch(name.lower()) or ("." not in name and "=" in Path(parent).name)
            (files if is_data else others).append(Path(parent, name))
        if len(files) + len(others) > MOST_FILES:
            raise InputError(f"{name_of(folder)} is over the limit of {MOST_FILES:,} files; use a part of it")
    skipped = listed(sorted(path.name for path in others), 3)
    if not files:
        raise InputError(f"cannot read {name_of(folder)}: it has no CSV, Excel, Parquet or JSON file; it has {skipped}")
    if others:
        notices.append(Notice("files_skipped", f"{name_of(folder)}: skipped {skipped}, not named as data files are"))
    return files


def _natural_order(path: Path) -> list[str | int]:
    """So that day-9 comes before day-10."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"(\d+)", str(path)))]


def read_source(source: Source, role: str, options: ReadOptions) -> Table:
    """`role` is "series" or "events". The table has only rows of data, and knows which columns hold their time."""
    notices: list[Notice] = []
    found = list(files_of(source, role, notices))
    if not found:
        raise InputError(f"the list of {role} is empty")
    if len(found) == 1:
        table = parse(found[0], role, options)
        table.notices[:0] = notices
        return table
    given, *others = _each(source)
    name = f"the {role}" if others or not isinstance(given, str | os.PathLike) else name_of(Path(given))
    tables, layers, rows, size = [], [], 0, 0
    for one in found:
        try:
            table = parse(one, role, options)
        except EmptyFileError as error:
            notices.append(Notice("files_skipped", f"{error}, and was skipped"))
            continue
        rows, size = rows + len(table.rows), size + sum(column.nbytes for column in table.columns.values())
        options.limits.check(name, rows=rows, cells=rows * len(table.columns), unpacked_bytes=size)
        tables.append(table)
        layers.append(one.layer)
    if not tables:
        raise InputError(f"every file of {name} is empty")
    table = _joined(name, tables, layers, options)
    table.format = f"{len(tables):,} sources: {table.format}"
    if len(table.rows) and not table.stacked:  # one file may be too short to show these
        table.time = time_columns(table, role, options)
        if role == "events":
            join_lines(table, options)
    own = [] if any(table is one for one in tables) else table.notices
    table.notices = few_of_each([*notices, *(notice for one in tables for notice in one.notices), *own])
    return table


def parse(found: Found, role: str, options: ReadOptions) -> Table:
    if isinstance(found.source, Parsed):
        return found.source.copy()
    table = read_table(found.source, role, options)
    for name, value in found.partition.items():
        table.columns.setdefault(name, constant_column(value, len(table.rows)))
        table.partitions.append(name)
    try:
        find_data(table, role, options)
    except NoTimeError:
        if not isinstance(found.source, Path) or not (dates := _DATE_IN_NAME.findall(found.source.as_posix())):
            raise
        table.columns["date"] = constant_column("-".join(dates[-1]), len(table.rows))
        table.note("time_column", "no column holds a time, so the date is taken from the file's name")
        find_data(table, role, options)
    return table


def constant_column(text: str | None, count: int) -> Column:
    return pa.chunked_array([pa.repeat(pa.scalar(text, pa.string()), count)])


def _joined(name: str, tables: list[Table], layers: list[tuple[object, ...]], options: ReadOptions) -> Table:
    """Columns are matched by name, but for case and spaces, or else by their role as the time, id or type."""
    filled = [(table, layer) for table, layer in zip(tables, layers, strict=True) if len(table.rows)]
    if not filled:
        return tables[0]
    first, names, ranks, pieces = filled[0][0], list[str](), dict[object, int](), []
    for table, layer in filled:
        roles = dict(zip(table.time, first.time, strict=False)) if len(table.time) == len(first.time) else {}
        for usual in (ID, TYPE):
            roles[find(usual, list(table.columns)) or ""] = find(usual, names) or ""
        known = {title: find([title], names) or roles.get(title) or title for title in table.columns}
        if len(set(known.values())) == len(known):
            table.columns = {known[title]: column for title, column in table.columns.items()}
        names += [title for title in table.columns if title not in names]
        pieces.append(Piece(table.name, frozenset(map(folded, table.columns)), ranks.setdefault(layer, len(ranks))))
    rows = np.concatenate([table.rows + np.int64(place << ROW_BITS) for place, (table, _) in enumerate(filled)])
    options.limits.check(name, columns=len(names), cells=len(rows) * len(names))
    columns = {
        title: concatenated([table.columns.pop(title, constant_column(None, len(table.rows))) for table, _ in filled])
        for title in names
    }
    formats = "; ".join(list(dict.fromkeys(table.format for table, _ in filled))[:_NOTICES_OF_A_KIND])
    unnamed = [title for title in names if any(title in table.unnamed for table, _ in filled)]
    joined = replace(first, name=name, format=formats, columns=columns, rows=rows, unnamed=unnamed, pieces=pieces)
    joined.notices, joined.has_lines = [], any(table.has_lines for table, _ in filled)
    for title in names:
        if lacking := [piece.name for piece in pieces if folded(title) not in piece.columns]:
            joined.note("columns_differ", f"{listed([title])} is not in {listed(lacking, 3)}")
    return joined


def few_of_each(notices: list[Notice]) -> list[Notice]:
    """Daily files all have the same title line."""
    kept, counts = [], Counter[str]()
    for notice in notices:
        counts[notice.code] += 1
        if counts[notice.code] <= _NOTICES_OF_A_KIND:
            kept.append(notice)
    more = {code: count - _NOTICES_OF_A_KIND for code, count in counts.items() if count > _NOTICES_OF_A_KIND}
    return kept + [Notice(code, f"there are {count:,} more notes of the kind {code}") for code, count in more.items()]

"""A file's cells by column, before they are given a meaning."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from typing import Any, NamedTuple, Self, SupportsInt

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eventcast.arrays import Array, Bools
from eventcast.data.dataset import tidy
from eventcast.errors import InputError, Notice
from eventcast.io.names import is_unnamed
from eventcast.io.options import FileLimits
from eventcast.limits import NAME_LENGTH

Column = Any  # a pyarrow.ChunkedArray. Text is trimmed, and blank text is null.
MISSING = ["na", "n/a", "n.a.", "nan", "-nan", "null", "none", "nil", "<na>", "\\n", "#n/a", "-", "--", "?", "."]
MISSING += ["..", "...", ":"]  # of statistics offices
ROW_BITS = 32
_BATCH_CELLS = 200_000
_SAMPLE = 20
_MIDNIGHT = r" 00:00:00(\.0+)?$"


class CellError(InputError):
    """For `Table.blaming` to give a file, a row and a column."""

    def __init__(self, index: SupportsInt, message: str) -> None:
        super().__init__(message)
        self.index = int(index)


class Piece(NamedTuple):
    """One of the files that a table was joined from."""

    name: str
    columns: frozenset[str]  # folded
    layer: int  # its rows replace those of lower layers


@dataclass
class Table:
    name: str
    format: str
    columns: dict[str, Column]
    rows: Array  # the number by which the user finds each row, and above ROW_BITS the place of its piece
    unnamed: list[str]
    repeated: dict[str, list[str]] = field(default_factory=dict)  # a name of several columns, and their own names
    notices: list[Notice] = field(default_factory=list)
    pieces: list[Piece] = field(default_factory=list)
    time: list[str] = field(default_factory=list)  # the columns that make the time, once they are known
    stacked: list[str] = field(default_factory=list)  # the variables that were made of a column for each time
    keys: list[str] = field(default_factory=list)  # the columns that told the rows apart before that
    partitions: list[str] = field(default_factory=list)  # the columns that folders are called after
    has_lines: bool = False  # whether some rows continue the one above

    @classmethod
    def of(cls, name: str, kind: str, header: Sequence[str], columns: Sequence[Column], rows: Array) -> Self:
        """Nameless columns are called by their place, or dropped if empty. Those that share a name are numbered."""
        table, groups = cls(name, kind, {}, rows, []), dict[str, list[Column]]()
        for place, (title, column) in enumerate(zip(map(tidy, header), columns, strict=True), start=1):
            if len(title) > NAME_LENGTH:
                raise InputError(f"{name}: the name of column {place} is over {NAME_LENGTH} characters long")
            alike = groups.setdefault(title or f"column {place}", [])
            is_empty = column.null_count == len(column) and (alike or not title)
            if not is_empty and not (alike and alike[0].equals(column)):  # a join repeats its key
                alike.append(column)
                table.unnamed += [title or f"column {place}"] * is_unnamed(title)
        for title, alike in groups.items():
            own = [title]
            if len(alike) > 1:
                free = (f"{title} ({number})" for number in itertools.count(1) if f"{title} ({number})" not in groups)
                own = table.repeated[title] = list(itertools.islice(free, len(alike)))
            table.columns |= dict(zip(own, alike, strict=False))
        return table

    def keep(self, mask: Bools) -> None:
        if not mask.all():
            self.rows = self.rows[mask]
            for name in self.columns:
                self.columns[name] = self.columns[name].filter(mask)

    def cells(self, index: int) -> dict[str, str]:
        """The filled cells of one row."""
        row = {name: column[index] for name, column in self.columns.items() if is_text(column)}
        return {name: cell.as_py() for name, cell in row.items() if cell.is_valid}

    def note(self, code: str, message: str) -> None:
        self.notices.append(Notice(code, f"{self.name}: {message}"))

    def row(self, *indices: SupportsInt) -> str:
        """Where the user finds them."""
        places = sorted(divmod(int(self.rows[int(index)]), 1 << ROW_BITS) for index in indices)
        if self.pieces:
            return " and ".join(f"row {number} of {self.pieces[piece].name}" for piece, number in places)
        return f"row{'s' * (len(places) > 1)} " + " and ".join(str(number) for _, number in places)

    def error(self, message: str, *indices: SupportsInt) -> InputError:
        return InputError(f"{self.name}, {self.row(*indices)}: {message}" if indices else f"{self.name}: {message}")

    @contextmanager
    def blaming(self, *columns: str) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            raise self.cell_error(error.index, columns, str(error)) from None

    def cell_error(self, index: int, columns: Sequence[str], message: str) -> InputError:
        where = "among the times across" if columns[0] in self.stacked else f"column {' and '.join(map(repr, columns))}"
        return InputError(f"{self.name}, {self.row(index)}, {where}: {message}")


@dataclass
class Collector:
    """Gathers rows of text into columns a batch at a time, and stops at the first limit passed."""

    name: str
    limits: FileLimits
    chunks: list[list[Any]] = field(default_factory=list)
    numbers: list[Array] = field(default_factory=list)
    count: int = 0
    size: int = 0

    def add_columns(self, columns: Sequence[Any], numbers: Array) -> None:
        """A batch may be narrower or wider than those before it."""
        self.count, width = self.count + len(numbers), max(len(columns), len(self.chunks))
        self.limits.check(self.name, columns=width, rows=self.count, cells=self.count * width)
        while len(self.chunks) < width:
            self.chunks.append([pa.nulls(self.count - len(numbers), pa.string())])
        for place, chunks in enumerate(self.chunks):
            chunks.append(trimmed(columns[place]) if place < len(columns) else pa.nulls(len(numbers), pa.string()))
            self.size += pc.sum(pc.binary_length(chunks[-1])).as_py() or 0
        self.limits.check(self.name, unpacked_bytes=self.size)
        self.numbers.append(numbers.astype(np.int32))

    def add_rows(self, rows: Iterable[tuple[int, Sequence[str]]]) -> None:
        batch: list[tuple[int, Sequence[str]]] = []
        width = size = 1
        for row in rows:
            batch.append(row)
            width, size = max(width, len(row[1])), size + sum(map(len, row[1]))
            if len(batch) * width >= _BATCH_CELLS or size >= 100 * _BATCH_CELLS:
                self._add_batch(batch, width)
                batch, size = [], 0
        self._add_batch(batch, width)

    def _add_batch(self, batch: list[tuple[int, Sequence[str]]], width: int) -> None:
        self.limits.check(self.name, columns=width)
        padded = (cells if len(cells) == width else [*cells, *[""] * (width - len(cells))] for _, cells in batch)
        columns = [pa.array(cells, pa.string()) for cells in zip(*padded, strict=True)]
        self.add_columns(columns, np.array([number for number, _ in batch]))

    def table(self, kind: str, header: Sequence[str]) -> Table:
        self.limits.check(self.name, columns=len(header))
        columns = [pa.chunked_array(chunks, pa.string()) for chunks in self.chunks]
        columns += [pa.chunked_array([pa.nulls(self.count, pa.string())])] * (len(header) - len(columns))
        names = [*header, *[""] * (len(columns) - len(header))]
        return Table.of(self.name, kind, names, columns, np.concatenate([np.empty(0, np.int32), *self.numbers]))


def is_text(column: Column) -> bool:
    return bool(pa.types.is_string(column.type))


def trimmed(text: Column) -> Column:
    text = pc.utf8_trim_whitespace(text)
    blank = pc.equal(text, "")
    return pc.if_else(blank, None, text) if pc.any(blank).as_py() else text


def concatenated(columns: Sequence[Column]) -> Column:
    """In their own type if they share one, else as numbers or as text."""
    kinds = {column.type for column in columns if column.null_count < len(column)} or {pa.string()}
    if len(kinds) > 1 and all(pa.types.is_integer(kind) or pa.types.is_floating(kind) for kind in kinds):
        kinds = {pa.float64()}
    kind = kinds.pop() if len(kinds) == 1 else pa.string()
    chunks = []
    for column in columns:
        if column.null_count == len(column):
            chunks.append(pa.nulls(len(column), kind))
        else:
            chunks += (_as_text(column) if kind == pa.string() else column.cast(kind, safe=False)).chunks
    joined = pa.chunked_array(chunks, kind)
    return pa.chunked_array([joined.combine_chunks()]) if len(joined) < 1000 * len(chunks) else joined


def _as_text(column: Column) -> Column:
    """As `cell_text`, at Arrow's speed."""
    text = column.cast(pa.string())
    if pa.types.is_floating(column.type):
        return pc.replace_substring_regex(text, r"(\.\d{2})(\d)$", r"\1\20")
    if pa.types.is_timestamp(column.type) and pc.all(pc.match_substring_regex(text, _MIDNIGHT)).as_py():
        return pc.replace_substring_regex(text, _MIDNIGHT, "")
    return text


def flags(mask: Column) -> Bools:
    """False for a blank."""
    return np.asarray(mask.fill_null(False).to_numpy(zero_copy_only=False), bool)


def sample(column: Column) -> list[str]:
    """The first few filled cells, as text."""
    cells: list[str] = column[: 5 * _SAMPLE].drop_null()[:_SAMPLE].cast(pa.string()).to_pylist()
    return cells


def share(column: Column, test: Callable[[str], object]) -> float:
    """Of the sample's cells, that pass the test."""
    cells = sample(column)
    return sum(bool(test(cell)) for cell in cells) / max(len(cells), 1)


def matching(column: Column, pattern: str) -> Bools:
    return flags(pc.match_substring_regex(column.cast(pa.string()), pattern))


def first_true(mask: Column) -> int:
    return int(pc.index(mask, True).as_py())


def distinct(column: Column) -> tuple[Any, Array]:
    """The distinct cells, and each row's index into them: -1 for a blank."""
    encoded = pc.dictionary_encode(column)
    chunks = encoded.chunks if isinstance(encoded, pa.ChunkedArray) else [encoded]
    return chunks[-1].dictionary, np.concatenate([chunk.indices.fill_null(-1).to_numpy() for chunk in chunks])


def has_over(column: Column, most: int) -> bool:
    """Distinct cells. Remarks show it early, without a table of them all."""
    return len(column) > most and any(len(part.unique()) > most for part in (column[: most + most // 8 + 1], column))


def cell_text(cell: object) -> str:
    """A typed cell of a workbook, a frame or JSON, as text that is read back exactly."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float):
        text = repr(float(cell)).removesuffix(".0")
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text  # 1.234 could be a thousand and more
    if isinstance(cell, datetime):
        return cell.isoformat().removesuffix("T00:00:00")
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if cell is None else str(cell)

"""CSV and its kin."""

import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from eventcast.errors import InputError
from eventcast.io.blobs import BLOCK
from eventcast.io.header import COMMENT, ROWS_SEARCHED, Header, find_header
from eventcast.io.options import ReadOptions
from eventcast.io.table import Collector, Table

LONGEST_LINE = 1 << 20
_OPEN_QUOTE = re.compile(r'(^|[,;\t| ])"[^"]*\Z')
_PROSE = re.compile(r"[^\W\d][^,;\t|]*")
_MOST_COMMENTS = 1_000
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}


def read_delimited(stream: IO[str], name: str, role: str, options: ReadOptions) -> Table:
    head, size, rows = list[str](), 0, 0
    for line in lines_of(stream, name):
        is_comment = not rows and bool(COMMENT.match(line) or not line.strip())
        head.append(line.replace('"', "'") if is_comment and _OPEN_QUOTE.search(line) else line)
        size, rows = size + len(line), rows + (not is_comment and not _PROSE.fullmatch(line))
        if size > LONGEST_LINE or rows == ROWS_SEARCHED or len(head) == _MOST_COMMENTS:
            break
    separator, header = _dialect(head, role, options)
    header.require(name, role)
    reader = _reader(head, separator)
    for _ in itertools.islice(reader, header.data_from):
        pass
    body = _Body(Collector(name, options.limits), separator, header.names, header.data_from + 1)
    body.read("".join(head[reader.line_num :]), stream)
    table = body.collector.table(f"text separated by {_SEPARATORS.get(separator, repr(separator))}", header.names)
    header.report(table)
    if body.short:
        table.note("short_rows", f"{body.short} rows, from row {body.first_short}, end early; the rest is missing")
    if body.next_table:
        table.note("rows_skipped", f"another table begins in row {body.next_table}; only the first is read")
    if body.comments:
        table.note("rows_skipped", f"skipped {len(body.comments)} comments, from row {body.comments[0]}")
    return table


def lines_of(stream: IO[str], name: str) -> Iterator[str]:
    while line := stream.readline(LONGEST_LINE):
        if len(line) == LONGEST_LINE:
            raise InputError(f"{name} has a line of over {LONGEST_LINE:,} characters, so it is not a table")
        yield line


def _reader(lines: Any, separator: str, strict: bool = False) -> Any:
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _unmarked(head: list[str]) -> list[str]:
    """The last comment may be the header. Between spaces, its mark would count as a column."""
    last = len(list(itertools.takewhile(COMMENT.match, head))) - 1
    return [re.sub(r"^[#%/]+(Fields:)?", "", line) if place == last else line for place, line in enumerate(head)]


def _dialect(head: list[str], role: str, options: ReadOptions) -> tuple[str, Header]:
    """The separator under which there is a header, with rows as wide as it. csv.Sniffer trips on decimal commas."""
    declared = re.fullmatch(r'"?sep=(.)"?\s*', head[0]) if head else None
    present = [separator for separator in _SEPARATORS if separator == "," or any(separator in line for line in head)]
    if (fallback := options.fallback("separator")) and fallback not in present:
        present.append(fallback)
    given = options.separator or (declared[1] if declared else None)
    ranked: list[tuple[tuple[int, ...], str, Header]] = []
    for place, separator in enumerate([given] if given else present):
        rows = list(_reader(_unmarked(head) if separator == " " else head, separator))
        header = find_header(rows, role, options)
        widths = [len(row) for row in rows[header.data_from :] if row]
        even = sum(width == len(header.names) for width in widths) >= 0.8 * len(widths)
        several = len(header.names) > 1
        # Spaces are in dates and names too, so they separate only if nothing else does.
        best = max(ranked)[0] if ranked else ()
        # Names that the user gave are evidence under any separator, so then the width decides.
        needs_spaces = even and header.evidence == 2 and (best < (2,) or (header.row is None and best < (2, True)))
        if given or separator != " " or needs_spaces or separator == fallback:
            ranked.append(((header.evidence, even and several, several, even, -place), separator, header))
    return max(ranked)[1:]


class _Body:
    """Arrow reads blocks of regular rows quickly. From the first irregular block on, Python's reader takes over."""

    def __init__(self, collector: Collector, separator: str, names: Sequence[str], row: int) -> None:
        self.collector, self.separator, self.names, self.width = collector, separator, names, len(names)
        self.row = self.first_row = row
        self.short = self.first_short = self.next_table = 0
        self.comments: list[int] = []
        collector.limits.check(collector.name, columns=self.width)

    def read(self, start: str, stream: IO[str]) -> None:
        lines = lines_of(stream, self.collector.name)
        while block := start + stream.read(BLOCK) + next(lines, ""):
            start = ""
            if (columns := self._regular(block)) is None:
                rest = itertools.chain(lines_of(io.StringIO(block), self.collector.name), lines)
                self.collector.add_rows(self._irregular(rest))
                return
            self.collector.add_columns(columns, self.row + np.arange(len(columns[0])))
            self.row += len(columns[0])

    def _regular(self, block: str) -> list[Any] | None:
        quoted, names = '"' in block, [str(place) for place in range(self.width)]
        if self.separator == " " or not self.separator.isascii() or (quoted and block.count('"') % 2):
            return None
        count = block.count("\n")
        self.collector.limits.check(self.collector.name, rows=count, cells=count * self.width)
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(block.encode()),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=8 * BLOCK),
                pyarrow.csv.ParseOptions(delimiter=self.separator, newlines_in_values=True, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
            )
        except pa.ArrowInvalid:
            return None
        columns = [column.combine_chunks() for column in table.columns]
        # Arrow forgives a quote that is never closed, and misses one that follows a space.
        if quoted and any(pc.any(pc.match_substring_regex(column, '\n|^ +"')).as_py() for column in columns):
            return None
        return columns

    def _begins_table(self, cells: list[str]) -> bool:
        """Reports put several in one file, each under its own comments."""
        is_header = len(cells) > 1 and not re.search(r"\d", "".join(cells)) and cells != list(self.names)
        return is_header and self.comments[-1:] == [self.row - 1] and self.comments[0] > self.first_row

    def _irregular(self, lines: Iterator[str]) -> Iterator[tuple[int, list[str]]]:
        name, limits = self.collector.name, self.collector.limits
        try:
            for cells in _reader(lines, self.separator, strict=True):
                if cells and len(cells) != self.width and re.match(r"(#+|//)( |$)", cells[0]):
                    self.comments.append(self.row)
                    cells = []
                elif self._begins_table(cells):
                    self.next_table = self.row
                    return
                if "".join(cells[self.width :]).strip():
                    advice = "put quotes around cells that contain the separator, or give --separator"
                    raise InputError(f"{name}, row {self.row}: {len(cells)} cells under {self.width} names; {advice}")
                if "".join(cells).strip():
                    if len(cells) < self.width and re.search(r"\d", "".join(cells)):
                        self.short, self.first_short = self.short + 1, self.first_short or self.row
                    yield self.row, cells[: self.width]
                self.row += 1
                if self.row > limits.rows + ROWS_SEARCHED:
                    limits.check(name, rows=self.row)
        except csv.Error:
            message = "a quote is not closed where its cell ends; close it, or double a quote that is part of the text"
            raise InputError(f"{name}, row {self.row}: {message}") from None

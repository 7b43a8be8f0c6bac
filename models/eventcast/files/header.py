"""Which of the first rows of a sheet or a text file is the header."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from eventcast.errors import InputError, quoted
from eventcast.files.dates import looks_like_date
from eventcast.files.names import PERHAPS_TIME, TIME, folded
from eventcast.files.options import ReadOptions
from eventcast.files.table import Table

ROWS_SEARCHED = 100
_CELLS_SEARCHED = 40
_NUMBER = re.compile(r"\s*[+-]?[.,]?\d[\d.,]*([eE][+-]?\d+)?\s*")
Rows = Sequence[Sequence[str]]


@dataclass(frozen=True)
class Header:
    names: Sequence[str]  # empty if there is none
    data_from: int  # the index of the row after it
    evidence: int  # 2 if it names a time column, 1 if it stands above dates, else 0
    skipped: Sequence[str] = ()  # the filled rows above it

    def require(self, file: str, role: str) -> None:
        if not self.names:
            example = "time,load" if role == "series" else "time,type"
            raise InputError(f"{file} has no header; add one, or name its columns with --{role}-header {example}")

    def report(self, table: Table) -> None:
        if self.skipped:
            more = f" and {len(self.skipped) - 1} more rows" * (len(self.skipped) > 1)
            table.note("rows_skipped", f"skipped {quoted(self.skipped[0])}{more} above the table")


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


def find_header(rows: Rows, role: str, options: ReadOptions) -> Header:
    """Titles and details of the export may come first. Of the rows that could be the header, the fullest is."""
    filled = [index for index, row in enumerate(rows) if any(cell.strip() for cell in row)]
    dated = {index for index in filled if any(map(looks_like_date, rows[index][:_CELLS_SEARCHED]))}

    def header(names: Sequence[str], start: int, data_from: int, evidence: int) -> Header:
        skipped = [" ".join(" ".join(rows[index]).split()) for index in filled if index < start]
        return Header(names, data_from, evidence, skipped)

    if given := options.series_header if role == "series" else options.events_header:
        start = next((index for index in filled if index in dated or any(map(is_number, rows[index]))), 0)
        return header(given, start, start, 2)
    time_names = {*TIME, *PERHAPS_TIME, *map(folded, options.time_column)}
    ranked = []
    for place, index in enumerate(filled):
        row, below = rows[index], filled[place + 1 : place + 3]
        if index in dated or all(is_number(cell) for cell in row if cell.strip()):
            continue
        named = [column for column, cell in enumerate(row[: options.limits.columns + 1]) if folded(cell) in time_names]
        under = [rows[other][column] for other in below for column in named if column < len(rows[other])]
        if named and (not below or any(is_number(cell) or re.search(r"\d\D+\d", cell) for cell in under)):
            evidence = 2
        else:
            evidence = int(bool(dated.intersection(below)) and sum(other < index for other in dated) <= 2)
        if evidence or not place:
            ranked.append((evidence, sum(bool(cell.strip()) for cell in row), -index))
    if not ranked:
        return header((), 0, 0, 0)
    evidence, _, negated = max(ranked)
    return header(rows[-negated], -negated, 1 - negated, evidence)

"""Which of the first rows of a sheet or a text file is the header."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from eventcast.errors import InputError, quoted
from eventcast.io.dates import has_date, holds_date, is_number, looks_like_date
from eventcast.io.names import PARTS, PERHAPS_TIME, TIME, folded, without_remark
from eventcast.io.options import ReadOptions
from eventcast.io.table import Table
from eventcast.io.wide import dates_among, with_times_above

ROWS_SEARCHED = 100
_CELLS_SEARCHED = 40
_COMMENTS_SEARCHED, _TITLE_ROWS = 10, 30
COMMENT = re.compile(r'\s*"?(#(?!\d)|//|/\*|--|%|!)')
Rows = Sequence[Sequence[str]]


@dataclass(frozen=True)
class Header:
    names: Sequence[str]  # empty if there is none
    row: int | None  # its index; None if the user gave the names
    data_from: int
    evidence: int  # 2 if it names a time column, 1 if it stands above dates, else 0
    skipped: Sequence[str] = ()  # the filled rows above the data

    def require(self, file: str, role: str) -> None:
        if not self.names:
            example = "time,load" if role == "series" else "time,type"
            raise InputError(f"{file} has no header; add one, or name its columns with --{role}-header {example}")

    def report(self, table: Table) -> None:
        if self.skipped:
            more = f" and {len(self.skipped) - 1} more rows" * (len(self.skipped) > 1)
            table.note("rows_skipped", f"skipped {quoted(self.skipped[0])}{more} above the table")


def find_header(rows: Rows, role: str, options: ReadOptions) -> Header:
    """Titles, comments and details of the export may come before it, and settings, units or formats after it."""
    filled = [index for index, row in enumerate(rows) if any(cell.strip() for cell in row)]
    comments = list(itertools.takewhile(lambda index: COMMENT.match(rows[index][0]), filled))
    # The header may itself be written as the last comment, or begin as one does.
    header = _header_among(rows, filled[max(len(comments) - _COMMENTS_SEARCHED, 0) :], role, options)
    if comments and not options.as_format_1:
        below = _header_among(rows, filled[len(comments) :], role, options)
        is_own = below.evidence or not any(map(is_number, below.names))
        is_narrow = header.row in comments and len(header.names) < _width(rows[filled[-1]])
        if is_narrow or (below.names and is_own and below.evidence >= header.evidence):
            header = below
    skipped = [index for index in filled if index < header.data_from and index != header.row]
    return replace(header, skipped=[" ".join(" ".join(rows[index]).split()) for index in skipped])


def _header_among(rows: Rows, filled: list[int], role: str, options: ReadOptions) -> Header:
    given = options.series_header if role == "series" else options.events_header
    if not given and (across := _dates_as_header(rows, filled)):
        return across
    dated = [index for index in filled if any(map(holds_date, rows[index][:_CELLS_SEARCHED]))]
    if not given:
        header = _written_header(rows, filled, dated, options)
        if header.evidence or not (given := options.fallback(f"{role}_header")):
            return header
        if header.names and not any(map(is_number, header.names)) and filled[0] not in dated:
            return header
    start = next((index for index in filled if index in dated or any(map(is_number, rows[index]))), 0)
    return Header(given, None, start, 2)


def _dates_as_header(rows: Rows, filled: list[int]) -> Header | None:
    """A row of times with numbers under them. The header may take two rows."""
    widest = 0
    for place, index in enumerate(filled[:-1] if max(map(len, rows), default=0) > 2 else ()):
        titles = with_times_above(rows[index], rows[filled[place - 1]] if place else ())
        is_upper = list(with_times_above(under := rows[filled[place + 1]], rows[index])) != list(under)
        if not is_upper and (dates := dates_among(titles)):
            below = [rows[other] for other in filled[place + 1 : place + 4]]
            cells = [cell for row in below for title, cell in zip(titles, row, strict=False) if title in dates]
            # A row of data may happen to hold 2001, 2002 and 2003.
            is_data = widest >= _width(titles) or any(holds_date(title) for title in titles if title not in dates)
            is_sure = all(looks_like_date(time) for _, time in dates.values())
            has_numbers = any(re.search(r"\d", cell) for cell in cells) and not any(map(holds_date, cells))
            return Header(titles, index, index + 1, 2) if has_numbers and (is_sure or not is_data) else None
        if (widest := max(widest, sum(bool(cell.strip()) for cell in titles))) > 1 and place > _TITLE_ROWS:
            break
    return None


def _written_header(rows: Rows, filled: list[int], dated: list[int], options: ReadOptions) -> Header:
    rank = _rank_for_format_1 if options.as_format_1 else _rank
    ranked = []
    for place, index in enumerate(filled):
        if index in dated or all(is_number(cell) for cell in rows[index] if cell.strip()):
            continue
        evidence, *others = rank(rows, index, filled[place + 1 :], dated, options)
        # With no time in sight, it is the first row, or one that is as wide as the data right under it.
        under = (rows[other] for other in filled[place + 1 : place + 4])
        if evidence or not place or (filled[-1] > index and all(_is_above_data(rows[index], row) for row in under)):
            ranked.append((evidence, *others, -index))
    if not ranked:
        return Header((), 0, 0, 0)
    evidence, *_, negated = max(ranked)
    start = -negated
    # Rows between the header and the data that do not fit under its names never enter the table.
    between = range(start, next((index for index in dated if index > start), 0))
    last = max((index for index in between if _width(rows[index]) > len(rows[start])), default=start)
    return Header(rows[start], start, last + 1, evidence)


def _is_above_data(row: Sequence[str], under: Sequence[str]) -> bool:
    def is_value(cell: str) -> bool:
        return is_number(cell) or has_date(cell)

    return 1 < _width(row) == _width(under) and not any(map(is_value, row)) and any(map(is_value, under))


def _rank(rows: Rows, index: int, below: list[int], dated: list[int], options: ReadOptions) -> tuple[int, ...]:
    """A row's evidence of being the header; then how full it is, how like one, and whether right above the data."""
    row = rows[index][: options.limits.columns + 1]
    titles = [without_remark(cell) for cell in row]
    sure = _called(titles, [*TIME, *options.time_column])
    named = sure or _called(titles, [*PERHAPS_TIME, *PARTS["year"]])
    data_from = _first_timed(rows, below if sure else below[:2], named)
    if named and (data_from is not None or not below):
        evidence = 2
    else:
        data_from = _first_dated(index, dated)
        evidence = int(data_from is not None)
    cells = [cell for cell in row if cell.strip()]
    is_near = data_from is None or data_from in below[:2]
    is_all_text = not any(map(is_number, cells))
    is_wider = data_from is not None and _width(row) > len(rows[data_from])
    is_title = len(row) == 1 and not named and min(_width(rows[other]) for other in below[-3:] or [index]) > 1
    if is_title or (is_wider and not (is_near and (is_all_text or named))):  # a remark
        evidence = 0
    return evidence, len(cells), bool(sure), is_all_text, is_near, index + 1 in below[:1]


def _rank_for_format_1(
    rows: Rows, index: int, below: list[int], dated: list[int], options: ReadOptions
) -> tuple[int, ...]:
    """Only the two rows above the data count. Such a bundle's variables may be called after a row of settings."""
    row = rows[index]
    named = _called(row[: options.limits.columns + 1], [*TIME, *PERHAPS_TIME, *options.time_column])
    if named and (not below or _first_timed(rows, below[:2], named) is not None):
        evidence = 2
    else:
        evidence = int(_first_dated(index, dated) in below[:2])
    return evidence, sum(bool(cell.strip()) for cell in row)


def _called(titles: Sequence[str], names: Sequence[str]) -> list[int]:
    wanted = set(map(folded, names))
    return [column for column, title in enumerate(titles) if folded(title) in wanted][:_CELLS_SEARCHED]


def _first_timed(rows: Rows, indices: list[int], columns: list[int]) -> int | None:
    return next((index for index in indices if any(_may_be_time(rows[index], column) for column in columns)), None)


def _first_dated(index: int, dated: list[int]) -> int | None:
    """Below a row, unless the data has begun above it. A date or two above may be details of the export."""
    if sum(other < index for other in dated) > 2:
        return None
    return next((other for other in dated if other > index), None)


def _may_be_time(row: Sequence[str], column: int) -> bool:
    return column < len(row) and bool(is_number(row[column]) or re.search(r"\d\D+\d", row[column]))


def _width(row: Sequence[str]) -> int:
    return max((place for place, cell in enumerate(row, 1) if cell.strip()), default=0)

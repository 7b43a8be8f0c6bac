"""Columns of numbers, with either decimal mark and any grouping of thousands."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eventcast.arrays import Bools, Floats
from eventcast.errors import listed, quoted
from eventcast.io.options import ReadOptions
from eventcast.io.rows import Rows
from eventcast.io.table import MISSING, CellError, Column, distinct, flags, is_text
from eventcast.limits import MAGNITUDE

_SPREADSHEET_ERRORS = ("#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!")
_TRUTHS = {"true": "1", "false": "0", "yes": "1", "no": "0"}
_REWRITES = (
    (r"^\((.*\d.*)\)$|^(.*\d)-$", r"-\1\2"),  # as accountants and SAP write negatives
    ("^[\u2212\u2013]", "-"),
    (r"^([+-]?)[$€£¥₹] ?| ?[%$€£¥₹]$", r"\1"),
)
_SPACES = " '\u2019"
_SAMPLE = 1000


def _spelling(decimal: str) -> str:
    group = f"[{_SPACES}{'.' if decimal == ',' else ','}]"
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?({group}\d\d)+{group}\d{{3}})"
    return rf"^[+-]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)(e[+-]?\d+)?$"


@dataclass(frozen=True)
class _Cells:
    """Distinct cells without their signs of currency, and which decimal marks each is a number under."""

    text: Column
    missing: Bools
    fits: dict[str, Bools]

    @classmethod
    def of(cls, cells: Column, missing: Sequence[str]) -> "_Cells":
        text = pc.utf8_lower(cells)
        absent = flags(pc.is_in(text, pa.array([*MISSING, *_SPREADSHEET_ERRORS, *map(str.lower, missing)])))
        if not pc.all(pc.string_is_ascii(text), min_count=0).as_py():  # 10² is not 102
            text = pc.if_else(pc.match_substring_regex(text, r"\p{No}"), text, pc.utf8_normalize(text, "NFKC"))
        if (flags(pc.is_in(text, pa.array(list(_TRUTHS)))) | absent).all():
            text = pa.array([_TRUTHS.get(cell, cell) for cell in text.to_pylist()], pa.string())
        for pattern, replacement in _REWRITES:
            text = pc.replace_substring_regex(text, pattern, replacement)
        return cls(
            text, absent, {mark: flags(pc.match_substring_regex(text, _spelling(mark))) & ~absent for mark in ".,"}
        )

    def votes(self, mark: str) -> int:
        """Cells that only this mark can read."""
        return int(np.count_nonzero(self.fits[mark] & ~self.fits["." if mark == "," else ","]))

    def having(self, pattern: str) -> Bools:
        return flags(pc.match_substring_regex(self.text, pattern)) & self.fits["."] & self.fits[","]


class NumberReader:
    """For one table, since a column such as 1,234 may be settled only by the decimal mark of the others."""

    def __init__(self, rows: Rows, names: Sequence[str], options: ReadOptions) -> None:
        table = rows.table
        self.rows, self.table, self.options = rows, table, options
        texts = [table.columns[name] for name in names if is_text(table.columns[name])]
        samples = [_Cells.of(column[:_SAMPLE].drop_null().combine_chunks(), ()) for column in texts]
        marks = {mark for cells in samples for mark in ".," if cells.votes(mark) and cells.fits[mark].mean() > 0.5}
        self.mark = options.decimal or (marks.pop() if len(marks) == 1 else options.fallback("decimal"))

    def take(self, name: str, required: bool = False) -> Floats | None:
        """Remove the column from the table. None if it is text, and not `required` to be numbers."""
        column = self.table.columns.pop(name)
        with self.table.blaming(name):
            if pa.types.is_temporal(column.type):
                column = column.cast(pa.string())
            values = self._plain(column)
            if values is None and (values := self._spelled(column, name, required)) is None:
                return None
            for marker in self.options.missing:
                with suppress(ValueError):
                    values = np.where(values == float(marker), np.nan, values)
            if (huge := np.abs(values) > MAGNITUDE).any():
                problem = "{0} is too large; correct it, or give --missing={0}"
                self.rows.blame_cells(name, huge, lambda index: problem.format(column[index].as_py()))
                values = np.where(huge, np.nan, values)
        return values

    def _plain(self, column: Column) -> Floats | None:
        """The usual case, at Arrow's speed."""
        if not is_text(column):
            return np.asarray(column.cast(pa.float64(), safe=False).to_numpy())
        if self.mark != "." and pc.any(pc.match_substring(column, ".")).as_py():
            return None
        absent = pc.is_in(column, pa.array(["NA", "N/A", "null", "NULL", "None"]))
        column = pc.if_else(absent, None, column) if pc.any(absent).as_py() else column
        try:
            column[:10].cast(pa.float64())  # failing is slow, so fail early
            return np.asarray(column.cast(pa.float64()).to_numpy())
        except pa.ArrowInvalid:
            return None

    def _spelled(self, column: Column, name: str, required: bool) -> Floats | None:
        if not required and _is_prose(column):
            return None
        written, codes = distinct(column)
        cells = _Cells.of(written, self.options.missing)
        numbers = cells.fits["."] | cells.fits[","]
        if not required and np.count_nonzero(~numbers & ~cells.missing) > np.count_nonzero(numbers):
            return None
        mark, doubtful = self._mark_of(cells)
        if (words := ~numbers & ~cells.missing).any():
            fault = "is not a number; correct it, or name it in --missing"
            in_rows = np.append(words, False)[codes]
            self.rows.blame_cells(name, in_rows, lambda index: f"{quoted(column[index].as_py())} {fault}")
        for bad, problem in (
            (numbers & ~cells.fits[mark], f"does not have the decimal mark {mark!r} of the other rows; correct it"),
            (doubtful, "could have a decimal mark or a thousands separator; give --decimal point or --decimal comma"),
        ):
            if bad.any():
                raise CellError(np.argmax(codes == bad.argmax()), f"{quoted(written[bad.argmax()].as_py())} {problem}")
        self._remark(name, written, mark == "," and bool(cells.having(r"\.").any()))
        text = pc.replace_substring_regex(cells.text, f"[{_SPACES}{'.' if mark == ',' else ','}]", "")
        parsed = pc.if_else(numbers, pc.replace_substring(text, ",", "."), None).cast(pa.float64())
        return np.asarray(np.append(parsed.to_numpy(zero_copy_only=False), np.nan)[codes])

    def _mark_of(self, cells: _Cells) -> tuple[str, Bools]:
        """The column's decimal mark, and the cells that it is only a guess for."""
        own = max(".,", key=cells.votes)
        if mark := self.options.decimal or (own if cells.votes(own) else self.mark):
            return mark, np.zeros(len(cells.text), bool)
        # 1.234 is taken as it looks, unless semicolons or a neighbour such as 987 hint at thousands.
        hinted = "semicolon" in self.table.format or cells.having(r"^-?\d{3}$").any()
        return ".", cells.having("[.,]" if hinted else ",")

    def _remark(self, name: str, written: Column, dotted_thousands: bool) -> None:
        if errors := written.filter(pc.is_in(pc.utf8_lower(written), pa.array(_SPREADSHEET_ERRORS))).to_pylist():
            self.table.note("spreadsheet_errors", f"{listed(errors)} in {name!r} counts as missing")
        if pc.any(pc.match_substring_regex(written, "[%$€£¥₹]")).as_py():
            self.table.note("signs_dropped", f"{name!r} is read without its signs of currency or percent")
        if dotted_thousands:
            self.table.note("thousands_points", f"points in {name!r} separate thousands; if not, give --decimal")


def _is_prose(column: Column) -> bool:
    """Told from a sample, since trying a million remarks as numbers takes several times their size in memory."""
    if len(column) <= _SAMPLE:
        return False
    cells = [column[place].as_py() for place in np.linspace(0, len(column) - 1, _SAMPLE).astype(int)]
    texts = _Cells.of(pa.array(set(filter(None, cells)), pa.string()), ())
    return len(texts.text) > _SAMPLE / 20 and (texts.fits["."] | texts.fits[","]).mean() < 0.1

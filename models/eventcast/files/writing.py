"""Tables written out, with text that stays text."""

import re
from pathlib import Path

import pandas as pd

from eventcast.disk import write_output
from eventcast.errors import InputError

# What spreadsheets take for the start of a formula, in ASCII and full width. A plain signed number is not one.
_FORMULA = re.compile(r"(?![+-]\d+(\.\d+)?\Z)(\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n])")


def csv_text(frame: pd.DataFrame) -> str:
    """Text that a spreadsheet would run, in a cell or in the header, gets a leading apostrophe."""
    safe = frame.rename(columns=_defused)
    for index, dtype in enumerate(safe.dtypes):
        if dtype.kind == "O":
            safe.isetitem(index, safe.iloc[:, index].astype(object).map(_defused).to_numpy())
    return _with_iso_times(safe).to_csv(index=False, lineterminator="\r\n")


def write_frame(frame: pd.DataFrame, path: Path) -> None:
    """In the format that the name ends with: .csv, .parquet, .json (a list of rows) or .jsonl (a row a line)."""
    suffix = path.suffix.lower()
    if suffix == ".csv":
        text = csv_text(frame)
        # Without the mark, Excel reads UTF-8 as the local code page.
        content = text.encode("ascii" if text.isascii() else "utf-8-sig", errors="replace")
    elif suffix == ".parquet":
        content = frame.to_parquet(index=False)
    elif suffix in (".json", ".jsonl"):
        rows = _with_iso_times(frame)
        text = rows.to_json(orient="records", lines=suffix == ".jsonl", double_precision=15, force_ascii=False)
        content = text.encode(errors="replace")
    else:
        raise InputError(f"cannot tell which format to write {path} in; end its name in .csv, .parquet or .json")
    write_output(path, content)


def _defused(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _with_iso_times(frame: pd.DataFrame) -> pd.DataFrame:
    frame = frame.copy(deep=False)
    for index, dtype in enumerate(frame.dtypes):
        if dtype.kind == "M":
            frame.isetitem(index, frame.iloc[:, index].map(pd.Timestamp.isoformat, na_action="ignore").to_numpy())
    return frame

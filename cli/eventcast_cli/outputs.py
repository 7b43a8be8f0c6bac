"""Files that a command is asked to write."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from eventcast.disk import write_output
from eventcast.errors import InputError, quoted
from eventcast_cli.reading import Data

if TYPE_CHECKING:
    from eventcast.io import ResultTable

PICTURES = (".png", ".svg", ".pdf")


def check_output(path: Path | None, flag: str, endings: tuple[str, ...], data: Data) -> None:
    """Refuse at once what would otherwise fail, or do harm, after the work is done."""
    from eventcast.bundle.store import is_part_of_a_bundle
    from eventcast.io.sources import refuse_url, would_read

    if path is None:
        return
    refuse_url(path, flag)
    name = quoted(str(path), 200)
    if path.suffix.lower() not in endings:
        raise InputError(f"{flag} must end in {' or '.join(endings)}; found {name}")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {name}: there is no such folder")
    if path.is_dir():
        raise InputError(f"cannot write {name}: it is a folder")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"cannot write {name}: it is read-only")
    if would_read(data.series, path) or would_read(data.events, path):
        harm = "would overwrite the data in" if path.exists() else "would be read as data by the next run, as"
        raise InputError(f"{flag} {harm} {name}; write it elsewhere")
    if path.exists() and is_part_of_a_bundle(path.resolve()):
        raise InputError(f"{flag} would overwrite {name}, which is part of a bundle")


def result_table(name: str | None, database: str | None) -> "ResultTable | None":
    """What --out-table names, once it is known that it can be written."""
    from eventcast.io import ResultTable

    if name is None:
        return None
    if not database:
        raise InputError("--out-table needs --database")
    table = ResultTable(name, database)
    table.check()
    return table


def write_text(path: Path, text: str) -> None:
    write_output(path, text.encode(errors="replace"))

"""Writing that loses nothing: a file is replaced whole or not at all, and only what we recorded writing is deleted."""

import json
import os
import shutil
import uuid
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

LEDGER = ".eventcast-written"


def write_whole(path: Path, content: bytes, partial: Path | None = None) -> None:
    """Write to `partial`, beside `path`, and rename it into place. A failure leaves what was there."""
    partial = partial or path.with_name(_partial_name())
    try:
        with partial.open("xb") as file:
            if path.exists():
                with suppress(OSError):  # some file systems have no permissions
                    shutil.copymode(path, partial)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@dataclass(frozen=True)
class Ledger:
    """A list, kept in `folder`, of the files there that are ours to delete. Processes may add to it at once."""

    folder: Path

    def names(self) -> set[str]:
        try:
            lines = (self.folder / LEDGER).read_bytes().splitlines()
        except (FileNotFoundError, NotADirectoryError):
            return set()
        names = set()
        for line in lines:
            with suppress(ValueError):  # a line that a full disk cut short lacks its closing quote
                names.add(json.loads(line))
        return names

    def record(self, names: Iterable[str]) -> None:
        lines = "".join(f"\n{json.dumps(name)}" for name in names)
        with (self.folder / LEDGER).open("ab") as file:
            file.write(lines.encode())

    def write(self, name: str, content: bytes) -> None:
        """The record comes first, so that even a killed process leaves nothing unaccounted for."""
        partial = _partial_name()
        self.record([partial, name])
        write_whole(self.folder / name, content, self.folder / partial)

    def clear(self, keep: Collection[str] = ()) -> None:
        """Delete the recorded files, but for `keep`, and then the list."""
        recorded = self.names()
        for path in list(self.folder.iterdir()):
            if path.name in recorded and path.name not in keep:
                path.unlink()
        (self.folder / LEDGER).unlink(missing_ok=True)


def _partial_name() -> str:
    return f".{uuid.uuid4().hex}.partial"

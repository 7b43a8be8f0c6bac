"""Writing that loses nothing: a file is replaced whole or not at all, and only what we recorded writing is deleted."""

import errno
import json
import os
import shutil
import signal
import sys
import threading
import uuid
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from eventcast.errors import InputError, quoted

LEDGER = ".eventcast-written"
Content = bytes | Callable[[BinaryIO], None]  # or what writes it, which may be called again for a second try
_ENDINGS = [number for number in signal.Signals if number.name in ("SIGTERM", "SIGHUP")]


def write_output(path: Path, content: Content) -> None:
    """Write a file that the user named. A link is followed, and a failure leaves the file as it was."""
    try:
        if not path.exists():
            _write_whole(Path(os.path.realpath(path)), content, _partial_name())
        elif not _replaced(path, content):
            with path.open("wb") as file:
                _write(file, content)
    except OSError as error:
        raise InputError(f"cannot write {quoted(str(path), 200)}: {error.strerror}") from None


def _replaced(path: Path, content: Content) -> bool:
    """False where renaming cannot do, or must not: a pipe, a protected file or folder, a file mounted on its own."""
    if not path.is_file() or not os.access(path, os.W_OK):
        return False
    try:
        _write_whole(path.resolve(), content, _partial_name())
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EPERM, errno.EROFS, errno.EBUSY):
            return False
        raise
    return True


def _write_whole(path: Path, content: Content, partial_name: str) -> None:
    with _removed_afterwards(path.with_name(partial_name)) as partial:
        with partial.open("xb") as file:
            if path.exists():
                with suppress(OSError):  # some file systems have no permissions
                    shutil.copymode(path, partial)
            _write(file, content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)


@contextmanager
def _removed_afterwards(path: Path) -> Iterator[Path]:
    """Even if a signal ends the process, which by default runs no `finally`. A program's own handlers stay."""

    def end(number: int, _: object) -> None:
        path.unlink(missing_ok=True)
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)
        sys.exit(128 + number)  # a container's first process is not ended by it

    may_handle = threading.current_thread() is threading.main_thread()
    fatal = [number for number in _ENDINGS if may_handle and signal.getsignal(number) is signal.SIG_DFL]
    try:
        for number in fatal:
            signal.signal(number, end)
        yield path
    finally:
        path.unlink(missing_ok=True)
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)


def _write(file: BinaryIO, content: Content) -> None:
    if isinstance(content, bytes):
        file.write(content)
    else:
        content(file)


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
        _write_whole(self.folder / name, content, partial)

    def clear(self, keep: Collection[str] = ()) -> None:
        """Delete the recorded files, but for `keep`, and then the list."""
        recorded = self.names()
        for path in list(self.folder.iterdir()):
            if path.name in recorded and path.name not in keep:
                path.unlink()
        (self.folder / LEDGER).unlink(missing_ok=True)


def _partial_name() -> str:
    return f".{uuid.uuid4().hex}.partial"

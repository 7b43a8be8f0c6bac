"""What lets an interrupted training carry on."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from eventcast.disk import Ledger
from eventcast.errors import EventcastError, Notice

T = TypeVar("T")

_SUFFIX = ".checkpoint"
_DIGEST_BYTES = 32  # each file begins with the SHA-256 of the rest


@dataclass(frozen=True)
class Checkpoints:
    """Named contents in `folder`, which other files may share. Several processes may save at once, under other names.

    `fingerprint` keeps apart the checkpoints of different data, settings and builds.
    Under torchrun every process loads, and only the one that `writes` saves or deletes.
    """

    folder: Path
    fingerprint: str = "run"
    noticed: Callable[[Notice], None] = lambda notice: None
    writes: bool = True

    def save(self, name: str, content: bytes) -> None:
        """A failure leaves the last checkpoint of that name as it was."""
        if not self.writes:
            return
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            Ledger(self.folder).write(self._path(name).name, hashlib.sha256(content).digest() + content)
        except OSError as error:
            raise EventcastError(
                f"cannot write a checkpoint in {self.folder}: {error.strerror}. "
                "Once that is mended, the same command carries on"
            ) from None

    def load(self, name: str, parse: Callable[[bytes], T]) -> T | None:
        """None if there is no such checkpoint. One that is damaged, or that `parse` fails on, is dropped."""
        path = self._path(name)
        if not path.exists():
            return None
        try:
            return parse(_verified(path.read_bytes()))
        except Exception:  # each format's parser has errors of its own
            self.noticed(Notice("checkpoint_dropped", f"the checkpoint {path} is unreadable, so that part is redone"))
            if self.writes and path.name in Ledger(self.folder).names():
                with suppress(OSError):
                    path.unlink()
            return None

    def exist(self) -> bool:
        return any(self.folder.glob(self._path("*").name))

    def clear(self) -> None:
        """Delete every checkpoint that was saved in the folder, whatever its fingerprint, and nothing else."""
        if self.writes:
            with suppress(OSError):  # leftovers do no harm, and the model is already stored
                Ledger(self.folder).clear()

    def _path(self, name: str) -> Path:
        return self.folder / f"{self.fingerprint}-{name}{_SUFFIX}"


def _verified(stored: bytes) -> bytes:
    content = stored[_DIGEST_BYTES:]
    if hashlib.sha256(content).digest() != stored[:_DIGEST_BYTES]:
        raise ValueError("the content does not match its hash")
    return content

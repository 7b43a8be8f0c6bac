"""One training, update or rollback at a time for each bundle."""

import errno
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from eventcast.errors import BundleError, Notice

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

LOCK = ".eventcast-lock"
# The system's locks belong to a process, so they do not keep its own threads apart.
_held: dict[Path, threading.Lock] = {}


def checkpoint_folder(out: Path) -> Path:
    return Path(f"{out.resolve()}.checkpoints")


@contextmanager
def training_lock(out: Path, noticed: Callable[[Notice], None]) -> Iterator[None]:
    """Held on a file in the folder of checkpoints, which is made if need be, and removed if it ends up empty.

    The system frees the lock when its process ends, however it ends, and forked workers do not inherit it.
    """
    folder = checkpoint_folder(out)
    taken = BundleError(f"another training is writing to {out}; wait for it to end")
    in_process = _held.setdefault(folder, threading.Lock())
    if not in_process.acquire(blocking=False):
        raise taken
    with ExitStack() as stack:
        stack.callback(in_process.release)
        stack.callback(_remove_if_empty, folder)
        try:
            stack.enter_context(_locked_file(folder / LOCK, noticed))
        except BlockingIOError:
            raise taken from None
        except OSError as error:
            raise BundleError(f"cannot write checkpoints in {folder}: {error.strerror}") from None
        stack.callback(_remove, folder / LOCK)  # while it is still held
        yield


def _locked_file(path: Path, noticed: Callable[[Notice], None]) -> BinaryIO:
    while True:
        path.parent.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            file = stack.enter_context(path.open("ab"))
            if not _lock(file):
                message = f"{path.parent} cannot be locked, so a second training to the same --out would go unnoticed"
                noticed(Notice("no_lock", message))
            # Its last holder may have removed it since it was opened, and a removed file keeps nobody out.
            if path.exists() and os.path.samestat(path.stat(), os.fstat(file.fileno())):
                stack.pop_all()
                return file


def _lock(file: BinaryIO) -> bool:
    """False on a file system that has no locks. Raises BlockingIOError if another process holds it."""
    try:
        if sys.platform == "win32":
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EAGAIN):
            raise BlockingIOError from error
        return False
    return True


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()

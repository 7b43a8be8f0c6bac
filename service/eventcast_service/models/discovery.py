"""Finding bundles on disk, and noticing that one has changed."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from eventcast.bundle.store import MANIFEST, is_bundle
from eventcast.errors import BundleError, quoted

Fingerprint = frozenset[tuple[str, int, int, int]]


def check_paths(paths: Sequence[Path]) -> None:
    """Refuse what is surely a mistake on the command line."""
    for path in paths:
        if not os.path.isdir(path):  # noqa: PTH112 - Path.is_dir raises where it may not look
            state = "is not a folder" if os.path.lexists(path) else "does not exist"
            raise BundleError(f"{path} {state}; give a bundle made by `eventcast train --out`, or a folder of them")
        if not any(bundles_in([path])):
            raise BundleError(f"{path} holds no bundle: there is no readable {MANIFEST} in it or one level below")
    seen: dict[str, Path] = {}
    for folder in bundles_in(paths):
        if seen.setdefault(folder.name, folder) != folder:
            both = f"{seen[folder.name]} and {folder}"
            raise BundleError(f"{both} would both be served as {quoted(folder.name)}; rename one")


def bundles_in(paths: Sequence[Path]) -> Iterator[Path]:
    """Dot-folders are passed over: Kubernetes keeps a volume's versions in them, and a copy can be staged in one."""
    for path in paths:
        if _holds_bundle(path):
            yield path
            continue
        with suppress(OSError):
            visible = (each for each in path.iterdir() if not each.name.startswith("."))
            yield from sorted(each for each in visible if _holds_bundle(each) or _lost_its_manifest(each))


def fingerprint(folder: Path) -> Fingerprint:
    """Of every file, so that finishing a half-made copy counts as a change."""
    files = set()
    with suppress(OSError):
        for path in folder.iterdir():
            with suppress(OSError):
                found = path.stat()
                files.add((path.name, found.st_ino, found.st_size, found.st_ctime_ns))
    return frozenset(files)


def _holds_bundle(folder: Path) -> bool:
    with suppress(OSError):  # a volume's lost+found is closed to us
        return is_bundle(folder)
    return False


def _lost_its_manifest(folder: Path) -> bool:
    """A worker that loaded it earlier still serves it, so a newer worker must not deny that it exists."""
    with suppress(OSError):
        return any(folder.glob("*-" + "[0-9a-f]" * 8 + ".onnx"))
    return False

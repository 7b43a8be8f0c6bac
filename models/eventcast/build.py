"""Which code is running."""

import hashlib
from collections.abc import Iterable
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import eventcast

_PACKAGES = ("eventcast", "eventcast_training", "eventcast_service", "eventcast_cli")


@cache
def build_id() -> str:
    """The version and a hash of the source, so that stored work is never shared by builds whose code differs."""
    specs = [find_spec(name) for name in _PACKAGES]  # finds each without importing it
    folders = [Path(spec.origin).parent for spec in specs if spec and spec.origin]
    return f"{eventcast.__version__}+{source_digest(folders)}"


def source_digest(folders: Iterable[Path]) -> str:
    """The same wherever the packages are installed."""
    digest = hashlib.sha256()
    for folder in folders:
        for path in sorted(folder.rglob("*.py")):
            digest.update(path.relative_to(folder.parent).as_posix().encode())
            digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:12]

"""Reading and writing bundles.

Each file is stored under a name that holds its hash, and the manifest is renamed into place last. So a bundle
can be replaced where it stands: at any moment the folder holds the whole old model or the whole new one.
"""

import hashlib
import json
import os
import re
from contextlib import suppress
from pathlib import Path

from pydantic import ValidationError

from eventcast.bundle.manifest import FORMAT_VERSION, Bundle, Manifest
from eventcast.disk import LEDGER, Ledger
from eventcast.errors import BundleError

MANIFEST = "manifest.json"
_STORED = re.compile(r"\w+-[0-9a-f]{8}\.(onnx|safetensors|json)")


def is_bundle(folder: Path) -> bool:
    return (folder / MANIFEST).is_file()


def read_bundle(folder: Path) -> Bundle:
    """Read every file and check it against its hash."""
    if not is_bundle(folder):
        raise BundleError(f"{folder} is not a bundle: it has no {MANIFEST}. `eventcast train --out` makes one")
    try:
        text = (folder / MANIFEST).read_bytes()
        manifest = _parse(text, folder)
        files = {name: (folder / _stored_name(name, digest)).read_bytes() for name, digest in manifest.files.items()}
    except OSError as error:
        raise BundleError(f"cannot read the bundle {folder}: {error.strerror}: {error.filename}") from error
    for name, content in files.items():
        if hashlib.sha256(content).hexdigest() != manifest.files[name]:
            raise BundleError(f"the bundle {folder} is damaged: {name} does not match its hash. Copy it again")
    return Bundle(manifest, text, files)


def check_destination(folder: Path) -> None:
    """Refuse a place where writing would fail, or would mix with files that are not ours."""
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise BundleError(f"cannot write a bundle at {folder}: {existing} is not a writable folder")
    try:
        present = {path.name for path in folder.iterdir()} if folder.is_dir() else set()
        foreign = present - Ledger(folder).names() - {LEDGER}
        if foreign and not _has_our_manifest(folder):
            raise BundleError(f"{folder} holds other files and is not a bundle; choose a new or empty folder")
    except OSError as error:
        raise BundleError(f"cannot write a bundle at {folder}: {error.strerror}") from error


def write_bundle(bundle: Bundle, folder: Path) -> None:
    """Afterwards the folder holds one bundle, the new or on failure the old, and whatever the user put there."""
    check_destination(folder)
    ledger, is_new = Ledger(folder), not folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        ledger.record(_own_files(folder))
        for name, digest in bundle.manifest.files.items():
            ledger.write(_stored_name(name, digest), bundle.files[name])
        ledger.write(MANIFEST, bundle.manifest_text)
    except OSError as error:
        raise BundleError(f"cannot write the bundle {folder}: {error.strerror}") from error
    finally:
        with suppress(OSError):  # what is left stays recorded, for the next write to clear
            ledger.clear(keep={MANIFEST, *_listed(folder)})
            if is_new and not is_bundle(folder):
                folder.rmdir()


def delete_bundle(folder: Path) -> None:
    """Whatever the user put there stays, and so then does the folder."""
    ledger = Ledger(folder)
    ledger.record([MANIFEST, *_own_files(folder)])
    ledger.clear()
    with suppress(OSError):
        folder.rmdir()


def is_part_of_a_bundle(path: Path) -> bool:
    return _has_our_manifest(path.parent) and path.name in {MANIFEST, *_listed(path.parent)}


def _has_our_manifest(folder: Path) -> bool:
    """Even a damaged one, or a later release's. Other programs have a manifest.json too."""
    text = (folder / MANIFEST).read_bytes() if is_bundle(folder) else b""
    return all(key in text for key in (b'"format_version"', b'"family"', b'"spec"'))


def _listed(folder: Path) -> dict[str, str]:
    """The hash of each file that the folder's manifest lists, by stored name. A damaged manifest lists none."""
    try:
        files = json.loads((folder / MANIFEST).read_bytes())["files"]
        return {_stored_name(name, digest): digest for name, digest in files.items()}
    except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def _own_files(folder: Path) -> list[str]:
    return [name for name, digest in _listed(folder).items() if _is_unchanged(folder / name, digest)]


def _is_unchanged(path: Path, digest: str) -> bool:
    """A file that the user has edited is theirs."""
    return path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == digest


def _parse(text: bytes, folder: Path) -> Manifest:
    try:
        if (found := json.loads(text)["format_version"]) > FORMAT_VERSION:
            raise BundleError(f"{folder} has format {found}; this release reads up to {FORMAT_VERSION}. Upgrade it")
        manifest = Manifest.model_validate_json(text)
    except (ValidationError, ValueError, KeyError, TypeError) as error:
        raise BundleError(f"the bundle {folder} is damaged: {MANIFEST} is not a valid manifest") from error
    if not all(_STORED.fullmatch(_stored_name(name, digest)) for name, digest in manifest.files.items()):
        raise BundleError(f"the bundle {folder} is damaged: {MANIFEST} names a file that a bundle cannot hold")
    return manifest


def _stored_name(name: str, digest: str) -> str:
    stem, _, suffix = name.rpartition(".")
    return f"{stem}-{digest[:8]}.{suffix}"

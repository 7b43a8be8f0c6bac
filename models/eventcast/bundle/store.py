"""Reading and writing bundles.

Each file is stored under a name that holds its hash, and the manifest is renamed into place last. So a bundle
can be replaced where it stands: at any moment the folder holds the whole old model or the whole new one.
"""

import hashlib
import json
import os
import re
import uuid
from pathlib import Path

from pydantic import ValidationError

from eventcast.bundle.manifest import FORMAT_VERSION, Bundle, Manifest
from eventcast.errors import BundleError

MANIFEST = "manifest.json"
_STORED = re.compile(r"\w+-[0-9a-f]{8}\.(onnx|safetensors|json)|\.[0-9a-f]{32}\.partial")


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
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise BundleError(f"cannot write a bundle at {folder}: {existing} is not a writable folder")
    foreign = folder.is_dir() and any(not _STORED.fullmatch(path.name) for path in folder.iterdir())
    if foreign and not (is_bundle(folder) and b'"format_version"' in (folder / MANIFEST).read_bytes()):
        raise BundleError(f"{folder} holds other files and is not a bundle; choose a new or empty folder")


def write_bundle(bundle: Bundle, folder: Path) -> None:
    check_destination(folder)
    stored = {_stored_name(name, digest): bundle.files[name] for name, digest in bundle.manifest.files.items()}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in (*stored.items(), (MANIFEST, bundle.manifest_text)):
            _write_whole(folder / name, content)
        for path in folder.iterdir():
            if _STORED.fullmatch(path.name) and path.name not in stored:
                path.unlink()
    except OSError as error:
        raise BundleError(f"cannot write the bundle {folder}: {error.strerror}") from error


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


def _write_whole(path: Path, content: bytes) -> None:
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)

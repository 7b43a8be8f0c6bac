"""From a name or a folder to the files of exactly one model."""

import hashlib
import re
import sys
from contextlib import nullcontext, suppress
from importlib.util import find_spec
from pathlib import Path

from eventcast.data.spec import Record
from eventcast.errors import BundleError, quoted

_NAME = re.compile(r"(?P<name>\w[\w.-]*/\w[\w.-]*)(@(?P<revision>\w[\w.-]*))?", re.ASCII)
_FILES = ("config.json", "*.safetensors")  # so no pickle and no code is ever fetched


class PretrainedError(BundleError):
    """A pretrained model that is missing, is another than was pinned, or lacks its library."""


class Pin(Record):
    """Which model, and how much it is shown."""

    name: str  # on Hugging Face, or a folder's absolute path
    revision: str | None  # the commit; None for a folder
    sha256: str  # of its files
    most_inputs: int = 24  # covariates and event types
    # With many columns the history is cut, as far as `least_context`, so that they hold no more numbers than this.
    most_numbers: int = 16_384
    least_context: int = 256

    @property
    def exact_name(self) -> str:
        return f"{self.name}@{self.revision}" if self.revision else self.name


def locate(wanted: str) -> tuple[Pin, Path]:
    """A name, with or without `@revision`, is downloaded unless Hugging Face's cache has it."""
    _check_extra()
    if folder := folder_named(wanted):
        return Pin(name=str(folder), revision=None, sha256=_digest(folder)), folder
    if not (found := _NAME.fullmatch(wanted)):
        raise PretrainedError(
            f"the pretrained model {quoted(wanted, 200)} is no folder, nor a name like amazon/chronos-2"
        )
    folder = _snapshot(found["name"], found["revision"])
    return Pin(name=found["name"], revision=folder.name, sha256=_digest(folder)), folder


def locate_pinned(pin: Pin, elsewhere: str | None = None) -> Path:
    """The network is used only if the same files are neither in the folder `elsewhere` nor on this machine."""
    _check_extra()
    with suppress(PretrainedError):
        if elsewhere and (folder := folder_named(elsewhere)) and _digest(folder) == pin.sha256:
            return folder
    with suppress(PretrainedError):
        if pin.revision and _digest(cached := _snapshot(pin.name, pin.revision, offline=True)) == pin.sha256:
            return cached
    remedy = "name a folder with its files by --pretrained or EVENTCAST_PRETRAINED, or train again"
    if (own := _snapshot(pin.name, pin.revision) if pin.revision else folder_named(pin.name)) is None:
        raise PretrainedError(f"this model's pretrained one was in {quoted(pin.name, 200)}, which is gone; {remedy}")
    if _digest(own) != pin.sha256:
        raise PretrainedError(f"{quoted(pin.name, 200)} has changed since this model was trained with it; {remedy}")
    return own


def folder_named(name: str) -> Path | None:
    with suppress(OSError, RuntimeError):  # too long for a path, or nobody's home
        if name and (folder := Path(name).expanduser()).is_dir():
            return folder.absolute()
    return None


def _check_extra() -> None:
    if not all(map(find_spec, ("chronos", "torch", "huggingface_hub"))):
        remedy = "run pip install '.[pretrained]' in Eventcast's source folder"
        raise PretrainedError(f"a pretrained model needs the `pretrained` extra: {remedy}")


def _snapshot(name: str, revision: str | None, offline: bool = False) -> Path:
    from huggingface_hub import snapshot_download
    from huggingface_hub.utils.tqdm import disable_progress_bars

    try:
        with nullcontext() if sys.stderr.isatty() and not offline else disable_progress_bars():
            return Path(
                snapshot_download(name, revision=revision, allow_patterns=list(_FILES), local_files_only=offline)
            )
    except Exception as error:  # those of the hub, its HTTP client and the disk share no base class
        wanted = quoted(f"{name}@{revision}" if revision else name, 200)
        raise PretrainedError(
            f"the pretrained model {wanted} is no folder, and cannot be fetched from Hugging Face "
            f"({type(error).__name__}); check the name and the network, or give a folder with its files"
        ) from error


def _digest(folder: Path) -> str:
    digest = hashlib.sha256()
    for pattern in _FILES:
        if not (paths := sorted(folder.glob(pattern))):
            raise PretrainedError(f"{quoted(str(folder), 200)} holds no pretrained model: it has no {pattern}")
        for path in paths:
            try:
                with path.open("rb") as file:
                    digest.update(hashlib.file_digest(file, "sha256").digest())
            except OSError as error:
                raise PretrainedError(f"cannot read {quoted(str(path), 200)}: {error.strerror}") from None
    return digest.hexdigest()

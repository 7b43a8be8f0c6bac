"""A file's bytes, once they are unpacked."""

import gzip
import io
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, cast

from eventcast.errors import InputError, listed, quoted
from eventcast.io.options import FileLimits

BLOCK = 1 << 21


@dataclass(frozen=True)
class Upload:
    name: str
    content: bytes


@dataclass(frozen=True)
class Blob:
    """Bytes within the limits, which can be read any number of times without being held in memory."""

    name: str
    open: Callable[[], IO[bytes]]
    packing: str = ""

    def head(self, size: int) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def seekable(self) -> IO[bytes]:
        """Seeking in a packed stream unpacks it again from the start."""
        return io.BytesIO(self.head(-1)) if self.packing else self.open()


def name_of(source: Path | Upload) -> str:
    name = str(source) if isinstance(source, Path) else source.name
    return name if name.isprintable() and 0 < len(name) < 300 else quoted(name, 100)


def blob_of(source: Path | Upload, limits: FileLimits) -> Blob:
    """The format is told by the content, so a wrong ending does no harm."""
    name = name_of(source)
    if isinstance(source, Path) and source.is_file():
        limits.check(name, file_bytes=source.stat().st_size)
        blob = Blob(name, lambda: source.open("rb"))
    else:
        content = source.content if isinstance(source, Upload) else _from_pipe(source, limits)
        limits.check(name, file_bytes=len(content))
        blob = Blob(name, lambda: io.BytesIO(content))
    if blob.head(2) == b"\x1f\x8b":
        blob = _gunzipped(blob, limits)
    return _unzipped(blob, limits) if blob.head(4) == b"PK\x03\x04" else blob


def archive_names(blob: Blob, limits: FileLimits) -> list[str]:
    """The files in a zip archive, if they are within the limit. None can grow past the size that it declares."""
    with blob.seekable() as stream, zipfile.ZipFile(stream) as archive:
        limits.check(blob.name, unpacked_bytes=sum(member.file_size for member in archive.infolist()))
        if any(member.flag_bits & 1 for member in archive.infolist()):
            raise InputError(f"{blob.name} needs a password; save it without one")
        return [member.filename for member in archive.infolist() if not member.is_dir()]


def _from_pipe(path: Path, limits: FileLimits) -> bytes:
    blocks: list[bytes] = []
    with path.open("rb") as stream:
        while len(blocks) * BLOCK <= limits.file_bytes and (block := stream.read(BLOCK)):
            blocks.append(block)
    return b"".join(blocks)


def _gunzipped(packed: Blob, limits: FileLimits) -> Blob:
    def unpack() -> IO[bytes]:
        stream = packed.open()
        unpacked = gzip.GzipFile(fileobj=stream, mode="rb")
        unpacked.myfileobj = cast("io.FileIO", stream)  # so that closing one closes both
        return cast("IO[bytes]", unpacked)

    # The size that gzip declares wraps at 4 GB and covers only its last part, so the bytes are counted.
    size = 0
    with unpack() as stream:
        while block := stream.read(1 << 20):
            size += len(block)
            limits.check(packed.name, unpacked_bytes=size)
    return replace(packed, open=unpack, packing="gzipped")


def _unzipped(packed: Blob, limits: FileLimits) -> Blob:
    """A workbook is a zip archive too, and stays as it is."""
    names = archive_names(packed, limits)
    if "[Content_Types].xml" in names or "mimetype" in names:
        return packed
    names = [name for name in names if not name.startswith(("__MACOSX/", "."))]
    if len(names) != 1:
        raise InputError(f"{packed.name} holds {listed(names, 5)}; unpack it and give one file")

    def unpack() -> IO[bytes]:
        return zipfile.ZipFile(io.BytesIO(packed.head(-1))).open(names[0])

    return replace(packed, open=unpack, packing="zipped")

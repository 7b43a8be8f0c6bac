"""A file's bytes once they are unpacked, and the encoding of its text."""

import codecs
import gzip
import io
import re
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, cast

from charset_normalizer import from_bytes

from eventcast.errors import InputError, Notice, listed, quoted
from eventcast.io.options import FileLimits

BLOCK = 1 << 21
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [*(f"cp{page}" for page in range(1250, 1258)), "cp874", "cp932", "gbk", "cp949", "cp950"]
_WESTERN = re.compile(r"(?!.*[À-ÿ]{3})(?=.*[A-Za-z]|.{1,2}\Z)[ -~À-ÏÑ-Üß-ïñ-üœ\xa0°µ²³€£\u2013\u2019]*")
_UTF8_LETTER = re.compile(rb"[A-Za-z][\xc3-\xc5][\x80-\xbf]|[\xc3-\xc5][\x80-\xbf][a-z]")
_WORD = re.compile(rb"[^\s,;\"]+")
_SAMPLE_WORDS = 200
_ENOUGH_BYTES = 12
_CLEAN = 0.05  # the most "chaos", in charset-normalizer's measure, that real text has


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


def encoding_of(blob: Blob, given: str | None, notices: list[Notice], fallback: str | None = None) -> str:
    """`fallback` is for a file that is not Unicode."""
    head = blob.head(400)
    if marked := next((name for mark, name in _MARKS if head.startswith(mark)), None):
        return marked
    if given is not None:
        return _known(given)
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(head) / 4 and head.count(0) < len(head) * 0.6:
            return name
    if (bad := first_undecodable(blob, "utf-8")) is None:
        return "utf-8"
    if fallback and first_undecodable(blob, _known(fallback)) is None:
        return fallback
    line, block = bad
    if head.startswith(codecs.BOM_UTF8) or _UTF8_LETTER.search(block):
        message = "mixes UTF-8 with another encoding; retype the accented letters there, or give --encoding"
        raise InputError(f"{blob.name}, line {line}: the file {message}")
    words = list(dict.fromkeys(word[:80] for word in _WORD.findall(block) if not word.isascii()))[:_SAMPLE_WORDS]
    encoding = _code_page(words or [block[-80:]], f"{blob.name}, line {line}")
    example = quoted(b" ".join(words[:3]).decode(encoding, "replace"))
    notices.append(Notice("encoding", f"{blob.name}: read as {encoding}; if {example} is garbled, give --encoding"))
    return encoding


def first_undecodable(blob: Blob, encoding: str) -> tuple[int, bytes] | None:
    """The first line that is not in the encoding, and the bytes around it."""
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    with blob.open() as stream:
        while True:
            block = stream.read(BLOCK)
            try:
                decoder.decode(block, final=not block)
            except UnicodeDecodeError as error:
                around = error.object[max(error.start - 100_000, 0) : error.start + 500_000]
                return line + error.object.count(b"\n", 0, error.start), bytes(around)
            if not block:
                return None
            line += block.count(b"\n")


def _known(name: str) -> str:
    try:
        io.TextIOWrapper(io.BytesIO(), name)
    except (LookupError, ValueError):
        raise InputError(f"unknown --encoding {quoted(name)}; use a name such as utf-8, cp1252 or shift_jis") from None
    return name


def _code_page(words: list[bytes], where: str) -> str:
    """A few words are little evidence, so a guess counts only if it is Western European or has no rival."""
    cells = b"|".join(words).decode("cp1252", "replace").split("|")  # not sooner: a bar can be half of a character
    if all(cell.isascii() or _WESTERN.fullmatch(cell) for cell in cells):
        return "cp1252"
    matches = [match for match in from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES) if match.chaos < _CLEAN]
    enough = sum(byte > 127 for word in words for byte in word) >= _ENOUGH_BYTES
    # Almost any bytes are half-width katakana in cp932.
    if len(matches) == 1 and enough and not re.search("[\uff61-\uff9f]", str(matches[0])):
        return matches[0].encoding
    matches = matches if len(matches) > 1 else list(from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES, threshold=1))
    choices = ", ".join(f"{match.encoding} for {quoted(str(match), 20)}" for match in matches[:8])
    raise InputError(f"{where}: the text is not UTF-8; give its --encoding{', such as ' * bool(choices)}{choices}")

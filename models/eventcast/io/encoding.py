"""Which encoding a text file is in."""

import codecs
import io
import re

from charset_normalizer import from_bytes

from eventcast.errors import InputError, Notice, quoted
from eventcast.io.blobs import BLOCK, Blob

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

"""Files that a command is asked to write."""

from pathlib import Path

from eventcast.errors import InputError, quoted
from eventcast_cli.reading import Data

PICTURES = (".png", ".svg", ".pdf")


def check_output(path: Path | None, flag: str, endings: tuple[str, ...], data: Data) -> None:
    """Refuse at once what would otherwise fail, or do harm, after the work is done."""
    if path is None:
        return
    name = quoted(str(path), 200)
    if path.suffix.lower() not in endings:
        raise InputError(f"{flag} must end in {' or '.join(endings)}; found {name}")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {name}: there is no such folder")
    if path.resolve() in [source.resolve() for source in (data.series, data.events) if source]:
        raise InputError(f"{flag} would overwrite the data in {name}")


def write_text(path: Path, text: str) -> None:
    try:
        path.write_text(text, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"cannot write {quoted(str(path), 200)}: {error.strerror}") from None

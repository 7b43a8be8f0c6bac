"""What the user can say about files. Whatever is left unsaid is inferred, or asked for."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

from eventcast.arrays import Json
from eventcast.errors import InputError, listed, quoted

_LISTS = ("time_column", "columns", "series_header", "events_header", "missing", "sheet")
_AGGREGATES = ("mean", "sum", "min", "max", "last")
NUMERIC_TIMES = ("unix", "unix-ms", "unix-us", "unix-ns", "excel", "steps")
_SPELLED = {"point": ".", "comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True)
class FileLimits:
    """For each file."""

    file_bytes: int = 2_000_000_000
    unpacked_bytes: int = 2_000_000_000
    rows: int = 50_000_000
    columns: int = 2_000
    cells: int = 200_000_000  # rows times columns, both as read and with the gaps filled in
    ids: int = 200_000

    def check(self, name: str, **found: int) -> None:
        for measure, amount in found.items():
            if amount > (limit := getattr(self, measure)):
                unit = {"file_bytes": "bytes", "unpacked_bytes": "bytes when unpacked"}.get(measure, measure)
                raise InputError(f"{name} is over the limit of {limit:,} {unit}; use a part of it")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field but the last two is the command-line option of the same name. A list may be text with commas."""

    step: str | None = None
    timezone: str | None = None
    time_column: tuple[str, ...] = ()  # one column, a date and a time of day, or year, month, day and so on
    id_column: str | None = None
    type_column: str | None = None
    value_column: str | None = None
    columns: tuple[str, ...] = ()
    series_header: tuple[str, ...] = ()
    events_header: tuple[str, ...] = ()
    time_format: str | None = None
    day_first: bool | None = None
    decimal: str | None = None
    missing: tuple[str, ...] = ()
    aggregate: str | None = None
    encoding: str | None = None
    separator: str | None = None
    sheet: tuple[str, ...] = ()
    limits: FileLimits = field(default_factory=FileLimits)
    card: Json | None = None  # of the model that the data is for

    def __post_init__(self) -> None:
        for name in _LISTS:
            given = getattr(self, name) or ()
            parts = given if isinstance(given, tuple | list) else str(given).split(",")
            object.__setattr__(self, name, tuple(str(part).strip() for part in parts))
        for name in ("decimal", "separator"):
            object.__setattr__(self, name, _SPELLED.get(getattr(self, name), getattr(self, name)))
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal is point or comma, not {quoted(str(self.decimal))}")
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise InputError(f"--separator is one character, or tab or space, not {quoted(self.separator)}")
        if self.aggregate not in (None, *_AGGREGATES):
            raise InputError(f"--aggregate is one of {listed(_AGGREGATES)}, not {quoted(str(self.aggregate))}")
        if self.time_format is not None and self.time_format not in NUMERIC_TIMES and "%" not in self.time_format:
            raise InputError(f"--time-format is one of {listed(NUMERIC_TIMES)}, or a pattern such as %d.%m.%Y")

    @classmethod
    def for_model(cls, card: Json, **options: Any) -> Self:
        """Read on the model's clock and step, and under its names for columns and event types."""
        return replace(cls(**options), step=card["step"], timezone=card["timezone"], card=card)

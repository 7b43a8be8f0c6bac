"""What the user can say about files. Whatever is left unsaid is inferred, or asked for."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

from eventcast.arrays import Json


@dataclass(frozen=True)
class FileLimits:
    """For each file."""

    file_bytes: int = 2_000_000_000
    unpacked_bytes: int = 2_000_000_000
    rows: int = 50_000_000
    columns: int = 2_000
    cells: int = 200_000_000  # rows times columns, both as read and with the gaps filled in
    ids: int = 200_000


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field but the last two is the command-line option of the same name."""

    step: str | None = None
    timezone: str | None = None
    time_column: tuple[str, ...] = ()  # one column, or a date and a time of day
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

    @classmethod
    def for_model(cls, card: Json, **options: Any) -> Self:
        """Read on the model's clock and step, and under its names for columns and event types."""
        return replace(cls(**options), step=card["step"], timezone=card["timezone"], card=card)

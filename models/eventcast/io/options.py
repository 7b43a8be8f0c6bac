"""What the user can say about files. Whatever is left unsaid is inferred, or asked for."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from eventcast.arrays import Json
from eventcast.data.cleaning.aggregation import parse_rules
from eventcast.errors import InputError, listed, quoted
from eventcast.io.names import TYPE, VALUE, find

INPUTS = ("covariates", "past_covariates", "static")  # the columns of a series that are not forecast
_LISTS = ("time_column", "columns", "series_header", "events_header", "missing", "sheet", *INPUTS, "cumulative")
# A bundle remembers all three groups. What the data means holds for every later file. The names of columns hold
# where a file has them, and a file's form only where the file leaves doubt.
_MEANING = ("aggregate", "absent", "cumulative", "missing", "keep_all")
_COLUMNS = ("time_column", "id_column", "type_column", "value_column", "end_column")
_FORM = ("series_header", "events_header", "time_format", "day_first", "decimal", "encoding", "separator", "sheet")
NUMERIC_TIMES = ("unix", "unix-ms", "unix-us", "unix-ns", "excel", "steps")
_SPELLED = {"point": ".", "comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True)
class FileLimits:
    """For each file."""

    file_bytes: int = 2_000_000_000
    unpacked_bytes: int = 2_000_000_000
    rows: int = 50_000_000
    columns: int = 20_000  # as saved, where each date may have one
    variables: int = 2_000
    cells: int = 200_000_000  # rows times columns, both as read and with the gaps filled in
    ids: int = 200_000

    def check(self, name: str, **found: int) -> None:
        for measure, amount in found.items():
            if amount > (limit := getattr(self, measure)):
                unit = {"file_bytes": "bytes", "unpacked_bytes": "bytes when unpacked", "variables": "columns"}
                raise InputError(
                    f"{name} is over the limit of {limit:,} {unit.get(measure, measure)}; use a part of it"
                )


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field but the last five is the command-line option of the same name. A list may be text with commas."""

    step: str | None = None
    timezone: str | None = None
    time_column: tuple[str, ...] = ()  # one column, a date and a time of day, or year, month, day and so on
    id_column: str | None = None  # kept as text, since one name may hold a comma
    type_column: str | None = None
    value_column: str | None = None
    end_column: str | None = None
    columns: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    past_covariates: tuple[str, ...] = ()
    static: tuple[str, ...] = ()
    cumulative: tuple[str, ...] = ()
    absent: str | None = None
    keep_all: bool | None = None
    series_header: tuple[str, ...] = ()
    events_header: tuple[str, ...] = ()
    time_format: str | None = None
    day_first: bool | None = None
    decimal: str | None = None
    missing: tuple[str, ...] = ()
    aggregate: str | None = None  # a rule, or rules by column: sum,price=mean
    encoding: str | None = None
    separator: str | None = None
    sheet: tuple[str, ...] = ()
    limits: FileLimits = field(default_factory=FileLimits)
    takes_text: bool = False  # whether columns of a few labels are covariates unasked
    card: Json | None = None  # of the model that the data is for
    labels: tuple[str, ...] = ()  # static columns that only group the ids, and so are read as text
    agreed: Json | None = None  # for a share of the ids: what all of them were found to mean, as in `remembered`

    def __post_init__(self) -> None:
        for name in _LISTS:
            given = getattr(self, name)
            if given is None or given == "":
                given = ()
            parts = given if isinstance(given, tuple | list) else str(given).split(",")
            object.__setattr__(self, name, tuple(str(part).strip() for part in parts))
        for name in (*INPUTS, "cumulative"):
            object.__setattr__(self, name, tuple(dict.fromkeys(filter(None, getattr(self, name)))))
        if isinstance(id_columns := vars(self)["id_column"], tuple | list):
            object.__setattr__(self, "id_column", ",".join(map(str, id_columns)) or None)
        if self.absent not in (None, "zero", "missing"):
            raise InputError(f"--absent is zero or missing, not {quoted(str(self.absent))}")
        for name in ("decimal", "separator"):
            object.__setattr__(self, name, _SPELLED.get(getattr(self, name), getattr(self, name)))
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal is point or comma, not {quoted(str(self.decimal))}")
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise InputError(f"--separator is one character, or tab or space, not {quoted(self.separator)}")
        if isinstance(rules := vars(self)["aggregate"], Mapping):
            object.__setattr__(self, "aggregate", ",".join(f"{name}={rule}" for name, rule in rules.items()))
        if self.aggregate is not None:
            parse_rules(self.aggregate)
        if self.time_format is not None and self.time_format not in NUMERIC_TIMES and "%" not in self.time_format:
            raise InputError(f"--time-format is one of {listed(NUMERIC_TIMES)}, or a pattern such as %d.%m.%Y")

    @classmethod
    def for_model(cls, card: Json, **options: Any) -> Self:
        """Read on the model's clock and step, under its names, and as its data was meant unless `options` differ."""
        reading = card.get("reading") or {}
        remembered = {name: reading[name] for name in (*_MEANING, *_COLUMNS) if name in reading}
        given = {name: value for name, value in options.items() if value is not None}
        fixed = {"step": card["step"], "timezone": card["timezone"], "card": card}
        inputs: Json = {name: card.get(name) for name in INPUTS}
        return cls(**(remembered | given | fixed | inputs))

    @property
    def as_format_1(self) -> bool:
        """Whether the data is for a bundle of format 1, which must be fed what it always was from a file."""
        return self.card is not None and self.card.get("reading") is None

    @property
    def inputs(self) -> tuple[str, ...]:
        return (*self.covariates, *self.past_covariates, *self.static)

    @property
    def variables(self) -> Sequence[str]:
        """Those that the model or the user asks for; with none, all are wanted."""
        return self.card["variables"] if self.card else self.columns

    @property
    def cleans(self) -> bool:
        """Whether stray times and sentinels are taken out."""
        return not (self.keep_all or self.as_format_1)

    @property
    def remembered(self) -> Json:
        """What the model keeps of how its training data was read."""
        return ((self.card or {}).get("reading") or {}) | (self.agreed or {})

    def type_and_value(self, present: Sequence[str]) -> tuple[str | None, str | None]:
        """A log's two columns. A given name may be meant for the other file."""
        kinds, values = filter(None, [self.type_column, *TYPE]), filter(None, [self.value_column, *VALUE])
        return find(kinds, present), find(values, present)

    def fallback(self, name: str) -> Any:
        """An option about the form of the training files, for a file that leaves doubt. None if there is none."""
        return self.remembered.get("form", {}).get(name)

    def is_remembered(self, name: str) -> bool:
        """Whether an option comes from the model, so that a file need not have the column that it names."""
        return name in self.remembered and self._given([name]).get(name) == self.remembered[name]

    def to_remember(self) -> Json:
        form = self._given(_FORM)
        return self._given((*_MEANING, *_COLUMNS)) | ({"form": form} if form else {})

    def _given(self, names: Iterable[str]) -> Json:
        values = {name: getattr(self, name) for name in names if getattr(self, name) not in (None, ())}
        return {name: list(value) if isinstance(value, tuple) else value for name, value in values.items()}

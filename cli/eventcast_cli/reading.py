"""The options that say which files to read and how, declared once for every command."""

import functools
import inspect
import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eventcast.errors import InputError

if TYPE_CHECKING:
    from eventcast.arrays import Json
    from eventcast.data.dataset import Dataset
    from eventcast.io import ReadOptions, Source

Command = Callable[..., None]
_DATABASE_URL = re.compile(r"(--[\w-]+=)?(jdbc:)?(postgres|mysql|mariadb|mssql|oracle|snowflake|redshift)[\w+]*://")
_SOURCES = ("series", "events")


def _option(panel: str, metavar: str | None, text: str, *flags: str, **more: Any) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, rich_help_panel=panel, show_default=False, **more)


_data = functools.partial(_option, "Data")
_meaning = functools.partial(_option, "What the data means (a model remembers it)")
_hint = functools.partial(_option, "Reading (inferred unless a message asks)")

Database = Annotated[
    str | None, _data("URL", "Such as postgresql://user@host/shop or sqlite:///shop.db.", envvar="EVENTCAST_DATABASE")
]
_SOURCE_OPTIONS = {
    "series": Annotated[
        list[str] | None, _data("PATH", "Measurements: time, an optional id, variables. A file or folder; repeatable.")
    ],
    "events": Annotated[
        list[str] | None, _data("PATH", "The log: time, type, an optional id and value. A file or folder; repeatable.")
    ],
    "database": Database,
    "series_query": Annotated[str | None, _data("SQL", "Read the measurements from --database.")],
    "events_query": Annotated[str | None, _data("SQL", "Read the log from --database.")],
}


@dataclass(frozen=True)
class Data:
    """The sources that the flags name, and then a field for each option of the reader."""

    series: "Source | None" = None
    events: "Source | None" = None
    step: Annotated[str | None, _data("1h", "The spacing, such as 15min, 1h, 1d, 1bd, 1w or 1mo.")] = None
    timezone: Annotated[str | None, _data("ZONE", "The zone of local time, such as Europe/Paris.")] = None
    covariates: Annotated[str | None, _meaning("COLUMN,...", "Numbers or text that are known in advance.")] = None
    past_covariates: Annotated[
        str | None, _meaning("COLUMN,...", "Inputs that are not known in advance, and not forecast.")
    ] = None
    static: Annotated[str | None, _meaning("COLUMN,...", "Numbers or text that describe an id.")] = None
    cumulative: Annotated[str | None, _meaning("COLUMN,...", "Meter readings, which only rise.")] = None
    absent: Annotated[str | None, _meaning("zero", "What a step with no row is: zero, or by default missing.")] = None
    aggregate: Annotated[
        str | None,
        _meaning("HOW", "Combine a step's rows by mean, sum, min, max or last, or by column: sales=sum,price=mean."),
    ] = None
    missing: Annotated[str | None, _meaning("TEXT,...", "More ways of writing a missing value, such as -999.")] = None
    keep_all: Annotated[
        bool | None, _meaning(None, "Take stray times, sentinels and wild values as real.", "--keep-all")
    ] = None
    time_column: Annotated[str | None, _hint("NAME", "The column of times, or DATE,TIME for two.")] = None
    id_column: Annotated[str | None, _hint("NAME,...", "The column or columns that tell histories apart.")] = None
    type_column: Annotated[str | None, _hint("NAME", "The column of event types.")] = None
    value_column: Annotated[str | None, _hint("NAME", "The column of event sizes.")] = None
    end_column: Annotated[str | None, _hint("NAME", "The column of the times when events end.")] = None
    columns: Annotated[str | None, _hint("NAME,...", "Read only these variables of the series.")] = None
    series_header: Annotated[str | None, _hint("NAME,...", "Column names for a series with no header.")] = None
    events_header: Annotated[str | None, _hint("NAME,...", "Column names for a log with no header.")] = None
    time_format: Annotated[
        str | None, _hint("FORMAT", "unix, unix-ms, unix-us, unix-ns, excel, steps, or a pattern like %d.%m.%Y.")
    ] = None
    day_first: Annotated[bool | None, _hint(None, "How to read 03/04/2024.", "--day-first/--month-first")] = None
    decimal: Annotated[str | None, _hint("MARK", "The decimal mark: point or comma.")] = None
    encoding: Annotated[str | None, _hint("NAME", "The text encoding, such as cp1252 or shift_jis.")] = None
    separator: Annotated[str | None, _hint("CHAR", "The column separator; tab and space by name.")] = None
    sheet: Annotated[str | None, _hint("NAME", "The sheet of a workbook, or SERIES,EVENTS for two.")] = None

    def read(self, card: "Json | None" = None) -> "Dataset":
        """With a model's card, on that model's clock and step."""
        from eventcast.io import read_dataset

        return read_dataset(self.series, self.events, self.options(card))

    def options(self, card: "Json | None" = None) -> "ReadOptions":
        from eventcast.io import ReadOptions

        given = {name: value for name, value in vars(self).items() if value is not None and name not in _SOURCES}
        return ReadOptions(**given) if card is None else ReadOptions.for_model(card, **given)


def refuse_misplaced_url(words: Sequence[str]) -> None:
    """Before the command line is parsed: a message about a stray argument or a path would repeat its password."""
    for before, word in itertools.pairwise(words):
        if before != "--database" and not word.startswith("--database=") and _DATABASE_URL.match(word):
            raise InputError("a path is expected there, not a URL; a database's URL belongs after --database")


def reads_data(*, without: tuple[str, ...] = ()) -> Callable[[Command], Command]:
    """Turn a command's `data: Data` parameter into the options that are its fields."""
    reading = {field.name: field.type for field in fields(Data) if field.name not in _SOURCES}
    options = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in (_SOURCE_OPTIONS | reading).items()
        if name not in without
    ]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(**given: Any) -> None:
            from eventcast.io import sources_from

            sources = sources_from(**{name: given[name] for name in _SOURCE_OPTIONS if given.get(name)})
            data = Data(*sources, **{name: given.get(name) for name in reading})
            command(data=data, **{name: value for name, value in given.items() if name in own})

        own = inspect.signature(command, eval_str=True).parameters
        parameters = [own[name].replace(kind=inspect.Parameter.KEYWORD_ONLY) for name in own if name != "data"]
        parameters += [option for option in options if option.name not in own]
        # Typer reads both the signature and the annotations.
        vars(wrapper)["__signature__"] = inspect.Signature(parameters)
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return wrapper

    return decorate


_THE_MODELS_OWN = ("step", "timezone", "columns", "covariates", "past_covariates", "static", "cumulative")
reads_data_for_model = reads_data(without=_THE_MODELS_OWN)
reads_events_for_model = reads_data(
    without=(*_THE_MODELS_OWN, "series", "series_query", "series_header", "aggregate", "absent")
)

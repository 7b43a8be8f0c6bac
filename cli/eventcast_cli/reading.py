"""The options that say which files to read and how, declared once for every command."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from eventcast.arrays import Json
    from eventcast.files import ReadOptions
    from eventcast.history.dataset import Dataset

Command = Callable[..., None]
_FILES = ("series", "events")


def _option(panel: str, metavar: str | None, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


_data = functools.partial(_option, "Data")
_hint = functools.partial(_option, "Reading (inferred unless a message asks)")


@dataclass(frozen=True)
class Data:
    """Each field is an option."""

    series: Annotated[Path | None, _data("FILE", "Measurements: time, an optional id, a column a variable.")] = None
    events: Annotated[Path | None, _data("FILE", "The log: time, type, an optional id and value.")] = None
    step: Annotated[str | None, _data("1h", "The spacing, such as 15min, 1h, 1d, 1bd, 1w or 1mo.")] = None
    timezone: Annotated[str | None, _data("ZONE", "The zone of local time, such as Europe/Paris.")] = None
    time_column: Annotated[str | None, _hint("NAME", "The column of times, or DATE,TIME for two.")] = None
    id_column: Annotated[str | None, _hint("NAME", "The column that tells several histories apart.")] = None
    type_column: Annotated[str | None, _hint("NAME", "The column of event types.")] = None
    value_column: Annotated[str | None, _hint("NAME", "The column of event sizes.")] = None
    columns: Annotated[str | None, _hint("NAME,...", "Read only these variables of the series.")] = None
    series_header: Annotated[str | None, _hint("NAME,...", "Column names for a series with no header.")] = None
    events_header: Annotated[str | None, _hint("NAME,...", "Column names for a log with no header.")] = None
    time_format: Annotated[
        str | None, _hint("FORMAT", "unix, unix-ms, unix-us, unix-ns, excel, steps, or a pattern like %d.%m.%Y.")
    ] = None
    day_first: Annotated[bool | None, _hint(None, "How to read 03/04/2024.", "--day-first/--month-first")] = None
    decimal: Annotated[str | None, _hint("MARK", "The decimal mark: point or comma.")] = None
    missing: Annotated[str | None, _hint("TEXT,...", "More ways of writing a missing value, such as -999.")] = None
    aggregate: Annotated[str | None, _hint("HOW", "Combine the rows of a step: mean, sum, min, max or last.")] = None
    encoding: Annotated[str | None, _hint("NAME", "The text encoding, such as cp1252 or shift_jis.")] = None
    separator: Annotated[str | None, _hint("CHAR", "The column separator; tab and space by name.")] = None
    sheet: Annotated[str | None, _hint("NAME", "The sheet of a workbook, or SERIES,EVENTS for two.")] = None

    def read(self, card: "Json | None" = None) -> "Dataset":
        """With a model's card, on that model's clock and step."""
        from eventcast.files import read_dataset

        return read_dataset(self.series, self.events, self.options(card))

    def options(self, card: "Json | None" = None) -> "ReadOptions":
        from eventcast.files import ReadOptions

        given = {name: value for name, value in vars(self).items() if value is not None and name not in _FILES}
        return ReadOptions(**given) if card is None else ReadOptions.for_model(card, **given)


def reads_data(*, without: tuple[str, ...] = ()) -> Callable[[Command], Command]:
    """Turn a command's `data: Data` parameter into the options that are its fields."""
    options = [
        inspect.Parameter(field.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=field.type)
        for field in fields(Data)
        if field.name not in without
    ]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(**given: Any) -> None:
            data = Data(**{option.name: given.pop(option.name, None) for option in options})
            command(data=data, **given)

        own = inspect.signature(command, eval_str=True).parameters
        parameters = [own[name].replace(kind=inspect.Parameter.KEYWORD_ONLY) for name in own if name != "data"]
        # Typer reads both the signature and the annotations.
        vars(wrapper)["__signature__"] = inspect.Signature([*parameters, *options])
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in [*parameters, *options]}
        return wrapper

    return decorate


# A model brings its own step, zone and variables.
reads_data_for_model = reads_data(without=("step", "timezone", "columns"))
reads_events_for_model = reads_data(
    without=("step", "timezone", "columns", "series", "series_header", "aggregate"),
)

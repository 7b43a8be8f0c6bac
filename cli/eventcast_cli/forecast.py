"""`eventcast forecast`"""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eventcast.errors import InputError, listed, quoted
from eventcast_cli.outputs import PICTURES, check_output, write_text
from eventcast_cli.reading import Data, reads_data_for_model

if TYPE_CHECKING:
    from eventcast.arrays import Json
    from eventcast.engine import Engine
    from eventcast.history.dataset import Dataset, History

_JSON, _TABLES = (".json", ".jsonl"), (".csv", ".parquet")


def _field(metavar: str, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, rich_help_panel="Request", show_default=False)


@reads_data_for_model
def command(
    bundle: Annotated[Path, typer.Argument(metavar="BUNDLE", help="The model's folder.")],
    data: Data,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write .json, or a .csv or .parquet table.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw it, as .png, .svg or .pdf.")] = None,
    origin: Annotated[str | None, _field("TIME", "Forecast from here; by default the end of the data.")] = None,
    only: Annotated[str | None, _field("ID", "Forecast this id alone.", "--id")] = None,
    horizon: Annotated[int | None, _field("N", "Steps ahead; by default, and at most, as trained.")] = None,
    quantiles: Annotated[str | None, _field("0.1,0.9", "Levels of the bands.")] = None,
    samples: Annotated[int | None, _field("N", "Monte Carlo draws; by default the model's.")] = None,
    seed: Annotated[int | None, _field("N", "The same seed gives the same forecast.")] = None,
    resolution: Annotated[int | None, _field("N", "Intensity cells a step; by default 4.")] = None,
    min_probability: Annotated[float | None, _field("P", "Leave out less likely events; by default 0.25.")] = None,
    paths: Annotated[int | None, _field("N", "Also give this many sample paths.")] = None,
    threshold: Annotated[list[str] | None, _field("NAME=LEVEL", "Also the chance of exceeding it. Repeatable.")] = None,
) -> None:
    """Forecast from files. Prints what POST /forecast would return, one line for each id."""
    from eventcast.engine import Engine
    from eventcast.files import read_time

    check_output(out, "--out", _JSON + _TABLES, data)
    check_output(plot, "--plot", PICTURES, data)
    fields: Json = {"horizon": horizon, "samples": samples, "seed": seed, "resolution": resolution, "paths": paths}
    fields |= {"min_probability": min_probability, "thresholds": _thresholds(threshold or [])}
    fields["quantiles"] = None if quantiles is None else [_number(part, "--quantiles") for part in quantiles.split(",")]
    fields = {name: value for name, value in fields.items() if value is not None}

    engine = Engine.open(bundle)
    _check_request(engine, fields)
    dataset = data.read(engine.card)
    for notice in dataset.notices:
        _warn(notice.message)
    instant = None if origin is None else read_time(origin, dataset.clock, "--origin", data.day_first)
    histories = _chosen(dataset, only)
    answered = _answers(engine, dataset, histories, instant, fields)
    _write([reply for _, reply in answered], out, dataset)
    if plot is not None and answered:
        if len(answered) > 1:
            _warn(f"the plot shows {quoted(answered[0][1]['id'])}; choose another with --id")
        _plot(engine, dataset, *answered[0], plot)
    if len(answered) < len(histories):
        raise InputError(f"{len(histories) - len(answered):,} of {len(histories):,} ids could not be forecast")


def _number(text: str, flag: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag} needs numbers; found {quoted(text)}") from None


def _thresholds(pairs: list[str]) -> dict[str, list[float]]:
    levels: dict[str, list[float]] = {}
    for pair in pairs:
        name, equals, level = pair.rpartition("=")
        if not equals:
            raise InputError(f"write --threshold as NAME=LEVEL, such as wind=30; found {quoted(pair)}")
        levels.setdefault(name, []).append(_number(level, "--threshold"))
    return levels


def _check_request(engine: "Engine", fields: "Json") -> None:
    """Before the files are read, and in terms of flags."""
    from eventcast.engine import parse_request

    if "/forecast" not in engine.routes:
        commands = " or ".join(f"`eventcast {route[1:]}`" for route in engine.routes)
        raise InputError(f"{quoted(engine.name)} is a {engine.manifest.family} model; use {commands}")
    try:
        parse_request("/forecast", fields)
    except InputError as error:
        flag = (error.pointer or "/").split("/")[1].replace("_", "-").replace("thresholds", "threshold")
        raise InputError(f"--{flag}{str(error).removeprefix(error.pointer or '')}") from None


def _chosen(dataset: "Dataset", only: str | None) -> "list[History]":
    if only is None:
        return dataset.histories
    if chosen := [history for history in dataset.histories if history.id == only]:
        return chosen
    ids = [history.id for history in dataset.histories if history.id is not None]
    raise InputError(f"no id {quoted(only)}; the data has {listed(ids) if ids else 'no id column'}")


def _answers(
    engine: "Engine", dataset: "Dataset", histories: "list[History]", origin: int | None, fields: "Json"
) -> "list[tuple[History, Json]]":
    """Among several ids, one that cannot be forecast is named and does not stop the others."""
    from eventcast.answers.bodies import forecast_body

    answered, card = [], engine.card
    failures: list[tuple[History, InputError]] = []
    for history in histories:
        try:
            body = forecast_body(card, dataset.clock, history, origin) | fields
            answered.append((history, engine.ask("/forecast", body)))
        except InputError as error:
            failures.append((history, error))
    if not answered and len({str(error) for _, error in failures}) == 1:
        raise InputError(str(failures[0][1]))
    for history, failure in failures:
        _warn(f"no forecast for {quoted(history.id or '')}: {failure}")
    return answered


def _write(replies: "list[Json]", out: Path | None, dataset: "Dataset") -> None:
    if out is None or out.suffix.lower() in _JSON:
        lines = "".join(json.dumps(reply, separators=(",", ":")) + "\n" for reply in replies)
        sys.stdout.write(lines) if out is None else write_text(out, lines)
    else:
        from eventcast.files import write_frame
        from eventcast.frames import forecast_frame, with_datetimes

        frame = forecast_frame(replies)
        write_frame(frame if out.suffix.lower() == ".csv" else with_datetimes(frame, dataset.clock.timezone), out)
    for reply in replies if out is not None else ():  # a table has no place for them
        for warning in reply["warnings"]:
            _warn(warning["message"] if reply["id"] is None else f"{quoted(reply['id'])}: {warning['message']}")


def _plot(engine: "Engine", dataset: "Dataset", history: "History", reply: "Json", path: Path) -> None:
    from eventcast_training.plots.forecast import forecast_figure
    from eventcast_training.plots.style import save

    save(forecast_figure(engine.spec, dataset.clock, history, reply), path)


def _warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)

"""`eventcast train`."""

import signal
import time
import tomllib
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eventcast.errors import EventcastError, InputError, quoted
from eventcast_cli.reading import Data, reads_data

if TYPE_CHECKING:
    from eventcast_training.options import TrainOptions

_TRAINING_PACKAGES = ("torch", "torchdiffeq", "onnx", "safetensors")


def _option(metavar: str | None, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, show_default=False)


@reads_data()
def command(
    data: Data,
    out: Annotated[Path, _option("BUNDLE", "The folder to write the model to.")],
    family: Annotated[str | None, _option("F", "rnn-ode, vsmhn, dualtpp, wgp-ln, fd-dir or fd-dir-pp.")] = None,
    context: Annotated[int | None, _option("N", "Steps of history that a forecast uses.")] = None,
    horizon: Annotated[int | None, _option("N", "Steps to forecast.")] = None,
    planned: Annotated[str | None, _option("TYPE,...", "Event types that are known in advance.")] = None,
    covariates: Annotated[str | None, _option("COLUMN,...", "Columns that are known in advance.")] = None,
    past_covariates: Annotated[str | None, _option("COLUMN,...", "Inputs that are not known in advance.")] = None,
    static: Annotated[str | None, _option("COLUMN,...", "Columns that describe an id.")] = None,
    holidays: Annotated[str | None, _option("CODE", "Learn a country's or region's holidays: US, DE-BY.")] = None,
    preset: Annotated[str | None, _option("P", "fast for a quick look, paper for the paper's own model.")] = None,
    device: Annotated[str | None, _option("D", "auto, cpu or cuda; auto takes a GPU if there is one.")] = None,
    jump: Annotated[
        str | None, _option("COLUMN=SIZE,...", "Make up and down events of larger changes from step to step.")
    ] = None,
    max_minutes: Annotated[float | None, _option("M", "The time limit; 10 by default.")] = None,
    seed: Annotated[int | None, _option("S", "The same seed and data give the same model; 0 by default.")] = None,
    example: Annotated[
        bool | None, _option(None, "Keep the end of your data as an example request.", "--example/--no-example")
    ] = None,
    config: Annotated[Path | None, _option("FILE.toml", "These options and the model's settings; flags win.")] = None,
) -> None:
    """Train a model and store it as a bundle. Whatever is not given is inferred, and printed."""
    began = time.monotonic()
    if not all(map(find_spec, _TRAINING_PACKAGES)):
        raise EventcastError(
            "training needs the `train` extra: run pip install '.[train]' in Eventcast's source folder"
        )
    stored = _read_config(config) if config else {}
    timezone = stored.pop("timezone", None)
    flags: dict[str, object] = {
        "family": family,
        "step": data.step,
        "context": context,
        "horizon": horizon,
        "seed": seed,
    }
    flags |= {"planned": _names(planned), "covariates": _names(covariates), "jumps": _jumps(jump)}
    flags |= {"max_minutes": max_minutes, "example": example, "holidays": holidays, "preset": preset, "device": device}
    flags |= {"past_covariates": _names(past_covariates), "static": _names(static)}
    options = _options(stored | {name: value for name, value in flags.items() if value is not None})
    dataset = replace(data, step=options.step, timezone=data.timezone or (timezone and str(timezone))).read()

    from eventcast_training.pipeline import train
    from eventcast_training.progress import TerminalObserver

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with TerminalObserver(began) as observer:
        try:
            observer.finished(train(dataset, out, options, observer, began), out)
        except KeyboardInterrupt:
            typer.echo("Interrupted. Run the same command again to carry on from here.", err=True)
            raise typer.Exit(130) from None


def _read_config(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path} is not TOML in UTF-8: {error}") from None


def _names(text: str | None) -> tuple[str, ...] | None:
    return None if text is None else tuple(dict.fromkeys(name.strip() for name in text.split(",") if name.strip()))


def _jumps(text: str | None) -> dict[str, float] | None:
    if (rules := _names(text)) is None:
        return None
    try:
        return {name.strip(): float(size) for name, size in (rule.rsplit("=", 1) for rule in rules)}
    except ValueError:
        raise InputError(f"cannot read --jump {quoted(str(text))}; write it like load=30") from None


def _options(given: dict[str, Any]) -> "TrainOptions":
    from pydantic import ValidationError

    from eventcast_training.options import TrainOptions

    try:
        return TrainOptions(**given)
    except ValidationError as error:
        entry = error.errors()[0]
        known = f"; there are {', '.join(TrainOptions.model_fields)}, timezone" * (entry["type"] == "extra_forbidden")
        raise InputError(f"option `{entry['loc'][0]}`: {entry['msg']}{known}") from None

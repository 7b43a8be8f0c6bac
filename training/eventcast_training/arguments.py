"""Options by name and from a --config file, as the command and `eventcast.train` both take them."""

import tomllib
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from eventcast.api.read_options import READ_OPTIONS, training_read_options
from eventcast.errors import EventcastError, InputError, quoted
from eventcast.io import ReadOptions
from eventcast.refusals import plain_words
from eventcast_training.options import TrainOptions

_PACKAGES = ("torch", "torchdiffeq", "onnx", "safetensors")
_NAME_LISTS = ("planned", "covariates", "past_covariates", "static")


def check_extra() -> None:
    if not all(map(find_spec, _PACKAGES)):
        raise EventcastError(
            "training needs the `train` extra: run pip install '.[train]' in Eventcast's source folder"
        )


def options_from(given: Mapping[str, Any], config: Path | None) -> tuple[ReadOptions, TrainOptions]:
    """`given` wins over the file. None means that an option was not given."""
    stored = _tidied(_read_config(config)) if config else {}
    named = _tidied({name: value for name, value in given.items() if value is not None})
    merged = stored | named
    if isinstance(stored.get("model"), dict) and isinstance(named.get("model"), dict):
        merged["model"] = stored["model"] | named["model"]
    known = dict.fromkeys((*TrainOptions.model_fields, *READ_OPTIONS))
    if unknown := [name for name in merged if name not in known]:
        raise InputError(f"option `{unknown[0]}` is unknown; there are {', '.join(known)}")
    try:
        training = TrainOptions(**{name: value for name, value in merged.items() if name in TrainOptions.model_fields})
    except ValidationError as error:
        entry = error.errors()[0]
        raise InputError(f"option `{entry['loc'][0]}`: {plain_words(entry)}") from None
    return training_read_options({name: value for name, value in merged.items() if name in READ_OPTIONS}), training


def _read_config(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path} is not TOML in UTF-8: {error}") from None


def _tidied(given: Mapping[str, Any]) -> dict[str, Any]:
    """Names and values may be written as on the command line."""
    options = {name.replace("-", "_"): value for name, value in given.items()}
    if "jump" in options:
        options["jumps"] = options.pop("jump")
    if isinstance(options.get("jumps"), str):
        options["jumps"] = _jumps(options["jumps"])
    if isinstance(options.get("units"), str):
        options["units"] = _units(options["units"])
    for name in _NAME_LISTS:
        if isinstance(options.get(name), str):
            options[name] = _names(options[name])
    return options


def _names(text: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name.strip() for name in text.split(",") if name.strip()))


def _units(text: str) -> dict[str, str]:
    pairs = [rule.rpartition("=") for rule in _names(text)]
    if not all(name for name, _, _ in pairs):
        raise InputError(f"cannot read --units {quoted(text)}; write it like load=kW,wind=m/s")
    return {name.strip(): unit.strip() for name, _, unit in pairs}


def _jumps(text: str) -> dict[str, float]:
    try:
        return {name.strip(): float(size) for name, size in (rule.rsplit("=", 1) for rule in _names(text))}
    except ValueError:
        raise InputError(f"cannot read --jump {quoted(text)}; write it like load=30") from None

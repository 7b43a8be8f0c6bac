"""The reader's options, given by name by a caller whose types nothing has checked."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from eventcast.arrays import Json
from eventcast.errors import InputError, listed, pointer_to, quoted
from eventcast.io import ReadOptions

_NO_OPTIONS = ("limits", "takes_text", "card", "labels", "agreed")
_DEFAULTS = {field.name: field.default for field in fields(ReadOptions) if field.name not in _NO_OPTIONS}
READ_OPTIONS = tuple(_DEFAULTS)
_THE_MODELS_OWN = ("step", "timezone", "columns", "covariates", "past_covariates", "static", "cumulative")
_SWITCHES = ("day_first", "keep_all")


def read_options(card: Json, given: Mapping[str, object]) -> ReadOptions:
    """`given` has the command line's options, such as `{"day_first": True}`."""
    _check(given, [name for name in READ_OPTIONS if name not in _THE_MODELS_OWN])
    return ReadOptions.for_model(card, **given)


def training_read_options(given: Mapping[str, Any]) -> ReadOptions:
    """With no model yet, any of READ_OPTIONS may be given."""
    _check(given, READ_OPTIONS)
    return ReadOptions(**given)


def _check(given: Mapping[str, object], allowed: Sequence[str]) -> None:
    for name, value in given.items():
        pointer = pointer_to("read", name)
        if name not in allowed:
            raise InputError(f"no reading option {quoted(name)}; there are {listed(allowed, len(allowed))}", pointer)
        kind, words = (bool, "a boolean") if name in _SWITCHES else (str, "text")
        is_list = (_DEFAULTS[name] == () or name == "id_column") and isinstance(value, list | tuple)
        is_number = name == "missing" and isinstance(value, int | float)
        is_rules = name == "aggregate" and isinstance(value, Mapping)
        if not (value is None or is_list or is_number or is_rules or isinstance(value, kind)):
            raise InputError(f"the reading option {name} must be {words}", pointer)

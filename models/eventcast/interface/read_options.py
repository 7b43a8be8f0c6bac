"""The reader's options, given by name by a caller whose types nothing has checked."""

from collections.abc import Mapping
from dataclasses import fields

from eventcast.arrays import Json
from eventcast.errors import InputError, listed, pointer_to, quoted
from eventcast.files import ReadOptions

_NOT_FOR_CALLERS = ("step", "timezone", "columns", "limits", "card")
_DEFAULTS = {field.name: field.default for field in fields(ReadOptions) if field.name not in _NOT_FOR_CALLERS}


def read_options(card: Json, given: Mapping[str, object]) -> ReadOptions:
    """`given` has the command line's options, such as `{"day_first": True}`."""
    for name, value in given.items():
        pointer = pointer_to("read", name)
        if name not in _DEFAULTS:
            raise InputError(f"no reading option {quoted(name)}; there are {listed(list(_DEFAULTS))}", pointer)
        kind, words = (bool, "a boolean") if name == "day_first" else (str, "text")
        is_list = _DEFAULTS[name] == () and isinstance(value, list | tuple)
        if not (value is None or is_list or isinstance(value, kind)):
            raise InputError(f"the reading option {name} must be {words}", pointer)
    return ReadOptions.for_model(card, **given)

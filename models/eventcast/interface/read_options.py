"""The reader's options, given by name."""

from collections.abc import Mapping
from dataclasses import fields

from pydantic import TypeAdapter, ValidationError

from eventcast.answers.requests import field_errors
from eventcast.arrays import Json
from eventcast.errors import InputError, listed, pointer_to
from eventcast.files import ReadOptions

_FROM_MODEL = ("step", "timezone", "columns", "limits", "card")
_DEFAULTS = {field.name: field.default for field in fields(ReadOptions) if field.name not in _FROM_MODEL}
_CHECKED = TypeAdapter(ReadOptions)


def read_options(card: Json, given: Mapping[str, object]) -> ReadOptions:
    """`given` has the command line's options, such as `{"day_first": True}`. One name may stand for a list of one."""
    if unknown := [name for name in given if name not in _DEFAULTS]:
        message = f"no reading option {listed(unknown)}; there are {listed(list(_DEFAULTS))}"
        raise InputError(message, pointer_to("read", unknown[0]))
    lists = {name: [value] for name, value in given.items() if _DEFAULTS[name] == () and isinstance(value, str)}
    try:
        options = _CHECKED.validate_python({**given, **lists})
    except ValidationError as error:
        first = field_errors(error)[0]
        raise InputError(f"/read{first['pointer']}: {first['detail']}", f"/read{first['pointer']}") from None
    return ReadOptions.for_model(card, **{name: getattr(options, name) for name in given})

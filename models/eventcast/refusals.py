"""The validator's findings in our own words, which fit a field of a request, a flag and a setting alike."""

from collections.abc import Mapping
from typing import Any

from eventcast import limits

_WORDS = {
    "missing": "is required",
    "extra_forbidden": "Unknown field",
    "model_type dict_type": "must be a JSON object, or in TOML a table",
    "list_type tuple_type": "must be a list",
    "string_type": "must be text",
    "string_unicode": "must be valid Unicode, with no lone surrogate",
    "bool_type bool_parsing": "must be true or false",
    "int_type int_parsing int_from_float int_parsing_size": "must be a whole number",
    "float_type float_parsing": "must be a number",
    "finite_number": "must be a finite number",
    "greater_than": "must be more than {gt}",
    "greater_than_equal": "must be at least {ge}",
    "less_than": "must be less than {lt}",
    "less_than_equal": "must be at most {le}",
    "literal_error": "must be {expected}",
    "too_short": "must have at least {min_length} entry",
    "too_long": "is over the limit of {max_length} entries",
    "string_too_long": "is over the limit of {max_length} characters",
    "value_error": "{error}",
}
_BY_KIND = {kind: words for kinds, words in _WORDS.items() for kind in kinds.split()}


def plain_words(entry: Mapping[str, Any]) -> str:
    """For one of a ValidationError's `errors()`. Its input is not repeated: it may be huge, NaN or a secret."""
    facts = {name: _written(value) for name, value in entry.get("ctx", {}).items()}
    if entry["type"] == "too_long" and entry["loc"] in (("series", "values"), ("covariates", "values"), ("static",)):
        # A table may have spare columns, but whoever sends that many has first to learn of the model's limit.
        return f"has too many columns: a model takes up to {limits.VARIABLES}"
    words = _BY_KIND[entry["type"]].format_map(facts) if entry["type"] in _BY_KIND else str(entry["msg"])
    return f"its name {words}" if entry["loc"][-1:] == ("[key]",) else words


def _written(value: object) -> str:
    if isinstance(value, float) and not (value.is_integer() and abs(value) < 1e15):
        return f"{value:g}"
    return f"{int(value):,}" if isinstance(value, int | float) else str(value)

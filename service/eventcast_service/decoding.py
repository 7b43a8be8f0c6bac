"""Request bodies from bytes to JSON values, with nothing silently lost."""

import json
import re
from collections import Counter

from eventcast import limits
from eventcast.errors import quoted
from eventcast_service.problems import Problem

LARGE_BYTES = 4 * 2**20
LONG_LIST = 1_000
_SMALL_FLOATS = [float(number) for number in range(100)]
_MODEL = re.compile(rb'"model"\s*+:\s*+("(?:[^"\\]++|\\.)*+")')


def decode(body: bytes) -> object:
    """UTF-8, UTF-16 or UTF-32, with or without a byte-order mark.

    The standard parser lets NaN and lone surrogates through, so that validation can name the field that holds them.
    """
    if len(body) > limits.CONTAINERS and body.count(b"[") + body.count(b"{") > limits.CONTAINERS:
        raise Problem(413, f"the body holds more than {limits.CONTAINERS:,} lists and objects")
    decoder = _SPARING_DECODER if len(body) > LARGE_BYTES else _DECODER
    try:
        return decoder.decode(body.decode(json.detect_encoding(body)))
    except UnicodeDecodeError as error:
        raise Problem(400, f"the body is not valid {error.encoding.upper()} at byte {error.start}") from None
    except json.JSONDecodeError as error:
        raise Problem(400, f"the body is not JSON: {error}") from None
    except RecursionError:
        raise Problem(422, "the body is nested deeper than any request", "") from None
    except ValueError:
        raise Problem(422, "the body holds a number with thousands of digits", "") from None


def peek_model(body: bytes) -> str | None:
    """The `model` field of a valid request, found without parsing. Raises ValueError where only parsing could tell.

    In a valid request no other key named `model` has a string for its value, and a quote within a string is escaped.
    """
    if b"\0" in body[:4]:
        raise ValueError("not UTF-8")
    if match := _MODEL.search(body):
        return str(json.loads(match[1]))
    if b"\\u006" in body:
        raise ValueError("a letter of the key may be escaped")
    return None


def _object(pairs: list[tuple[str, object]]) -> dict[str, object]:
    if len(pairs) > limits.KEYS:
        raise Problem(422, f"an object has more than {limits.KEYS:,} keys", "")
    if len(members := dict(pairs)) < len(pairs):
        repeated = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise Problem(422, f"the key {quoted(repeated)} appears twice in one object", "")
    return members


def _sparing_object(pairs: list[tuple[str, object]]) -> dict[str, object]:
    """Validation would make a new float of each whole number in a column: 32 bytes for two of the body."""
    for _, value in pairs:
        if isinstance(value, list) and len(value) > LONG_LIST:
            value[:] = [_SMALL_FLOATS[cell] if type(cell) is int and 0 <= cell < 100 else cell for cell in value]
    return _object(pairs)


_DECODER = json.JSONDecoder(object_pairs_hook=_object)
_SPARING_DECODER = json.JSONDecoder(object_pairs_hook=_sparing_object)

"""Reading a watch file. Whatever can be checked without the data is checked before the service starts."""

import re
import tomllib
from collections.abc import Collection
from difflib import get_close_matches
from pathlib import Path

from pydantic import ValidationError

from eventcast.api.read_options import READ_OPTIONS, training_read_options
from eventcast.arrays import Json
from eventcast.engine.requests import ForecastRequest, field_errors
from eventcast.errors import InputError, listed, quoted
from eventcast.io import sources_from
from eventcast_service.watch.definition import Watch

MOST_WATCHES = 100
_NAME = re.compile(r"\w[\w.-]{0,99}", re.ASCII)
_OWN = set(Watch.model_fields) - {"read", "request"}
_READING = {*READ_OPTIONS, "planned"}
_FROM_SOURCES = {"planned_events", "planned_types", "event_types", "log_start"}
_REQUEST = set(ForecastRequest.model_fields) - _OWN - _READING - _FROM_SOURCES
_OUTPUTS = ("out", "plot", "out_table")
_NOT_SHOWN = ("spans", "scenarios", "explain", "totals_by")


def read_watches(path: Path, models: Collection[str], database: str | None = None) -> dict[str, Watch]:
    """`database` is for those that name none."""
    try:
        tables = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read the watch file {path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"the watch file {path} is not TOML in UTF-8: {error}") from None
    if not 1 <= len(tables) <= MOST_WATCHES:
        raise InputError(f"{path} must hold 1 to {MOST_WATCHES} watches, each a table such as [fleet]")
    watches = {}
    for name, table in tables.items():
        try:
            if not isinstance(table, dict):
                raise InputError("this key is outside any watch; put a name such as [fleet] on a line above it")
            if not _NAME.fullmatch(name):
                raise InputError("a watch's name has up to 100 letters, digits, dots, dashes and underscores")
            watches[name] = _watch({"database": database} | table, models)
        except InputError as error:
            raise InputError(f"{path}, {quoted(name)}: {in_keys(str(error))}") from None
    return watches


def in_keys(message: str) -> str:
    """The library's messages name flags. Users' own text is in quotes, and is passed over."""
    flag = r"""(?<!\w)'[^']*'|"[^"]*"|(?<![\w-])--([a-z]+(?:-[a-z]+)*)"""
    return re.sub(flag, lambda match: f"`{match[1].replace('-', '_')}`" if match[1] else match[0], message)


def _watch(table: Json, models: Collection[str]) -> Watch:
    keys = _plain_keys(table)
    read = {name: value for name, value in keys.items() if name in _READING}
    training_read_options({name: value for name, value in read.items() if name != "planned"})
    request = {name: value for name, value in keys.items() if name in _REQUEST}
    try:
        ForecastRequest.model_validate(request)
        watch = Watch(**{name: value for name, value in keys.items() if name in _OWN}, read=read, request=request)
    except ValidationError as error:
        first = field_errors(error)[0]
        key = first["pointer"][1:].replace("/", ".")
        raise InputError(f"`{key}`: {first['detail']}") from None
    sources_from((), (), watch.database, watch.series_query, watch.events_query)  # refuses a query with no database
    if watch.model not in models:
        raise InputError(f"no model {quoted(watch.model)} is served; there are {listed(sorted(models))}")
    if watch.prometheus and not (watch.prometheus.series or watch.prometheus.events):
        raise InputError("`prometheus` needs a query, under `series` or `events`")
    if not (watch.series or watch.events or watch.series_query or watch.events_query or watch.prometheus):
        raise InputError("it has no source; give `series`, `events`, `series_query`, `events_query` or `prometheus`")
    return watch


def _plain_keys(table: Json) -> Json:
    """A key and its value may be written as on the command line, or as in a request."""
    keys: Json = {}
    for written, value in table.items():
        name = written.replace("-", "_")
        if name == "month_first" and isinstance(value, bool):
            name, value = "day_first", not value
        elif name in ("threshold", "thresholds"):
            name, value = "thresholds", _levels(value, "threshold")
        elif name == "below":
            value = _levels(value, name)
        elif name == "quantiles" and isinstance(value, str):
            value = [_number(part, name) for part in value.split(",")]
        if name in _OUTPUTS:
            raise InputError(
                f"a watch writes nothing, so it takes no `{written}`; schedule `eventcast forecast` for that"
            )
        if name in _NOT_SHOWN:
            raise InputError(f"a watch's table has no place for `{written}`; schedule `eventcast forecast` for that")
        if name == "cluster":
            raise InputError("a watch runs beside its service; schedule `eventcast forecast --cluster` instead")
        if name not in (known := _OWN | _READING | _REQUEST):
            guesses = get_close_matches(name, known, 1)
            raise InputError(f"there is no key {quoted(written)}" + (f"; is it `{guesses[0]}`?" if guesses else ""))
        if name in keys:
            raise InputError(f"`{name}` is given twice")
        keys[name] = value
    return keys


def _levels(given: object, key: str) -> dict[str, list[object]]:
    if isinstance(given, dict):
        return {name: levels if isinstance(levels, list) else [levels] for name, levels in given.items()}
    levels: dict[str, list[object]] = {}
    for pair in given if isinstance(given, list) else [given]:
        name, equals, level = str(pair).rpartition("=")
        if not equals:
            raise InputError(f"write `{key}` like {{wind = 30}}; found {quoted(str(pair))}")
        levels.setdefault(name, []).append(_number(level, key))
    return levels


def _number(text: str, key: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"`{key}` needs numbers; found {quoted(text)}") from None

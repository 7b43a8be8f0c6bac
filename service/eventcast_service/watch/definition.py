"""One watch, as its table in a watch file describes it. docs/watches.md explains the keys."""

import os
import re
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field

from eventcast.arrays import Json
from eventcast.data.clock import SECOND
from eventcast.data.step import Step
from eventcast.engine.requests import Body

NOW = "now"


def _seconds(text: object) -> float:
    try:
        seconds = Step.parse(str(text)).length / SECOND
    except ValueError:
        seconds = 0
    if seconds < 1:
        raise ValueError('must be a duration of a second or more, such as "30s", "5min", "1h" or "1d"')
    return seconds


def _as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _expanded(text: str) -> str:
    """`${NAME}` is a variable of the environment, so that the file need hold no secret."""
    try:
        return re.sub(r"\$\{(\w+)\}", lambda match: os.environ[match[1]], text)
    except KeyError as error:
        raise ValueError(f"the environment has no variable {error.args[0]}") from None


def _web_address(url: str) -> str:
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and url.isprintable()
    except ValueError:
        usable = False
    if not usable:
        raise ValueError("must look like http://HOST:9090")
    return url


def _header_text(text: str) -> str:
    if not (text.isascii() and (text := text.strip()).isprintable()):
        raise ValueError("must be one line of ASCII")
    return text


Duration = Annotated[float, BeforeValidator(_seconds)]
Texts = Annotated[list[str], BeforeValidator(_as_list)]
Secret = Annotated[str, AfterValidator(_expanded)]


class Prometheus(Body):
    url: Annotated[Secret, AfterValidator(_web_address)] = Field(repr=False)
    headers: dict[str, Annotated[Secret, AfterValidator(_header_text)]] = Field({}, repr=False)
    history: Duration | None = None
    series: dict[str, str] = Field({})  # by column, its query
    events: dict[str, str] = Field({})  # by type, a query for how many each step has


class Watch(Body):
    model_config = ConfigDict(frozen=True)

    model: str
    every: Duration
    timeout: Duration = 600
    series: Texts = Field([])
    events: Texts = Field([])
    database: Secret | None = Field(None, repr=False)
    series_query: str | None = None
    events_query: str | None = None
    prometheus: Prometheus | None = None
    pretrained: str | None = None
    id: str | None = None
    origin: Annotated[str, BeforeValidator(str)] | None = None  # TOML has dates of its own
    risk: Texts = Field([])
    ahead: Annotated[list[Annotated[int, Field(ge=1)]], BeforeValidator(_as_list)] = Field([])
    metrics: bool = False
    max_series: int = Field(10_000, ge=1, le=100_000)
    # The other flags of `forecast`, sorted by what takes them.
    read: dict[str, Any] = Field({})
    request: Json = Field({})

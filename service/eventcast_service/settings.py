"""The `EVENTCAST_*` variables. docs/operations.md describes each."""

import os
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from eventcast.errors import InputError
from eventcast.refusals import plain_words

PREFIX = "EVENTCAST_"
MEGABYTE = 2**20
DEFAULT_PORT = 8000


class Settings(BaseSettings):
    # Compose passes a variable that is unset on the host as an empty one.
    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True, frozen=True, allow_inf_nan=False)

    host: str = "127.0.0.1"
    port: int = Field(DEFAULT_PORT, ge=0, le=65_535)
    workers: int = Field(1, ge=1, le=256)
    device: Literal["auto", "cpu", "cuda"] = "auto"
    threads: int = Field(1, ge=1, le=256)
    default_model: str | None = None
    auto: bool = True
    pretrained: str | None = None
    reload_seconds: float = Field(2, ge=0)
    watch: Path | None = None
    database: SecretStr | None = None
    api_keys: Annotated[tuple[SecretStr, ...], NoDecode] = ()

    cache_mb: float = Field(64, ge=0)
    cache_ttl_seconds: float = Field(600, ge=0.001, le=1e9)
    redis_url: SecretStr | None = None
    redis_timeout_seconds: float = Field(0.25, gt=0)

    max_body_mb: float = Field(10, gt=0)
    body_timeout_seconds: float = Field(30, gt=0)
    keep_alive_seconds: int = Field(620, ge=1)  # outlasts the load balancers', so that they close first
    queue_size: int = Field(128, ge=1)
    queue_timeout_seconds: float = Field(10, gt=0)
    batch_size: int = Field(16, ge=1)
    inline_ms: float = Field(20, ge=0)
    drain_seconds: float = Field(0.5, ge=0)
    shutdown_seconds: float = Field(25, gt=0)
    worker_timeout_seconds: float = Field(10, ge=1)

    live_share: float = Field(0.01, ge=0, le=1)

    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["auto", "json", "text"] = "auto"

    @classmethod
    def read(cls, **flags: object) -> Self:
        """The environment, overridden by the flags that were given."""
        given = {name: value for name, value in flags.items() if value is not None}
        try:
            return cls(**given)  # type: ignore[arg-type]
        except ValidationError as error:
            first = error.errors()[0]
            name = str(first["loc"][0])
            source = f"--{name}" if name in given else PREFIX + name.upper()
            raise InputError(f"{source}: {plain_words(first)}") from None

    @property
    def max_body_bytes(self) -> int:
        return int(self.max_body_mb * MEGABYTE)

    @field_validator("api_keys", mode="before")
    @classmethod
    def _split_keys(cls, value: object) -> object:
        if not isinstance(value, str):
            return value
        if not (keys := [key.strip() for key in value.split(",") if key.strip()]):
            raise ValueError("holds no key; unset it to serve without keys")
        return keys

    @field_validator("pretrained")
    @classmethod
    def _from_anywhere(cls, value: str | None) -> str | None:
        """A watch runs in another folder."""
        return str(Path(value).absolute()) if value and os.path.isdir(value) else value  # noqa: PTH112 - never raises

    @field_validator("port", mode="before")
    @classmethod
    def _skip_service_link(cls, value: object) -> object:
        """A Kubernetes Service named eventcast puts its own address in this variable."""
        return DEFAULT_PORT if isinstance(value, str) and value.startswith("tcp://") else value

    @field_validator("device", "log_level", "log_format", mode="before")
    @classmethod
    def _any_case(cls, value: object) -> object:
        return value.lower() if isinstance(value, str) else value


def unknown_variables() -> list[str]:
    """Likely misspellings. Those that Kubernetes makes for Services are passed over."""
    names = (name.removeprefix(PREFIX) for name in os.environ if name.startswith(PREFIX))
    unknown = (name for name in names if name.lower() not in (*Settings.model_fields, "database"))
    return sorted(PREFIX + name for name in unknown if not {"PORT", "SERVICE"} & set(name.split("_")))

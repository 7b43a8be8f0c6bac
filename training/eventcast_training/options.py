"""What the user can say about training. Whatever is None is inferred."""

import os
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator, model_validator

from eventcast import limits
from eventcast.arrays import Json
from eventcast.data.spec import Record

UNIT_LENGTH = 40
SETTINGS = ("preset", "pretrained")  # options that are also the family's


class TrainOptions(Record):
    family: str | None = None
    step: str | None = None
    context: int | None = Field(None, ge=1, le=limits.CONTEXT)
    horizon: int | None = Field(None, ge=1, le=limits.HORIZON)
    planned: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    past_covariates: tuple[str, ...] = ()
    static: tuple[str, ...] = ()
    holidays: str | None = None  # a country, or a country and a region
    jumps: dict[str, float] = Field(default_factory=dict)  # threshold by variable
    description: str | None = Field(None, max_length=limits.NAME_LENGTH)
    units: dict[str, Annotated[str, Field(max_length=UNIT_LENGTH)]] = Field(default_factory=dict)  # by column
    max_minutes: float = Field(10, gt=0)
    seed: int = Field(0, ge=0, lt=2**32)
    validation_share: float = Field(0.2, gt=0, le=0.5)
    refit: bool = True
    example: bool = True
    preset: Literal["default", "fast", "paper"] | None = None
    pretrained: str | None = None  # a name on Hugging Face, or a folder
    device: Literal["auto", "cpu", "cuda"] = "auto"
    model: Json = Field(default_factory=dict)  # the family's settings

    @field_validator("pretrained", mode="before")
    @classmethod
    def _path_as_text(cls, given: object) -> object:
        return os.fspath(given) if isinstance(given, os.PathLike) else given

    @model_validator(mode="before")
    @classmethod
    def _some_are_settings(cls, given: Any) -> Any:
        if isinstance(given, dict) and isinstance(model := given.get("model", {}), dict):
            own = {name: str(given[name]) for name in SETTINGS if given.get(name) is not None}
            return given | {"model": model | own} if own else given
        return given

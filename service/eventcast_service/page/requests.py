"""The bodies of the page's own routes."""

from typing import Any, Literal

from pydantic import Field, field_validator

from eventcast import limits
from eventcast.engine.requests import Body, Event, Name

FILES = 12
CHANGES = 200

Role = Literal["series", "events"]
Use = Literal["time", "id", "variable", "covariate", "meter", "type", "value", "end", "unused"]


class File(Body):
    """Where `role` or `columns` is left out, the content decides."""

    name: Name
    base64: str
    role: Role | Literal["both", "unused"] | None = None
    columns: dict[Role, dict[Name, Use]] = Field({})


class HistoryRequest(Body):
    """With no files, the model's example. With files and no model, one that fits them: `prefer`, if that does."""

    model: Name | None = None
    prefer: Name | None = None
    files: list[File] = Field([], max_length=FILES)
    read: dict[Name, Name | bool] = Field({})
    planned: dict[Name, bool] = Field({})  # by event type, where the user has said
    holidays: Name | None = None
    horizon: int | None = Field(None, ge=1, le=limits.HORIZON)
    id: Name | None = None

    @field_validator("files", mode="before")
    @classmethod
    def _listed(cls, files: Any) -> Any:
        """They may also be given by role, as `{"series": file}`."""
        if isinstance(files, dict) and all(isinstance(file, dict) for file in files.values()):
            return [file | {"role": role} for role, file in files.items()]
        return files


class Change(Body):
    """An event that is added, removed or moved, for one id or with none for all."""

    id: Name | None = None
    old: Event | None = None
    new: Event | None = None


class IdsRequest(HistoryRequest):
    changes: list[Change] = Field([], max_length=CHANGES)


class TableRequest(Body):
    model: Name
    route: Literal["/forecast", "/next-event", "/anomalies"]
    request: dict[str, Any]

"""Scenarios whose plans and covariates are given as frames, which may name the id that each row is for."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from eventcast.api.plain import plain
from eventcast.arrays import Json
from eventcast.errors import InputError, listed, pointer_to, quoted

_EVENT_FIELDS = ("time", "type", "value", "end")
_TIME_NAMES = ("start", "date", "timestamp", "step")  # taken for `time` where there is none


class Scenarios:
    def __init__(self, given: object) -> None:
        if not isinstance(given, Mapping) or not all(isinstance(one, Mapping) for one in given.values()):
            raise InputError('`scenarios` must be like {"service": {"add_events": frame}}', "/scenarios")
        # By scenario and field: each id's own value, or under None that of all ids.
        self._fields = {
            str(name): {field: _by_id(value, str(name), field) for field, value in scenario.items()}
            for name, scenario in given.items()
        }
        self.ids = {
            id_ for fields in self._fields.values() for ids in fields.values() for id_ in ids if id_ is not None
        }

    def check_ids(self, known: set[str | None]) -> None:
        if unknown := sorted(self.ids - known):
            raise InputError(f"the scenarios name ids that the data lacks: {listed(unknown)}", "/scenarios")

    def of(self, id_: object) -> Json:
        """The request's `scenarios`. A field that has no row for this id leaves it as it is."""
        if id_ is None and self.ids:
            raise InputError("the scenarios name ids; give `id=`, or use `compare`", "/scenarios")
        return {
            name: {
                field: ids.get(str(id_), ids.get(None))
                for field, ids in fields.items()
                if ids.keys() & {None, str(id_)}
            }
            for name, fields in self._fields.items()
        }


def _by_id(value: Any, name: str, field: str) -> dict[str | None, Any]:
    path = ("scenarios", name, field)
    frame = value.to_pandas() if hasattr(value, "to_pandas") else value
    if not isinstance(frame, pd.DataFrame):
        return {None: plain(value, *path)}
    if "time" not in frame:
        if (time := next((column for column in _TIME_NAMES if column in frame), None)) is None:
            raise InputError(f"{field} of {quoted(name)} needs a column called `time`", pointer_to(*path))
        frame = frame.rename(columns={time: "time"})
    if field != "covariates" and (others := [str(column) for column in frame if column not in (*_EVENT_FIELDS, "id")]):
        message = f"{field} of {quoted(name)} has {listed(others)}; an event has only id, time, type, value and end"
        raise InputError(message, pointer_to(*path))
    if field != "covariates" and "end" in frame and pd.api.types.is_datetime64_any_dtype(ends := frame["end"]):
        # As in a log, ends that are all at midnight are bare dates, which include their day.
        frame = frame.assign(end=ends.dt.date) if (ends.dropna() == ends.dropna().dt.normalize()).all() else frame

    def written(rows: pd.DataFrame) -> Any:
        rows = rows.drop(columns="id", errors="ignore")
        if field != "covariates":
            return plain(rows.to_dict("records"), *path)
        return plain({"times": rows["time"], "values": rows.drop(columns="time").to_dict("list")}, *path)

    if "id" not in frame:
        return {None: written(frame)}
    if frame["id"].isna().any():
        raise InputError(f"{field} of {quoted(name)} has a row with no id", pointer_to(*path))
    return {str(id_): written(rows) for id_, rows in frame.groupby("id", observed=True)}

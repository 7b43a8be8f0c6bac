"""Replies as tidy frames: one row for each name and time, one column for each statistic."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from eventcast.arrays import Json

Reply = Mapping[str, Any]
PARTS = ("series", "exceedance", "exceedance_any", "path", "intensity", "count", "event", "event_path")
_TIME_COLUMNS = ("time", "earliest", "latest")
_SCORED_COLUMNS = ("value", "expected", "low", "high", "score")
_KEY_COLUMNS = ("id", "part", "name", "time")
_EVENT_COLUMNS = ("time", "type", "probability", "earliest", "latest")


def forecast_frame(replies: Iterable[Reply], part: str | None = None) -> pd.DataFrame:
    """Every number in some /forecast replies, or those of one part, with times as they were written."""
    blocks = [
        pd.DataFrame(block if reply.get("id") is None else {"id": reply["id"]} | block)
        for reply in replies
        for block in _blocks(reply)
        if part in (None, block["part"])
    ]
    # Empty blocks would turn every column into objects, but alone they still name the columns.
    blocks = [block for block in blocks if len(block)] or blocks or [pd.DataFrame(columns=["part", "name", "time"])]
    frame = pd.concat(blocks, ignore_index=True)
    keys = [column for column in _KEY_COLUMNS if column in frame]
    frame = frame[[*keys, *(column for column in frame if column not in keys)]]
    return frame if part is None else frame.drop(columns="part")


def next_event_frame(reply: Reply) -> pd.DataFrame:
    blocks = [pd.DataFrame({"name": name, "time": reply["times"], **curves}) for name, curves in reply["types"].items()]
    return pd.concat(blocks, ignore_index=True)


def anomalies_frame(reply: Reply) -> pd.DataFrame:
    if series := reply.get("series"):
        blocks = [
            pd.DataFrame({"name": name, "time": series["times"], **part}) for name, part in series["values"].items()
        ]
        return pd.concat(blocks, ignore_index=True).astype(dict.fromkeys(_SCORED_COLUMNS, float))
    columns = None if reply["events"] else ["time", "type", "probability", "score", "anomalous"]
    return pd.DataFrame(reply["events"], columns=columns).astype({"anomalous": bool}).rename(columns={"type": "name"})


def with_datetimes(frame: pd.DataFrame, timezone: str | None = None) -> pd.DataFrame:
    """Written times as pandas datetimes; step numbers stay numbers.

    A column holds one zone, so times with offsets go to `timezone`, or else to the offset of the first of them.
    """
    written = [column for column in _TIME_COLUMNS if column in frame]
    if frame.empty or not isinstance(first := frame["time"].iloc[0], str):
        return frame
    offset = pd.Timestamp(first).tzinfo

    def parsed(column: str) -> pd.Series:
        times = pd.to_datetime(frame[column], format="ISO8601", utc=offset is not None)
        return times if offset is None else times.dt.tz_convert(timezone or offset)

    return frame.assign(**{column: parsed(column) for column in written})


def _blocks(reply: Reply) -> Iterator[Json]:
    if series := reply.get("series"):
        for name, variable in series["values"].items():
            yield from _variable_blocks(name, series["times"], variable)
    if intensity := reply.get("intensity"):
        for name, rate in intensity["types"].items():
            yield {"part": "intensity", "name": name, "time": intensity["times"]} | _bands(rate)
        for name, count in reply["counts"].items():
            keys = {"part": "count", "name": name, "time": intensity["times"][-1:]}
            yield keys | _bands(count) | {"probability": count["at_least_one"]}
    if (events := reply.get("events")) is not None:
        columns: Json = {key: [event[key] for event in events] for key in _EVENT_COLUMNS}
        columns["probability"] = np.array(columns["probability"], float)  # nulls as NaN, to stay numeric
        yield {"part": "event", "name": columns.pop("type")} | columns
    if paths := reply.get("event_paths"):
        yield {
            "part": "event_path",
            "name": [event["type"] for path in paths for event in path],
            "time": [event["time"] for path in paths for event in path],
            "path": [number for number, path in enumerate(paths) for _ in path],
        }


def _variable_blocks(name: str, times: list[Any], variable: Json) -> Iterator[Json]:
    yield {"part": "series", "name": name, "time": times} | _bands(variable)
    for chance in variable.get("thresholds", ()):
        keys = {"name": name, "threshold": chance["value"]}
        yield keys | {"part": "exceedance", "time": times, "probability": chance["by_step"]}
        yield keys | {"part": "exceedance_any", "time": times[-1:], "probability": chance["any_step"]}
    if paths := variable.get("paths"):
        numbers = [number for number in range(len(paths)) for _ in times]
        values = [value for path in paths for value in path]
        yield {"part": "path", "name": name, "time": times * len(paths), "path": numbers, "value": values}


def _bands(part: Json) -> Json:
    return {"mean": part["mean"], **part["quantiles"]}

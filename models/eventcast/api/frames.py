"""Replies as tidy frames: one row for each name and time, one column for each statistic."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa

from eventcast.arrays import Json
from eventcast.errors import InputError, quoted

Reply = Mapping[str, Any]
Table = Any  # Arrow's, as is the next
Schema = Any
PARTS: tuple[str, ...] = ("series", "exceedance", "exceedance_any", "path", "intensity", "count", "event", "event_path")
PARTS += ("below", "below_any", "count_by_step", "first_event", "span", "scenario", "scenario_total", "scenario_count")
PARTS += ("explanation",)
_TIME_COLUMNS = ("time", "start", "earliest", "latest")
_SCORED_COLUMNS = ("value", "expected", "low", "high", "score")
_KEY_COLUMNS = ("id", "part", "name", "time")
_EVENT_COLUMNS = ("time", "type", "probability", "earliest", "latest")
ALL_EVENTS = "(all events)"
_AT_ONCE = 1000  # replies whose cells are in lists together


def forecast_frame(replies: Iterable[Reply], part: str | None = None) -> pd.DataFrame:
    """Every number in some /forecast replies, or those of one part, with times as they were written."""
    remaining = iter(replies)
    tables = [forecast_table(some, part) for some in iter(lambda: list(islice(remaining, _AT_ONCE)), [])]
    tables = tables or [forecast_table([], part)]
    schema = joint_schema([Outline.of(table) for table in tables])
    frame: pd.DataFrame = pa.concat_tables([conformed(table, schema) for table in tables]).to_pandas()
    return frame


def forecast_table(replies: Iterable[Reply], part: str | None = None) -> Table:
    """As `forecast_frame`, in Arrow."""
    blocks = [
        (reply.get("id"), block) for reply in replies for block in _blocks(reply, part) if part in (None, block["part"])
    ]
    # Empty blocks add no columns, but alone they still name them.
    blocks = [(key, block) for key, block in blocks if block["time"]] or blocks
    cells: dict[str, list[Any]] = {name: [] for name in _KEY_COLUMNS}
    rows = 0
    for key, block in blocks:
        size = len(block["time"])
        block["id"] = key
        for name, values in block.items():
            if (column := cells.get(name)) is None:
                column = cells[name] = []
            if len(column) < rows:
                column += [None] * (rows - len(column))
            column += values if isinstance(values, list) else [values] * size
        rows += size
    if all(key is None for key, _ in blocks):
        del cells["id"]
    if part is not None:
        del cells["part"]
    columns = {}
    for name, column in cells.items():
        column += [None] * (rows - len(column))
        columns[name] = pa.array(column, pa.float64() if name == "probability" else None)
    return pa.table(columns)


class Outline(NamedTuple):
    """What `joint_schema` needs to know of a table."""

    schema: Schema
    rows: int
    with_blanks: frozenset[str]

    @classmethod
    def of(cls, table: Table) -> "Outline":
        return cls(table.schema, len(table), frozenset(name for name in table.column_names if table[name].null_count))


def joint_schema(outlines: Sequence[Outline]) -> Schema:
    """For tables one after the other. As in pandas, whole numbers with a blank among them become floats."""
    outlines = [outline for outline in outlines if outline.rows] or outlines
    schema = pa.unify_schemas([outline.schema for outline in outlines], promote_options="permissive")
    fields = []
    for field in sorted(schema, key=lambda field: field.name != "id"):
        has_blank = any(field.name in one.with_blanks or field.name not in one.schema.names for one in outlines)
        fields.append(field.with_type(pa.float64()) if has_blank and pa.types.is_integer(field.type) else field)
    return pa.schema(fields)


def conformed(table: Table, schema: Schema) -> Table:
    names = table.column_names
    columns = [
        table[field.name].cast(field.type, safe=False) if field.name in names else pa.nulls(len(table), field.type)
        for field in schema
    ]
    return pa.table(columns, schema=schema)


def totals_frame(reply: Reply, part: str | None = None) -> pd.DataFrame:
    totals, times = reply["totals"], reply["times"]
    frame = forecast_frame(
        (own | {"id": index, "series": {"times": times, "values": own["values"]}} for index, own in enumerate(totals)),
        part,
    )
    groups = pd.DataFrame([{"level": own["level"]} | own["group"] for own in totals])
    if clashing := [name for own in totals for name in own["group"] if name != "id" and name in (*frame, "level")]:
        raise InputError(f"the column {quoted(clashing[0])} has the name of one of the frame's own; rename it")
    places = frame.pop("id").tolist() if "id" in frame else []
    return pd.concat([groups.iloc[places].reset_index(drop=True), frame], axis=1)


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
    if frame.empty or not isinstance(first := next(iter(frame["time"].dropna()), None), str):
        return frame
    offset = pd.Timestamp(first).tzinfo

    def parsed(column: str) -> pd.Series:
        times = pd.to_datetime(frame[column], format="ISO8601", utc=offset is not None)
        return times if offset is None else times.dt.tz_convert(timezone or offset)

    return frame.assign(**{column: parsed(column) for column in written})


def _blocks(reply: Reply, part: str | None) -> Iterator[Json]:
    if series := reply.get("series"):
        for name, variable in series["values"].items():
            yield from _variable_blocks(name, series["times"], variable)
    if intensity := reply.get("intensity"):
        for name, rate in intensity["types"].items():
            yield {"part": "intensity", "name": name, "time": intensity["times"]} | _bands(rate)
    times = (series or intensity or {}).get("times", [])
    for name, count in (reply.get("counts") or {}).items():
        yield (
            {"part": "count", "name": name, "time": times[-1:]} | _bands(count) | {"probability": count["at_least_one"]}
        )
        if part in ("count_by_step", "first_event") and count.get("first"):  # only when named
            steps = _step_ends(times, len(count["by_step"]))
            yield {"part": "count_by_step", "name": name, "time": steps, "probability": count["by_step"]}
            levels, firsts = list(map(float, count["first"])), list(count["first"].values())
            yield {"part": "first_event", "name": name, "time": firsts, "probability": levels}
    for span in reply.get("spans", ()):
        keys = {"part": "span", "time": [span["end"]], "start": span["start"], "statistic": span["statistic"]}
        for name, figure in span["values"].items():
            yield keys | {"name": name} | _bands(figure)
        for name, count in (
            (span.get("counts") or {}) | ({ALL_EVENTS: span["all_events"]} if span.get("all_events") else {})
        ).items():
            yield keys | {"name": name, "statistic": "count", "probability": count["at_least_one"]} | _bands(count)
    for name, scenario in reply.get("scenarios", {}).items():
        yield from (block | {"scenario": name} for block in _scenario_blocks(scenario, times))
    for name, own in reply.get("explanation", {}).items():
        for label, values in ({"baseline": own["baseline"]} | own["parts"]).items():
            yield {"part": "explanation", "name": name, "time": times, "label": label, "mean": values}
    if (events := reply.get("events")) is not None:
        columns: Json = {key: [event[key] for event in events] for key in _EVENT_COLUMNS}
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
    for field, part in (("thresholds", "exceedance"), ("below", "below")):
        for chance in variable.get(field, ()):
            keys = {"name": name, "threshold": chance["value"]}
            yield keys | {"part": part, "time": times, "probability": chance["by_step"]}
            yield keys | {"part": f"{part}_any", "time": times[-1:], "probability": chance["any_step"]}
    if paths := variable.get("paths"):
        numbers = [number for number in range(len(paths)) for _ in times]
        values = [value for path in paths for value in path]
        yield {"part": "path", "name": name, "time": times * len(paths), "path": numbers, "value": values}


def _scenario_blocks(scenario: Json, times: list[Any]) -> Iterator[Json]:
    """`mean` is always the difference."""
    for name, change in scenario["series"].items():
        yield {"part": "scenario", "name": name, "time": times} | _bands(change["difference"])
        yield {"part": "scenario_total", "name": name, "time": times[-1:]} | _bands(change["total"])
    for name, count in scenario["counts"].items():
        chances = {"probability": count["at_least_one"], "probability_difference": count["difference"]}
        yield {"part": "scenario_count", "name": name, "time": times[-1:], "mean": count["mean_difference"]} | chances


def _step_ends(cell_ends: list[Any], steps: int) -> list[Any]:
    """Counted from the end, since an origin between steps leaves the first step fewer cells."""
    return cell_ends[:: -math.ceil(len(cell_ends) / steps)][::-1]


def _bands(part: Json) -> Json:
    return {"mean": part["mean"], **(part["quantiles"] or {})}

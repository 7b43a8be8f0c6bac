"""A table of forecasts from elsewhere, for a backtest to be set against."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from eventcast.data.spec import Spec
from eventcast.errors import Notice, listed, quoted
from eventcast.io.ids import Labels
from eventcast.io.names import find, folded
from eventcast.io.numbers import NumberReader
from eventcast.io.options import ReadOptions
from eventcast.io.rows import Rows, timed_rows
from eventcast.io.sources import Source
from eventcast.io.times import read_times

ORIGIN = ("origin", "cutoff")
NAME = ("name", "variable", "type")
POINT = ("mean", "forecast", "prediction", "predicted", "yhat")
MOST_LEVELS = 50
_LEVEL = re.compile(r"q?(0\.\d{1,4})|[pq](\d\d?)")


def read_forecasts(source: Source, spec: Spec, options: ReadOptions) -> tuple[pd.DataFrame, list[Notice]]:
    """Columns: id, time, part, name, perhaps origin, and `mean` or quantiles named by their levels.

    The file names what it forecasts in a `name` column or in its header, and need not if the model has one target.
    """
    rows = timed_rows(source, "series", replace(options, keep_all=True, series_header=(), sheet=()))
    table = rows.table
    if not len(rows):
        raise table.error("there are no forecasts in it")
    keys = {"id": _texts(rows.ids.labels), "time": rows.times.written.on(spec.clock)}
    if column := find(ORIGIN, list(table.columns)):
        with table.blaming(column):
            keys["origin"] = read_times({"date": table.columns.pop(column)}, options).written.on(spec.clock)
    frame = pd.concat(pd.DataFrame(keys | piece) for piece in _pieces(rows, spec, options))
    frame = frame[frame["name"].isin([*spec.variable_names, *spec.forecast_types])]
    if "part" in frame:  # a table that Eventcast wrote has other parts too
        frame = frame[frame["part"].isin(["series", "events"])]
    frame = frame.assign(part=np.where(frame["name"].isin(spec.variable_names), "series", "events"))
    frame = frame.dropna(how="all", subset=[name for name in frame if name not in (*keys, "part", "name")])
    if frame.empty:
        raise table.error(f"it has no forecast of {listed([*spec.variable_names, *spec.forecast_types])}")
    if "origin" in frame and (early := frame["time"] <= frame["origin"]).any():
        message = "the time is not after the origin, which is the time of the last value that the forecast knew"
        raise table.error(message, frame.index[early][0])
    if (repeated := frame.duplicated([*keys, "name"])).any():
        hint = "" if "origin" in keys else "; tell them apart with an `origin` column"
        raise table.error(f"this is a second forecast for the same time{hint}", frame.index[repeated][0])
    return frame.reset_index(drop=True), table.notices


def _pieces(rows: Rows, spec: Spec, options: ReadOptions) -> list[dict[str, object]]:
    table, targets = rows.table, spec.variable_names or spec.forecast_types
    labels: dict[str, object] = {}
    for role, names in (("name", NAME), ("part", ("part",))):
        if column := find(names, list(table.columns)):
            with table.blaming(column):
                labels[role] = _texts(Labels.of(table.columns.pop(column)))
    present = [name for name in table.columns if name not in table.unnamed]
    numbers = NumberReader(rows, present, options)
    meanings = {level: name for name in present if (level := _level(name))}
    if len(meanings) > MOST_LEVELS:
        raise table.error(f"it has {len(meanings)} quantiles, and may have {MOST_LEVELS}")
    meanings |= {"mean": point} if (point := find(POINT, present)) else {}
    # Beside a column such as `forecast`, one that is named after the variable holds what happened.
    wide = {name: found for name in (*spec.variable_names, *spec.forecast_types) if (found := find([name], present))}
    if wide and not meanings and not labels:
        return [{"name": name, "mean": numbers.take(column, required=True)} for name, column in wide.items()]
    if not meanings and len(present) == 1 and folded(present[0]) not in ("y", "actual"):
        meanings = {"mean": present[0]}
    if not meanings:
        raise table.error(
            f"cannot tell which of {listed(present)} is the forecast; call it `forecast`, or after what it forecasts, "
            "and call quantiles by their levels, such as 0.9"
        )
    if "name" not in labels and len(targets) > 1:
        raise table.error(f"add a `name` column to say which of {listed(targets)} {quoted(present[0])} is about")
    values = {meaning: numbers.take(column, required=True) for meaning, column in meanings.items()}
    return [{"name": targets[0]} | labels | values]


def _level(name: str) -> str | None:
    if folded(name) == "median":
        return "0.5"
    match = _LEVEL.fullmatch(folded(name))
    level = 0.0 if match is None else float(match[1]) if match[1] else int(match[2]) / 100
    return repr(level) if level >= 0.001 else None


def _texts(labels: Labels) -> np.ndarray:
    return np.array(labels.names, object)[labels.codes]

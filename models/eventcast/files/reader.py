"""A series file and an events file, as one data set."""

import io
from pathlib import Path

import numpy as np
import pandas as pd

from eventcast.errors import InputError
from eventcast.files.options import ReadOptions
from eventcast.files.sources import Source
from eventcast.history.alignment import place_rows
from eventcast.history.clock import DAY, SECOND, Clock
from eventcast.history.dataset import ONLY_TYPE, Dataset, EventLog, History, Series
from eventcast.history.grid import Grid
from eventcast.history.step import Step


def read_dataset(series: Source | None, events: Source | None, options: ReadOptions | None = None) -> Dataset:
    options = options or ReadOptions()
    if series is None and events is None:
        raise InputError("give --series, --events or both")
    frames = [None if source is None else _frame(source) for source in (series, events)]
    numbered = any(f is not None and f["time"].dtype.kind in "if" and f["time"].max() < 1e8 for f in frames)
    clock = Clock(options.timezone, numbered)
    for frame in frames:
        if frame is not None:
            frame["time"] = _instants(frame["time"], clock)
    table, log = frames
    step, by_id, logs, types = None, {}, {}, ()
    if table is not None:
        gap = int(table.sort_values("time").groupby("id")["time"].diff().mode()[0]) if not options.step else 0
        step = Step.parse(options.step) if options.step else Step(gap) if gap % DAY else Step(gap // DAY, "day")
        names = tuple(name for name in table.select_dtypes("number") if name not in ("time", "id"))
        for key, part in table.groupby("id"):
            times = part["time"].to_numpy()
            grid = Grid.through(clock, step, int(times.min()), times)
            rows, placed, _ = place_rows(grid, times, part[list(names)].to_numpy(float))
            values = np.full((rows[-1] + 1, len(names)), np.nan)
            values[rows] = placed
            by_id[key] = Series(grid, names, values)
    if log is not None:
        log = log.assign(type=log.get("type", ONLY_TYPE), value=log.get("value", np.nan))
        log["type"], found = pd.factorize(log["type"].astype(str), sort=True)
        types = tuple(found)
        for key, part in log.groupby("id"):
            columns = part["time"].to_numpy(), part["type"].to_numpy(), part["value"].to_numpy(float)
            logs[key] = EventLog.sorted(*columns, types)
    keys = sorted({*by_id, *logs})
    return Dataset(clock, step, [History(k or None, by_id.get(k), logs.get(k, EventLog.empty(types))) for k in keys])


def _frame(source):
    if not isinstance(source, pd.DataFrame):
        data = source if isinstance(source, Path) else io.BytesIO(source.content)
        source = pd.read_parquet(data) if source.name.endswith(".parquet") else pd.read_csv(data)
    frame = source.rename(columns={"ds": "time", "timestamp": "time", "unique_id": "id", "item_id": "id"})
    return frame.assign(id=frame["id"].astype(str) if "id" in frame else "")


def _instants(column, clock):
    if column.dtype.kind in "if":
        return np.rint(column.to_numpy() * SECOND).astype(np.int64)
    times = pd.DatetimeIndex(pd.to_datetime(column, format="ISO8601")).as_unit("us")
    return times.asi8 if times.tz else clock.instants(times.asi8)

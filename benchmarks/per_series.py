"""The forecasters that are fitted to each series, on many ids, beside another checkout and StatsForecast's AutoETS.

usage: python benchmarks/per_series.py JUICE [--ids 2000] [--baseline CHECKOUT] [--peer PYTHON] [--keep FOLDER]

`auto` forecasts the made-up daily sales of many_ids.py and the weekly sales in the folder JUICE, from the series alone.
So does AutoETS, on the first ids; PYTHON is that of an environment with `statsforecast pyarrow`. Both checkouts also
run one default model of JUICE and its promotions. The baseline trains it, and its blend is printed, to show whether it
kept the per-series forecasters. JUICE is copied under new names until it has enough ids. The last horizon is held out
for the loss: twice the pinball loss at five levels, over the sum of the truths. Times are of the call, in one process.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from many_ids import COMMAND, ROOT, measured, write_data

LEVELS = ["0.05", "0.25", "0.5", "0.75", "0.95"]
PEER_IDS = 200
FORECAST = """
import sys, time, eventcast
model, out, horizon, *files = sys.argv[1:]
model = eventcast.load(model)
before = time.process_time()
forecasts = model.forecast_many(*files, horizon=int(horizon), quantiles=[0.05, 0.25, 0.5, 0.75, 0.95], workers=1)
print("CPU seconds of the call:", time.process_time() - before)
forecasts.to_frame("series").to_parquet(out)
"""
# AutoETS takes no gaps, so they are filled. Its first call, which loads its code, is not timed.
AUTO_ETS = """
import sys, time, pandas as pd
from statsforecast import StatsForecast
from statsforecast.models import AutoETS
file, out, horizon, step, season = sys.argv[1:]
table = pd.read_csv(file, parse_dates=["time"], index_col="time")
table = pd.concat({key: own.iloc[:, -1].asfreq(step).interpolate() for key, own in table.groupby("id")}, names=["id"])
table = table.rename("y").reset_index().rename(columns={"id": "unique_id", "time": "ds"})
forecaster = StatsForecast([AutoETS(season_length=int(season), alias="0.5")], freq=step)
forecaster.forecast(df=table[table["unique_id"] == table["unique_id"][0]], h=1)
before = time.process_time()
bands = forecaster.forecast(df=table, h=int(horizon), level=[50, 90])
print("CPU seconds of the call:", time.process_time() - before)
names = {"0.5-lo-90": "0.05", "0.5-lo-50": "0.25", "0.5-hi-50": "0.75", "0.5-hi-90": "0.95"}
bands.rename(columns=names | {"unique_id": "id", "ds": "time"}).to_parquet(out)
"""


class Task(NamedTuple):
    name: str
    step: str
    season: int
    horizon: int


SALES, JUICE = Task("sales", "1D", 7, 14), Task("juice", "7D", 1, 4)


def copied(table: pd.DataFrame, names: list[str], ids: int) -> pd.DataFrame:
    turns = range(-(-ids // len(names)))
    copies = [table[table["id"].isin(names[: ids - turn * len(names)])] for turn in turns]
    return pd.concat([copy.assign(id=f"{turn:04}-" + copy["id"]) for turn, copy in enumerate(copies)])


def write_task(folder: Path, task: Task, source: Path, ids: int) -> None:
    """Only ids with a value at the origin, so that all forecast the same steps."""
    series = pd.read_csv(source / "series.csv", parse_dates=["time"])
    origin = series["time"].max() - task.horizon * pd.Timedelta(task.step)
    names = sorted(series.loc[series["time"] == origin, "id"])
    series[series["time"] <= origin].to_csv(folder / "training.csv", index=False)
    series = copied(series, names, ids)
    past = series[series["time"] <= origin]
    past.to_csv(folder / "past.csv", index=False)
    past[past["id"].isin(past["id"].unique()[:PEER_IDS])].to_csv(folder / "few.csv", index=False)
    series[series["time"] > origin].to_parquet(folder / "truth.parquet")
    if (source / "events.csv").exists():
        copied(pd.read_csv(source / "events.csv"), names, ids).to_csv(folder / "plans.csv", index=False)


def loss_of(folder: Path) -> float:
    """On the first ids. Sales are never negative, and AutoETS is not told so."""
    truth, few = pd.read_parquet(folder / "truth.parquet"), pd.read_csv(folder / "few.csv")["id"]
    bands = pd.read_parquet(folder / "out.parquet").astype({"id": str, "time": truth["time"].dtype})
    rows = truth[truth["id"].isin(few)].merge(bands, on=["id", "time"])
    actual, levels = rows[[truth.columns[-1]]].to_numpy(float), np.array(LEVELS, float)
    errors = actual - rows[LEVELS].clip(lower=0).to_numpy()
    return round(float(2 * np.maximum(levels * errors, (levels - 1) * errors).mean(1).sum() / actual.sum()), 4)


def trained(checkout: Path, bundle: Path, source: Path) -> Path:
    if not bundle.exists():
        types = ",".join(pd.read_csv(source / "events.csv")["type"].unique())
        data = [f"--series={bundle.parent / 'training.csv'}", f"--events={source / 'events.csv'}", f"--planned={types}"]
        flags = [f"--out={bundle}", "--max-minutes=120"]
        measured([*COMMAND, "train", *data, *flags], checkout)
    return bundle


def compare(folder: Path, task: Task, given: argparse.Namespace) -> None:
    def run(who: str, model: str, ids: int, command: list[object], checkout: Path | None, baseline: float = 0) -> float:
        time = 1000 * measured(list(map(str, command)), checkout)["cpu_seconds"] / ids
        line = {"data": task.name, "model": model, "who": who, "ids": ids, "cpu_ms_an_id": round(time, 2)}
        line |= {"loss": loss_of(folder)} | ({"over_baseline": round(time / baseline, 3)} if baseline else {})
        print(json.dumps(line))
        return time

    if not (models := [model for model in given.models.split(",") if task is JUICE or model == "auto"]):
        return
    folder.mkdir(parents=True, exist_ok=True)
    if task is SALES:
        write_data(folder, "series", given.ids)
    write_task(folder, task, folder if task is SALES else given.juice, given.ids)
    out, checkouts = folder / "out.parquet", {"baseline": given.baseline, "eventcast": ROOT}
    for model in models:
        baseline, name, files = 0.0, "auto", [folder / "past.csv"]
        if model == "trained":
            name, files = trained(given.baseline or ROOT, folder / "model", given.juice), [*files, folder / "plans.csv"]
            print(json.dumps(json.loads((name / "manifest.json").read_text())["fitted"]["blend"]["series"]))
        for who, checkout in checkouts.items():
            if checkout is not None:
                command = [sys.executable, "-c", FORECAST, name, out, task.horizon, *files]
                baseline = run(who, model, given.ids, command, checkout, baseline)
    if given.peer and "auto" in models:
        command = [given.peer, "-c", AUTO_ETS, folder / "few.csv", out, task.horizon, task.step, task.season]
        run("statsforecast", "AutoETS", min(given.ids, PEER_IDS), command, None)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("juice", type=Path)
    parser.add_argument("--ids", type=int, default=2000)
    parser.add_argument("--models", default="auto,trained")
    parser.add_argument("--baseline", type=Path)
    parser.add_argument("--peer")
    parser.add_argument("--keep", type=Path, help="a folder for the data and the models, which a later run reuses")
    given = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    with tempfile.TemporaryDirectory() as scratch:
        for task in (SALES, JUICE):
            compare((given.keep or Path(scratch)).absolute() / task.name, task, given)


if __name__ == "__main__":
    main()

"""Training on many ids and forecasting them all, beside another checkout and MLForecast with LightGBM.

usage: python benchmarks/many_ids.py [--ids 2000] [--baseline CHECKOUT] [--peer PYTHON] [--keep FOLDER] [-- FLAGS]

The data is made up: 100 days of sales for each id, alone (`series`), and with a price, planned promotions and
stock-outs (`events`). Each checkout trains its own model; FLAGS go to ours. A baseline runs in this environment.
MLForecast needs an older pandas, so PYTHON is that of an environment with `mlforecast lightgbm scikit-learn pyarrow`.

A command's time is that of its whole process and its workers, with imports, reading and writing. That of
`forecast_many` is of the call, with its workers and its reading. Memory is the processes' greatest joint proportional
set size, so a page that they share counts once.
"""

import argparse
import json
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

ROOT = Path(__file__).parents[1]
PACKAGES = ("models", "training", "service", "cli")
DAYS, HORIZON = 100, 14
KINDS = {"series": [], "events": ["--covariates=price", "--planned=promotion"]}
RUNS = ("train", "csv", "parquet", "json", "forecast_many")
COMMAND = [sys.executable, "-c", "from eventcast_cli.main import main; main()"]
FORECAST_MANY = """
import os, sys, pandas, eventcast
model = eventcast.load(sys.argv[1])
before = sum(os.times()[:4])
model.forecast_many(*sys.argv[2:])
print("CPU seconds of the call:", sum(os.times()[:4]) - before)
"""
SAMPLE_SECONDS = 1


def write_data(folder: Path, kind: str, ids: int) -> None:
    rng, days = np.random.default_rng(0), DAYS + (HORIZON if kind == "events" else 0)
    names = np.char.mod("sku%06d", np.arange(ids))
    dates = pd.date_range("2024-01-01", periods=days)
    weekly = 1 + rng.uniform(0.1, 0.4, (ids, 1)) * np.sin(2 * np.pi * np.arange(days) / 7)
    demand = rng.lognormal(3, 1, (ids, 1)) * weekly * np.exp(rng.normal(0, 0.02, (ids, days)).cumsum(1))
    columns = {"id": pd.Categorical.from_codes(np.repeat(np.arange(ids), days), names), "time": np.tile(dates, ids)}
    if kind == "events":
        price = np.repeat(rng.choice([0.8, 0.9, 1.0, 1.0], (ids, days // 7 + 1)), 7, axis=1)[:, :days]
        promoted = rng.random((ids, days)) < 0.05
        ran_out = (rng.random((ids, days)) < np.where(promoted, 0.3, 0.02)) & (np.arange(days) < DAYS)
        demand *= price**-1.5 * np.where(promoted, 1.8, 1) * np.where(ran_out, 0.4, 1)
        columns["price"] = (price * rng.integers(2, 20, (ids, 1))).round(2).ravel()
        logs = []
        for name, happened in (("promotion", promoted), ("stockout", ran_out)):
            owners, rows = happened.nonzero()
            logs.append(pd.DataFrame({"id": names[owners], "time": dates[rows], "type": name}))
        pd.concat(logs).to_csv(folder / "events.csv", index=False)
    sales = np.where(np.arange(days) < DAYS, rng.poisson(demand), np.nan)
    pd.DataFrame(columns | {"sales": pd.array(sales.ravel(), "Int64")}).to_csv(folder / "series.csv", index=False)


def measured(command: list[str], checkout: Path | None = None) -> dict[str, float]:
    environment = os.environ | {"PYTHONPATH": "", "ORT_DISABLE_TELEMETRY": "1"}
    if checkout is not None:
        environment["PYTHONPATH"] = os.pathsep.join(str(checkout.absolute() / package) for package in PACKAGES)
    before, began, peak = resource.getrusage(resource.RUSAGE_CHILDREN), time.monotonic(), 0
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen(command, env=environment, stdout=output, stderr=output)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = psutil.Process(process.pid)
                peak = max(peak, sum(one.memory_full_info().pss for one in (family, *family.children(True))))
            with suppress(subprocess.TimeoutExpired):
                process.wait(SAMPLE_SECONDS)
        output.seek(0)
        printed = output.read().decode()
    if process.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{printed[-2000:]}")
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    if of_call := re.search(r"CPU seconds of the call: (\S+)", printed):
        cpu = float(of_call[1])
    return {"cpu_seconds": round(cpu, 2), "seconds": round(time.monotonic() - began, 1), "megabytes": peak // 2**20}


def run_checkout(checkout: Path, bundle: Path, kind: str, run: str, training_flags: list[str]) -> dict:
    folder = bundle.parent
    files = {name: path for name in ("series", "events") if (path := folder / f"{name}.csv").exists()}
    data = [f"--{name}={path}" for name, path in files.items()]
    if run == "train":
        flags = [f"--out={bundle}", f"--horizon={HORIZON}", *KINDS[kind], *training_flags]
        figures = measured([*COMMAND, "train", *data, *flags], checkout)
        return figures | {"blend": json.loads((bundle / "manifest.json").read_text())["fitted"].get("blend")}
    if run == "forecast_many":
        return measured([sys.executable, "-c", FORECAST_MANY, str(bundle), *map(str, files.values())], checkout)
    return measured([*COMMAND, "forecast", str(bundle), *data, f"--out={bundle}.{run}"], checkout)


def compare(folder: Path, kind: str, given: argparse.Namespace) -> None:
    def report(who: str, run: str, figures: dict) -> None:
        line = {"data": kind, "ids": given.ids, "who": who, "run": run}
        print(json.dumps(line | {"cpu_ms_an_id": round(1000 * figures["cpu_seconds"] / given.ids, 3)} | figures))

    if not (folder / "series.csv").exists():
        folder.mkdir(parents=True, exist_ok=True)
        write_data(folder, kind, given.ids)
    for run in given.runs.split(","):
        ours = run_checkout(ROOT, folder / "ours", kind, run, given.flags)
        if given.baseline:
            theirs = run_checkout(given.baseline, folder / "baseline", kind, run, [])
            report("baseline", run, theirs)
            ours["over_baseline"] = round(ours["cpu_seconds"] / theirs["cpu_seconds"], 3)
        report("eventcast", run, ours)
        if given.peer and run in ("train", "csv"):
            script = Path(__file__).with_name("many_ids_peer.py")
            report("mlforecast", run, measured([given.peer, str(script), run, str(folder), str(HORIZON)]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("flags", nargs="*", help="for our `eventcast train`")
    parser.add_argument("--ids", type=int, default=2000)
    parser.add_argument("--kinds", default=",".join(KINDS))
    parser.add_argument("--runs", default=",".join(RUNS), help="leave `train` out to reuse the models in --keep")
    parser.add_argument("--baseline", type=Path)
    parser.add_argument("--peer")
    parser.add_argument("--keep", type=Path, help="a folder for the data, the models and the forecasts")
    given = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    with tempfile.TemporaryDirectory() as scratch:
        for kind in given.kinds.split(","):
            compare((given.keep or Path(scratch)).absolute() / f"{kind}-{given.ids}", kind, given)


if __name__ == "__main__":
    main()

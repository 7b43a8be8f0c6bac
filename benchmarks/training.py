"""Whole trainings side by side: an earlier checkout's, today's on one core and on all, and `--preset fast`.

usage: python benchmarks/training.py DATA TASK... [--baseline CHECKOUT] [--runs NAME,...]
       python benchmarks/training.py --limits MINUTES
DATA and TASK are as for accuracy.py. A baseline runs in this environment, so install what it needs too.
--limits times `--max-minutes` on made-up data with a horizon of 336, and with 64 event types.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1]))
from benchmarks.accuracy import PLAN, scores, split
from eventcast.bundle.store import read_bundle

PACKAGES = ("models", "training", "service", "cli")
RUNS = ("baseline", "default", "all-cores", "fast")


def timed_training(folder: Path, name: str, flags: list[str], environment: dict[str, str]) -> dict[str, float]:
    """The whole command, imports included."""
    command = [sys.executable, "-c", "from eventcast_cli.main import main; main()", "train", f"--out={folder / name}"]
    command += [f"--{kind}={folder / kind}.csv" for kind in ("series", "events")]
    before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.monotonic()
    subprocess.run([*command, *flags], env=os.environ | environment, check=True, stdout=subprocess.DEVNULL)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return {"cpu_seconds": round(cpu, 1), "seconds": round(time.monotonic() - began, 1)}


def compare(name: str, given: argparse.Namespace, folder: Path) -> None:
    task = PLAN["defaults"] | PLAN["tasks"][name]
    training, test = split(task, given.data)
    for kind, table in zip(("series", "events"), training, strict=True):
        table.to_csv(folder / f"{kind}.csv", index=False)
    window = [f"--context={task['context']}", f"--horizon={task['horizon']}", "--max-minutes=600"]
    window += [f"--planned={','.join(task['planned'])}"] if "planned" in task else []
    for run in given.runs.split(","):
        environment = {"OMP_NUM_THREADS": str(os.cpu_count() if run == "all-cores" else 1)}
        if run == "baseline":
            if given.baseline is None:
                continue
            paths = os.pathsep.join(str(given.baseline.absolute() / package) for package in PACKAGES)
            environment |= {"PYTHONPATH": paths, "ORT_DISABLE_TELEMETRY": "1"}
        times = timed_training(folder, run, window + (["--preset=fast"] if run == "fast" else []), environment)
        bundle = read_bundle(folder / run)
        found = {key: value for key, value in scores(bundle, task, test).items() if key.startswith(("crps", "log_l"))}
        print(json.dumps({"task": name, "run": run, "version": bundle.version} | times | found), flush=True)


def time_limits(minutes: float, folder: Path) -> None:
    rng, hours = np.random.default_rng(0), np.arange(20_000)
    start = pd.Timestamp("2022-01-01")
    load = 100 + 20 * np.sin(2 * np.pi * hours / 24) + rng.normal(size=len(hours)).cumsum() / 5
    pd.DataFrame({"time": start + pd.to_timedelta(hours, "h"), "load": load}).to_csv(folder / "series.csv", index=False)
    for horizon, types in ((336, 2), (24, 64), (336, 64)):
        seconds = rng.integers(3600 * hours[-1], size=400 * types)
        events = {"time": start + pd.to_timedelta(seconds, "s"), "type": np.char.mod("t%d", seconds % types)}
        pd.DataFrame(events).to_csv(folder / "events.csv", index=False)
        flags = [f"--horizon={horizon}", f"--max-minutes={minutes}"]
        times = timed_training(folder, "limited", flags, {"OMP_NUM_THREADS": "1"})
        line = {"horizon": horizon, "types": types, "over_the_limit": round(times["seconds"] / 60 / minutes, 2)}
        print(json.dumps(line | times), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?")
    parser.add_argument("tasks", nargs="*")
    parser.add_argument("--baseline", type=Path)
    parser.add_argument("--runs", default=",".join(RUNS))
    parser.add_argument("--limits", type=float)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for task_name in arguments.tasks:
            compare(task_name, arguments, Path(scratch))
        if arguments.limits:
            time_limits(arguments.limits, Path(scratch))

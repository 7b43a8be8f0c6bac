"""The CPU time of `eventcast update` over that of `eventcast train`, and both models' scores on later data.

usage: python benchmarks/updating.py FOLDER [--new-type] [FLAGS OF TRAIN...]
FOLDER has series.csv, events.csv or both, with a `time` column. The model is trained on the first 70% of the period,
updated with the next 5%, and tested on the rest. --new-type renames a third of the later events.
"""

import argparse
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

import eventcast

TRAINED, UPDATED = 0.7, 0.75


def cpu_seconds(*words: str) -> tuple[float, int]:
    """Of the whole command on one core, imports included; and its status."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, "-c", "from eventcast_cli.main import main; main()", *words]
    status = subprocess.run(command, env=os.environ | {"OMP_NUM_THREADS": "1"}, stdout=sys.stderr).returncode
    if status not in (0, 3):
        sys.exit(status)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, status


def measure(folder: Path, new_type: bool, flags: list[str], scratch: Path) -> dict[str, object]:
    paths = {kind: folder / f"{kind}.csv" for kind in ("series", "events")}
    tables = {kind: pd.read_csv(path, parse_dates=["time"]) for kind, path in paths.items() if path.exists()}
    first, last = next(iter(tables.values()))["time"].agg(["min", "max"])
    trained, updated = (first + share * (last - first) for share in (TRAINED, UPDATED))
    if new_type:
        events = tables["events"]
        commonest = events["type"] == events["type"].mode()[0]
        events.loc[commonest & (events["time"] > trained) & (events.index % 3 == 0), "type"] = "new"

    def files(until: pd.Timestamp) -> list[str]:
        for kind, table in tables.items():
            table[table["time"] <= until].to_csv(scratch / f"{kind}.csv", index=False)
        return [f"--{kind}={scratch / kind}.csv" for kind in tables]

    model, before = scratch / "model", scratch / "before"
    training, _ = cpu_seconds("train", f"--out={model}", "--max-minutes=600", *files(trained), *flags)
    shutil.copytree(model, before)
    update, status = cpu_seconds("update", str(model), *files(updated))
    line: dict[str, object] = {"data": folder.name, "train": round(training, 1), "update": round(update, 1)}
    line |= {"ratio": round(update / training, 2), "published": status == 0}
    if status == 0:
        scores = eventcast.load(model).backtest(**tables, start=updated, against=before)["against"]["scores"]
        losses = {key: entry for key, entry in scores.items() if "crps" in key or key == "log_loss"}
        line["later loss over the first model's"] = {
            key: round(entry["model"] / entry["baseline"]["value"], 3) for key, entry in losses.items()
        }
    return line


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--new-type", action="store_true")
    given, train_flags = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as temporary:
        print(json.dumps(measure(given.folder, given.new_type, train_flags, Path(temporary))))

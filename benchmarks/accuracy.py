"""Train on a task of tasks.toml and backtest it on the rest, printing one line of JSON a run.

usage: python benchmarks/accuracy.py DATA TASK... [--variants NAME,...] [--keep FOLDER]
docs/accuracy.md says where the data comes from. A bundle that is already in --keep is scored as it is.
"""

import argparse
import json
import tempfile
import time
import tomllib
from pathlib import Path

import pandas as pd

from eventcast.bundle.manifest import Bundle
from eventcast.bundle.store import is_bundle, read_bundle
from eventcast.engine.engine import Engine
from eventcast.evaluation.run import backtest
from eventcast.io import read_dataset, read_time
from eventcast_training.options import TrainOptions
from eventcast_training.pipeline import train

PLAN = tomllib.loads(Path(__file__).with_name("tasks.toml").read_text())


def split(task: dict, data: Path) -> tuple[list[pd.DataFrame], list[pd.DataFrame]]:
    """The series and the events, to train on and to backtest on."""
    tables = [pd.read_csv(data / task["data"] / f"{name}.csv") for name in ("series", "events")]
    if "cut" in task:
        return [table[pd.to_datetime(table.time) <= task["cut"]] for table in tables], tables
    people = [table.id.str.split("-").str[0] for table in tables]
    held_out = [person.isin(sorted(set(people[0]))[:: task["held_out_people"]]) for person in people]
    pairs = list(zip(tables, held_out, strict=True))
    return [table[~rows] for table, rows in pairs], [table[rows] for table, rows in pairs]


def scores(bundle: Bundle, task: dict, tables: list[pd.DataFrame]) -> dict[str, float]:
    dataset = read_dataset(*tables)
    start, until = (read_time(task[name], dataset.clock, name) if name in task else None for name in ("cut", "until"))
    summary = backtest(Engine("model", bundle), dataset, start, until, task["stride"]).summary
    return {name: score["model"] for name, score in summary["scores"].items()}


def run(name: str, variant: str, arguments: argparse.Namespace, folder: Path) -> None:
    task, out = PLAN["defaults"] | PLAN["tasks"][name], folder / variant / name
    training, test = split(task, arguments.data)
    line: dict = {"task": name, "variant": variant}
    if not is_bundle(out):
        window = {option: task[option] for option in ("context", "horizon", "planned") if option in task}
        model = dict(PLAN["variants"][variant])
        given = {option: model.pop(option) for option in ("refit", "max_minutes") if option in model}
        options = TrainOptions(**given, model=model, **window)
        began = time.monotonic()
        train(read_dataset(*training), out, options)
        line["train_seconds"] = round(time.monotonic() - began)
    print(json.dumps(line | scores(read_bundle(out), task, test)), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("tasks", nargs="+", choices=PLAN["tasks"])
    parser.add_argument("--variants", default="default", help=", ".join(PLAN["variants"]))
    parser.add_argument("--keep", type=Path)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for variant_name in given.variants.split(","):
            for task_name in given.tasks:
                run(task_name, variant_name, given, given.keep or Path(scratch))

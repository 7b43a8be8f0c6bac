"""Compares this tree's replies with a commit's, digit for digit. The stored records must allow for other processors.

Run from the project's root: python -m tests.bundles.compare COMMIT
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import eventcast
from eventcast import demo
from tests.bundles.cases import auto_replies, reply_to
from tests.bundles.make import MODELS
from tests.bundles.replay import FOLDERS, cases_of, differences

PACKAGES = ("models", "training", "service", "cli")
ROOT = Path(__file__).parents[2]


def replies():
    for name, reply in auto_replies().items():
        yield f"auto {name}", reply
    for name, folder in demo.BUNDLES.items():
        model = eventcast.load(folder, device="cpu")
        for route in model.describe()["routes"]:
            yield f"demo {name} {route}", reply_to(model, {"route": route, "changes": {}})
    for name, folder in FOLDERS.items():
        model = eventcast.load(folder, device="cpu")
        for title, case in cases_of(name).items():
            yield f"{name} {title}", reply_to(model, case)
        if folder.name in MODELS:
            for title, ask in _table_questions(model, *MODELS[folder.name][0]()).items():
                try:
                    yield f"{name} {title}", ask()
                except eventcast.InputError as error:
                    yield f"{name} {title}", str(error)


def _table_questions(model, series, events):
    card = model.describe()
    table = events if series is None else series
    times = table["step" if card["numbered"] else "time"].sort_values()
    late = str(times.iloc[-len(times) // 20])
    first = {"id": table["id"].iloc[0]} if "id" in table and "chain" not in table else {}
    return {
        "many": lambda: list(model.forecast_many(series, events, origin=late, workers=1)),
        "backtest": lambda: model.backtest(series, events, start=late),
        "series anomalies": lambda: model.anomalies(events, series=series, since=late, **first),
    }


def _replies_of(tree):
    path = os.pathsep.join(str(tree / package) for package in PACKAGES)
    command = [sys.executable, "-m", __spec__.name]
    return json.loads(subprocess.check_output(command, cwd=ROOT, env=os.environ | {"PYTHONPATH": path}))


def main(commit):
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, *PACKAGES], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        then = _replies_of(Path(folder))
    now = _replies_of(ROOT)
    changed = {name: found for name in then if (found := list(differences(then[name], now[name], exact=True)))}
    for name, found in changed.items():
        print(f"{name}: {len(found)} differences, such as {found[0]}")
    print(f"{len(then) - len(changed)} of {len(then)} replies are the same")
    return bool(changed)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        sys.exit(main(sys.argv[1]))
    json.dump(dict(replies()), sys.stdout)

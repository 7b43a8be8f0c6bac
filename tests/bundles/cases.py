"""What each stored bundle is asked. Requests are stored with their replies, so only new records follow this file."""

import json
import statistics
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

import eventcast
from tests.bundles import data

BUNDLES = Path(__file__).parent
AUTO_RECORD = BUNDLES / "cases-auto.json"
FILE_EVENTS = 150


def recording_of(folder):
    return BUNDLES / f"cases-{folder.parent.name}" / f"{folder.name}.json"


def reply_to(model, case):
    """A case's `changes` apply to the bundle's example; with `files`, they are all the fields there are."""
    call = getattr(model, case["route"][1:].replace("-", "_"))
    if "files" not in case:
        return call(model.example() | case["changes"])
    with tempfile.TemporaryDirectory() as folder:
        paths = {kind: Path(folder, f"{kind}.csv") for kind in case["files"]}
        for kind, path in paths.items():
            path.write_text(case["files"][kind])
        return call(**paths, **case["changes"])


def record(folder, tables):
    """`tables` are the frames that the bundle was trained on."""
    model = eventcast.load(folder, device="cpu")
    card = model.describe() | json.loads((folder / "manifest.json").read_text())
    example = model.example()
    variants = {"/forecast": _forecasts, "/next-event": _next_events, "/anomalies": _anomalies}
    cases = {}
    for route in card["routes"]:
        for name, changes in variants[route](card, example):
            cases[f"{route} {name}"] = {"route": route, "changes": changes}
    if tables:
        cases["from files"] = {"route": card["routes"][-1]} | _from_files(card, tables)
    _write(recording_of(folder), {name: case | {"reply": reply_to(model, case)} for name, case in cases.items()})


def auto_replies():
    """`auto` has no example that uses every input, so it is asked about the data that the bundles were trained on."""
    model, replies = eventcast.load("auto"), {}
    brief = {"quantiles": [0.1, 0.5, 0.9], "resolution": 1, "horizon": 5}
    questions = {
        data.greenhouses: {"id": "east", "read": {"timezone": "Europe/Paris"}, "thresholds": {"heat": [2]}, "paths": 2},
        data.shops: {"id": "hill", "read": {"absent": "zero"}, "origin": "2024-10-30"},
        data.reservoir: {"thresholds": {"floods": [2.5]}},
        data.oscillator: {"read": {"time_column": "step"}, "paths": 2},
        data.cafes: {"id": "beach", "read": {"timezone": "Australia/Sydney"}},
        data.mill: {"id": "north", "origin": "2024-04-30"},
    }
    for source, fields in questions.items():
        series, events = (
            frame if frame is None else frame.drop(columns="chain", errors="ignore") for frame in source()
        )
        replies[source.__name__] = model.forecast(series, events, **brief | fields)
    replies["example"] = model.forecast(model.example())
    return {name: dict(reply) | {"model": None} for name, reply in replies.items()}


def record_auto():
    _write(AUTO_RECORD, auto_replies())


def _write(path, records):
    lines = [f"{json.dumps(name)}:{json.dumps(record, separators=(',', ':'))}" for name, record in records.items()]
    path.parent.mkdir(exist_ok=True)
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def _forecasts(card, example):
    brief = {"quantiles": [0.1, 0.9], "resolution": 1}
    yield "example", {}
    yield "shorter horizon", {"horizon": 2, "quantiles": [0.001, 0.5, 0.99], "resolution": 3}
    yield "other draws", brief | {"seed": 7, "samples": 11, "min_probability": 0.05}
    if card["event_types"]:
        yield "no events", brief | {"events": [], "planned_events": []}
        yield "a crowd", brief | {"events": example["events"][-1:] * 9}
    if any("value" in event for event in example["events"]):
        events = [event | {"value": 1e4 if index % 2 else None} for index, event in enumerate(example["events"])]
        yield "wild and missing sizes", brief | {"events": events}
    if card["family"] == "rnn-ode":
        for method in ("peaks", "mixture", "thinning"):
            yield f"events by {method}", brief | {"events_by": method, "min_probability": 0.1}
    if not card["variables"]:
        yield "paths", brief | {"paths": 2, "horizon": 1, "id": None}
    elif card["event_types"] and not card["numbered"]:
        minutes = [(datetime.fromisoformat(example["origin"]) + timedelta(minutes=n)).isoformat() for n in (20, 40)]
        late = {"time": minutes[0], "type": card["event_types"][0]}
        yield "an origin between steps", brief | {"origin": minutes[1], "events": [*example["events"], late]}
    if card["static"]:
        unseen = {name: "unseen" for name in card["static"] if name in card["categories"]}
        yield "an unseen category", brief | {"static": example["static"] | unseen}
    if card["covariates"]:
        yield "gaps in covariates", brief | {"covariates": _changed(example["covariates"], _with_gaps)}
    if card["variables"]:
        for name, changes in _series_variants(example["series"], card["spec"]["variables"]):
            yield name, brief | changes


def _series_variants(series, variables):
    names = [variable["name"] for variable in variables]
    middles = {name: statistics.median(filter(_given, series["values"][name])) for name in names}
    yield "paths", {"paths": 3, "id": None}
    yield "thresholds", {"thresholds": {name: [-1, middle, middle + 1] for name, middle in middles.items()}}
    yield "short history", {"series": _changed(series, lambda column: [None] * (len(column) - 5) + column[-5:])}
    yield "gaps", {"series": _changed(series, _with_gaps)}
    yield "constant", {"series": _changed(series, lambda column: [1] * len(column))}
    yield "just out of range", {"series": _just_out_of_range(series, variables)}
    yield "a spike", {"series": _changed(series, lambda column: [*column[:-2], 1000, column[-1]])}


def _next_events(card, example):
    last = example["events"][-1]["time"]
    yield "at given times", {"events": example["events"][:-3], "times": [example["events"][-2]["time"], last]}
    yield "short history", {"events": example["events"][-3:-1], "times": [last]}


def _anomalies(card, example):
    yield "lenient", {"events": example["events"][-20:], "false_alarm_rate": 0.3}


def _from_files(card, tables):
    """The end of the training data, for one id. The series has a value that a sensor might send for a failure."""
    fields = {"quantiles": [0.1, 0.9], "resolution": 1} if "/forecast" in card["routes"] else {}
    files = {}
    for kind, frame in tables.items():
        if "id" in frame:
            frame = frame[frame["id"] == frame["id"].iloc[0]]
        frame = frame.tail(card["context"] + card["horizon"] if kind == "series" else FILE_EVENTS).copy()
        if kind == "series":
            frame.loc[frame.index[-card["horizon"] - 9], card["variables"][0]] = -9999
            frame.loc[frame.index[-card["horizon"] :], card["variables"]] = None
        files[kind] = frame.to_csv(index=False)
    return {"files": files, "changes": fields}


def _changed(table, change):
    return table | {"values": {name: change(column) for name, column in table["values"].items()}}


def _given(value):
    return value is not None


def _with_gaps(column):
    return [None if (len(column) - index) % 4 == 1 else value for index, value in enumerate(column)]


def _just_out_of_range(series, variables):
    """Each variable is raised until its mean is a little over the highest value in training."""
    values = dict(series["values"])
    for variable in (variable for variable in variables if not variable["cumulative"]):
        column = values[variable["name"]]
        rise = variable["highest"] + variable["spread"] / 5 - statistics.mean(filter(_given, column))
        values[variable["name"]] = [value if value is None else round(value + rise, 2) for value in column]
    return series | {"values": values}

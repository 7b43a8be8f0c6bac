"""The board as Prometheus gauges. They are read at each scrape, so an id that has gone leaves no series behind."""

from collections.abc import Iterator

from prometheus_client import Metric

from eventcast.arrays import Json
from eventcast_service.watch.board import Board, Sample

GAUGES = {
    "forecast": "A quantile of a variable, some steps ahead.",
    "event_probability": "The chance of at least one event of a type within the horizon.",
    "threshold_probability": "The chance that a variable passes a level within the horizon.",
    "age_seconds": "Time since the last good run began, or with none since the service started.",
    "interval_seconds": "The time that should pass between two runs.",
    "run_seconds": "How long the last good run took.",
    "up": "Whether the last run succeeded.",
    "ids": "The ids of the last good run, by what became of them.",
}


def families(board: Board) -> Iterator[Metric]:
    found = {name: Metric(f"eventcast_watch_{name}", text, "gauge") for name, text in GAUGES.items()}
    for watch in board.watches:
        status, samples = board.samples(watch)
        for name, labels, value in (*_of_status(status, board.watches[watch].metrics), *samples):
            found[name].add_sample(found[name].name, {"watch": watch} | labels, value)
    yield from (family for family in found.values() if family.samples)


def chances_of(row: Json) -> list[Sample]:
    samples: list[Sample] = []
    for name, event in row["events"].items():
        samples.append(("event_probability", {"id": row["id"] or "", "type": name}, event["probability"]))
    for name, variable in row["values"].items():
        for threshold in variable["thresholds"]:
            side = "above" if "above" in threshold else "below"
            labels = {"id": row["id"] or "", "variable": name, side: repr(threshold[side]).removesuffix(".0")}
            samples.append(("threshold_probability", labels, threshold["probability"]))
    return samples


def quantiles_of(row: Json) -> list[Sample]:
    return [
        ("forecast", {"id": row["id"] or "", "variable": name, "ahead": str(step["ahead"]), "level": level}, value)
        for name, variable in row["values"].items()
        for step in variable["steps"]
        for level, value in step["quantiles"].items()
    ]


def _of_status(status: Json, exports: bool) -> Iterator[Sample]:
    yield "age_seconds", {}, status["age_seconds"]
    yield "interval_seconds", {}, status["every_seconds"]
    if status["state"] != "waiting":
        yield "up", {}, float(status["state"] == "ok")
    if status["updated_at"]:
        yield "run_seconds", {}, status["run_seconds"]
        yield "ids", {"state": "forecast"}, (forecast := status["ids"] - status["failed_ids"])
        yield "ids", {"state": "failed"}, status["failed_ids"]
        if exports:
            yield "ids", {"state": "not_exported"}, forecast - status["exported_ids"]

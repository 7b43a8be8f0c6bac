"""A watch's replies as a table sorted by risk, and the part of it that is exported."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict

import orjson

from eventcast.arrays import Json
from eventcast.errors import InputError, Notice, listed, quoted
from eventcast_service.watch.board import Sample
from eventcast_service.watch.definition import Watch
from eventcast_service.watch.gauges import chances_of, quantiles_of


def tabulate(
    watch: Watch, outcomes: Iterable[tuple[str | None, Json | Exception]], notices: list[Notice]
) -> tuple[Json, list[Sample], list[bytes]]:
    """The summary, the gauges' samples and the rows. Only a row's text is kept, since there may be very many."""
    ranked, failed, risks = [], [], Counter[str]()
    for key, outcome in outcomes:
        if isinstance(outcome, Exception):
            failed.append(_row(key) | {"error": str(outcome)})
            continue
        row = _forecast_row(watch, key, outcome)
        risks.update(name for name, _ in _chances(row))
        ranked.append((-1 if row["risk"] is None else row["risk"], bytes(memoryview(orjson.dumps(row)))))
    if not ranked:
        first = failed[0]
        whose = "" if first["id"] is None else f"no id could be forecast; {quoted(first['id'])}: "
        raise InputError(whose + first["error"])
    if unknown := [name for name in watch.risk if name not in risks]:
        message = f"`risk` names {listed(unknown)}, but the forecasts have chances only for {listed(list(risks))}"
        notices.append(Notice("risk_unknown", message))
    rows = [text for _, text in sorted(ranked, key=lambda pair: -pair[0])]
    samples, exported, whole = _riskiest(rows, watch.max_series) if watch.metrics else ([], 0, True)
    if not whole:
        message = f"the gauges would be over the `max_series` of {watch.max_series:,}, so the least risky ids lack some"
        notices.append(Notice("series_limit", message))
    summary: Json = {"ids": len(rows) + len(failed), "failed_ids": len(failed), "exported_ids": exported}
    summary["warnings"] = [asdict(notice) for notice in dict.fromkeys(notices)]
    return summary, samples, rows + [orjson.dumps(row) for row in failed]


def _row(key: str | None) -> Json:
    """The id comes first, by which the board finds a row without parsing it."""
    return {"id": key, "risk": None, "origin": None, "events": {}, "values": {}, "warnings": [], "error": None}


def _forecast_row(watch: Watch, key: str | None, reply: Json) -> Json:
    row = _row(key) | {"origin": reply["origin"], "warnings": reply["warnings"]}
    for name, count in (reply["counts"] or {}).items():
        row["events"][name] = {"probability": count["at_least_one"], "mean": count["mean"]}
    if series := reply["series"]:
        horizon = len(series["times"])
        if max(watch.ahead, default=0) > horizon:
            raise InputError(f"`ahead` has {max(watch.ahead):,}, and the horizon is {horizon:,} steps")
        for name, variable in series["values"].items():
            steps = [_step(series["times"], variable, ahead) for ahead in sorted({*(watch.ahead or (1, horizon))})]
            sides = (("above", variable.get("thresholds", ())), ("below", variable.get("below", ())))
            chances = {(side, each["value"]): each["any_step"] for side, levels in sides for each in levels}
            thresholds = [{side: level, "probability": chance} for (side, level), chance in chances.items()]
            row["values"][name] = {"steps": steps, "thresholds": thresholds}
    row["risk"] = max((chance for name, chance in _chances(row) if name in (watch.risk or [name])), default=None)
    return row


def _step(times: list[object], variable: Json, ahead: int) -> Json:
    quantiles = {level: values[ahead - 1] for level, values in variable["quantiles"].items()}
    return {"ahead": ahead, "time": times[ahead - 1], "mean": variable["mean"][ahead - 1], "quantiles": quantiles}


def _chances(row: Json) -> list[tuple[str, float]]:
    passing = [(name, each) for name, variable in row["values"].items() for each in variable["thresholds"]]
    return [(name, each["probability"]) for name, each in (*row["events"].items(), *passing)]


def _riskiest(rows: list[bytes], most: int) -> tuple[list[Sample], int, bool]:
    """The samples that fit, how many ids have some, and whether that is all. Alerts need the chances, so they lead."""
    samples: list[Sample] = []
    exported = 0
    for samples_of in (chances_of, quantiles_of):
        for place, row in enumerate(rows, 1):
            if len(samples) + len(own := samples_of(orjson.loads(row))) > most:
                return samples, exported, False
            samples += own
            exported = max(exported, place if own else 0)
    return samples, len(rows), True

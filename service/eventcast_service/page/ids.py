"""Every id of a user's files, and their total, as `totals` gives them."""

from dataclasses import asdict, replace
from typing import cast

import numpy as np

from eventcast import limits
from eventcast.api.frames import totals_frame
from eventcast.api.one_origin import at_one_origin
from eventcast.api.tables import Tables
from eventcast.arrays import Json
from eventcast.data.times import format_times
from eventcast.engine.bodies import last_known
from eventcast.engine.engine import parse_request
from eventcast.engine.forecast_query import ForecastQuery
from eventcast.errors import InputError, quoted
from eventcast.io import csv_text, read_time
from eventcast_service.compute.cost import check_reply_size, cost_of
from eventcast_service.compute.totals import IDS_AT_ONCE
from eventcast_service.page.histories import Reading
from eventcast_service.page.requests import Change, IdsRequest

_TOO_MUCH = "these ids are too much work for the page to add up; look less far ahead, or use `eventcast forecast`"


def all_ids(reading: Reading, asked: IdsRequest) -> Json:
    """An id that cannot be forecast is named with the cause, and holds up no other."""
    engine, dataset, card = reading.read()
    failed, good = {}, []
    for history in dataset.histories:
        try:
            last_known(card, history)
            good.append(history)
        except InputError as error:
            failed[history.id] = str(error)
    horizon = min(asked.horizon or card["horizon"], card["horizon"])
    fields = {"horizon": horizon, "spans": [{"statistic": "sum"}, {"statistic": "mean"}] if card["variables"] else []}
    tables, kept = at_one_origin(Tables(card, replace(dataset, histories=good, notices=[]), fields, None))
    failed |= dict.fromkeys({one.id for one in good} - {one.id for one in kept}, "it has no recent value")
    queries, work = [], 0
    for history in kept:
        try:
            request = parse_request("/forecast", _changed(tables, tables.body("/forecast", history), asked.changes))
            queries.append(cast(ForecastQuery, engine.prepare("/forecast", request)))
        except InputError as error:
            failed[history.id] = str(error)
            continue
        cost = cost_of(engine, request, queries[-1])
        if (work := work + cost.work_asked) > 10 * limits.BATCH_WORK:
            raise InputError(_TOO_MUCH)
    if not queries:
        key, cause = next(iter(failed.items()))
        raise InputError(f"no id can be forecast; {quoted(key or '')}: {cause}")
    check_reply_size(len(queries) * cost.reply_numbers, "look less far ahead", "/horizon")
    totals = engine.totals([{"id": query.id} for query in queries], [[], ["id"]])
    starts = range(0, len(queries), IDS_AT_ONCE)
    reply = totals.reply(totals.part(start, queries[start : start + IDS_AT_ONCE]) for start in starts)
    total, *each = reply["totals"]
    return {
        "origin": reply["origin"],
        "times": reply["times"],
        "total": total,
        "history": _summed_history(queries),
        "rows": [{"id": one["group"]["id"], "spans": one["spans"], "counts": one["counts"]} for one in each],
        "failed": [{"id": key, "error": cause} for key, cause in failed.items()],
        "warnings": [*map(asdict, tables.dataset.notices), *reply["warnings"]],
        "csv": csv_text(totals_frame(reply)),
    }


def _changed(tables: Tables, body: Json, changes: list[Change]) -> Json:
    """An event that is moved or removed for all ids is so only in those that have it."""
    if not (own := [change for change in changes if change.id in (None, body.get("id"))]):
        return body

    def at(time: object) -> int:
        return read_time(str(time), tables.dataset.clock, "time", None)

    events = [*body["events"], *body.get("planned_events", ())]
    for change in own:
        if old := change.old:
            same = [one for one in events if one["type"] == old.get("type") and at(one["time"]) == at(old["time"])]
            if not same:
                continue
            events.remove(same[0])
        events += [change.new] if change.new else []
    origin = at(body["origin"])
    past = [event for event in events if at(event["time"]) <= origin]
    plans = [event for event in events if at(event["time"]) > origin and event["type"] in tables.card["planned_types"]]
    return body | {"events": past, "planned_events": plans}


def _summed_history(queries: list[ForecastQuery]) -> Json:
    """Up to the origin, in the model's terms, so that a meter's is of its rises as its total is."""
    longest = max(queries, key=lambda query: query.spec.context)
    spec, steps = longest.spec, longest.spec.context
    sums, counts = np.zeros((2, steps, len(spec.variables)))
    for query in queries:
        past = query.track.values[: query.spec.context]
        sums[steps - len(past) :] += np.nan_to_num(past)
        counts[steps - len(past) :] += ~np.isnan(past)
    clock = longest.clock.clock
    return {
        "times": format_times(longest.track.grid.times(np.arange(steps)), clock, clock.timezone is not None),
        "series": dict(zip(spec.variable_names, np.where(counts > 0, sums, np.nan).T.tolist(), strict=True)),
    }

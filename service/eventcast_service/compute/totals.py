"""POST /forecast/totals."""

from typing import cast

from pydantic import ValidationError

from eventcast import limits
from eventcast.arrays import Json
from eventcast.engine.forecast_query import ForecastQuery
from eventcast.engine.requests import ForecastRequest, TotalsRequest, field_errors
from eventcast.errors import InputError
from eventcast_service.compute.cost import check_reply_size, cost_of
from eventcast_service.models.catalog import Catalog

IDS_AT_ONCE = 64
KNOTS = 16  # the room that an id's distribution takes at one step, in numbers
WORK_OF_A_NUMBER = 30


def totals_reply(body: object, models: Catalog) -> Json:
    asked = TotalsRequest.model_validate(body)
    requests = [_request(index, entry) for index, entry in enumerate(asked.requests)]
    engine = models.choose("/forecast", requests[0].model)
    columns = {name for grouping in asked.by for name in grouping}
    labels = [{name: one.id if name == "id" else one.static.get(name) for name in columns} for one in requests]
    # A column that only groups the ids is none of the model's business.
    unused = columns - set(engine.card["static"])
    queries, work, seen = [], 0, set()
    for index, request in enumerate(requests):
        try:
            if request.model != requests[0].model:
                raise InputError("all the requests must be for one model", "/model")
            if request.id in seen:
                raise InputError("each request needs an id of its own", "/id")
            seen.add(request.id)
            request.static = {name: value for name, value in request.static.items() if name not in unused}
            queries.append(cast(ForecastQuery, engine.prepare("/forecast", request)))
        except InputError as error:
            raise InputError(str(error), f"/requests/{index}{error.pointer or ''}") from None
        cost = cost_of(engine, request, queries[-1])
        if (work := work + cost.work_asked + _held(queries[-1])) > limits.BATCH_WORK:
            message = f"the first {index + 1:,} requests are over the limit of {limits.BATCH_WORK:,} of work"
            raise InputError(f"{message}; compute these totals in Python, or with `eventcast forecast`", "/requests")
    totals = engine.totals(labels, asked.by)
    check_reply_size(totals.groups * cost.reply_numbers, "ask for fewer groupings or quantiles", "/by")
    starts = range(0, len(queries), IDS_AT_ONCE)
    return totals.reply(totals.part(start, queries[start : start + IDS_AT_ONCE]) for start in starts)


def _held(query: ForecastQuery) -> int:
    """What an id keeps in memory until all are added up, as work: its window, and its quantiles at each step."""
    spec, options = query.spec, query.options
    ahead = options.horizon * len(spec.variables) * (len(options.quantiles) + KNOTS)
    return WORK_OF_A_NUMBER * ahead + 10 * (query.track.values.size + query.track.covariates.size)


def _request(index: int, body: object) -> ForecastRequest:
    try:
        return ForecastRequest.model_validate(body)
    except ValidationError as error:
        first = field_errors(error)[0]
        raise InputError(first["detail"], f"/requests/{index}{first['pointer']}") from None

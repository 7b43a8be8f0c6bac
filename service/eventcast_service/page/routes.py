"""The routes that the page needs beyond the API. They belong to the page, and may change with it.

Their imports are late because the reader loads pandas and pyarrow, which would slow every start of the service.
"""

import orjson
from fastapi import APIRouter, Request, Response

from eventcast.engine.engine import parse_request
from eventcast.errors import InputError
from eventcast_service.compute.cost import check_reply_size, cost_of
from eventcast_service.decoding import decode
from eventcast_service.models.examples import example_for
from eventcast_service.page.requests import HistoryRequest, IdsRequest, TableRequest
from eventcast_service.problems import MEDIA_TYPE, problem_from
from eventcast_service.service import service_of

router = APIRouter(prefix="/page")
_PRIVATE = {"Cache-Control": "no-store"}


@router.post("/history")
async def history(request: Request) -> Response:
    """A refusal of files also says what was understood of them, so that the page can offer to mend it."""
    service, content = service_of(request), await request.body()

    def work() -> Response:
        from eventcast_service.page.example import example_timeline
        from eventcast_service.page.histories import Reading, is_demo, uploaded_timeline

        asked, models = HistoryRequest.model_validate(decode(content)), service.registry.models
        reading = Reading(models, asked, service.settings.max_body_bytes)
        more = {"demos": [name for name, engine in models.engines.items() if is_demo(engine)]}
        if asked.files:
            try:
                timeline = uploaded_timeline(reading)
            except InputError as error:
                problem = orjson.loads(problem_from(error).body()) | more | {"reading": reading.described()}
                return Response(orjson.dumps(problem), problem["status"], _PRIVATE, MEDIA_TYPE)
            timeline["reading"] = reading.described()
        else:
            engine = models.choose("/forecast", asked.model)
            timeline = example_timeline(engine, example_for(engine, engine.routes[0]), asked.horizon)
        engine = models.named(timeline["card"]["name"])
        has_paths = "/forecast" in engine.routes and engine.forecaster.capabilities.paths
        timeline |= more | {"effects": engine.details["effects"], "has_paths": has_paths}
        return Response(orjson.dumps(timeline), 200, _PRIVATE, "application/json")

    return await service.run(request, work)


@router.post("/ids")
async def ids(request: Request) -> Response:
    service, content = service_of(request), await request.body()

    def work() -> bytes:
        from eventcast_service.page.histories import Reading
        from eventcast_service.page.ids import all_ids

        asked = IdsRequest.model_validate(decode(content))
        return orjson.dumps(all_ids(Reading(service.registry.models, asked, service.settings.max_body_bytes), asked))

    return Response(await service.run(request, work), media_type="application/json", headers=_PRIVATE)


@router.post("/table")
async def table(request: Request) -> Response:
    """A request's reply as the CSV that the command line would write."""
    service, content = service_of(request), await request.body()

    def work() -> str:
        from eventcast.api.frames import anomalies_frame, forecast_frame, next_event_frame
        from eventcast.io import csv_text

        asked = TableRequest.model_validate(decode(content))
        engine, body = service.registry.models.named(asked.model), parse_request(asked.route, asked.request)
        query = engine.prepare(asked.route, body)
        check_reply_size(cost_of(engine, body, query).reply_numbers, "ask for less", "/request")
        reply = engine.answer(asked.route, [query])[0]
        if asked.route == "/forecast":
            return csv_text(forecast_frame([reply]))
        return csv_text(next_event_frame(reply) if asked.route == "/next-event" else anomalies_frame(reply))

    return Response(await service.run(request, work), media_type="text/csv", headers=_PRIVATE)

"""The two routes that the page needs beyond the API. They belong to the page, and may change with it."""

import base64
from typing import Any, Literal

import orjson
from fastapi import APIRouter, Request, Response
from pydantic import Field

from eventcast.engine.engine import parse_request
from eventcast.engine.requests import Body, Name
from eventcast.errors import InputError
from eventcast_service.compute.cost import check_reply_size, cost_of
from eventcast_service.decoding import decode
from eventcast_service.models.examples import example_for
from eventcast_service.service import service_of

router = APIRouter(prefix="/page")
_PRIVATE = {"Cache-Control": "no-store"}


class File(Body):
    name: Name
    base64: str


class HistoryRequest(Body):
    """With no files, the model's example."""

    model: Name
    files: dict[Literal["series", "events"], File] = Field({})
    id: Name | None = None
    read: dict[Name, Name | bool] = Field({})


class TableRequest(Body):
    model: Name
    route: Literal["/forecast", "/next-event", "/anomalies"]
    request: dict[str, Any]


@router.post("/history")
async def history(request: Request) -> Response:
    service, content = service_of(request), await request.body()

    def work() -> bytes:
        # Imported here because the reader loads pandas and pyarrow, which would slow every start of the service.
        from eventcast.io import Upload
        from eventcast_service.page.example import example_timeline
        from eventcast_service.page.histories import uploaded_timeline

        asked = HistoryRequest.model_validate(decode(content))
        engine = service.registry.models.named(asked.model)
        if not asked.files:
            timeline = example_timeline(engine, example_for(engine, engine.routes[0]))
        else:
            files = asked.files.items()
            uploads: dict[str, Upload] = {role: Upload(file.name, _bytes(file, role)) for role, file in files}
            timeline = uploaded_timeline(engine, uploads, asked.id, asked.read, service.settings.max_body_bytes)
        return orjson.dumps(timeline | {"effects": engine.details["effects"]})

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


def _bytes(file: File, role: str) -> bytes:
    try:
        return base64.b64decode(file.base64, validate=True)
    except ValueError:
        raise InputError("the file's content is not base64", f"/files/{role}/base64") from None

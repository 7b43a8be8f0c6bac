"""A user's files, read for the page."""

from collections.abc import Mapping
from dataclasses import asdict

from eventcast import limits
from eventcast.api.datasets import read_for
from eventcast.arrays import Json
from eventcast.engine.bodies import forecast_body, last_known
from eventcast.engine.cards import is_trained
from eventcast.engine.engine import Engine, parse_request
from eventcast.errors import InputError, Notice, quoted
from eventcast.io import FileLimits, Upload
from eventcast_service.page.timeline import auto_card, event_timeline, stepped_timeline

# Files are read in the service's own memory, so far less is allowed than on the command line.
UNPACKED_TIMES_BODY = 10
ROWS = 10 * limits.HISTORY_ROWS
CELLS = 5_000_000
IDS = 1_000


def uploaded_timeline(
    engine: Engine, uploads: Mapping[str, Upload], wanted: str | None, read: Json, most_bytes: int
) -> Json:
    """The history of the id `wanted`, or else of the first."""
    most = FileLimits(most_bytes, UNPACKED_TIMES_BODY * most_bytes, rows=ROWS, cells=CELLS, ids=IDS)
    dataset, card = read_for(engine.card, uploads.get("series"), uploads.get("events"), read, limits=most)
    history = next((history for history in dataset.histories if wanted in (None, history.id)), None)
    if history is None:
        raise InputError("the files have no " + ("rows" if wanted is None else f"id {quoted(wanted)}"), "/id")
    if not is_trained(card):
        spec = engine.spec_for(parse_request("/forecast", forecast_body(card, dataset.clock, history)))
        card = auto_card(card, spec)
    else:
        spec = engine.spec
    if "/forecast" in engine.routes:
        timeline = stepped_timeline(spec, dataset.clock, history, last_known(card, history))
    else:
        timeline = event_timeline(spec, dataset.clock, history)
    ids = [history.id for history in dataset.histories if history.id is not None]
    notices = list(dataset.notices)
    if "events" not in uploads and len(spec.event_types) > 2 * len(spec.jumps):
        notices.append(Notice("no_events_file", "with no events file, the model takes it that nothing happened"))
    warnings = [asdict(notice) for notice in notices]
    return timeline | {"card": card, "id": history.id, "ids": ids, "warnings": warnings}

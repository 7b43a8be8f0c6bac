"""A model's example request, turned back into the history that it was made from."""

import numpy as np

from eventcast.arrays import Json
from eventcast.data.dataset import History, Series
from eventcast.engine.bodies import last_known
from eventcast.engine.cards import is_trained
from eventcast.engine.engine import Engine, parse_request
from eventcast.engine.query import RequestClock, event_log, event_times
from eventcast.engine.request_data import RequestData, in_one_log
from eventcast.engine.requests import ForecastRequest
from eventcast_service.page.timeline import auto_card, event_timeline, stepped_timeline


def example_timeline(engine: Engine, example: Json, horizon: int | None) -> Json:
    if horizon and not is_trained(engine.card):
        example = example | {"horizon": horizon}
    card, request = engine.card, parse_request(engine.routes[0], example)
    spec = engine.spec_for(request)
    if isinstance(request, ForecastRequest):
        card = card if is_trained(card) else auto_card(card, spec)
        timeline = _stepped(card, RequestData.of(spec, request, [], []))
    else:
        written = event_times(request.events, spec)
        clock = RequestClock.of(spec, written).clock
        events = event_log(request.events, written.on(clock), spec, [], clock=clock)
        timeline = event_timeline(spec, clock, History(None, None, events))
    return timeline | {"card": card, "id": request.id, "warnings": [], "command": None}


def _stepped(card: Json, data: RequestData) -> Json:
    """A request's tables and attributes side by side, as a file would hold them."""
    spec, events, series = data.spec, in_one_log(data.past, data.planned), None
    if len(rows := data.series[0]):
        track = data.track(None, rows[0], np.append(rows, data.covariates[0]).max() - rows[0] + 1, events)
        columns = [track.values, track.past_covariates, track.covariates, np.tile(track.static, (len(track), 1))]
        names = spec.variable_names + spec.past_covariate_names + spec.covariate_names + spec.static_names
        categories = {name: column.categories for name, column in spec.text_columns.items()}
        series = Series(track.grid, names, np.hstack(columns), categories)
    history = History(None, series, events)
    end = last_known(card, history) if data.moment is None else data.moment
    return stepped_timeline(spec, data.clock.clock, history, end)

"""An id with no history. It is forecast from the histories of like ids, or from what a bundle keeps of its ids."""

from dataclasses import replace

import numpy as np

from eventcast.arrays import Json
from eventcast.data.like_ids import STAND_INS, stand_ins
from eventcast.data.spec import Spec
from eventcast.data.times import format_times
from eventcast.engine.forecast_query import ForecastQuery, forecast_query, origin_on
from eventcast.engine.readings import Meter
from eventcast.engine.request_data import RequestData
from eventcast.engine.requests import ForecastRequest, Table
from eventcast.errors import InputError, Notice
from eventcast.forecasters.base import Options

# The warnings that are about a history's values, which here are not the id's own.
OF_HISTORIES = {"short_history", "missing_rows", "no_values", "level_shift", "wild_value", "outside_training_range"}
OF_HISTORIES |= {"sentinel", "meter", "meter_reset", "absent_rows"}


def stand_in_count(spec: Spec, request: ForecastRequest) -> int:
    """How many histories the request is forecast from in place of its own, or 0 if it is not for a new id."""
    if not (request.like or (spec.variables and any(cell is not None for cell in request.static.values()))):
        return 0
    columns = {} if request.series is None else request.series.values
    # A misnamed column counts too, so that it is refused and not taken for no history.
    if any(cell is not None for name in columns if name not in spec.past_covariate_names for cell in columns[name]):
        if request.like:
            raise InputError("`like` is for an id with no values; leave out either it or `series`", "/like")
        return 0
    if request.like or spec.usual_id:
        return len(request.like) or STAND_INS
    if spec.static and request.series is None:
        message = "this model needs `series`; for a new id, send the histories of others in `like`, or train it again"
        raise InputError(f"{message} on several ids", "/series")
    return 0


def new_id_query(spec: Spec, request: ForecastRequest, options: Options) -> ForecastQuery:
    queries = []
    for index, table in enumerate(request.like or _from_bundle(spec, request)):
        logs: Json = {"events": [], "planned_events": []} if index else {}  # of the others, only the values are taken
        try:
            queries.append(forecast_query(spec, request.model_copy(update={"series": table} | logs), options))
        except InputError as error:
            pointer = (error.pointer or "").replace("/series", f"/like/{index}", 1) if request.like else error.pointer
            raise InputError(str(error), pointer) from None
        if queries[-1].track.grid.time(spec.context - 1) != queries[0].track.grid.time(spec.context - 1):
            raise InputError(
                "the histories in `like` must end at the same step, or `origin` be given", f"/like/{index}"
            )
    first = queries[0]
    source = f"{len(queries)} like ids" if request.like else "what like ids were at the end of training"
    notices = [
        Notice("no_history", f"this id has no values, so it is forecast from {source}; the bands are wide for it")
    ]
    return replace(
        first,
        request=request,
        track=replace(first.track, like=tuple(query.track.values for query in queries)),
        notices=notices + [notice for notice in first.notices if notice.code not in OF_HISTORIES],
        drift={},
        meters=dict.fromkeys(first.meters, Meter(0.0, np.zeros(1))),
    )


def _from_bundle(spec: Spec, request: ForecastRequest) -> list[Table]:
    assert spec.usual_id is not None
    if request.series is None and request.origin is None:
        raise InputError("an id with no `series` needs an `origin`: the step before the first to forecast", "/origin")
    blank: Json = {name: [None] for name in spec.variable_names + spec.past_covariate_names}
    series = request.series or Table(start=request.origin, values=blank)
    data = RequestData.of(spec, request.model_copy(update={"series": series}), [], [])
    last = origin_on(
        spec, data.grid, data.last_row if data.moment is None else int(data.grid.position(data.moment) // 1)
    )
    instants = data.grid.times(last.row + np.arange(1 - spec.context, 1))
    histories = stand_ins(spec.usual_id, data.static, data.grid.clock.wall(instants))
    histories[..., spec.meters] = histories[..., spec.meters].cumsum(1)
    times = format_times(instants, data.grid.clock, data.grid.clock.timezone is not None)
    unknown: Json = {name: [None] * spec.context for name in spec.past_covariate_names}
    # The middle one goes first, since the events are forecast from that.
    return [
        Table.model_construct(times=times, values=dict(zip(spec.variable_names, own.T.tolist(), strict=True)) | unknown)
        for own in np.roll(histories, len(histories) // 2, 0)
    ]

"""The /forecast route."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from eventcast.arrays import Json
from eventcast.data.batch import Batch
from eventcast.data.silences import GAP, missing_from
from eventcast.data.spec import Spec
from eventcast.engine.explanation import explanation_of
from eventcast.engine.forecast_query import ForecastQuery, forecast_query
from eventcast.engine.horizon import Horizon
from eventcast.engine.new_ids import new_id_query, stand_in_count
from eventcast.engine.options import check_work, options_of
from eventcast.engine.reply import ReplyWriter
from eventcast.engine.requests import ForecastRequest
from eventcast.engine.scenarios import add_scenarios, scenarios_of
from eventcast.engine.untried import untried
from eventcast.errors import Notice, quoted
from eventcast.forecasters.auto.forecaster import Auto
from eventcast.forecasters.auto.series import fitted_together
from eventcast.forecasters.base import Forecaster


def prepare(spec: Spec, forecaster: Forecaster, request: ForecastRequest) -> ForecastQuery:
    options = options_of(spec, forecaster.capabilities, request)
    check_work(spec, forecaster, request, options)
    query_of = new_id_query if stand_in_count(spec, request) else forecast_query
    return completed(forecaster, query_of(spec, request, options))


def completed(forecaster: Forecaster, query: ForecastQuery) -> ForecastQuery:
    """Checked, and with its scenarios."""
    checked(forecaster, query)
    query.notices.extend(own := list(untried(query.spec, query.track, query.options.horizon)))
    if not query.request.scenarios:
        return query
    query = replace(query, scenarios=scenarios_of(forecaster, query))
    for name, track in query.scenarios.items():
        new = [notice for notice in untried(query.spec, track, query.options.horizon) if notice not in own]
        query.notices.extend(Notice(notice.code, f"in the scenario {quoted(name)}, {notice.message}") for notice in new)
    return query


def checked(forecaster: Forecaster, query: ForecastQuery) -> ForecastQuery:
    query.notices.extend(forecaster.check(Batch(query.spec, [query.track]), query.options))
    if not any(notice.code == GAP for notice in query.notices) and (gaps := missing_from(query.spec, query.track)):
        query.notices.append(gaps[0].notice(query.clock.clock, len(gaps) - 1))
    return query


def answer(forecaster: Forecaster, queries: Sequence[ForecastQuery]) -> list[Json]:
    """Queries that ask the same of the same spec share a batch."""
    groups = defaultdict(list)
    for index, query in enumerate(queries):
        groups[id(query.spec), query.options].append(index)
    replies: dict[int, Json] = {}
    batches = (
        forecaster.distributions(Batch(queries[indices[0]].spec, [queries[index].track for index in indices]), options)
        for (_, options), indices in groups.items()
    )
    # Each of `auto`'s queries has a spec of its own, yet their fits and their pretrained model's runs can be shared.
    together = fitted_together(map(list, batches)) if isinstance(forecaster, Auto) else batches
    horizons: dict[object, Horizon] = {}
    for indices, runs in zip(groups.values(), together, strict=True):
        for run, distribution in runs:
            own = [queries[indices[place]] for place in run]
            keys = [(one.track.grid, one.track.offset, one.clock, one.spec.context, one.options) for one in own]
            horizons |= {
                key: Horizon(query) for key, query in dict(zip(keys, own, strict=True)).items() if key not in horizons
            }
            written = ReplyWriter(distribution, own, [horizons[key] for key in keys]).replies()
            if any(query.scenarios for query in own):
                add_scenarios(forecaster, distribution, own, written)
            for query, reply in zip(own, written, strict=True):
                if query.request.explain:
                    reply["explanation"] = explanation_of(forecaster, query, reply["series"]["values"])
            replies.update(zip((indices[place] for place in run), written, strict=True))
    return [replies[index] for index in range(len(queries))]

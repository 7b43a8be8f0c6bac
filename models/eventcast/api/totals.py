"""Totals over the ids of tables, from a model in this process."""

from collections.abc import Sequence
from contextlib import closing
from typing import cast

from eventcast.api.many import ManyForecasts
from eventcast.api.tables import Tables
from eventcast.arrays import Json
from eventcast.cores import map_on_cores, uncollected
from eventcast.data.dataset import History
from eventcast.engine.engine import Engine
from eventcast.engine.forecast_query import ForecastQuery
from eventcast.errors import InputError, quoted


def local_totals(
    engine: Engine, tables: Tables, histories: Sequence[History], by: Sequence[Sequence[str]], workers: int | None
) -> Json:
    columns = sorted({name for grouping in by for name in grouping})
    totals = engine.totals([tables.labels_of(history, columns) for history in histories], by)
    many = ManyForecasts(engine, len(histories))
    size = many.part_size({})

    def queries_from(start: int) -> list[ForecastQuery]:
        some = histories[start : start + size]
        queries = many.queries_of(tables, some)
        for history, query in zip(some, queries, strict=True):
            if isinstance(query, InputError):
                raise InputError(f"id {quoted(history.id or '')}: {query}", query.pointer)
        return cast(list[ForecastQuery], queries)

    parts = map_on_cores(lambda start: totals.part(start, queries_from(start)), range(0, len(histories), size), workers)
    with uncollected(), closing(parts):
        return totals.reply(parts)

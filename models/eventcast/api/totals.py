"""Totals over the ids of tables, from a model in this process."""

from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, cast

from eventcast.api.tables import Tables
from eventcast.arrays import Json
from eventcast.cores import map_on_cores, uncollected
from eventcast.data.dataset import History
from eventcast.data.step import Step
from eventcast.data.times import format_time
from eventcast.engine.bodies import last_known
from eventcast.engine.forecast_query import ForecastQuery
from eventcast.errors import InputError, Notice, listed, quoted

if TYPE_CHECKING:  # a client has no runtime
    from eventcast.engine.engine import Engine


def at_one_origin(tables: Tables) -> tuple[Tables, list[History]]:
    """By default the latest of any id's. Ids with no value in the model's context up to it are left out, and named."""
    card, dataset, ends = tables.card, tables.dataset, list[int | None]()
    for history in dataset.histories:
        if history.fault:
            raise InputError(f"id {quoted(history.id or '')}: {history.fault}")
        ends.append(None)
        with suppress(InputError):
            ends[-1] = last_known(card, history)
    if (origin := tables.origin) is None:
        if (origin := max((end for end in ends if end is not None), default=None)) is None:
            raise InputError("the data has no values")
        tables = replace(
            tables, fields=tables.fields | {"origin": format_time(origin, dataset.clock, bool(dataset.clock.timezone))}
        )
    oldest = origin - (card["context"] - 1) * Step.parse(card["step"]).length
    kept, left_out = [], []
    for history, end in zip(dataset.histories, ends, strict=True):
        if not card["variables"] or (
            history.series and end is not None and end >= oldest and history.series.grid.anchor <= origin
        ):
            kept.append(history)
        else:
            left_out.append(history.id or "")
    if not kept:
        raise InputError("no id has a recent value at the origin", "/origin")
    if left_out:
        message = (
            f"the totals leave out {len(left_out):,} ids that have no recent value at the origin: {listed(left_out, 5)}"
        )
        dataset.notices.append(Notice("ids_left_out", message))
    return tables, kept


def local_totals(
    engine: "Engine", tables: Tables, histories: Sequence[History], by: Sequence[Sequence[str]], workers: int | None
) -> Json:
    from eventcast.api.many import ManyForecasts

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

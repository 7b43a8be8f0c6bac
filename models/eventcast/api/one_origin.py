"""The origin that totals are forecast from, and the ids that count there."""

from contextlib import suppress
from dataclasses import replace

from eventcast.api.tables import Tables
from eventcast.data.dataset import History
from eventcast.data.step import Step
from eventcast.data.times import format_time
from eventcast.engine.bodies import last_known
from eventcast.errors import InputError, Notice, listed, quoted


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

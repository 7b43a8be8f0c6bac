"""Request bodies from calls that give frames or files."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Protocol, Self, TypeVar, cast

import pandas as pd
from pyarrow import RecordBatchReader

from eventcast import limits
from eventcast.api.datasets import ROLES, read_for
from eventcast.api.new_ids import NewIds
from eventcast.api.plain import plain
from eventcast.arrays import Json
from eventcast.data.cleaning.stale import stale_ids
from eventcast.data.dataset import Dataset, History
from eventcast.engine.bodies import attributes, event_list, forecast_body, last_known, uses_ends
from eventcast.engine.cards import is_trained
from eventcast.engine.parts import scored_in_parts
from eventcast.errors import InputError, Notice, listed, quoted
from eventcast.io import Source, Sql, read_time


class ArrowStream(Protocol):
    """A Polars frame, an Arrow table or reader, or any other that gives its rows as Arrow's."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


class LazyFrame(Protocol):
    def collect(self) -> Any: ...


Answer = TypeVar("Answer")
OneTable = pd.DataFrame | pd.Series | ArrowStream | LazyFrame | str | os.PathLike[str] | Sql
TableLike = OneTable | Sequence[OneTable]  # where they overlap, a later one's rows replace an earlier one's


def has_tables(arguments: Mapping[str, object]) -> bool:
    return _is_table(arguments.get("series")) or _is_table(arguments.get("events"))


@dataclass(frozen=True)
class Tables:
    """A call's tables as read for one model, and the fields that it gave as JSON."""

    card: Json
    dataset: Dataset
    fields: Json
    day_first: bool | None

    @classmethod
    def read(
        cls,
        card: Json,
        arguments: Mapping[str, object],
        read: Mapping[str, object] | None,
        many: bool = False,
        labels: Sequence[str] = (),
    ) -> Self:
        """For `many` ids, a fault in the rows of one is kept for its own answer. `labels` are as for `read_for`."""
        sources = {name: _source(arguments.get(name)) for name in ("series", "events")}
        fields = plain({name: value for name, value in arguments.items() if sources.get(name) is None})
        given = dict(read or {})
        if not is_trained(card) and "series" not in fields:
            # With tables these name columns and types, and belong to the reading.
            if "planned_types" in fields:
                fields["planned"] = fields.pop("planned_types")
            roles = [name for name in ROLES if name in fields and not isinstance(fields[name], Mapping)]
            given |= {name: fields.pop(name) for name in roles}
        elif sources["events"] is None and not card["variables"]:
            raise InputError("this model was trained on events alone; give them as `events=`", "/events")
        horizon = fields["horizon"] if isinstance(fields.get("horizon"), int) else None
        dataset, card = read_for(
            card, sources["series"], sources["events"], given, horizon, spare_good_ids=many, labels=labels
        )
        day_first = given.get("day_first")
        return cls(card, dataset, fields, day_first if isinstance(day_first, bool) else None)

    @property
    def warnings(self) -> list[Json]:
        return [asdict(notice) for notice in self.dataset.notices]

    def with_own_warnings(self, history: History, outcome: Answer) -> Answer:
        """Adds to an id's forecast what only the other ids can show of it."""
        if isinstance(outcome, dict) and history.id in self._stale:
            outcome["warnings"].insert(0, asdict(self._stale[history.id]))
        return outcome

    @cached_property
    def _stale(self) -> Mapping[str | None, Notice]:
        if "series" in self.fields or len(self.dataset.histories) < 2:
            return {}
        return dict(stale_ids(self.dataset, self.card["variables"], self.card["planned_types"], self.origin).items())

    @cached_property
    def _new_ids(self) -> NewIds:
        return NewIds(self.card, self.dataset, self.origin)

    @cached_property
    def origin(self) -> int | None:
        """As given. Otherwise the ids of a log alone share its end, and each series has its own."""
        if (
            (given := self.fields.get("origin")) is not None
            or self.card["variables"]
            or len(self.dataset.histories) < 2
        ):
            return self._instant(given)
        ends = []
        for history in self.dataset.histories:
            with suppress(InputError):  # it has no events, or a fault
                ends.append(last_known(self.card, history))
        return max(ends, default=None)

    def labels_of(self, history: History, names: Sequence[str]) -> Json:
        """The values of the columns that describe an id, `id` among them."""
        found = {} if history.series is None else attributes(history.series, names)
        return {name: history.id if name == "id" else found.get(name) for name in names}

    def chosen(self) -> History:
        """The one history that the call is about. Tables with no ids belong to whatever id the call gives."""
        histories, wanted = self.dataset.histories, self.fields.get("id")
        if len(histories) == 1 and (wanted is None or histories[0].id is None):
            return histories[0]
        ids = listed([history.id or "" for history in histories])
        if wanted is None:
            raise InputError(f"the data has several ids ({ids}); choose one with `id=`, or use forecast_many", "/id")
        if found := [history for history in histories if history.id == str(wanted)]:
            return found[0]
        raise InputError(f"the data has no id {quoted(str(wanted))}; it has {ids}", "/id")

    def body(self, route: str, history: History) -> Json:
        fields = dict(self.fields)
        if (named := fields.get("id", history.id)) is not None:
            fields["id"] = str(named)
        # A series given as JSON sets the window, so the log goes whole and the engine cuts it.
        if route != "/forecast" or "series" in fields:
            events = history.events[-limits.EVENTS :] if route == "/next-event" else history.events
            with_ends = route == "/forecast" and (uses_ends(self.card) or not is_trained(self.card))
            return {"events": event_list(events, self.dataset.clock, with_ends)} | fields
        fields.pop("origin", None)
        body = self._new_ids.body(history) or forecast_body(self.card, self.dataset.clock, history, self.origin)
        return body | fields

    def series_anomalies(self, ask: Callable[[Json], Json]) -> Json:
        """The /anomalies reply for the chosen id's series. `ask` answers one body."""
        history = self.chosen()
        fields = dict(self.fields)
        if (named := fields.get("id", history.id)) is not None:
            fields["id"] = str(named)
        if "series" in fields:
            return ask({"events": event_list(history.events, self.dataset.clock, uses_ends(self.card))} | fields)
        since = self._instant(fields.pop("since", None), "since")
        return scored_in_parts(self.card, self.dataset.clock, history, since, lambda body: ask(body | fields))

    def _instant(self, time: Any, name: str = "origin") -> int | None:
        return None if time is None else read_time(str(time), self.dataset.clock, name, self.day_first)


def required_source(value: object, name: str) -> Source | None:
    """For an argument that can be nothing but a table, or None."""
    if (source := _source(value)) is None and value is not None:
        raise InputError(
            f"`{name}` must be a data frame or a path, an Sql, or a list of them; found a {type(value).__name__}",
            f"/{name}",
        )
    return source


def _is_foreign(value: object) -> bool:
    """Told without importing Polars, and without reading a stream, which can be read only once."""
    if type(value).__module__.partition(".")[0] in ("polars", "pyarrow"):
        return any(hasattr(value, method) for method in ("to_pandas", "collect", "to_table", "read_pandas"))
    return hasattr(value, "__arrow_c_stream__") and not isinstance(value, pd.DataFrame | pd.Series)


def _is_table(value: object) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and all(map(_is_table, value))
    return isinstance(value, str | os.PathLike | Sql | pd.DataFrame | pd.Series) or _is_foreign(value)


def _source(value: Any) -> Source | None:
    if not _is_table(value):
        return None
    if isinstance(value, list | tuple):
        return cast(Source, [_source(one) for one in value])
    if _is_foreign(value):
        for method in ("collect", "to_table"):  # of a lazy frame, and of Arrow's datasets
            value = getattr(value, method)() if hasattr(value, method) else value
        value = value.to_pandas() if hasattr(value, "to_pandas") else RecordBatchReader.from_stream(value).read_pandas()
    return cast(Source, value)

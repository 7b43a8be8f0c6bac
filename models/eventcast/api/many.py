"""Many forecasts from a model in this process, a part at a time. The command and `forecast_many` both come this way."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar, cast

from eventcast.api.calls import Outcome
from eventcast.api.tables import Tables
from eventcast.arrays import Json
from eventcast.bundle.runtime import GpuLostError
from eventcast.data.dataset import History
from eventcast.engine.cards import is_trained
from eventcast.engine.engine import Engine, parse_request
from eventcast.engine.forecast import completed
from eventcast.engine.history_queries import history_queries
from eventcast.engine.options import check_work, options_of
from eventcast.engine.query import Query
from eventcast.engine.requests import ForecastRequest
from eventcast.errors import EventcastError, InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

ROUTE = "/forecast"
# Up to this many ids have a run each, so that their replies are those of single requests to the last digit.
FEW = 32
# A part has at most this many ids, and this many numbers in their windows and replies.
PART_IDS, PART_NUMBERS = 256, 1_000_000
SLOW_PART_IDS = 16  # of ids that each take milliseconds, so that even a few dozen keep the cores busy
UNTRAINED_PARTS = 8  # `auto` is quicker on large parts, and its numbers do not depend on them
_SLOW_FIELDS = ("paths", "thresholds", "below", "spans", "scenarios")
_DATA_FIELDS = {"id", "series", "events", "planned_events", "covariates", "static"}


def in_parts(items: Sequence[Item], size: int = SLOW_PART_IDS) -> list[Sequence[Item]]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def attempt(action: Callable[[], Item]) -> Item | InputError:
    try:
        return action()
    except InputError as error:
        return error


def _each(step: Callable[[Item], Result], items: Sequence[Item | InputError]) -> list[Result | InputError]:
    """One step for all ids before the next keeps its code in the CPU's caches, which saves a fifth of the time."""
    return [item if isinstance(item, InputError) else attempt(partial(step, item)) for item in items]


class ManyForecasts:
    """For `count` ids in all. The parts, and so the numbers, do not depend on how many cores share them."""

    def __init__(self, engine: Engine, count: int) -> None:
        self._count = count
        self._engine = engine.stacking() if count > FEW else engine

    def part_size(self, fields: Json) -> int:
        card = self._engine.card
        if not is_trained(card):
            return min(max(self._count // UNTRAINED_PARTS, SLOW_PART_IDS), PART_IDS)
        if any(map(fields.get, _SLOW_FIELDS)) or card["cumulative"]:
            return SLOW_PART_IDS
        columns = len(card["variables"]) + len(card["covariates"]) + len(card["past_covariates"])
        curves = len(card["variables"]) + 4 * len(card["event_types"])
        numbers: int = card["context"] * columns + 6 * card["horizon"] * curves
        return max(min(PART_NUMBERS // max(numbers, 1), PART_IDS), 1)

    def of_bodies(self, bodies: Sequence[Json]) -> list[Outcome]:
        return self._answers(self._prepared(bodies))

    def of_histories(self, tables: Tables, histories: Sequence[History]) -> list[Outcome]:
        outcomes = self._answers(self.queries_of(tables, histories))
        return [tables.with_own_warnings(*pair) for pair in zip(histories, outcomes, strict=True)]

    def queries_of(self, tables: Tables, histories: Sequence[History]) -> list[Query | InputError]:
        """From their arrays, unless the call gives data as JSON too, or only a body can tell the model's clock."""
        queries: Sequence[Query | InputError | None] = [None] * len(histories)
        if is_trained(tables.card) and not tables.fields.keys() & _DATA_FIELDS:
            queries = self._from_arrays(tables, histories)
        others = [history for query, history in zip(queries, histories, strict=True) if query is None]
        from_bodies = iter(self._prepared(_each(partial(tables.body, ROUTE), others)))
        return [query or next(from_bodies) for query in queries]

    def _from_arrays(self, tables: Tables, histories: Sequence[History]) -> Sequence[Query | InputError | None]:
        engine = self._engine
        if tables.dataset.clock != engine.spec.clock:
            return [None] * len(histories)
        settings = {name: value for name, value in tables.fields.items() if name != "origin"}
        try:
            origin = tables.origin
            request = cast(ForecastRequest, parse_request(ROUTE, tables.card.get("request", {}) | settings))
            options = options_of(engine.spec, engine.forecaster.capabilities, request)
            check_work(engine.spec, engine.forecaster, request, options)
        except InputError as error:
            return [InputError(str(error), error.pointer) for _ in histories]
        queries = history_queries(engine.spec, tables.card, histories, origin, request, options)
        check = partial(completed, engine.forecaster)
        return [attempt(partial(check, query)) if isinstance(query, Query) else query for query in queries]

    def _prepared(self, bodies: Sequence[Json | InputError]) -> list[Query | InputError]:
        requests = _each(partial(parse_request, ROUTE, local=True), bodies)
        with_specs = _each(lambda request: (request, self._engine.spec_for(request)), requests)
        return _each(lambda pair: self._engine.prepare(ROUTE, *pair), with_specs)

    def _answers(self, prepared: Sequence[Query | InputError]) -> list[Outcome]:
        replies = iter(self._replies([query for query in prepared if isinstance(query, Query)]))
        return [next(replies) if isinstance(query, Query) else query for query in prepared]

    def _replies(self, queries: list[Query]) -> Sequence[Outcome]:
        """If a part fails it is halved, until only the ids at fault do."""
        try:
            return self._engine.answer(ROUTE, queries) if queries else []
        except GpuLostError:
            raise
        except Exception as error:
            if half := len(queries) // 2:
                return [*self._replies(queries[:half]), *self._replies(queries[half:])]
            if isinstance(error, EventcastError):
                return [error]
            failure = EventcastError(f"the model failed with {type(error).__name__}: {error}")
            failure.__cause__ = error
            return [failure]

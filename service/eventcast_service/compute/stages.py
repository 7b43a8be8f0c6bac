"""From a body to a reply: parse, prepare, infer, serialize. Blocking, so it runs in a lane unless it is quick."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ParamSpec, TypeVar

import orjson

from eventcast import limits
from eventcast.engine.engine import ROUTES, Engine
from eventcast.engine.query import Query
from eventcast.engine.requests import AnomaliesRequest, BatchRequest
from eventcast.errors import InputError
from eventcast_service.compute.cost import Cost, check_reply_size, cost_of
from eventcast_service.compute.totals import totals_reply
from eventcast_service.decoding import decode
from eventcast_service.metrics import Metrics
from eventcast_service.models.catalog import SERIES_ANOMALIES, Catalog

BATCH_ROUTE, TOTALS_ROUTE = "/forecast/batch", "/forecast/totals"
# Up to this much work, some tens of milliseconds, a request is computed as soon as it is parsed.
LIGHT_WORK = 500_000
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Call:
    """A request as it arrived."""

    route: str
    body: bytes
    models: Catalog


@dataclass(frozen=True)
class Task:
    """A request that is ready for its model."""

    route: str
    engine: Engine
    query: Query
    cost: Cost


@dataclass(frozen=True)
class Reply:
    body: bytes
    model: str = ""
    cacheable: bool = True


class Stages:
    def __init__(self, metrics: Metrics, on_answered: Callable[[Engine, Query], None], quick_seconds: float) -> None:
        self._metrics, self._on_answered, self._quick_seconds = metrics, on_answered, quick_seconds
        self._quick_work: dict[tuple[str, str], int] = {}  # by model and route: the most that was lately done quickly

    def is_quick(self, task: Task) -> bool:
        return task.cost.work <= self._quick_work.get((task.engine.name, task.route), -1)

    def answer_light(self, calls: Sequence[Call]) -> list[Reply | Task | Exception]:
        """A heavy request comes back as a task, for the other lane."""
        results: list[Reply | Task | Exception] = [attempt(self.read, call) for call in calls]
        light, allowance = {}, limits.WORK_AT_ONCE
        for index, task in enumerate(results):
            if isinstance(task, Task) and task.cost.work <= min(LIGHT_WORK, allowance):
                light[index] = task
                allowance -= task.cost.work
        for index, reply in zip(light, self.answer(list(light.values())), strict=True):
            results[index] = reply
        return results

    def answer_whole(self, call: Call) -> Reply:
        return self.infer([self.read(call)])[0]

    def answer(self, tasks: Sequence[Task]) -> list[Reply | Exception]:
        groups: dict[tuple[Engine, str], dict[int, Task]] = defaultdict(dict)
        for index, task in enumerate(tasks):
            groups[task.engine, task.route][index] = task
        results: dict[int, Reply | Exception] = {}
        for group in groups.values():
            results.update(zip(group, self._isolating_failures(list(group.values())), strict=True))
        return [results[index] for index in range(len(tasks))]

    def answer_totals(self, call: Call) -> Reply:
        with self._metrics.stages["parse"].time():
            body = decode(call.body)
        with self._metrics.stages["inference"].time():
            reply = totals_reply(body, call.models)
        return Reply(bytes(memoryview(orjson.dumps(reply))), reply["model"]["name"])

    def read_batch(self, call: Call) -> list[Task | Exception]:
        with self._metrics.stages["parse"].time():
            bodies = BatchRequest.model_validate(decode(call.body)).requests
        entries = [attempt(self._prepare, "/forecast", body, call.models) for body in bodies]
        tasks = [entry for entry in entries if isinstance(entry, Task)]
        check_reply_size(sum(task.cost.reply_numbers for task in tasks), "split the batch", "/requests")
        if (work := sum(task.cost.work_asked for task in tasks)) > limits.BATCH_WORK:
            cost = f"the work of the requests sums to {work:,}, and the limit for a batch is {limits.BATCH_WORK:,}"
            raise InputError(f"{cost}; split the batch", "/requests")
        return entries

    def read(self, call: Call) -> Task:
        with self._metrics.stages["parse"].time():
            body = decode(call.body)
        return self._prepare(call.route, body, call.models)

    def _prepare(self, route: str, body: object, models: Catalog) -> Task:
        with self._metrics.stages["prepare"].time():
            request = ROUTES[route][0].model_validate(body)
            of_series = isinstance(request, AnomaliesRequest) and request.series is not None
            engine = models.choose(SERIES_ANOMALIES if of_series else route, request.model)
            query = engine.prepare(route, request)
            cost = cost_of(engine, request, query)
            check_reply_size(cost.reply_numbers, "ask for fewer paths or quantiles, or a lower resolution", "")
            return Task(route, engine, query, cost)

    def _isolating_failures(self, tasks: list[Task]) -> Sequence[Reply | Exception]:
        """If a batch fails, each of its tasks is tried alone, so that only the one at fault fails."""
        replies = attempt(self.infer, tasks)
        if not isinstance(replies, Exception):
            return replies
        return [replies] if len(tasks) == 1 else [self._isolating_failures([task])[0] for task in tasks]

    def infer(self, tasks: list[Task]) -> list[Reply]:
        engine, metrics, began = tasks[0].engine, self._metrics, time.perf_counter()
        with metrics.stages["inference"].time():
            bodies = engine.answer(tasks[0].route, [task.query for task in tasks])
        with metrics.stages["serialize"].time():
            # orjson's buffer is several times the size of its content; a copy is what the cache takes it for.
            texts = [bytes(memoryview(orjson.dumps(body))) for body in bodies]
        if len(tasks) == 1:
            self._note_pace(tasks[0], time.perf_counter() - began)
        metrics.batch_size.observe(len(tasks))
        for task in tasks:
            metrics.observe_query(engine.name, task.query)
            self._on_answered(engine, task.query)
        return [Reply(text, engine.name) for text in texts]

    def _note_pace(self, task: Task, seconds: float) -> None:
        key, work = (task.engine.name, task.route), task.cost.work
        known = self._quick_work.get(key, -1)
        self._quick_work[key] = max(known, work) if seconds < self._quick_seconds else min(known, work - 1)


def attempt(
    action: Callable[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs
) -> Result | Exception:
    try:
        return action(*args, **kwargs)
    except Exception as error:
        return error

"""Many requests put to an engine, with what it warned of and refused."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TypeVar

import numpy as np

from eventcast.arrays import Json
from eventcast.engine.engine import Engine, parse_request
from eventcast.engine.query import Query
from eventcast.errors import InputError, Notice
from eventcast.evaluation.plan import NothingToScoreError, Plan

BATCH = 16
BATCH_UNDER_DEADLINE = 2  # with a long horizon and many types, one window can take a second
Item = TypeVar("Item")


class Asker:
    def __init__(self, engine: Engine, plan: Plan) -> None:
        self.engine = engine
        self.out_of_time = False
        self._plan = plan
        self._counts: Counter[str] = Counter()
        self._first: dict[str, str] = {}  # message, by code

    def batches(self, items: Sequence[Item]) -> Iterator[Sequence[Item]]:
        """At least one batch, and then as many as the deadline allows."""
        deadline = self._plan.deadline
        size = BATCH
        if deadline is not None:
            size = BATCH_UNDER_DEADLINE
            # Shuffled, so that whatever is done in time is a fair sample of the period.
            items = [items[index] for index in np.random.default_rng(0).permutation(len(items))]
        duration = 0.0
        for start in range(0, len(items), size):
            began = time.monotonic()
            if start and deadline is not None and began + duration > deadline:
                self.out_of_time = True
                return
            yield items[start : start + size]
            duration = time.monotonic() - began
            self._plan.progress(min(start + size, len(items)), len(items))

    def ask(self, route: str, bodies: Sequence[Json], quiet: bool = False) -> list[Json | None]:
        """None for a body that the model refuses. The warnings of a `quiet` request are not counted."""
        queries = [self._prepared(route, body, quiet) for body in bodies]
        accepted = [query for query in queries if query is not None]
        replies = iter(self.engine.answer(route, accepted) if accepted else [])
        return [None if query is None else next(replies) for query in queries]

    def all_refused(self) -> NothingToScoreError:
        return NothingToScoreError(f"the model refused every window; the first because {self._first['refused']}")

    def notices(self) -> list[Notice]:
        """One for each kind, with the first of its messages."""
        notices = []
        if self.out_of_time:
            notices.append(Notice("scores_cut_short", "the time limit left room to score only a sample of the period"))
        for code, count in self._counts.items():
            what = "left out" if code == "refused" else "in"
            requests = "one request" if count == 1 else f"{count:,} requests, such as"
            notices.append(Notice(code, f"{what} {requests}: {self._first[code]}"))
        return notices

    def _prepared(self, route: str, body: Json, quiet: bool) -> Query | None:
        try:
            query = self.engine.prepare(route, parse_request(route, body, local=True))
        except InputError as error:
            self._note(Notice("refused", str(error)))
            return None
        if not quiet:
            for notice in query.notices:
                self._note(notice)
        return query

    def _note(self, notice: Notice) -> None:
        self._counts[notice.code] += 1
        self._first.setdefault(notice.code, notice.message)

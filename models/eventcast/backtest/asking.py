"""Many requests put to an engine, with what it warned of and refused."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TypeVar

from eventcast.answers.query import Query
from eventcast.arrays import Json
from eventcast.backtest.plan import NothingToScoreError, Progress
from eventcast.engine import Engine, parse_request
from eventcast.errors import InputError, Notice

BATCH = 16
Item = TypeVar("Item")


def batches(items: Sequence[Item], progress: Progress) -> Iterator[Sequence[Item]]:
    for start in range(0, len(items), BATCH):
        yield items[start : start + BATCH]
        progress(min(start + BATCH, len(items)), len(items))


class Asker:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self._counts: Counter[str] = Counter()
        self._first: dict[str, str] = {}  # message, by code

    def ask(self, route: str, bodies: Sequence[Json]) -> list[Json | None]:
        """None for a body that the model refuses."""
        queries = [self._prepared(route, body) for body in bodies]
        accepted = [query for query in queries if query is not None]
        replies = iter(self.engine.answer(route, accepted) if accepted else [])
        return [None if query is None else next(replies) for query in queries]

    def all_refused(self) -> NothingToScoreError:
        return NothingToScoreError(f"the model refused every window; the first because {self._first['refused']}")

    def notices(self) -> list[Notice]:
        """One for each kind, with the first of its messages."""
        notices = []
        for code, count in self._counts.items():
            what = "left out" if code == "refused" else "in"
            requests = "one request" if count == 1 else f"{count:,} requests, such as"
            notices.append(Notice(code, f"{what} {requests}: {self._first[code]}"))
        return notices

    def _prepared(self, route: str, body: Json) -> Query | None:
        try:
            query = self.engine.prepare(route, parse_request(route, body))
        except InputError as error:
            self._note(Notice("refused", str(error)))
            return None
        for notice in query.notices:
            self._note(notice)
        return query

    def _note(self, notice: Notice) -> None:
        self._counts[notice.code] += 1
        self._first.setdefault(notice.code, notice.message)

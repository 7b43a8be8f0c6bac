"""A model that answers in this process."""

import copy
import os
from pathlib import Path
from typing import get_args

from eventcast.answers.query import Query
from eventcast.arrays import Json
from eventcast.engine import Engine, parse_request
from eventcast.errors import InputError
from eventcast.interface.calls import Calls, Outcome
from eventcast.runtime import Device, Runtime


def load(path: str | os.PathLike[str], *, device: Device = "auto", threads: int = 1) -> "Model":
    """Open a bundle made by `eventcast train`. `threads` is how many CPU threads one call may use."""
    if device not in get_args(Device):
        raise InputError(f"device must be one of {', '.join(get_args(Device))}; found {device!r}")
    if threads < 1:
        raise InputError(f"threads must be at least 1; found {threads}")
    return Model(Engine.open(Path(path).expanduser(), Runtime(device, threads)))


class Model(Calls):
    """Made by `load`. It gives the same numbers as the service, and is safe to share between threads."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def __repr__(self) -> str:
        return f"<eventcast.Model {self._engine.name!r}: {self._engine.card['family']}, {self._engine.version}>"

    def describe(self) -> Json:
        """The model's step, context, horizon, columns, event types, routes, validation scores and effects."""
        return self._engine.details

    def example(self) -> Json:
        """A valid request body."""
        if self._engine.example is None:
            raise InputError("this model was trained without an example request")
        return copy.deepcopy(self._engine.example)

    def _card(self, route: str, model: str | None) -> Json:
        return self._engine.card

    def _ask(self, route: str, body: Json) -> Json:
        return self._engine.ask(route, body)

    def _forecast_batch(self, bodies: list[Json]) -> list[Outcome]:
        prepared = [self._prepared(body) for body in bodies]
        queries = [query for query in prepared if isinstance(query, Query)]
        replies = iter(self._engine.answer("/forecast", queries) if queries else ())
        return [next(replies) if isinstance(query, Query) else query for query in prepared]

    def _prepared(self, body: Json) -> Query | InputError:
        try:
            return self._engine.prepare("/forecast", parse_request("/forecast", body))
        except InputError as error:
            return error

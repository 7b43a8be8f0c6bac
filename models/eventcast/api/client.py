"""Models that answer from a service."""

from collections.abc import Sequence
from typing import Self
from urllib.parse import quote

import httpx

from eventcast.api.calls import SERIES, Calls, Outcome, Parts
from eventcast.api.tables import Tables
from eventcast.api.transport import exchange, problem_error
from eventcast.arrays import Json
from eventcast.data.dataset import History
from eventcast.errors import InputError, RefusedError, listed, quoted

BATCH = 32  # few enough that it does not hold up a service's other callers


class Client(Calls):
    """The calls of a local model, answered by `eventcast serve`. Safe to share between threads.

    `model` answers the calls that name none; without it the service chooses. `timeout` is the longest wait, in
    seconds, to connect or for a reply. A busy or unreachable service is tried `retries` more times.
    """

    def __init__(
        self, url: str, *, model: str | None = None, api_key: str | None = None, timeout: float = 60, retries: int = 3
    ) -> None:
        if not url.lower().startswith(("http://", "https://")):
            raise InputError(f"the address must start with http:// or https://; found {quoted(url)}")
        headers = {"Content-Type": "application/json"}
        if key := (api_key or "").strip():
            # httpx would put the whole header, key and all, in its error.
            if not (key.isascii() and key.isprintable()):
                raise InputError("an API key can hold only printable ASCII characters")
            headers["Authorization"] = f"Bearer {key}"
        try:
            self._http = httpx.Client(base_url=url, headers=headers, timeout=timeout)
        except httpx.InvalidURL as error:
            raise InputError(f"cannot use the address: {error}") from None
        self._model, self._retries = model, retries

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def models(self) -> list[Json]:
        """Every model that the service has."""
        cards: list[Json] = self._exchange("/models")["models"]
        return cards

    def describe(self, model: str | None = None) -> Json:
        """The model's step, context, horizon, variables, event types, routes and validation scores."""
        return self._exchange(self._path(model))

    def example(self, model: str | None = None) -> Json:
        """A valid request body."""
        return self._exchange(f"{self._path(model)}/example")

    def _card(self, route: str | None, model: str | None) -> Json:
        # Fetched at every call, since a service can replace a model while it runs.
        if (name := model or self._model) is not None:
            return self.describe(name)
        listing = self._exchange("/models")
        cards: list[Json] = listing["models"]
        able = [card for card in cards if (card["variables"] if route == SERIES else route in card["routes"])] or cards
        if len(chosen := [card for card in able if card["name"] == listing["default"]] or able) != 1:
            raise InputError(f"choose one of {listed([card['name'] for card in able])} with `model=`", "/model")
        return chosen[0]

    def _ask(self, route: str, body: Json) -> Json:
        return self._exchange(route, self._named(body))

    def _forecast_bodies(self, bodies: Sequence[Json], workers: int | None) -> Parts:
        for start in range(0, len(bodies), BATCH):
            yield self._forecast_batch(bodies[start : start + BATCH])

    def _forecast_ids(self, tables: Tables, histories: Sequence[History], workers: int | None) -> Parts:
        for start in range(0, len(histories), BATCH):
            part = histories[start : start + BATCH]
            bodies, refusals = [], {}
            for index, history in enumerate(part):
                try:
                    bodies.append(tables.body("/forecast", history))
                except InputError as error:
                    refusals[index] = error
            replies = iter(self._forecast_batch(bodies) if bodies else ())
            yield [refusals.get(at) or tables.with_own_warnings(one, next(replies)) for at, one in enumerate(part)]

    def _totals(self, tables: Tables, histories: Sequence[History], by: list[list[str]], workers: int | None) -> Json:
        columns = [name for grouping in by for name in grouping if name != "id"]
        bodies = [self._named(tables.body("/forecast", history)) for history in histories]
        for body, history in zip(bodies, histories, strict=True):
            body["static"] = body.get("static", {}) | tables.labels_of(history, columns)
        return self._exchange("/forecast/totals", {"requests": bodies, "by": by})

    def _forecast_batch(self, bodies: Sequence[Json]) -> list[Outcome]:
        try:
            results = self._exchange("/forecast/batch", {"requests": list(map(self._named, bodies))})["results"]
        except RefusedError as error:
            # Too much for this service at once, perhaps. Its limits are its own, so find them by halving.
            if (half := len(bodies) // 2) == 0:
                return [error]
            if error.status != httpx.codes.REQUEST_ENTITY_TOO_LARGE:
                raise
            return self._forecast_batch(bodies[:half]) + self._forecast_batch(bodies[half:])
        return [problem_error(result, result["status"]) if "status" in result else result for result in results]

    def _named(self, body: Json) -> Json:
        return body if self._model is None else {"model": self._model} | body

    def _path(self, model: str | None) -> str:
        return f"/models/{quote(model or self._model or self._card(None, None)['name'], safe='')}"

    def _exchange(self, path: str, body: Json | None = None) -> Json:
        return exchange(self._http, path, body, self._retries)

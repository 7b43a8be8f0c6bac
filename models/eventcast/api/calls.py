"""The calls that a Model and a Client share. They differ only in where a body is sent."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from itertools import chain
from numbers import Integral
from typing import Any

from eventcast.api.plain import plain
from eventcast.api.progress import Progress, is_watched
from eventcast.api.results import Anomalies, Forecast, Forecasts, NextEvent
from eventcast.api.tables import Table, Tables, has_tables
from eventcast.arrays import Json
from eventcast.cores import uncollected
from eventcast.data.dataset import History
from eventcast.data.spec import Spec
from eventcast.errors import EventcastError, InputError, quoted
from eventcast.plots.sent import Sent, SentBody, SentHistory

Body = Mapping[str, Any]
Events = Table | Sequence[Body]
Outcome = Json | EventcastError
Parts = Generator[list[Outcome], None, None]  # in order, a few at a time
SERIES = "series"  # in place of a route: the models that have variables, all of which score a series


class Calls(ABC):
    @abstractmethod
    def _card(self, route: str, model: str | None) -> Json:
        """The /models entry of the model that will answer."""

    @abstractmethod
    def _ask(self, route: str, body: Json) -> Json: ...

    @abstractmethod
    def _forecast_bodies(self, bodies: Sequence[Json], workers: int | None) -> Parts: ...

    @abstractmethod
    def _forecast_ids(self, tables: Tables, histories: Sequence[History], workers: int | None) -> Parts: ...

    def _spec(self) -> Spec | None:
        """Only a trained model in this process has one."""
        return None

    def forecast(
        self,
        series: Table | Body | None = None,
        events: Events | None = None,
        *,
        read: Body | None = None,
        **fields: Any,
    ) -> Forecast:
        """Forecast one history.

        `series` and `events` are frames, paths, or the JSON of POST /forecast; a whole body may be the first
        argument. `fields` are the route's others, such as `origin`, `horizon` and `quantiles`. `read` has options
        for the reader, such as `{"time_column": "when"}`.
        """
        first = series if isinstance(series, Mapping) and "values" not in series else {"series": series}
        arguments = _merged(first, {"events": events}, fields)
        if not has_tables(arguments):
            body = plain(arguments)
            return Forecast(self._ask("/forecast", body), sent=SentBody(self._spec(), body))
        tables = self._read("/forecast", arguments, read)
        history = tables.chosen()
        reply = _warned(self._ask("/forecast", tables.body("/forecast", history)), tables.warnings)
        return Forecast(reply, tables.dataset.clock.timezone, self._sent(tables, history))

    def next_event(self, events: Events | Body = (), *, read: Body | None = None, **fields: Any) -> NextEvent:
        """The next event's type, for each time at which it might come. Arguments are as for `forecast`."""
        return NextEvent(*self._call("/next-event", _log_arguments(events, fields), read))

    def anomalies(self, events: Events | Body = (), *, read: Body | None = None, **fields: Any) -> Anomalies:
        """How strange each event is, given those before it; or with `series=`, each value, given the events.

        Arguments are as for `forecast`. With a series, `since` is the first time to score.
        """
        arguments = _log_arguments(events, fields)
        if "series" not in arguments:
            return Anomalies(*self._call("/anomalies", arguments, read))
        if not has_tables(arguments):
            return Anomalies(self._ask("/anomalies", plain(arguments)))
        if isinstance(arguments.get("events"), tuple | list) and not arguments["events"]:
            del arguments["events"]
        tables = Tables.read(self._series_card(arguments.get("model")), arguments, read)
        reply = tables.series_anomalies(lambda body: self._ask("/anomalies", body))
        return Anomalies(_warned(reply, tables.warnings), tables.dataset.clock.timezone)

    def forecast_many(
        self,
        series: Table | Sequence[Body] | None = None,
        events: Table | None = None,
        *,
        read: Body | None = None,
        skip_errors: bool = False,
        workers: int | None = None,
        progress: bool | None = None,
        **fields: Any,
    ) -> Forecasts:
        """Forecast every id in the tables, or every body in a list. `fields` apply to them all.

        The first one that fails is raised, unless `skip_errors` sends failures to the result's `errors`. A local
        model shares the work among `workers` processes, by default one a core. `progress` is shown by default on a
        terminal and in a notebook.
        """
        if workers is not None and not (isinstance(workers, Integral) and workers >= 1):
            raise InputError(f"workers= must be a whole number from 1; found {workers!r}")
        arguments = _merged({"series": series, "events": events}, fields)
        if isinstance(series, list | tuple) and events is None and all(isinstance(body, Mapping) for body in series):
            bodies = [plain(_merged(body, fields)) for body in series]
            keys, parts = [body.get("id") for body in bodies], self._forecast_bodies(bodies, workers)
            warnings, timezone = [], None

            def sent(position: int) -> Sent:
                return SentBody(self._spec(), bodies[position])

        elif all(has_tables({name: arguments[name]}) for name in ("series", "events") if name in arguments):
            with uncollected():
                tables = self._read("/forecast", arguments, read, many=True)
            histories = [tables.chosen()] if "id" in tables.fields else tables.dataset.histories
            keys, parts = [history.id for history in histories], self._forecast_ids(tables, histories, workers)
            warnings, timezone = tables.warnings, tables.dataset.clock.timezone

            def sent(position: int) -> Sent:
                return self._sent(tables, histories[position])

        else:
            raise InputError("forecast_many takes frames or paths, or else one list of request bodies")

        forecasts = Forecasts()
        with closing(parts), Progress(len(keys), is_watched() if progress is None else progress) as meter:
            for position, (key, outcome) in enumerate(zip(keys, chain.from_iterable(parts), strict=True)):
                meter.advance()
                if not isinstance(outcome, EventcastError):
                    forecasts.append(Forecast(_warned(outcome, warnings), timezone, sent(position)))
                    continue
                outcome.args = (f"{f'request {position}' if key is None else f'id {quoted(str(key))}'}: {outcome}",)
                if not skip_errors:
                    raise outcome
                forecasts.errors[position] = outcome
        return forecasts

    def _call(self, route: str, arguments: Json, read: Body | None) -> tuple[Json, str | None]:
        """The reply, and the zone of its frames."""
        if not has_tables(arguments):
            return self._ask(route, plain(arguments)), None
        tables = self._read(route, arguments, read)
        reply = self._ask(route, tables.body(route, tables.chosen()))
        return _warned(reply, tables.warnings), tables.dataset.clock.timezone

    def _series_card(self, model: str | None) -> Json:
        card = self._card(SERIES, model)
        if not card["variables"]:
            raise InputError(f"{quoted(card['name'])} was trained with no series, so cannot score one", "/series")
        return card

    def _read(self, route: str, arguments: Json, read: Body | None, many: bool = False) -> Tables:
        card = self._card(route, arguments.get("model"))
        if route not in card["routes"]:
            raise InputError(f"{quoted(card['name'])} answers {' and '.join(card['routes'])}, not {route}", "/model")
        return Tables.read(card, arguments, read, many)

    def _sent(self, tables: Tables, history: History) -> Sent:
        """A history also holds what followed the origin, but not what the call gave as JSON in its place."""
        if tables.fields.keys() & {"series", "events", "planned_events"}:
            return SentBody(self._spec(), tables.body("/forecast", history))
        return SentHistory(self._spec(), tables.card, tables.dataset.clock, history)


def _merged(*parts: Body) -> Json:
    """Later parts win. None means that a field was not given."""
    return {name: value for part in parts for name, value in part.items() if value is not None}


def _log_arguments(events: Events | Body, fields: Body) -> Json:
    return _merged(events if isinstance(events, Mapping) else {"events": events}, fields)


def _warned(reply: Json, warnings: list[Json]) -> Json:
    """What reading the tables has shown is not said again by the reply."""
    if not warnings:
        return reply
    raised = {warning["code"] for warning in warnings}
    return reply | {"warnings": [*warnings, *(own for own in reply["warnings"] if own["code"] not in raised)]}

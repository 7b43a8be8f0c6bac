"""The calls that a Model and a Client share. They differ only in where a body is sent."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

from eventcast.arrays import Json
from eventcast.errors import EventcastError, InputError, quoted
from eventcast.history.dataset import History
from eventcast.history.spec import Spec
from eventcast.interface.plain import plain
from eventcast.interface.results import Anomalies, Forecast, Forecasts, NextEvent
from eventcast.interface.tables import Table, Tables, has_tables
from eventcast.plots.sent import Sent, SentBody, SentHistory

Body = Mapping[str, Any]
Events = Table | Sequence[Body]
Outcome = Json | EventcastError
# Few enough that a batch does not hold up a service's other callers, or fill a laptop's memory.
BATCH = 32
SERIES = "series"  # in place of a route: the models that have variables, all of which score a series


class _Job(NamedTuple):
    key: object
    outcome: Outcome  # a body at first, and then its reply
    sent: Sent | None = None


class Calls(ABC):
    @abstractmethod
    def _card(self, route: str, model: str | None) -> Json:
        """The /models entry of the model that will answer."""

    @abstractmethod
    def _ask(self, route: str, body: Json) -> Json: ...

    @abstractmethod
    def _forecast_batch(self, bodies: list[Json]) -> list[Outcome]: ...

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
        body = tables.body("/forecast", history)
        reply = _warned(self._ask("/forecast", body), tables.warnings)
        return Forecast(reply, tables.dataset.clock.timezone, self._sent(tables, history, body))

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
        **fields: Any,
    ) -> Forecasts:
        """Forecast every id in the tables, or every body in a list. `fields` apply to them all.

        The first one that fails is raised, unless `skip_errors` sends failures to the result's `errors`.
        """
        jobs: Iterator[_Job]
        arguments = _merged({"series": series, "events": events}, fields)
        if isinstance(series, list | tuple) and events is None and all(isinstance(body, Mapping) for body in series):
            bodies = (plain(_merged(body, fields)) for body in series)
            jobs = (_Job(body.get("id"), body, SentBody(self._spec(), body)) for body in bodies)
            warnings, timezone = [], None
        elif all(has_tables({name: arguments[name]}) for name in ("series", "events") if name in arguments):
            tables = self._read("/forecast", arguments, read)
            jobs, warnings, timezone = self._jobs(tables), tables.warnings, tables.dataset.clock.timezone
        else:
            raise InputError("forecast_many takes frames or paths, or else one list of request bodies")
        forecasts = Forecasts()
        for position, (key, outcome, sent) in enumerate(self._answered(jobs)):
            if not isinstance(outcome, EventcastError):
                forecasts.append(Forecast(_warned(outcome, warnings), timezone, sent))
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

    def _read(self, route: str, arguments: Json, read: Body | None) -> Tables:
        card = self._card(route, arguments.get("model"))
        if route not in card["routes"]:
            raise InputError(f"{quoted(card['name'])} answers {' and '.join(card['routes'])}, not {route}", "/model")
        return Tables.read(card, arguments, read)

    def _answered(self, jobs: Iterator[_Job]) -> Iterator[_Job]:
        while batch := list(islice(jobs, BATCH)):
            bodies = [job.outcome for job in batch if not isinstance(job.outcome, EventcastError)]
            replies = iter(self._forecast_batch(bodies) if bodies else ())
            for job in batch:
                yield job if isinstance(job.outcome, EventcastError) else job._replace(outcome=next(replies))

    def _jobs(self, tables: Tables) -> Iterator[_Job]:
        """Each id with its body, or with the reason why it has none."""
        for history in [tables.chosen()] if "id" in tables.fields else tables.dataset.histories:
            try:
                body = tables.body("/forecast", history)
            except InputError as error:
                yield _Job(history.id, error)
            else:
                yield _Job(history.id, body, self._sent(tables, history, body))

    def _sent(self, tables: Tables, history: History, body: Json) -> Sent:
        """A history also holds what followed the origin, but not what the call gave as JSON in its place."""
        if tables.fields.keys() & {"series", "events", "planned_events"}:
            return SentBody(self._spec(), body)
        return SentHistory(self._spec(), tables.card, tables.dataset.clock, history)


def _merged(*parts: Body) -> Json:
    """Later parts win. None means that a field was not given."""
    return {name: value for part in parts for name, value in part.items() if value is not None}


def _log_arguments(events: Events | Body, fields: Body) -> Json:
    return _merged(events if isinstance(events, Mapping) else {"events": events}, fields)


def _warned(reply: Json, warnings: list[Json]) -> Json:
    """What reading the tables has shown is not said again by the reply."""
    raised = {warning["code"] for warning in warnings}
    return reply | {"warnings": [*warnings, *(own for own in reply["warnings"] if own["code"] not in raised)]}

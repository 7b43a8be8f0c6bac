"""The calls that a Model and a Client share. They differ only in where a body is sent."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Mapping, Sequence
from contextlib import closing
from datetime import date
from itertools import chain
from numbers import Integral
from typing import Any, Literal

from eventcast.api.one_origin import at_one_origin
from eventcast.api.plain import plain
from eventcast.api.progress import Progress, is_watched
from eventcast.api.results import Anomalies, Comparison, Forecast, Forecasts, NextEvent, Totals
from eventcast.api.scenarios import Scenarios
from eventcast.api.tables import TableLike, Tables, has_tables
from eventcast.arrays import Json
from eventcast.cores import uncollected
from eventcast.data.dataset import History
from eventcast.data.spec import Spec
from eventcast.errors import EventcastError, InputError, quoted
from eventcast.plots.sent import Sent, SentBody, SentHistory

Body = Mapping[str, Any]
Events = TableLike | Sequence[Body]
Time = str | date | float
Names = str | Sequence[str]
Numbers = Iterable[float]
Outcome = Json | EventcastError
Parts = Generator[list[Outcome], None, None]  # in order, a few at a time
_BODIES_AT_ONCE = 2048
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

    def _ask_of_log(self, route: str, body: Json) -> Json:
        """For a body made from a table, whose events are in order of time."""
        return self._ask(route, body)

    @abstractmethod
    def _totals(
        self, tables: Tables, histories: Sequence[History], by: list[list[str]], workers: int | None
    ) -> Json: ...

    def _spec(self) -> Spec | None:
        """Only a trained model in this process has one."""
        return None

    def forecast(
        self,
        series: TableLike | Body | None = None,
        events: Events | None = None,
        *,
        origin: Time | None = None,
        horizon: int | None = None,
        quantiles: Numbers | None = None,
        thresholds: Mapping[str, Numbers] | None = None,
        below: Mapping[str, Numbers] | None = None,
        spans: Sequence[Body] | None = None,
        scenarios: Mapping[str, Body] | None = None,
        explain: bool | None = None,
        paths: int | None = None,
        samples: int | None = None,
        seed: int | None = None,
        resolution: int | None = None,
        min_probability: float | None = None,
        events_by: Literal["peaks", "mixture", "thinning"] | None = None,
        keep_all: bool | None = None,
        step: str | None = None,
        timezone: str | None = None,
        holidays: str | None = None,
        planned_types: Names | None = None,
        event_types: Names | None = None,
        log_start: Time | None = None,
        cumulative: Names | None = None,
        covariates: Body | Names | None = None,
        planned_events: Sequence[Body] | None = None,
        static: Body | None = None,
        like: Sequence[Body] | None = None,
        id: str | int | None = None,
        model: str | None = None,
        read: Body | None = None,
        **fields: Any,
    ) -> Forecast:
        """Forecast one history. An argument that is left out has the default of POST /forecast.

        Args:
            series: A frame, a path, or the JSON of the request's `series`. It may also be a whole request body.
            events: The log, as a frame, a path or a list of events. A table holds planned events too.
            origin: The end of what is known. By default, the last measurement.
            horizon: Steps ahead. By default, and at most, as trained.
            quantiles: Levels of the bands, each between 0 and 1.
            thresholds: By variable, levels whose chance of being exceeded is wanted.
            below: Likewise, levels whose chance of being undercut is wanted.
            spans: Statistics over several steps, such as `[{"statistic": "sum", "first": 1, "last": 14}]`.
            scenarios: By name, other plans to compare with, such as `{"service": {"add_events": frame}}`.
            explain: Also part each mean into a baseline, seasons, holidays, and each covariate and event type.
            paths: How many sample paths of the series and the events to return.
            samples: Monte Carlo draws. By default, the model's own number.
            seed: The same call with the same seed gives the same numbers.
            resolution: Cells of the intensity curves in each step.
            min_probability: Expected events that are less likely are left out.
            events_by: How expected events are found in the intensity. By default, the model's own way.
            keep_all: Take wild values, suspected sentinels and stray times as real.
            step: For `auto`, the spacing, such as "1h". By default it comes from the times.
            timezone: For `auto`, the zone of the times, such as "Europe/Paris".
            holidays: For `auto`, the country or region whose holidays count, such as "US" or "DE-BY".
            planned_types: For `auto`, the event types that are known in advance.
            event_types: For `auto`, types to forecast even if they have never happened.
            log_start: For `auto`, the time from which the log is complete.
            cumulative: For `auto`, the variables that are meters.
            covariates: With JSON, the columns that are known in advance. With tables and `auto`, their names.
            planned_events: With JSON, the events after the origin.
            static: With JSON, what describes this id.
            like: With JSON, for an id with no values, the `series` of ids like it.
            id: Which id of the tables to forecast, if they have several.
            model: Which of a service's models answers.
            read: Options for reading tables, such as `{"time_column": "when"}`.
            fields: `columns` or `planned` for `auto`'s tables, or a field that only a newer service has.
        """
        fields = _given(locals(), "series", "events")
        first = series if isinstance(series, Mapping) and "values" not in series else {"series": series}
        arguments = _merged(first, {"events": events}, fields)
        changes = Scenarios(arguments.pop("scenarios", {}))
        if not has_tables(arguments):
            body = plain(arguments) | _scenarios_field(changes, arguments.get("id"))
            return Forecast(self._ask("/forecast", body), sent=SentBody(self._spec(), body))
        tables = self._read("/forecast", arguments, read)
        history = tables.chosen()
        body = tables.body("/forecast", history)
        reply = tables.with_own_warnings(
            history, self._ask("/forecast", body | _scenarios_field(changes, body.get("id")))
        )
        reply = _warned(reply, tables.warnings)
        return Forecast(reply, tables.dataset.clock.timezone, self._sent(tables, history))

    def next_event(
        self,
        events: Events | Body = (),
        *,
        times: Iterable[Time] | None = None,
        id: str | int | None = None,
        model: str | None = None,
        read: Body | None = None,
        **fields: Any,
    ) -> NextEvent:
        """The next event's type, for each of the `times` at which it might come: by default, a spread after the last.

        `events` may be a whole request body. The other arguments are as for `forecast`.
        """
        return NextEvent(*self._call("/next-event", _log_arguments(events, _given(locals(), "events")), read))

    def anomalies(
        self,
        events: Events | Body = (),
        *,
        series: TableLike | Body | None = None,
        since: Time | None = None,
        false_alarm_rate: float | None = None,
        keep_all: bool | None = None,
        covariates: Body | None = None,
        planned_events: Sequence[Body] | None = None,
        static: Body | None = None,
        id: str | int | None = None,
        model: str | None = None,
        read: Body | None = None,
        **fields: Any,
    ) -> Anomalies:
        """How strange each event is, given those before it; or with `series`, each value, given the events.

        `since` is the first time of the series to score, and `false_alarm_rate` the share of ordinary events or values
        to flag. `events` may be a whole request body. The other arguments are as for `forecast`.
        """
        fields = _given(locals(), "events")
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
        series: TableLike | Sequence[Body] | None = None,
        events: TableLike | None = None,
        *,
        origin: Time | None = None,
        horizon: int | None = None,
        quantiles: Numbers | None = None,
        thresholds: Mapping[str, Numbers] | None = None,
        below: Mapping[str, Numbers] | None = None,
        spans: Sequence[Body] | None = None,
        scenarios: Mapping[str, Body] | None = None,
        explain: bool | None = None,
        paths: int | None = None,
        samples: int | None = None,
        seed: int | None = None,
        resolution: int | None = None,
        min_probability: float | None = None,
        events_by: Literal["peaks", "mixture", "thinning"] | None = None,
        keep_all: bool | None = None,
        step: str | None = None,
        timezone: str | None = None,
        holidays: str | None = None,
        planned_types: Names | None = None,
        event_types: Names | None = None,
        log_start: Time | None = None,
        cumulative: Names | None = None,
        covariates: Body | Names | None = None,
        id: str | int | None = None,
        model: str | None = None,
        read: Body | None = None,
        skip_errors: bool = False,
        workers: int | None = None,
        progress: bool | None = None,
        **fields: Any,
    ) -> Forecasts:
        """Forecast every id in the tables, or every body in a list. The arguments of `forecast` apply to them all.

        Args:
            skip_errors: Put failures in the result's `errors`. Without it, the first one is raised.
            workers: How many processes a local model shares the work among. By default, one for each core.
            progress: Whether to show progress. By default it is shown on a terminal and in a notebook.
        """
        fields = _given(locals(), "series", "events", "skip_errors", "workers", "progress")
        if scenarios is not None:
            fields["scenarios"] = Scenarios(scenarios).of(id)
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

    def compare(
        self,
        series: TableLike | None = None,
        events: TableLike | None = None,
        *,
        scenarios: Mapping[str, Body],
        id: str | int | None = None,
        by: Names = (),
        read: Body | None = None,
        workers: int | None = None,
        **fields: Any,
    ) -> Comparison:
        """What other plans would change, for every id in the tables.

        Args:
            scenarios: By name, any of `add_events`, `remove_events`, `planned_events` and `covariates`. Each is JSON,
                or a frame with a `time` column. A frame with an `id` column applies each row to its own id.
            id: Compare for this id alone.
            by: Columns of the series that describe an id. The result's frames then add up the ids that share them.
            fields: Other arguments of `forecast`, such as `origin` and `horizon`. `workers` is as for `forecast_many`.
        """
        changes, by = Scenarios(scenarios), [by] if isinstance(by, str) else list(by)
        tables = self._read_many(_merged({"series": series, "events": events, "id": id}, fields), read, by)
        changes.check_ids({history.id for history in tables.dataset.histories})
        histories = tables.dataset.histories if id is None else [tables.chosen()]
        comparison = Comparison(by, [tables.labels_of(history, by) for history in histories])
        for start in range(0, len(histories), _BODIES_AT_ONCE):
            some = histories[start : start + _BODIES_AT_ONCE]
            bodies = [tables.body("/forecast", history) | {"scenarios": changes.of(history.id)} for history in some]
            for history, reply in zip(some, self.forecast_many(bodies, workers=workers), strict=True):
                warned = _warned(tables.with_own_warnings(history, reply), tables.warnings)
                comparison.append(Forecast(warned, tables.dataset.clock.timezone, self._sent(tables, history)))
        return comparison

    def totals(
        self,
        series: TableLike | None = None,
        events: TableLike | None = None,
        *,
        by: Sequence[Names] = ((),),
        origin: Time | None = None,
        horizon: int | None = None,
        quantiles: Numbers | None = None,
        spans: Sequence[Body] | None = None,
        read: Body | None = None,
        workers: int | None = None,
        **fields: Any,
    ) -> Totals:
        """Forecast sums over the ids in the tables. The means add up, and the bands allow for ids that err together.

        Args:
            by: Groupings, such as `[[], ["state"], ["state", "city"], ["id"]]`. Each lists columns of the series that
                describe an id, or `id`. The empty one is the grand total.
            origin: By default, the last measurement of any id.
            fields: Other arguments of `forecast`. `workers` is as for `forecast_many`.
        """
        arguments = _given(locals(), "by", "workers")
        groupings = [[one] if isinstance(one, str) else list(one) for one in ([by] if isinstance(by, str) else by)]
        columns = sorted({name for grouping in groupings for name in grouping})
        tables, histories = at_one_origin(self._read_many(arguments, read, columns))
        reply = _warned(self._totals(tables, histories, groupings, workers), tables.warnings)
        return Totals(reply, tables.dataset.clock.timezone)

    def _read_many(self, arguments: Json, read: Body | None, labels: Sequence[str]) -> Tables:
        if not has_tables(arguments):
            raise InputError("`series` and `events` must be frames or paths")
        with uncollected():
            return self._read("/forecast", arguments, read, True, labels)

    def _call(self, route: str, arguments: Json, read: Body | None) -> tuple[Json, str | None]:
        """The reply, and the zone of its frames."""
        if not has_tables(arguments):
            return self._ask(route, plain(arguments)), None
        tables = self._read(route, arguments, read)
        reply = self._ask_of_log(route, tables.body(route, tables.chosen()))
        return _warned(reply, tables.warnings), tables.dataset.clock.timezone

    def _series_card(self, model: str | None) -> Json:
        card = self._card(SERIES, model)
        if not card["variables"]:
            raise InputError(f"{quoted(card['name'])} was trained with no series, so cannot score one", "/series")
        return card

    def _read(
        self, route: str, arguments: Json, read: Body | None, many: bool = False, labels: Sequence[str] = ()
    ) -> Tables:
        card = self._card(route, arguments.get("model"))
        if route not in card["routes"]:
            raise InputError(f"{quoted(card['name'])} answers {' and '.join(card['routes'])}, not {route}", "/model")
        return Tables.read(card, arguments, read, many, labels)

    def _sent(self, tables: Tables, history: History) -> Sent:
        """A history also holds what followed the origin, but not what the call gave as JSON in its place."""
        if tables.fields.keys() & {"series", "events", "planned_events"}:
            return SentBody(self._spec(), tables.body("/forecast", history))
        return SentHistory(self._spec(), tables.card, tables.dataset.clock, history)


def _scenarios_field(scenarios: Scenarios, id_: object) -> Json:
    """Left out if there are none, since an older service does not know it."""
    return {"scenarios": own} if (own := scenarios.of(id_)) else {}


def _given(arguments: Json, *others: str) -> Json:
    """The request's fields among a call's `locals()`. `others` are its arguments that are no such fields."""
    own = {name: value for name, value in arguments.items() if name not in ("self", "read", "fields", *others)}
    return _merged(own, arguments["fields"])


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

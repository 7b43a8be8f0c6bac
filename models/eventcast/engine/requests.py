"""Request bodies. Strict: no field is guessed, converted or ignored."""

from typing import Annotated, Any, Literal, NotRequired

from pydantic import BaseModel, ConfigDict, Field, GetPydanticSchema, ValidationError, field_validator, with_config
from pydantic_core import core_schema
from typing_extensions import TypedDict

from eventcast import limits
from eventcast.errors import pointer_to
from eventcast.refusals import plain_words

_STRICT = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)
# One error for the field, in place of one for each side of the union.
_TIME_SCHEMA = core_schema.union_schema(
    [core_schema.str_schema(max_length=64), core_schema.float_schema(ge=-1e18, le=1e18, allow_inf_nan=False)],
    custom_error_type="time",
    custom_error_message="must be an ISO 8601 time or Unix seconds",
)
_CELL_SCHEMA = core_schema.union_schema(
    [
        core_schema.float_schema(ge=-limits.MAGNITUDE, le=limits.MAGNITUDE, allow_inf_nan=False),
        core_schema.str_schema(max_length=limits.NAME_LENGTH),
    ],
    mode="left_to_right",
    custom_error_type="cell",
    custom_error_message=f"must be a finite number within {limits.MAGNITUDE:g}, null, or a category's name",
)
_WHOLE_FIELDS = ("horizon", "samples", "seed", "resolution", "paths", "first", "last", "every")

Time = Annotated[str | float, GetPydanticSchema(lambda _type, _handler: _TIME_SCHEMA)]
Name = Annotated[str, Field(max_length=limits.NAME_LENGTH)]
Number = Annotated[float, Field(ge=-limits.MAGNITUDE, le=limits.MAGNITUDE)]
Cell = Annotated[float | str, GetPydanticSchema(lambda _type, _handler: _CELL_SCHEMA)]
Column = Annotated[list[Cell | None], Field(max_length=limits.HISTORY_ROWS, fail_fast=True)]
Level = Annotated[float, Field(gt=0, lt=1)]
Thresholds = dict[Name, Annotated[list[Number], Field(max_length=limits.THRESHOLDS)]]


@with_config(_STRICT)
class Event(TypedDict):
    """Something that happened, or is planned."""

    time: Annotated[Time, Field(description="When: ISO 8601 or Unix seconds.")]
    type: NotRequired[
        Annotated[Name, Field(description="What. Leave it out for a model trained on one nameless type.")]
    ]
    value: NotRequired[Annotated[Number | None, Field(description="Its size, such as a dose or a magnitude.")]]
    end: NotRequired[
        Annotated[Time | None, Field(description="When it ends, if it lasts. A bare date includes its day.")]
    ]


Events = Annotated[list[Event], Field(max_length=limits.EVENTS, fail_fast=True)]
Times = Annotated[list[Time], Field(max_length=limits.HISTORY_ROWS, fail_fast=True)]


class Body(BaseModel):
    model_config = _STRICT

    @field_validator(*_WHOLE_FIELDS, mode="before", check_fields=False)
    @classmethod
    def _whole_float(cls, value: object) -> object:
        """JSON has one kind of number, and some clients write 4 as 4.0."""
        return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value


class Table(Body):
    """Columns of numbers or categories, timed by either `start` or `times`."""

    start: Time | None = Field(None, description="The time of the first value; the rest follow one a step.")
    times: Times | None = Field(None, description="The time of each value, in any order, with gaps allowed.")
    values: dict[Name, Column] = Field(
        max_length=4 * limits.VARIABLES, description="The values of each column, `null` where missing."
    )


class Span(Body):
    """Some consecutive steps of the horizon, which count from 1."""

    statistic: Literal["sum", "mean", "max", "min"] = Field(
        description="Of the values in it. A sum also counts events."
    )
    first: int = Field(1, ge=1, description="Its first step.")
    last: int | None = Field(None, ge=1, description="Its last step. By default, the horizon's.")
    every: int | None = Field(None, ge=1, description="Cuts it into spans of this many steps, such as shifts.")


class Scenario(Body):
    """Other plans than the request's own."""

    add_events: Events = Field([], description="More planned events.")
    remove_events: Events = Field([], description="Planned events to leave out, told by their time and type.")
    planned_events: Events | None = Field(None, description="Takes the place of all the plans that have not begun.")
    covariates: Table | None = Field(None, description="Values that take the place of the request's, after the origin.")


class Request(Body):
    """What every route takes."""

    model: Name | None = Field(None, description="Which model answers. Needed only when several could.")
    id: Name | None = Field(None, description="Which series or log this is. Echoed; it need not be from training.")
    events: Events = Field([], description="Past events, in any order. Ties are allowed.")


class ForecastRequest(Request):
    series: Table | None = Field(None, description="Past values of every variable and past covariate.")
    origin: Time | None = Field(
        None, description="The end of what is known, on a step or between two. By default the last series time, if any."
    )
    planned_events: Events = Field([], description="Events after the origin, of the types trained as planned.")
    covariates: Table | None = Field(None, description="Columns known in advance, reaching through the horizon.")
    static: dict[Name, Cell | None] = Field({}, max_length=4 * limits.VARIABLES, description="What describes this id.")
    like: list[Table] = Field(
        [], max_length=limits.LIKE_IDS, description="For an id with no values: the `series` of ids like it."
    )
    horizon: int | None = Field(None, ge=1, description="Steps ahead. By default, and at most, as trained.")
    quantiles: list[Level] = Field(
        [0.05, 0.25, 0.5, 0.75, 0.95], min_length=1, max_length=limits.QUANTILES, description="Levels of the bands."
    )
    samples: int | None = Field(None, ge=1, le=limits.SAMPLES, description="Monte Carlo draws; by default the model's.")
    seed: int = Field(0, ge=0, lt=2**63, description="The same request with the same seed gives the same reply.")
    resolution: int = Field(4, ge=1, le=limits.RESOLUTION, description="Intensity cells a step.")
    min_probability: float = Field(0.25, ge=0, le=1, description="Leave out less likely predicted events.")
    paths: int = Field(
        0, ge=0, le=limits.PATHS, description="Also return this many sample paths of the series and the events."
    )
    thresholds: Thresholds = Field(
        {}, max_length=limits.VARIABLES, description="By variable, levels whose chance of being exceeded is wanted."
    )
    below: Thresholds = Field(
        {}, max_length=limits.VARIABLES, description="By variable, levels whose chance of being undercut is wanted."
    )
    spans: list[Span] = Field([], max_length=limits.SPANS, description="Also forecast a statistic over each of these.")
    scenarios: dict[Name, Scenario] = Field(
        {}, max_length=limits.SCENARIOS, description="By name, other plans whose difference from these is wanted."
    )
    explain: bool = Field(False, description="Also part each variable's mean into a baseline and its causes.")
    events_by: Literal["peaks", "mixture", "thinning"] | None = Field(
        None, description="How predicted events are drawn from the intensity; by default the model's way."
    )
    keep_all: bool = Field(False, description="Take wild values, suspected sentinels and stray times as real.")
    step: Name | None = Field(None, description="For `auto`: the spacing, such as 1h or 1d. By default from the times.")
    timezone: Name | None = Field(None, description="For `auto`: the zone, such as Europe/Paris, whose clock applies.")
    holidays: Name | None = Field(None, description="For `auto`: a country or region, such as US or DE-BY.")
    planned_types: list[Name] = Field(
        [], max_length=limits.EVENT_TYPES, description="For `auto`: planned types, besides those in `planned_events`."
    )
    event_types: list[Name] = Field(
        [], max_length=limits.EVENT_TYPES, description="For `auto`: types to forecast, besides those in `events`."
    )
    log_start: Time | None = Field(None, description="For `auto`: the time from which `events` is complete.")
    cumulative: list[Name] = Field(
        [], max_length=limits.VARIABLES, description="For `auto`: the variables that are meters."
    )


class NextEventRequest(Request):
    times: Annotated[list[Time], Field(min_length=1, max_length=limits.NEXT_EVENT_TIMES)] | None = Field(
        None, description="Times at which the next event might come. By default, a spread after the last event."
    )


class AnomaliesRequest(Request):
    false_alarm_rate: float | None = Field(
        None, gt=0, le=0.5, description="The share of ordinary events, or values, to flag; by default the model's."
    )
    series: Table | None = Field(None, description="Values to score in place of the events, by a model of a series.")
    since: Time | None = Field(None, description="Score the series from this time on. What is earlier is its history.")
    planned_events: Events = Field([], description="With a `series`: more events. Either list may hold any of them.")
    covariates: Table | None = Field(None, description="With a `series`: columns known in advance.")
    static: dict[Name, Cell | None] = Field(
        {}, max_length=4 * limits.VARIABLES, description="With a `series`: what describes this id."
    )
    keep_all: bool = Field(False, description="With a `series`: let wild values count in the forecasts of later ones.")


class _LongLog(Body):
    events: Annotated[list[Event], Field(max_length=limits.LOCAL_EVENTS, fail_fast=True)] = Field([])


class LongForecastRequest(_LongLog, ForecastRequest):
    """Not sent over HTTP, and so not held to its limit on events."""


class LongAnomaliesRequest(_LongLog, AnomaliesRequest):
    """Likewise."""


LONG: dict[type[Request], type[Request]] = {
    ForecastRequest: LongForecastRequest,
    AnomaliesRequest: LongAnomaliesRequest,
}


class BatchRequest(Body):
    """Several forecasts in one call."""

    # Each is validated on its own, so that a bad one fails alone.
    requests: list[Any] = Field(max_length=limits.BATCH, description="Bodies as for /forecast, for any models.")


class TotalsRequest(Body):
    """Forecasts of sums over ids."""

    requests: list[Any] = Field(
        min_length=1,
        max_length=limits.TOTALS_IDS,
        description="Bodies as for /forecast, one for each id, for one model.",
    )
    by: list[Annotated[list[Name], Field(max_length=limits.GROUPINGS)]] = Field(
        [[]], description="Groupings, each a list of names from `static`, or `id`. The empty one is the grand total."
    )


def field_errors(error: ValidationError, most: int = 20) -> list[dict[str, Any]]:
    """`{pointer, detail}` for each bad field."""
    entries = error.errors(include_url=False, include_input=False)[:most]
    return [
        {"pointer": pointer_to(*entry["loc"]).removesuffix("/[key]"), "detail": plain_words(entry)} for entry in entries
    ]

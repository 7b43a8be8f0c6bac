"""What a model was trained on: its clock, window, variables and event types."""

from functools import cached_property
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict

from eventcast.arrays import Json
from eventcast.data.clock import Clock
from eventcast.data.step import Step

WORKED_WEEKEND = "Working day on a weekend"  # in exchange for a day off; it has a name, but is no holiday
POOLED = "(other)"  # stands for the rarest event types, or a column's rarest categories


class Record(BaseModel):
    """Immutable, and refuses names it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def changed(self, **fields: object) -> Self:
        """Unlike `model_copy`, this checks the fields and carries no cached property over."""
        return type(self)(**{name: getattr(self, name) for name in type(self).model_fields} | fields)


class WildLimits(Record):
    """How far beyond the bulk of its history a value may ordinarily lie, in widths of that bulk."""

    below: float
    above: float
    burst: float  # in the data's units: the least width of a history that mostly rests at one value


class Variable(Record):
    """A column and its training statistics. `spread` is a standard deviation, never zero."""

    name: str
    mean: float
    spread: float
    lowest: float
    highest: float
    categories: tuple[str, ...] = ()  # of a text column, whose values are codes into them
    unit: str | None = None
    pooled: tuple[str, ...] = ()  # the rare categories that the last one stands for
    cumulative: bool = False  # a meter. Tracks and the statistics above are of its changes
    wild: WildLimits | None = None  # with none, no value is set aside
    unobserved: tuple[int, ...] = ()  # the times of the week that never had a value, as `week_slots` numbers them

    @cached_property
    def category_codes(self) -> dict[str, int]:
        """The code of every text seen in training, pooled ones included."""
        codes = {text: code for code, text in enumerate(self.categories)}
        return codes | dict.fromkeys(self.pooled, len(self.categories) - 1)


class Tried(Record):
    """The extremes among a planned type's events."""

    values: tuple[float, float] | None  # the lowest and the highest
    longest: float  # in steps
    most: int  # of one id, within a horizon


class EventType(Record):
    name: str
    count: int
    planned: bool = False
    value_mean: float = 0.0
    value_spread: float = 1.0
    pooled: tuple[str, ...] = ()  # the rare types that this one stands for
    lasts: bool = False  # whether its events have ends
    # The earliest and latest that its events came within a step, as shares of it. Others are read as the nearest such.
    phases: tuple[float, float] = (0.0, 1.0)
    ignored: bool = False  # a planned type for which training found no effect
    tried: Tried | None = None  # of a planned type, in training
    shut: tuple[int, ...] = ()  # in a log alone, the hours of the week in which it never comes; see `opening_hours`


class Jump(Record):
    """The papers' rule: a change of more than `threshold` from one step to the next is an event."""

    variable: str
    threshold: float
    up: str
    down: str


class Holidays(Record):
    """Resolved in training, so that a bundle's numbers do not depend on a library's version."""

    code: str
    days: dict[str, tuple[int, ...]]  # by holiday: local days since 1970

    @cached_property
    def last_day(self) -> int:
        return max(max(days) for days in self.days.values())


class LevelModel(Record):
    """A regression of an id's level on its static columns. Text has one feature for each category, and a number one."""

    categories: tuple[tuple[float, ...], ...]  # by column, the codes that are told apart
    scales: tuple[tuple[bool, float, float], ...]  # by column: whether its logarithm is taken, the mean and the spread
    floors: tuple[float, ...]  # by variable, added before the logarithm. Where it is 0, none is taken
    weights: tuple[tuple[float, ...], ...] = ()  # [features, V]
    intercepts: tuple[float, ...] = ()


class UsualId(Record):
    """What the ids were like at the end of training. Seasons and noise are factors where the level is a logarithm."""

    levels: LevelModel
    errors: tuple[tuple[float, ...], ...]  # [K, V] equally likely errors of the level, for an id that was left out
    of_columns: tuple[tuple[tuple[float, ...], tuple[float, ...]], ...]  # the mean and variance of each one's part
    cycles: tuple[Literal["hour", "day", "week", "year"], ...]
    seasons: tuple[tuple[float, ...], ...]  # [calendar features, V]
    noise: tuple[tuple[float, ...], ...]  # [K, V] equally likely


class Spec(Record):
    timezone: str | None = None
    numbered: bool = False
    step: str
    context: int
    horizon: int
    variables: tuple[Variable, ...] = ()
    covariates: tuple[Variable, ...] = ()
    event_types: tuple[EventType, ...] = ()  # those to forecast first, then the planned ones
    jumps: tuple[Jump, ...] = ()
    past_covariates: tuple[Variable, ...] = ()  # inputs that are not known in advance, and not forecast
    static: tuple[Variable, ...] = ()  # what describes an id
    usual_id: UsualId | None = None  # for the forecast of a new id
    holidays: Holidays | None = None
    reading: Json | None = None  # what the training data was taken to mean, in the reader's terms. None in format 1
    usual_history: int | None = None  # the median number of steps behind an origin in training
    description: str | None = None  # for people
    ids: int = 1  # how many histories the statistics are pooled over
    # More than `crowd` events of one type, within `crowd_span` of a step, are held as one entry of a window.
    crowd: int = 8
    crowd_span: float = 0.25

    @property
    def is_format_1(self) -> bool:
        """Such a model is fed exactly as it was when it was released."""
        return self.reading is None

    @cached_property
    def absent_is_zero(self) -> bool:
        return self.reading is not None and self.reading.get("absent") == "zero"

    @cached_property
    def keeps_all(self) -> bool:
        return self.reading is not None and bool(self.reading.get("keep_all"))

    @cached_property
    def inputs(self) -> tuple[Variable, ...]:
        """The columns that are not forecast."""
        return (*self.covariates, *self.past_covariates, *self.static)

    @cached_property
    def text_columns(self) -> dict[str, Variable]:
        return {column.name: column for column in self.inputs if column.categories}

    @cached_property
    def lasting_types(self) -> tuple[str, ...]:
        return tuple(kind.name for kind in self.event_types if kind.lasts)

    @cached_property
    def meters(self) -> tuple[int, ...]:
        """The indices of the cumulative variables."""
        return tuple(index for index, variable in enumerate(self.variables) if variable.cumulative)

    @cached_property
    def clock(self) -> Clock:
        return Clock(self.timezone, self.numbered)

    @cached_property
    def spacing(self) -> Step:
        return Step.parse(self.step)

    @cached_property
    def variable_names(self) -> tuple[str, ...]:
        return tuple(variable.name for variable in self.variables)

    @cached_property
    def covariate_names(self) -> tuple[str, ...]:
        return tuple(covariate.name for covariate in self.covariates)

    @cached_property
    def past_covariate_names(self) -> tuple[str, ...]:
        return tuple(covariate.name for covariate in self.past_covariates)

    @cached_property
    def static_names(self) -> tuple[str, ...]:
        return tuple(attribute.name for attribute in self.static)

    @cached_property
    def type_names(self) -> tuple[str, ...]:
        return tuple(kind.name for kind in self.event_types)

    @cached_property
    def forecast_types(self) -> tuple[str, ...]:
        return tuple(kind.name for kind in self.event_types if not kind.planned)

    @cached_property
    def planned_types(self) -> tuple[str, ...]:
        return tuple(kind.name for kind in self.event_types if kind.planned)

    @cached_property
    def type_codes(self) -> dict[str, int]:
        """The code of every name seen in training, pooled ones included."""
        return {name: code for code, kind in enumerate(self.event_types) for name in (kind.name, *kind.pooled)}

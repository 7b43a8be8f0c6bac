"""What a model was trained on: its clock, window, variables and event types."""

from functools import cached_property

from pydantic import BaseModel, ConfigDict

from eventcast.history.clock import Clock
from eventcast.history.step import Step


class Record(BaseModel):
    """Immutable, and refuses names it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Variable(Record):
    """A column and its training statistics. `spread` is a standard deviation, never zero."""

    name: str
    mean: float
    spread: float
    lowest: float
    highest: float
    categories: tuple[str, ...] = ()  # of a text column, whose values are codes into them


class EventType(Record):
    name: str
    count: int
    planned: bool = False
    value_mean: float = 0.0
    value_spread: float = 1.0
    pooled: tuple[str, ...] = ()  # the rare types that this one stands for
    lasts: bool = False  # whether its events have ends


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
    holidays: Holidays | None = None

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

"""Replies of /next-event and /anomalies."""

from typing import Literal

from eventcast_service.openapi.common import Answer, Probability, Shape, Time


class TypeChances(Shape):
    probability: list[Probability]
    """The chance that the next event is of this type, if it comes at each time."""
    certainty: list[Probability]
    """At each time, how sure the model is that this type is the likeliest: the paper's q_c."""


class NextTime(Shape):
    mean: Time
    """The expected time of the next event."""
    quantiles: dict[str, Time]
    """By level, the quantile of that time."""


class NextEvent(Answer):
    origin: Time
    """The time of the last event."""
    times: list[Time]
    """The times asked about, in the order sent."""
    gaps: list[float]
    """The same in seconds after the origin, or in steps for a model on step numbers."""
    types: dict[str, TypeChances]
    """By event type."""
    next_time: NextTime | None
    """When the next event will come. Only `fd-dir-pp` gives it."""


class ScoredEvent(Shape):
    time: Time
    """The event's time."""
    type: str
    """The event's type."""
    probability: Probability | None
    """The chance that the model gave this type at this time."""
    score: float | None
    """Higher is stranger. It equals `distributional_score`."""
    anomalous: bool
    """Whether the score is above its threshold, or the type is unknown."""
    categorical_score: float | None
    """Minus the logarithm of `probability`: how unlikely the type is at this time."""
    distributional_score: float | None
    """How little evidence the model has for this type at this time."""
    unscored: Literal["first_event", "unknown_type"] | None
    """Why the event has no score, if it has none."""


class ScoreThresholds(Shape):
    categorical: float | None = None
    """For an event's `categorical_score`."""
    distributional: float | None = None
    """For an event's `distributional_score`."""
    series: float | None = None
    """For a value's `score`."""


class ScoredValues(Shape):
    value: list[float | None]
    """What was measured."""
    expected: list[float | None]
    """The median of the forecast from one step before. Like the next three, `null` where a value is not scored."""
    low: list[float | None]
    """The lowest value that would be ordinary."""
    high: list[float | None]
    """The highest value that would be ordinary."""
    score: list[float | None]
    """Minus log10 of the chance of a value so far out: 2 is one in a hundred."""
    anomalous: list[bool]
    """Whether the score is above its threshold."""


class ScoredSeries(Shape):
    times: list[Time]
    """Every step from the first row, or from `since`, to the last."""
    values: dict[str, ScoredValues]
    """By variable."""


class Anomalies(Answer):
    false_alarm_rate: float
    """The share of ordinary events, or values, that these thresholds flag."""
    thresholds: ScoreThresholds
    """The scores above which an event or a value is anomalous."""
    events: list[ScoredEvent]
    """One entry for each event, in the order sent. Empty when a series is scored."""
    series: ScoredSeries | None = None
    """Only if the request has a `series`."""

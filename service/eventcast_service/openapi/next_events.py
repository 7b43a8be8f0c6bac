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
    categorical: float
    """For `categorical_score`."""
    distributional: float
    """For `distributional_score`."""


class Anomalies(Answer):
    false_alarm_rate: float
    """The share of ordinary events that these thresholds flag."""
    thresholds: ScoreThresholds
    """The scores above which an event is anomalous."""
    events: list[ScoredEvent]
    """One entry for each event, in the order sent."""

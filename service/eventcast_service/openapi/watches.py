"""Replies of /watches."""

from typing import Literal

from eventcast_service.openapi.common import Notice, Probability, Shape, Time


class WatchStatus(Shape):
    name: str
    """The name of its table in the watch file."""
    model: str
    """The model that it forecasts with."""
    version: str | None
    """The version of the model that made the result."""
    every_seconds: float
    """The time that should pass between two runs."""
    state: Literal["waiting", "ok", "failed"]
    """How the last run ended. It is `waiting` until the first has."""
    error: str | None
    """Why the last run failed, if it did. The result is then an earlier run's."""
    failed_at: str | None
    """When the last run failed, if it did."""
    updated_at: str | None
    """When the run that made the result began."""
    age_seconds: float
    """The time since then, or with no result yet, since the service started."""
    run_seconds: float | None
    """How long that run took."""
    ids: int
    """How many rows the table has."""
    failed_ids: int
    """How many of them could not be forecast."""
    exported_ids: int
    """How many of them are in /metrics."""
    warnings: list[Notice]
    """What looks wrong in the sources as a whole."""


class WatchList(Shape):
    watches: list[WatchStatus]
    """In the order of the watch file."""


class WatchedEvent(Shape):
    probability: Probability
    """The chance of at least one within the horizon."""
    mean: float
    """The expected number."""


class WatchedStep(Shape):
    ahead: int
    """Steps after the origin."""
    time: Time
    """The time of that step."""
    mean: float
    """The mean at that time."""
    quantiles: dict[str, float]
    """By level, the quantile at that time."""


class WatchedThreshold(Shape):
    above: float | None = None
    """The level, if it is a high one."""
    below: float | None = None
    """The level, if it is a low one."""
    probability: Probability
    """The chance of passing it at least once within the horizon."""


class WatchedVariable(Shape):
    steps: list[WatchedStep]
    """The steps that the watch's `ahead` names; by default the first and the last."""
    thresholds: list[WatchedThreshold]
    """One entry for each of the watch's thresholds on this variable."""


class WatchRow(Shape):
    id: str | None
    """`null` for data with no ids."""
    risk: Probability | None
    """The highest chance among the event types and thresholds that the watch's `risk` names; by default among all."""
    origin: Time | None
    """The end of what was known."""
    events: dict[str, WatchedEvent]
    """By event type."""
    values: dict[str, WatchedVariable]
    """By variable."""
    warnings: list[Notice]
    """What looks wrong in this id's data."""
    error: str | None
    """Why this id could not be forecast, if it could not."""


class WatchTable(WatchStatus):
    rows: list[WatchRow]
    """The riskiest first, and those that could not be forecast last."""

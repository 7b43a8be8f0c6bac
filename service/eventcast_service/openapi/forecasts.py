"""Replies of /forecast, /forecast/batch and /forecast/totals."""

from typing import Literal

from pydantic import Field

from eventcast_service.openapi.common import Answer, ModelName, Notice, Probability, Problem, Shape, Time


class Curve(Shape):
    mean: list[float]
    """The mean at each time."""
    quantiles: dict[str, list[float]]
    """By level, the quantile at each time. They never cross."""


class Threshold(Shape):
    value: float
    """The level asked about."""
    by_step: list[Probability]
    """The chance of passing it at each step."""
    any_step: Probability
    """The chance of passing it at least once in the horizon."""


class VariableForecast(Curve):
    paths: list[list[float]] = Field([])
    """Sample paths, when `paths` was set. Path i of every variable is from the same draw."""
    thresholds: list[Threshold] = Field([])
    """One entry for each of the request's thresholds on this variable."""
    below: list[Threshold] = Field([])
    """Likewise for the request's `below`."""


class SeriesForecast(Shape):
    times: list[Time]
    """The steps after the origin. A meter's values at them are readings."""
    values: dict[str, VariableForecast]
    """By variable."""


class Intensity(Shape):
    times: list[Time]
    """The end of each cell. A cell includes its end and not its start. The first starts at the origin."""
    unit: Literal["1/h", "1/step"]
    """Events an hour, or events a step for a model on step numbers."""
    types: dict[str, Curve]
    """By event type, the mean rate in each cell. Rate times width sums to the mean count."""


class Count(Shape):
    mean: float
    """The expected number of events."""
    at_least_one: Probability
    """The chance of one or more."""
    quantiles: dict[str, int]
    """By level, the quantile of the number."""


class HorizonCount(Count):
    by_step: list[Probability] | None
    """The chance of at least one by each step. Format 1 gives `null`."""
    first: dict[str, Time | None] | None
    """By level, the quantile of the first one's time; `null` beyond the horizon. Format 1 gives `null`."""


class Figure(Shape):
    mean: float
    """Its mean."""
    quantiles: dict[str, float] | None
    """By level, its quantile. For a scenario, `null` if the model cannot tell how sure it is of the effect."""


class SpanForecast(Shape):
    statistic: Literal["sum", "mean", "max", "min"]
    """As asked."""
    first: int
    """Its first step."""
    last: int
    """Its last step."""
    start: Time
    """The time of the step before its first, or the origin. The span begins just after it."""
    end: Time
    """The time of its last step."""
    values: dict[str, Figure]
    """By variable. A meter's are of its rises."""
    counts: dict[str, Count] | None = None
    """For a sum, by event type."""
    all_events: Count | None = None
    """For a sum, of all the types together."""


class Change(Shape):
    mean: list[float]
    """How much higher the mean is at each step."""
    quantiles: dict[str, list[float]] | None
    """The uncertainty of that effect, and not the scatter of outcomes. `null` if the model cannot tell."""


class SeriesChange(Shape):
    difference: Change
    """By step."""
    total: Figure
    """Summed over the horizon."""


class CountChange(Shape):
    mean: float
    """The expected number of events in the scenario."""
    mean_difference: float
    """How many more that is than with the request's own plans."""
    at_least_one: Probability
    """The chance of one or more in the scenario."""
    difference: float
    """How much higher that chance is than with the request's own plans."""


class ScenarioForecast(Shape):
    series: dict[str, SeriesChange]
    """By variable."""
    counts: dict[str, CountChange]
    """By event type."""
    examples: dict[str, int]
    """For each type whose plans it changes, the number of past events that the model learned from."""


class Explanation(Shape):
    baseline: list[float]
    """The level at each step: what is left of the mean without the parts."""
    parts: dict[str, list[float]]
    """What each adds at each step: `seasons`, any `holidays`, and each covariate and event type by its name."""


class PredictedEvent(Shape):
    time: Time
    """When it is expected."""
    type: str
    """Its type."""
    probability: Probability | None
    """The chance of at least one event of this type between `earliest` and `latest`. `dualtpp` may give `null`."""
    earliest: Time | None
    """The start of its window."""
    latest: Time | None
    """The end of its window."""


class PathEvent(Shape):
    time: Time
    """When it happens in this path."""
    type: str
    """Its type."""


class Forecast(Answer):
    """A part that the model's family does not give is `null`."""

    origin: Time
    """The end of what was known."""
    series: SeriesForecast | None
    """The forecast of each variable."""
    intensity: Intensity | None
    """The rate of each event type over the horizon."""
    counts: dict[str, HorizonCount] | None
    """By event type, how many events the horizon will hold."""
    events: list[PredictedEvent] | None
    """The predicted events, in time order."""
    event_paths: list[list[PathEvent]] = Field([])
    """The events of each sample path, when `paths` was set. Path i here and path i of the series are one future."""
    spans: list[SpanForecast] = Field([])
    """The request's `spans` in order, each cut by its `every`."""
    scenarios: dict[str, ScenarioForecast] = Field({})
    """What each of the request's `scenarios` changes."""
    explanation: dict[str, Explanation] = Field({})
    """By variable, when `explain` was set. The baseline and the parts add up to the mean."""


class BatchResults(Shape):
    results: list[Forecast | Problem]
    """A forecast or a problem for each request, in order. Only a problem has `status`."""


class Total(Shape):
    level: str
    """The names of its grouping joined by `/`, or `total`."""
    group: dict[str, str | float | None]
    """What its ids share."""
    ids: int
    """How many ids it is the sum of."""
    values: dict[str, Curve]
    """By variable. A meter's are of its rises."""
    counts: dict[str, Count]
    """By event type, over the horizon."""
    spans: list[SpanForecast]
    """The requests' `spans`, of the sum."""


class Totals(Shape):
    model: ModelName
    """Which model answered."""
    origin: Time
    """The end of what was known."""
    times: list[Time]
    """The steps after the origin."""
    totals: list[Total]
    """For each grouping in turn, its groups."""
    warnings: list[Notice]
    """One for each kind that any id has."""

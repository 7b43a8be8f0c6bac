"""What a DualTPP model refuses, and what it warns of."""

from collections.abc import Iterator

import numpy as np

from eventcast import limits
from eventcast.engine.forecast_query import ForecastQuery
from eventcast.errors import InputError, Notice
from eventcast.forecasters.dualtpp.model import CountForecast, Model
from eventcast.forecasters.dualtpp.windows import Windows

MOST_EVENTS = limits.EVENTS
MOST_NUMBERS = limits.REPLY_NUMBERS


def checked(model: Model, query: ForecastQuery) -> CountForecast:
    """The count model's forecast, if the reply would be within the limits. Warnings go to the query."""
    request = query.request
    if request.events_by is not None:
        raise InputError("a dualtpp model's `events` are one whole sequence; leave `events_by` out", "/events_by")
    numbers = (len(request.quantiles) + 1) * len(model.spec.type_names) * query.horizon * request.resolution
    if numbers > MOST_NUMBERS:
        message = f"the intensity would hold {numbers:,} numbers, and may hold {MOST_NUMBERS:,}"
        raise InputError(f"{message}; ask for fewer quantiles, steps or cells a step", "/resolution")
    forecast = model.count_forecast(query)
    if (events := int(forecast.most.sum())) > MOST_EVENTS:
        message = f"the forecast could hold {events:,} events, and may hold {MOST_EVENTS:,}"
        raise InputError(f"{message}; ask for a shorter horizon, or train with a shorter step", "/horizon")
    query.notices.extend(_notices(model, forecast.window))
    return forecast


def _notices(model: Model, window: Windows) -> Iterator[Notice]:
    if not window.known.all():
        covered = f"the events cover {window.known.sum()} whole steps of {window.known.size}"
        yield Notice("short_history", f"{covered}; the rest is taken as unknown, not as quiet")
    if abs(excess := float(window.excess(model.layout)[0])) > np.log(2):
        way = "denser" if excess > 0 else "emptier"
        yield Notice("outside_training_range", f"the log is far {way} than any in training; so is the forecast")

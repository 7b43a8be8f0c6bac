"""/forecast from a DualTPP bundle."""

from collections.abc import Iterator, Sequence

import numpy as np

from eventcast import limits
from eventcast.answers.forecast_query import ForecastQuery
from eventcast.answers.prediction import EventPrediction, Prediction
from eventcast.bundle.manifest import Bundle
from eventcast.errors import InputError, Notice
from eventcast.families.dualtpp import bands, timing
from eventcast.families.dualtpp.model import Model
from eventcast.families.dualtpp.windows import Windows
from eventcast.runtime import Runtime

# A predicted event costs about as much as 200 of the draws that limits.WORK counts, and a number in the reply as 10.
MOST_EVENTS, MOST_NUMBERS = limits.WORK // 200, limits.WORK // 10


class Predictor:
    def __init__(self, bundle: Bundle, runtime: Runtime) -> None:
        self.model = Model(bundle, runtime)

    def check(self, query: ForecastQuery) -> None:
        request = query.request
        if request.paths:
            message = "a dualtpp model has no sample paths; it gives `intensity`, `counts` and `events`"
            raise InputError(message, "/paths")
        numbers = (len(request.quantiles) + 1) * len(self.model.spec.type_names) * query.horizon * request.resolution
        if numbers > MOST_NUMBERS:
            message = f"the intensity would hold {numbers:,} numbers, and may hold {MOST_NUMBERS:,}"
            raise InputError(f"{message}; ask for fewer quantiles, steps or cells a step", "/resolution")
        outlook = self.model.outlook(query)
        if (events := int(outlook.most.sum())) > MOST_EVENTS:
            message = f"the forecast could hold {events:,} events, and may hold {MOST_EVENTS:,}"
            raise InputError(f"{message}; ask for a shorter horizon, or train with a shorter step", "/horizon")
        query.notices.extend(self._notices(outlook.window))

    def forecast(self, queries: Sequence[ForecastQuery]) -> list[Prediction]:
        return [Prediction(events=self._predict(query)) for query in queries]

    def _notices(self, window: Windows) -> Iterator[Notice]:
        if not window.known.all():
            covered = f"the events cover {window.known.sum()} whole steps of {window.known.size}"
            yield Notice("short_history", f"{covered}; the rest is taken as unknown, not as quiet")
        if abs(excess := float(window.excess(self.model.layout)[0])) > np.log(2):
            way = "denser" if excess > 0 else "emptier"
            yield Notice("outside_training_range", f"the log is far {way} than any in training; so is the forecast")

    def _predict(self, query: ForecastQuery) -> EventPrediction:
        model, request = self.model, query.request
        outlook, dispersion = model.outlook(query), model.calibration.total_dispersion
        means, variances = outlook.means, outlook.variances * dispersion[0]
        total_variance = outlook.variances.sum() * dispersion[query.horizon - 1]
        if model.settings.variant == "count-only":
            events = timing.scattered(model, outlook, request.seed)
        else:
            events, counts = timing.inferred(model, query.track.events, outlook, request.seed)
            if model.settings.variant == "event-only":
                means, variances, total_variance = counts, counts, counts.sum()
        usual = model.profile.expected_by_type(outlook.grid.clock, outlook.edges(request.resolution))
        cells = bands.shared_out(means, usual * outlook.mix)
        totals = cells.sum(0)
        spread = bands.type_variances(totals, total_variance, np.array(model.calibration.type_dispersion))
        summaries = [bands.count_summary(*moments, request.quantiles) for moments in zip(totals, spread, strict=True)]
        quantiles, chances = (np.array(column, float) for column in zip(*summaries, strict=True))
        intensity = bands.intensity_bands(cells, means, variances, request.quantiles)
        return EventPrediction(intensity, quantiles.T, chances, events)

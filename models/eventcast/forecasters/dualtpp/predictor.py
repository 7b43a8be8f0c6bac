"""/forecast from a DualTPP bundle."""

from collections.abc import Sequence

import numpy as np

from eventcast.bundle.manifest import Bundle
from eventcast.bundle.runtime import Runtime
from eventcast.distributions.paths import check_path_events
from eventcast.distributions.process import EventProcess
from eventcast.engine.forecast_query import ForecastQuery
from eventcast.engine.prediction import EventPrediction, Prediction
from eventcast.forecasters.dualtpp import distribution, timing
from eventcast.forecasters.dualtpp.checks import checked
from eventcast.forecasters.dualtpp.mix import Quotas, shared_out
from eventcast.forecasters.dualtpp.model import Model
from eventcast.forecasters.dualtpp.settings import Fitted


class Predictor:
    def __init__(self, bundle: Bundle, runtime: Runtime) -> None:
        fitted = Fitted.model_validate(bundle.manifest.fitted)
        self.calibration = fitted.calibration
        self.model = Model(bundle, runtime, fitted.layout, fitted.calibration.mix)

    def check(self, query: ForecastQuery) -> None:
        forecast = checked(self.model, query)
        check_path_events(float(forecast.means.sum()), query.request.paths)

    def forecast(self, queries: Sequence[ForecastQuery]) -> list[Prediction]:
        return [Prediction(events=self._predict(query)) for query in queries]

    def _predict(self, query: ForecastQuery) -> EventPrediction:
        model, calibration, request = self.model, self.calibration, query.request
        forecast = model.count_forecast(query)
        baseline = model.profile.expected_by_type(forecast.grid.clock, forecast.edges(1))
        shares = shared_out(np.ones(query.horizon), baseline * forecast.mix)  # [H, C]
        means = forecast.means
        if model.settings.variant == "count-only":
            events = timing.scattered(model, forecast, request.seed)
        else:
            quotas = Quotas(shares, calibration.pattern_leeway, request.seed)
            events, counts = timing.inferred(model, query.track.events, forecast, request.seed, quotas)
            if model.settings.variant == "event-only":
                means = counts

        law = calibration.law
        factors = distribution.rate_factors(forecast.means, forecast.variances, calibration.correlation, law.scenarios)
        process = EventProcess(law, factors[:, None] * means * shares.T, query.horizon)
        shapes = distribution.shapes_within(model, forecast, request.resolution, range(query.horizon))
        paths = None
        if request.paths:
            drawn = process.paths(request.paths, request.seed)
            paths = distribution.placed(drawn, model, forecast, request.resolution).sequences()
        return EventPrediction(
            distribution.intensity(process, shapes, tuple(request.quantiles)),
            process.count_quantiles(np.array(request.quantiles)),
            process.at_least_one(),
            events,
            paths,
        )

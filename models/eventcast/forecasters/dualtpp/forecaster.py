"""The distribution that a DualTPP bundle gives."""

from collections.abc import Iterator

import numpy as np

from eventcast import limits
from eventcast.bundle.manifest import Bundle
from eventcast.bundle.runtime import Runtime
from eventcast.data.batch import Batch
from eventcast.distributions.distribution import Distribution, Paths
from eventcast.distributions.paths import check_path_events, id_seed
from eventcast.errors import InputError, Notice
from eventcast.forecasters.base import Capabilities, Forecaster, Options
from eventcast.forecasters.dualtpp import timing
from eventcast.forecasters.dualtpp.distribution import ProfiledProcess, rate_factors
from eventcast.forecasters.dualtpp.mix import Quotas, shared_out
from eventcast.forecasters.dualtpp.model import Model
from eventcast.forecasters.dualtpp.settings import Fitted

MOST_EVENTS = limits.EVENTS
MOST_NUMBERS = limits.REPLY_NUMBERS


class DualTpp(Forecaster):
    capabilities = Capabilities(series=False, events=True, paths=True)

    def __init__(self, bundle: Bundle, runtime: Runtime) -> None:
        fitted = Fitted.model_validate(bundle.manifest.fitted)
        self.calibration = fitted.calibration
        self.model = Model(bundle, runtime, fitted.layout, fitted.calibration.mix)

    def check(self, batch: Batch, options: Options) -> Iterator[Notice]:
        numbers = (len(options.quantiles) + 1) * len(batch.spec.type_names) * options.horizon * options.resolution
        if numbers > MOST_NUMBERS:
            message = f"the intensity would hold {numbers:,} numbers, and may hold {MOST_NUMBERS:,}"
            raise InputError(f"{message}; ask for fewer quantiles, steps or cells a step", "/resolution")
        forecast = self.model.count_forecast(batch.tracks[0], options.horizon)
        if (events := int(forecast.most.sum())) > MOST_EVENTS:
            message = f"the forecast could hold {events:,} events, and may hold {MOST_EVENTS:,}"
            raise InputError(f"{message}; ask for a shorter horizon, or train with a shorter step", "/horizon")
        check_path_events(float(forecast.means.sum()), options.paths)
        if not (known := forecast.window.known).all():
            covered = f"the events cover {known.sum()} whole steps of {known.size}"
            yield Notice("short_history", f"{covered}; the rest is taken as unknown, not as quiet")
        if abs(excess := float(forecast.window.excess(self.model.layout)[0])) > np.log(2):
            way = "denser" if excess > 0 else "emptier"
            yield Notice("outside_training_range", f"the log is far {way} than any in training; so is the forecast")

    def predict(self, batch: Batch, options: Options) -> Distribution:
        model, calibration, [track] = self.model, self.calibration, batch.tracks
        forecast = model.count_forecast(track, options.horizon)
        baseline = model.profile.expected_by_type(forecast.grid.clock, forecast.edges(1))
        shares = shared_out(np.ones(options.horizon), baseline * forecast.mix)  # [H, C]
        means = forecast.means
        if model.settings.variant == "count-only":
            events = timing.scattered(model, forecast, options.seed)
        else:
            quotas = Quotas(shares, calibration.pattern_leeway, options.seed)
            events, counts = timing.inferred(model, track.events, forecast, options.seed, quotas)
            if model.settings.variant == "event-only":
                means = counts
        factors = rate_factors(forecast.means, forecast.variances, calibration.correlation, calibration.law.scenarios)
        process = ProfiledProcess(calibration.law, factors[:, None] * means * shares.T, model, forecast, events)

        def sample(_: int) -> Paths:
            # It draws only the paths that are shown, so another order would not keep ids apart.
            drawn = process.paths(options.paths, options.seed ^ id_seed(track.id))
            return Paths(events=process.placed(drawn, options.resolution))

        return Distribution(None, process, sample)

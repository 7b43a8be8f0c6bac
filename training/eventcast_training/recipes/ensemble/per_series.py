"""The per-series forecasters learn nothing in training; they are only tried on the validation windows."""

import math

import numpy as np

from eventcast.bundle.runtime import Runtime
from eventcast.forecasters.components.component import Component, ComponentForecast, Draws
from eventcast.forecasters.components.design import Design
from eventcast.forecasters.components.fitted import Fitted
from eventcast.forecasters.ensemble.per_series import GRAPH, PerSeriesComponent
from eventcast.forecasters.features.regressors import Regressors
from eventcast.forecasters.statistical import BLEND
from eventcast_training.fitting import Fitter, Task
from eventcast_training.recipes.ensemble.component import Candidate, ComponentTraining, Setup, Trained
from eventcast_training.recipes.ensemble.graphs import example_windows, exported

SERIES_A_WINDOW = 0.01  # series that are tried, for each training window that the settings allow
FEWEST_WINDOWS = 32
# With so many separate horizons to train on, the networks and these forecasters start with equal weight.
EQUAL_AT = 60
PRIOR_RANGE = (0.6, 1.5)
SLOW_SELLERS = 0.2  # of the series


class PerSeriesTraining(ComponentTraining):
    name, forecast = "per-series", BLEND

    @staticmethod
    def applies(design: Design) -> bool:
        return design.settings.per_series and design.forecasts_series and design.settings.series_in

    def tasks(self) -> list[Task[Trained]]:
        return [Task(self._try, 0.7)]

    def files(self, trained: list[Trained], fitted: Fitted) -> dict[str, bytes]:
        return super().files(trained, fitted) if self._is_served(fitted) else {}

    def refit(self, trained: list[Trained], fitted: Fitted, setup: Setup) -> dict[str, bytes]:
        return regressors_of(setup) if self._is_served(fitted) and setup.curves is not self.setup.curves else {}

    def update(self, stored: dict[str, bytes], has_new_inputs: bool) -> dict[str, bytes]:
        return regressors_of(self.setup) if self._is_served(self.setup.fitted) else {}

    def _is_served(self, fitted: Fitted) -> bool:
        return self.is_in(fitted.blend.series, self.forecast)

    def _try(self, fitter: Fitter) -> Trained:
        setup, spec = self.setup, self.setup.design.spec
        files = regressors_of(setup)
        component = PerSeriesComponent(spec, setup.fitted, files, Runtime())
        prior = min(max((EQUAL_AT / setup.design.horizons) ** 0.5, PRIOR_RANGE[0]), PRIOR_RANGE[1])
        forecast = self._tried(component, fitter)
        assert forecast.limits is not None
        # Slow sellers need them for their means and tails, which the loss that weighs the blend hardly sees.
        is_needed = np.isfinite(forecast.limits).all((2, 3, 4)).mean() >= SLOW_SELLERS
        return Trained([Candidate(BLEND, forecast, prior, is_slow=not is_needed)], files=files)

    def _tried(self, component: Component, fitter: Fitter, most: float = math.inf) -> ComponentForecast:
        """On the first validation windows, and `most` of them unless that is too few to tell by."""
        setup, variables = self.setup, len(self.setup.design.spec.variables)
        count = int(max(min(SERIES_A_WINDOW * setup.design.settings.windows / variables, most), FEWEST_WINDOWS))
        parts: list[ComponentForecast] = []
        for origins in setup.validation[:count].in_batches(max(16 // variables, 1)):
            if not (parts and fitter.is_past(fitter.deadline)):
                windows = setup.examples.at(origins).windows
                parts.append(component.forecasts(windows, [self.forecast], Draws())[self.forecast])
        return ComponentForecast.joined(parts)


def regressors_of(setup: Setup) -> dict[str, bytes]:
    if not (setup.curves.on_series.size or setup.curves.of_regressors.size):
        return {}
    examples = [windows._asdict() for windows in example_windows(setup)]
    return {GRAPH: exported(Regressors(setup.design, setup.curves), examples)}

"""A pretrained model learns nothing here. It is tried on a few validation windows, beside the finished blend.

It is too slow to try on all of them. So the others are weighed and calibrated without it, on all that they have.
"""

import numpy as np
import torch
from torch import Tensor, nn

from eventcast.arrays import Floats
from eventcast.bundle.runtime import Runtime
from eventcast.data.windows import Windows
from eventcast.errors import Notice
from eventcast.forecasters.components.component import ComponentForecast
from eventcast.forecasters.components.design import Design
from eventcast.forecasters.components.fitted import PRETRAINED, Fitted
from eventcast.forecasters.ensemble.pretrained import FORECAST, GRAPH, PretrainedComponent, with_pretrained
from eventcast.forecasters.features.inputs import Inputs
from eventcast.forecasters.features.responses import Curves, Responses
from eventcast.forecasters.pretrained.model import Pretrained
from eventcast_training.fitting import Fitter, Task
from eventcast_training.recipes.ensemble.component import Candidate, ComponentTraining, Setup, Trained
from eventcast_training.recipes.ensemble.evidence import Evidence
from eventcast_training.recipes.ensemble.graphs import example_windows, exported
from eventcast_training.recipes.ensemble.weighing import weigh

PRIOR = 0.45  # its share before any evidence
TOKENS_A_WINDOW = 0.1  # that are tried, for each training window that the settings allow
FEWEST_WINDOWS, WINDOWS_AT_ONCE = 16, 16
LARGEST_LOG_FACTOR = 3.0
_OTHERS = "others/blend"


class PretrainedTraining(ComponentTraining):
    name = "pretrained"

    @staticmethod
    def applies(design: Design) -> bool:
        return design.settings.pretrained is not None and design.forecasts_series and design.settings.series_in

    def tasks(self) -> list[Task[Trained]]:
        return [Task(self._try, 2.0)]

    def files(self, trained: list[Trained], fitted: Fitted) -> dict[str, bytes]:
        return super().files(trained, fitted) if fitted.pretrained else {}

    def refit(self, trained: list[Trained], fitted: Fitted, setup: Setup) -> dict[str, bytes]:
        return _renewed(setup, fitted) if setup.curves is not self.setup.curves else {}

    def update(self, stored: dict[str, bytes], has_new_inputs: bool) -> dict[str, bytes]:
        return _renewed(self.setup, self.setup.fitted)

    def _try(self, fitter: Fitter) -> Trained:
        setup, spec = self.setup, self.setup.design.spec
        assert setup.design.settings.pretrained is not None
        model = Pretrained.named(setup.design.settings.pretrained, Runtime(fitter.device))
        model.work(spec)  # which refuses a model that could not be served
        files = _effects_of(setup, model)
        component = PretrainedComponent(spec, setup.fitted.changed(pretrained=model.pin), files, Runtime())
        component.model = model  # on the training's device
        tokens = model.tokens(spec, spec.usual_history or spec.context)
        count = max(int(TOKENS_A_WINDOW * setup.design.settings.windows / tokens), FEWEST_WINDOWS)
        forecasts = self.validation_forecasts(component, [FORECAST], fitter, count, WINDOWS_AT_ONCE)
        return Trained([Candidate(FORECAST, forecasts[FORECAST], PRIOR)], model.pin, files)

    def joined(self, trained: Trained, fitted: Fitted, others: Floats, evidence: Evidence, horizons: float) -> Fitted:
        """`others` are the [B, V, H, Q] quantiles of `fitted`. If it earns nothing, the bundle does without it."""
        [candidate] = trained.candidates
        windows = min(len(others), len(candidate.forecast))
        others, own = others[:windows], candidate.forecast[:windows]
        # As it will be served: where it has no confidence, the others stand in.
        served = ComponentForecast(with_pretrained(others, own, (1.0,) * others.shape[1]), own.confidence)
        rivals = {
            _OTHERS: Candidate("blend", ComponentForecast(others), 1 - PRIOR),
            PRETRAINED: Candidate(FORECAST, served, PRIOR),
        }
        if (shares := weigh(rivals, evidence, horizons).get(PRETRAINED)) is None:
            message = "the pretrained model did not help on the validation data, so this model does without it"
            self.setup.fitter.checkpoints.noticed(Notice("pretrained_unused", message))
            return fitted
        rest = 1 - np.array(shares)
        series = {name: tuple((rest * weights).tolist()) for name, weights in fitted.blend.series.items()}
        return fitted.changed(
            pretrained=trained.model, blend=fitted.blend.changed(series=series | {PRETRAINED: shares})
        )


class _Effects(nn.Module):
    """[B, V, T] each, with shifts in training spreads. `of_covariates` counts theirs and the holidays' as known."""

    def __init__(self, design: Design, curves: Curves, of_covariates: bool) -> None:
        super().__init__()
        self.inputs, self.of_covariates = Inputs(design), of_covariates
        self.responses = Responses(design, curves)

    def forward(self, windows: Windows[Tensor]) -> dict[str, Tensor]:
        responses, columns = self.responses, self.inputs.regressors(windows)
        known, unplanned, _ = responses(windows, columns)
        if not self.of_covariates and columns is not None and responses.of_regressors.numel():
            known = known - responses.of_columns(columns)
        outputs, multiplies = {}, responses.multiplies
        for name, effect in (("known", known), ("unplanned", unplanned)):
            if effect is not None:
                outputs[f"{name}_shift"] = torch.where(multiplies, 0.0, effect)
                bounded = effect.clamp(-LARGEST_LOG_FACTOR, LARGEST_LOG_FACTOR)
                outputs[f"{name}_log_factor"] = torch.where(multiplies, bounded, 0.0)
        return outputs


def _renewed(setup: Setup, fitted: Fitted) -> dict[str, bytes]:
    return _effects_of(setup, Pretrained.pinned(fitted.pretrained, Runtime())) if fitted.pretrained else {}


def _effects_of(setup: Setup, model: Pretrained) -> dict[str, bytes]:
    curves, of_covariates = setup.curves, not model.takes_covariates
    if not (curves.on_series.size or (of_covariates and curves.of_regressors.size)):
        return {}
    examples = [windows._asdict() for windows in example_windows(setup)]
    return {GRAPH: exported(_Effects(setup.design, curves, of_covariates), examples)}

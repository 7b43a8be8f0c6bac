"""The yardsticks: the papers' inference written plainly, and GluonTS's DeepAR. Weights are random; time is not."""

from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
import torch
from sklearn.mixture import GaussianMixture
from torch.utils.data import default_convert
from torchdiffeq import odeint

from eventcast.families.cvae.design import Design
from eventcast.families.cvae.inputs import model_inputs, noise_for
from eventcast.families.cvae.network import Network
from eventcast.families.cvae.scaling import scaled
from eventcast.families.cvae.settings import CELLS, Settings
from eventcast.families.cvae.windows import Windows
from eventcast.summary.thinning import thinned

LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]


def papers_forecast(trained: Design, windows: Windows, curves: np.ndarray) -> Callable[[], None]:
    """Eager PyTorch at the papers' sizes, 1,000 draws, an adaptive solver, and scikit-learn mixtures of `curves`."""
    design = Design(trained.spec, Settings(preset="paper"), trained.layout)
    inputs = default_convert(model_inputs(windows, scaled(windows.past_values, design), design))
    network = Network(design, inputs).eval()
    ode, times = network.event_decoder, torch.linspace(0, 1, design.spec.horizon * CELLS + 1)

    def solved_adaptively(condition: torch.Tensor) -> torch.Tensor:
        states = odeint(
            lambda t, h: ode.drift(t, h) / ode.steps**0.5, ode.start(condition), times, rtol=1e-3, atol=1e-4
        )
        return torch.nn.functional.softplus(ode.readout_out(torch.tanh(ode.readout_in(states.movedim(0, 2)))))

    ode.unrolled = solved_adaptively

    @torch.inference_mode()
    def forecast() -> None:
        outputs = network.roll_out(inputs, default_convert(noise_for(design, design.settings.samples, [0])))
        np.quantile(outputs["paths"].numpy(), LEVELS, axis=3)
        np.quantile(outputs["factors"].numpy(), LEVELS, axis=1)
        for curve in curves:
            pool = thinned(curve, CELLS, 1000, np.random.default_rng(0))[:, None]
            for size in range(1, min(9, len(pool))):
                GaussianMixture(size, random_state=0).fit(pool).bic(pool)

    return forecast


def deepar_forecast(context: int, horizon: int) -> Callable[[], None] | None:
    """The network's forward pass for one variable at GluonTS's defaults; None unless `gluonts` is installed."""
    if find_spec("gluonts") is None:
        return None
    from gluonts.torch.model.deepar import DeepAREstimator

    model = DeepAREstimator("h", horizon, context_length=context).create_lightning_module().model.eval()
    inputs = model.describe_inputs().zeros()
    inputs["past_target"].normal_()
    inputs["past_observed_values"].fill_(1)
    return torch.inference_mode()(lambda: model(**inputs))

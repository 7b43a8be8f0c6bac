"""The yardsticks: the papers' inference written plainly, and GluonTS's DeepAR. Weights are random; time is not."""

from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
import torch
from eventcast.distributions.thinning import thinned
from sklearn.mixture import GaussianMixture
from torch import Tensor, nn
from torchdiffeq import odeint

from eventcast.data.spec import Spec
from eventcast.forecasters.components.settings import Settings

LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]
PAPER = Settings(preset="paper")
TIME_FEATURES = 8
SEQUENCES, MOST_CLUSTERS = 1000, 8  # of RNN-ODE's Algorithm 3


def two_layers(inputs: int, outputs: int) -> nn.Module:
    return nn.Sequential(nn.Linear(inputs, PAPER.width), nn.Tanh(), nn.Linear(PAPER.width, outputs))


class PapersModel(nn.Module):
    """RNN-ODE's Algorithm 2, with nothing that Eventcast adds to it."""

    def __init__(self, variables: int, types: int) -> None:
        super().__init__()
        width, embedding = PAPER.width, PAPER.embedding
        self.embed_values = two_layers(variables, embedding)
        self.embed_time = two_layers(TIME_FEATURES, embedding)
        self.embed_type = nn.Embedding(types, embedding)
        self.series_encoder = nn.GRU(2 * embedding, width)
        self.event_encoder = nn.GRU(2 * embedding, width)
        self.prior = two_layers(2 * width, 2 * PAPER.latent)
        self.start = two_layers(2 * width + PAPER.latent, width)
        self.decoder = nn.GRUCell(2 * embedding, width)
        self.output = two_layers(width, 2 * variables)
        self.drift = two_layers(width, width)
        self.intensity = two_layers(width, types)

    def forward(self, values: Tensor, times: Tensor, codes: Tensor, event_times: Tensor, cells: int) -> list[Tensor]:
        """Draws of the series and of the intensities. `times` reach through the horizon."""
        embedded = self.embed_time(times)
        series = self.series_encoder(torch.cat([self.embed_values(values), embedded[: len(values)]], 1))[1]
        events = self.event_encoder(torch.cat([self.embed_type(codes), self.embed_time(event_times)], 1))[1]
        summary = torch.cat([series, events], 1).expand(PAPER.samples, -1)
        start = self.start(torch.cat([summary, gaussian_draw(self.prior(summary))], 1))
        state = start
        paths = [values[-1].expand(PAPER.samples, -1)]
        for time in embedded[len(values) :]:
            state = self.decoder(torch.cat([self.embed_values(paths[-1]), time.expand(PAPER.samples, -1)], 1), state)
            paths.append(gaussian_draw(self.output(state)))
        states = odeint(
            lambda _, state: self.drift(state), start, torch.linspace(0, 1, cells + 1), rtol=1e-3, atol=1e-4
        )
        return [torch.stack(paths[1:]), nn.functional.softplus(self.intensity(states))]


def gaussian_draw(parameters: Tensor) -> Tensor:
    location, spread = parameters.chunk(2, 1)
    return torch.normal(location, nn.functional.softplus(spread))


def papers_forecast(spec: Spec, events: int, curves: np.ndarray) -> Callable[[], None]:
    """Eager PyTorch at the papers' sizes with an adaptive solver, and scikit-learn mixtures of the [C, M] `curves`."""
    torch.manual_seed(0)
    model = PapersModel(len(spec.variables), len(curves)).eval()
    values = torch.randn(spec.context, len(spec.variables))
    times = torch.randn(spec.context + spec.horizon, TIME_FEATURES)
    codes = torch.randint(len(curves), (max(events, 1),))
    event_times = torch.randn(len(codes), TIME_FEATURES)

    @torch.inference_mode()
    def forecast() -> None:
        for draws in model(values, times, codes, event_times, curves.shape[1]):
            np.quantile(draws.numpy(), LEVELS, axis=1)
        for curve in curves:
            pool = thinned(curve, len(curve) // spec.horizon, SEQUENCES, np.random.default_rng(0))[:, None]
            for size in range(1, min(MOST_CLUSTERS + 1, len(pool))):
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

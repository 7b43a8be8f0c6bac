"""The output distributions of the decoders.

For the series, each is one location-scale noise, censored at the variable's bounds and, for counts, rounded. So a
positive variable can be exactly zero, a bounded one can sit on its bound, and a draw is a clamp of real noise.
"""

import math
from typing import Literal

import torch
from torch import Tensor
from torch.nn import functional

Noise = Literal["logistic", "gaussian"]


def log_likelihood(noise: Noise, error: Tensor, spread: Tensor, half_unit: Tensor, low: Tensor, high: Tensor) -> Tensor:
    """Of a value `error` from the location. `low` and `high` mark values on a bound; `half_unit` is 0 unless whole."""
    log_cdf = functional.logsigmoid if noise == "logistic" else torch.special.log_ndtr
    z, half = error / spread, half_unit / spread
    if noise == "logistic":
        inside = log_cdf(z) + log_cdf(-z) - spread.log()
    else:
        inside = -(z**2 + math.log(2 * math.pi)) / 2 - spread.log()
    if (whole := half_unit > 0).any():
        # Both noises are symmetric, and the left tail is the precise one.
        near, far = log_cdf(half - z.abs()), log_cdf(-half - z.abs())
        inside = torch.where(whole, near + torch.log(-torch.expm1((far - near).clamp(max=-1e-7))), inside)
    result: Tensor = torch.where(low, log_cdf(z + half), torch.where(high, log_cdf(half - z), inside))
    return result


def poisson_loss(log_expected: Tensor, counts: Tensor, exposure: Tensor) -> Tensor:
    """RNN-ODE equation 14, negated, for an intensity that is constant within each cell: there the integral is a sum.

    Cells also keep the likelihood bounded when events sit exactly on the grid, as those derived from a series do.
    `exposure` is the share of each cell that was observed.
    """
    return exposure * log_expected.exp() - counts * log_expected

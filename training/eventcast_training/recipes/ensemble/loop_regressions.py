"""The closed loop's linear start: which readings raise each risk, and which events move or reset each variable."""

import torch
from torch import Tensor
from torch.nn import functional

from eventcast.forecasters.features.blocks import LIMIT
from eventcast.forecasters.generative.closed_loop import ClosedLoop, Taught
from eventcast.forecasters.generative.joint_decoder import TERMS
from eventcast_training.recipes.ensemble.responses.shrinkage import prior_for, shrunk_coefficients

MOVED = [TERMS.index(name) for name in ("distance", "unit", "zero")]  # the terms whose weights an event may change
NEWTON_STEPS = 7
LARGEST_STEP = 2.0  # in a log rate, which keeps Newton's method from overshooting
LOGISTIC_ERROR = 1.386  # its mean absolute value, in spreads


@torch.no_grad()
def start_by_regression(network: ClosedLoop, pool: Taught, repeats: float) -> None:
    """`repeats` is how often the pool holds each row of the data."""
    arrays = (
        pool.inputs,
        pool.terms,
        pool.events,
        pool.target.values,
        pool.target.observed,
        pool.counts,
        pool.exposure,
    )
    inputs, terms, events, truth, observed, counts, exposure = (array.flatten(0, 1) for array in arrays)
    truth = truth.clamp(-LIMIT, LIMIT)
    decoder, by_cell = network.decoder, counts.sum(0) + 0.25
    network.cell_shares.copy_(by_cell / by_cell.sum(1, keepdim=True))
    for code in range(network.types):
        slopes = _log_rate(inputs, counts[:, code].sum(1), exposure[:, code], repeats)
        decoder.linear_rates.weight[code], decoder.linear_rates.bias[code] = slopes[:-1], slopes[-1]
    for index in range(len(network.lasting)):
        rows = pool.could_be_on[..., index] > 0
        if rows.any():
            ended = 1 - pool.on[..., index][rows]
            slopes = -_log_rate(pool.lately[rows], ended, torch.ones_like(ended), repeats)
            decoder.going_on.weight[index] = functional.pad(slopes[:-1], (decoder.rnn.hidden_size, 0))
            decoder.going_on.bias[index] = slopes[-1]
    weights = decoder.linear_weights.weight.view(decoder.variables, len(TERMS) + 1, -1)
    biases = decoder.linear_weights.bias.view(decoder.variables, -1)
    for index, rows in enumerate((observed > 0).T):
        if rows.any():
            usual, moved, spread = _location(terms[rows, index], events[rows], truth[rows, index], repeats)
            biases[index, :-1], weights[index, MOVED], biases[index, -1] = usual, moved, spread.expm1().log()


def _log_rate(inputs: Tensor, counts: Tensor, exposure: Tensor, repeats: float) -> Tensor:
    """A Poisson regression that keeps only the slopes that the data supports. The intercept comes last."""
    mean = inputs.mean(0)
    x = torch.cat([inputs - mean, torch.ones_like(inputs[:, :1])], 1)
    base = ((counts.sum() + 0.5) / exposure.sum().clamp(min=1)).log()
    prior, coefficients = prior_for([(0, inputs.shape[1])], 1), torch.zeros(x.shape[1])
    for _ in range(NEWTON_STEPS):
        fitted = x @ coefficients
        expected = exposure * (base + fitted).clamp(max=LIMIT).exp()
        gram, moment = (x.T * expected) @ x, x.T @ (expected * fitted + counts - expected)
        change = shrunk_coefficients(gram.double() / repeats, moment.double() / repeats, prior, 4.0) - coefficients
        coefficients += change.float() * (LARGEST_STEP / (x @ change.float()).max().clamp(min=LARGEST_STEP))
    coefficients[-1] += base - mean @ coefficients[:-1]
    return coefficients


def _location(terms: Tensor, events: Tensor, truth: Tensor, repeats: float) -> tuple[Tensor, Tensor, Tensor]:
    """The terms' usual weights, [MOVED, events] how each event changes them, and the spread."""
    x = torch.cat([(terms[:, MOVED, None] * events[:, None]).flatten(1), terms], 1)
    change = truth - terms[:, 0]
    gram, moment = (x.T @ x).double(), (x.T @ change).double()
    prior, errors = prior_for([(0, x.shape[1])], 0), change
    for _ in range(2):
        noise = repeats * float(errors.square().mean() + 1e-6)
        coefficients = shrunk_coefficients(gram / noise, moment / noise, prior, 1.0).float()
        errors = change - x @ coefficients
    moved, usual = coefficients.split([x.shape[1] - len(TERMS), len(TERMS)])
    usual[0] += 1
    return usual, moved.view(len(MOVED), -1), (errors.abs().mean() / LOGISTIC_ERROR).clamp(min=1e-3)

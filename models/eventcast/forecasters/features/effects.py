"""The learned effects as baselines: at each step ahead, and where they are hidden in the other baselines."""

import torch
from torch import Tensor

from eventcast.forecasters.components.design import Design
from eventcast.forecasters.features.blocks import SeriesBlocks
from eventcast.forecasters.features.lags import by_season
from eventcast.forecasters.features.past import CLOSED, Past

ITERATIONS = 5  # of conjugate gradients: ONNX has no linear solve
MOST_REGRESSORS = 16


def effect_blocks(name: str, effect: Tensor, design: Design, steps: Tensor) -> SeriesBlocks:
    """`effect` is [B, U, T], in the series' scaled units."""
    context, season = design.spec.context, design.season
    past = effect[..., context - design.lookback : context]
    ahead = effect[..., context + steps]
    profile = by_season(past, season).mean(2)
    baselines = {
        f"{name} effect": ahead,
        f"{name} effect at the origin": past[..., -1:],
        f"{name} effect's mean": past.mean(2, keepdim=True),
        f"{name} effect's profile": profile[..., steps % season],
        f"{name} effect's profile at the origin": profile[..., -1:],
    }
    return SeriesBlocks({f"{name} effect": past[..., -1:]}, {f"{name} effect": ahead[:, :, None]}, baselines)


def factor_blocks(past: Past, departure: Tensor, steps: Tensor) -> SeriesBlocks:
    """Noise that a factor does not scale is, once the factor is taken out, larger where the factor is small."""
    ahead = past.factor[..., steps + 1]
    carried = departure * (past.factor[..., :1] / ahead).clamp(max=1 / CLOSED)
    return SeriesBlocks({}, {"log factor": ahead.log()[:, :, None]}, {"departure, unscaled": carried})


def own_effect_blocks(past: Past, columns: Tensor, design: Design, steps: Tensor) -> SeriesBlocks:
    """A ridge regression of the window's own changes on those of [B, U, F, T] columns, so each id has its slopes."""
    context, lookback, season = design.spec.context, design.lookback, design.season
    recent = slice(context - lookback, context)
    values, observed, known = past.values[..., recent], past.observed[..., recent], columns[..., recent]
    both = observed[..., 1:] * observed[..., :-1]
    moves = (known[..., 1:] - known[..., :-1]) * both[:, :, None]
    changes = (values[..., 1:] - values[..., :-1]) * both
    gram = moves @ moves.transpose(2, 3)
    energy = moves.square().sum(3, keepdim=True)
    slopes = _solve(gram, 2 * energy / lookback + 0.5, energy, moves @ changes[..., None])

    effect = (slopes * (columns - known.mean(3, keepdim=True))).sum(2)
    ahead = effect[..., context + steps]
    baselines = {
        "own effect": ahead,
        "own effect at the origin": effect[..., context - 1 : context],
        "own effect a season before": effect[..., context - season + steps % season],
    }
    return SeriesBlocks({"own slopes": slopes[..., 0].tanh()}, {"own effect": ahead[:, :, None]}, baselines)


def _solve(gram: Tensor, ridge: Tensor, diagonal: Tensor, target: Tensor) -> Tensor:
    """x in (gram + ridge) x = target, by conjugate gradients with Jacobi's preconditioner."""

    def dot(first: Tensor, second: Tensor) -> Tensor:
        return (first * second).sum(2, keepdim=True)

    solution, residual = torch.zeros_like(target), target
    direction = residual / (diagonal + ridge)
    progress = dot(residual, direction)
    for _ in range(min(ITERATIONS, int(target.shape[2]))):
        moved = gram @ direction + ridge * direction
        step = progress / (dot(direction, moved) + 1e-12)
        solution = solution + step * direction
        residual = residual - step * moved
        preconditioned = residual / (diagonal + ridge)
        before, progress = progress, dot(residual, preconditioned)
        direction = preconditioned + progress / (before + 1e-12) * direction
    return solution

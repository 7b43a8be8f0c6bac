"""What the guides are told about the columns that are known in advance."""

import numpy as np

from eventcast.arrays import Array, Floats, Ints
from eventcast.families.cvae.design import Design
from eventcast.families.cvae.lags import seasons_of, span_means
from eventcast.families.cvae.scaling import LIMIT, Scaled
from eventcast.families.cvae.windows import Windows


def standardised_covariates(windows: Windows, design: Design) -> Floats:
    """[B, K, L + H], NaN where missing."""
    means = np.array([covariate.mean for covariate in design.spec.covariates])
    spreads = np.array([covariate.spread for covariate in design.spec.covariates])
    standardised: Floats = (
        ((windows.covariates - means) / spreads).clip(-LIMIT, LIMIT).astype(np.float32).swapaxes(1, 2)
    )
    return standardised


def covariate_features(covariates: Floats, design: Design, steps: Ints, window: list[Array], step: list[Array]) -> None:
    """Adds to `window` and `step`."""
    context, seen = design.spec.context, ~np.isnan(covariates)
    values = np.where(seen, covariates, 0)
    rows = context + steps
    seasons = seasons_of(values[..., :context], design.layout.season)[..., steps % design.layout.season]
    window += [values[..., context - 1], span_means(values[..., :context])]
    step += [values[..., rows], values[..., rows - 1], seen[..., rows], seasons.mean(2), seasons[:, :, -1]]


def covariate_effects(covariates: Floats, series: Scaled, design: Design, steps: Ints) -> Floats:
    """Their effect on the series, by a ridge regression on the window's own changes, so that each id has its slopes.

    It is given for the step, for the origin and for a season before the step: [B, V, 3, steps].
    """
    context, season = design.spec.context, design.layout.season
    moves = np.nan_to_num(np.diff(covariates[..., :context]))
    changes = np.diff(series.past) * (series.seen[..., 1:] & series.seen[..., :-1])
    ridge = (moves**2).sum(2, keepdims=True) / context + 1e-3
    slopes = np.linalg.solve(moves @ moves.mT + ridge * np.eye(moves.shape[1]), moves @ changes.mT)
    effect = slopes.mT @ np.nan_to_num(covariates)
    effect = (effect - effect[..., :context].mean(2, keepdims=True)).clip(-LIMIT, LIMIT)
    rows = np.stack([context + steps, np.full_like(steps, context - 1), context - season + steps % season])
    chosen: Floats = effect[..., rows]
    return chosen

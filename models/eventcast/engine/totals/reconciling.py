"""A total is smoother than its ids, so its own history may show what theirs hide. Both forecasts count.

The ids' means are moved as little as brings their sums towards the totals' own forecasts: weighted least squares, as
in "Optimal Forecast Reconciliation for Hierarchical and Grouped Time Series Through Trace Minimization".
"""

import numpy as np
from scipy import sparse

from eventcast.arrays import Floats, Ints
from eventcast.data.batch import Batch
from eventcast.data.dataset import EventLog
from eventcast.data.spec import Spec
from eventcast.data.track import Track
from eventcast.distributions import copula
from eventcast.engine.forecast_query import ForecastQuery
from eventcast.engine.totals.groups import Groups
from eventcast.engine.totals.summaries import spreads_of
from eventcast.forecasters.auto.forecaster import Auto
from eventcast.forecasters.base import Forecaster

MOST_TOTALS = 64  # that are forecast from their own history, since each takes as long as many ids
FEWEST_IDS = 3
DISTRUST = 0.4  # the weight of the ids' sum, beside a forecast of the total itself that is as sharp


def largest_totals(groups: Groups) -> Ints:
    order = np.argsort(-groups.sizes, kind="stable")[:MOST_TOTALS]
    return order[groups.sizes[order] >= FEWEST_IDS]


def has_inputs(spec: Spec) -> bool:
    """Then the ids know of plans and causes that a total's history does not show, and it must not overrule them."""
    return bool(spec.event_types or spec.covariates or spec.past_covariates or spec.holidays)


def own_forecasts(
    forecaster: Forecaster, is_trained: bool, histories: Floats, sizes: Ints, like: ForecastQuery
) -> tuple[Floats, Floats]:
    """The [totals, V, H] means and standard deviations, from [totals, L, V] histories that end as `like` does.

    The mean is that of the model and of `auto`. Each is shown the average of a total's ids, which is like an id.
    """
    spec, options = like.spec, like.options.without_paths()
    models: list[tuple[Forecaster, Spec]] = [
        (Auto(), spec.changed(context=histories.shape[1], horizon=options.horizon, static=()))
    ]
    if is_trained:
        models.append((forecaster, spec))
    means, spreads = np.empty((2, len(models), len(histories), histories.shape[2], options.horizon))
    for index, (model, own) in enumerate(models):
        grid, rows = like.track.grid.moved(spec.context - own.context), min(own.context, histories.shape[1])
        values = np.full((len(histories), own.context + own.horizon, histories.shape[2]), np.nan)
        values[:, own.context - rows : own.context] = histories[:, -rows:] / sizes[:, None, None]
        no_columns, static = np.empty((values.shape[1], 0)), np.full(len(own.static), np.nan)
        tracks = [Track(None, grid, one, no_columns, EventLog.empty(), static=static) for one in values]
        for run, distribution in model.distributions(Batch(own, tracks), options):
            assert distribution.series is not None
            mean = distribution.series.mean()
            knots = np.moveaxis(distribution.series.quantiles(copula.LEVELS) - mean, 0, -1)
            means[index, run], spreads[index, run] = np.reshape(
                [mean, spreads_of(knots)], (2, len(run), -1, options.horizon)
            )
    return means.mean(0) * sizes[:, None, None], spreads[0] * sizes[:, None, None]


def adjustments(
    means: Floats, spreads: Floats, scores: Floats, members: sparse.csr_array, own: Floats, own_spreads: Floats
) -> Floats:
    """[N, H] to add to the ids' `means`. Each id takes a share of a total's correction in proportion to its spread.

    `scores` are the ids' errors, `members` the [totals, N] ones, and `own` the totals' [totals, H] forecasts.
    """
    spread = spreads.mean(1)
    weighted = members * spread
    summed_variance = np.square(weighted @ scores).sum(1)
    overlaps = (weighted @ members.T).toarray()
    is_certain = summed_variance <= 0
    ratios = np.square(own_spreads.mean(1)) / np.where(is_certain, 1, summed_variance)
    # An id is pulled by every total that it is in, and their forecasts are of much the same data.
    pulls = members.nnz / np.count_nonzero(members.sum(0))
    penalties = DISTRUST * pulls * np.maximum(ratios, 0.25) * np.diag(overlaps) + is_certain
    moves: Floats = weighted.T @ np.linalg.solve(overlaps + np.diag(penalties), own - members @ means)
    return moves

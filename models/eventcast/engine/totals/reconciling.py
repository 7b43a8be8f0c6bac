"""A total is smoother than its ids, so its own history may show what theirs hide. Both forecasts count.

The ids' means are moved as little as brings their sums towards the totals' own forecasts: weighted least squares, as
in "Optimal Forecast Reconciliation for Hierarchical and Grouped Time Series Through Trace Minimization".
"""

import numpy as np
from scipy import sparse

from eventcast.arrays import Floats, Ints
from eventcast.checkpoint import checkpoint
from eventcast.data.batch import Batch
from eventcast.data.dataset import EventLog
from eventcast.data.spec import Spec
from eventcast.data.track import Track
from eventcast.distributions import copula
from eventcast.engine.forecast_query import ForecastQuery
from eventcast.engine.totals.groups import Groups
from eventcast.engine.totals.summaries import spreads_of
from eventcast.forecasters.auto.forecaster import Auto
from eventcast.forecasters.base import Options

MOST_TOTALS = 64  # that are forecast from their own history, since each takes as long as many ids
FEWEST_IDS = 3
DISTRUST = 0.4  # the weight of the ids' sum, beside a forecast of the total itself that is as sharp


def largest_totals(groups: Groups) -> Ints:
    order = np.argsort(-groups.sizes, kind="stable")[:MOST_TOTALS]
    return order[groups.sizes[order] >= FEWEST_IDS]


def own_forecasts(histories: Floats, like: ForecastQuery) -> tuple[Floats, Floats]:
    """The [totals, V, H] means and standard deviations, from [totals, L, V] histories that end as `like` does."""
    context, horizon = histories.shape[1], like.options.horizon
    spec = Spec(
        step=like.spec.step,
        numbered=like.spec.numbered,
        context=context,
        horizon=horizon,
        variables=like.spec.variables,
    )
    grid, no_columns = like.track.grid.moved(like.spec.context - context), np.empty((context + horizon, 0))
    means, spreads = np.empty((2, len(histories), histories.shape[2], horizon))
    for index, history in enumerate(histories):
        checkpoint()
        track = Track(
            None, grid, np.pad(history, ((0, horizon), (0, 0)), constant_values=np.nan), no_columns, EventLog.empty()
        )
        series = Auto().predict(Batch(spec, [track]), Options(horizon, ())).series
        assert series is not None
        means[index] = series.mean()
        spreads[index] = spreads_of(np.moveaxis(series.quantiles(copula.LEVELS) - means[index], 0, -1))
    return means, spreads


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

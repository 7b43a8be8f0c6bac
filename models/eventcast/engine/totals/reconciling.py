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
from eventcast.engine.totals.summaries import SeriesSummary, spreads_of
from eventcast.forecasters.auto.forecaster import Auto
from eventcast.forecasters.base import Forecaster

MOST_TOTALS = 64  # that are forecast from their own history, since each takes as long as many ids
FEWEST_IDS = 3
RATIOS = (0.25, 1e6)  # the range that is believed, of an own forecast's variance over that of the sum
DISTRUST = 0.5  # the weight of the ids' sum, beside a forecast of the total itself that is as sharp
SIZE_POWER = 0.7  # of its number of ids, with which the trust in a total's own forecast grows
WIDEST = 1.1  # the most that a vague own forecast widens a total by


def largest_totals(groups: Groups) -> Ints:
    order = np.argsort(-groups.sizes, kind="stable")[:MOST_TOTALS]
    return order[groups.sizes[order] >= FEWEST_IDS]


def has_inputs(spec: Spec) -> bool:
    """Then the ids know of plans and causes that a total's history does not show, and it must not overrule them."""
    return bool(spec.event_types or spec.covariates or spec.past_covariates)


def own_forecasts(
    forecaster: Forecaster, is_trained: bool, histories: Floats, sizes: Ints, like: ForecastQuery
) -> Floats:
    """[2, totals, V, H] the means and standard deviations, from [totals, L, V] histories that end as `like` does.

    The mean is halfway between the model's and `auto`'s. Each is shown the average of a total's ids, which is as large
    as an id but smoother. So the spread is `auto`'s alone: the model would expect an id's noise.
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
    found: Floats = np.array([means.mean(0), spreads[0]]) * sizes[:, None, None]
    return found


def reconcile(summary: SeriesSummary, members: sparse.csr_array, own: Floats, own_spreads: Floats) -> Floats:
    """Moves the ids' forecasts in place. Gives a factor on the spread of each total.

    `members` are the [totals, N] ones, and `own` the totals' [totals, H] forecasts.
    """
    means, spreads = summary.bands[..., 0].copy(), spreads_of(summary.knots).mean(1)
    summed = np.square((members * spreads) @ summary.scores).sum(1)
    ratios = np.clip(np.square(own_spreads.mean(1)) / np.maximum(summed, 1e-300), *RATIOS)
    sizes = np.log(np.diff(members.indptr))
    doubts = ratios**2 * np.exp(SIZE_POWER * (sizes.mean() - sizes))
    moves = adjustments(spreads, members, own - members @ means, doubts)
    # An id that cannot be negative is scaled and not shifted, so that it stays so.
    is_amount = summary.is_amount
    factors = np.where(is_amount & (means > 0), 1 + moves / np.where(means > 0, means, 1), 1).clip(0.25, 4)[..., None]
    summary.knots[:] *= factors
    summary.bands[:] = summary.bands * factors + np.where(is_amount, 0, moves)[..., None]
    widths: Floats = np.minimum(np.sqrt(ratios), WIDEST)
    return widths


def adjustments(spreads: Floats, members: sparse.csr_array, gaps: Floats, doubts: Floats) -> Floats:
    """[N, H] to add to the ids' means, which share a total's correction in proportion to their `spreads`.

    `gaps` [totals, H] are the totals' own forecasts less the sums, and `doubts` how much less those are trusted.
    """
    weighted = members * spreads
    overlaps = (weighted @ members.T).toarray()
    # An id is pulled by every total that it is in, and their forecasts are of much the same data.
    pulls = members.nnz / np.count_nonzero(members.sum(0))
    penalties = DISTRUST * pulls * doubts * np.diag(overlaps) + (np.diag(overlaps) == 0)
    moves: Floats = weighted.T @ np.linalg.solve(overlaps + np.diag(penalties), gaps)
    return moves

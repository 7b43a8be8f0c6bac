"""All that totals need of each id's forecast and history. It is small, so ids can be forecast a part at a time."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from eventcast.arrays import Bools, Floats
from eventcast.data.batch import Batch
from eventcast.data.calendar import whole_seasons
from eventcast.distributions import copula
from eventcast.distributions.distribution import Counts, EventDistribution
from eventcast.distributions.paths import id_seed
from eventcast.engine.forecast_query import ForecastQuery
from eventcast.engine.spans import pieces_of
from eventcast.errors import InputError
from eventcast.forecasters.base import Forecaster

HISTORY = 1500  # the most steps of a total's own history
BLOCKS = 24  # the most stretches, each a horizon long, in which past events are counted
_WEIGHTS = np.exp(-(copula.SCORES**2) / 2) / np.exp(-(copula.SCORES**2) / 2).sum()


class SeriesSummary(NamedTuple):
    """Of one variable, for N ids."""

    bands: Floats  # [N, H, 1 + Q] the mean, and the quantiles that were asked for
    knots: Floats  # [N, H, K] the quantiles at the copula's levels, less the mean
    scores: Floats  # [N, errors]

    @property
    def is_amount(self) -> Bools:
        """[N, 1] whether an id cannot be negative."""
        return np.asarray((self.knots[..., 0] >= -self.bands[..., 0] * (1 + 1e-6)).all(1, keepdims=True))


class CountSummary(NamedTuple):
    """Of one event type, for N ids. The stretches are the horizon, and then each sum among the spans."""

    figures: Floats  # [N, stretches, 3 + Q] the mean, the chance of any, the variance, and the quantiles
    past: Floats  # [N, BLOCKS] NaN before the window


class Summaries(NamedTuple):
    series: list[SeriesSummary]
    counts: list[dict[str, CountSummary]]  # for each id, since ids need not have the same types
    histories: Floats  # [totals, HISTORY, V] these ids' part of the totals that are forecast from their own history
    longest: int  # of the ids' histories, in steps


def summarised(forecaster: Forecaster, queries: Sequence[ForecastQuery], members: sparse.csr_array) -> Summaries:
    """`members` is [totals, queries], for the totals whose histories are wanted."""
    options = queries[0].options.without_paths()
    variables = len(queries[0].spec.variables) if forecaster.capabilities.series else 0
    levels, asked = (*options.quantiles, *copula.LEVELS), len(options.quantiles)
    figures = np.empty((len(queries), variables, options.horizon, 1 + len(levels)))
    counts: list[dict[str, CountSummary]] = [{} for _ in queries]
    by_spec = defaultdict(list)
    for index, query in enumerate(queries):
        by_spec[id(query.spec)].append(index)
    for indices in by_spec.values():
        batch = Batch(queries[indices[0]].spec, [queries[index].track for index in indices])
        for run, distribution in forecaster.distributions(batch, options._replace(quantiles=levels)):
            places = [indices[place] for place in run]
            if (series := distribution.series) is not None:
                both = np.concatenate([series.mean()[None], series.quantiles(levels)])
                figures[places] = both.transpose(1, 2, 0).reshape(len(run), *figures.shape[1:])
            if distribution.events is not None:
                found = _count_figures(distribution.events, queries[0], levels).reshape(
                    len(run), len(batch.spec.forecast_types), -1, 3 + asked
                )
                for place, own in zip(places, found, strict=True):
                    rows = map(CountSummary, own, _past_counts(queries[place]))
                    counts[place] = dict(zip(batch.spec.forecast_types, rows, strict=True))

    pasts, season = pasts_of(queries, variables)
    ahead, rng = max(min(options.horizon // 2, pasts.shape[2] // 4), 1), np.random.default_rng(id_seed(queries[0].id))
    summaries, histories = [], np.empty((members.shape[0], HISTORY, variables))
    for index, (own, past) in enumerate(zip(figures.swapaxes(0, 1), pasts, strict=True)):
        knots = own[..., 1 + asked :] - own[..., :1]
        knots = knots.astype(np.float32) if 1e-15 < np.abs(knots).max() < 1e15 else knots  # half the memory and time
        summaries.append(
            SeriesSummary(own[..., : 1 + asked].copy(), knots, copula.error_scores(past, season, ahead, rng))
        )
        histories[..., index] = np.pad(members @ copula.filled(past), ((0, 0), (HISTORY - past.shape[1], 0)), "edge")
    return Summaries(summaries, counts, histories, pasts.shape[2])


def pasts_of(queries: Sequence[ForecastQuery], variables: int) -> tuple[Floats, int]:
    """[V, N, L] from the first value of any, and the longest season that this holds thrice."""
    spec, longest = queries[0].spec, min(max(query.spec.context for query in queries), HISTORY)
    pasts = np.full((variables, len(queries), longest), np.nan)
    for index, query in enumerate(queries):
        past = query.track.values[: query.spec.context, :variables][-longest:]
        pasts[:, index, longest - len(past) :] = past.T
    pasts = pasts[..., (~np.isnan(pasts).all((0, 1))).argmax() :]
    return pasts, max([1, *(steps for steps in whole_seasons(spec.clock, spec.spacing) if 3 * steps <= pasts.shape[2])])


def spreads_of(knots: Floats) -> Floats:
    """Standard deviations, from quantiles at the copula's levels less their mean."""
    spreads: Floats = np.sqrt(np.einsum("...k,...k,k->...", knots, knots, _WEIGHTS, dtype=float))
    return spreads


def _count_figures(events: EventDistribution, query: ForecastQuery, levels: tuple[float, ...]) -> Floats:
    """[C, stretches, 3 + Q]"""
    horizon, asked, rows = query.options.horizon, len(query.options.quantiles), []
    whole = events.intensity(1, (0.5,)).mean.sum(1), events.at_least_one(), events.count_quantiles(np.array(levels))
    stretches = [Counts(*whole)]
    for piece in pieces_of(query.request.spans, horizon):
        if piece.statistic == "sum":
            if (found := events.counts_between(piece.first - 1, piece.last, np.array(levels))) is None:
                raise InputError("this model cannot count events in a span; train it again", "/spans")
            stretches.append(found[0])
    for mean, chance, quantiles in stretches:
        # The quantiles miss an event that is very rare.
        variance = np.maximum(spreads_of(quantiles[asked:].T - mean[:, None]) ** 2, chance * (1 - chance))
        rows.append(np.vstack([mean, chance, variance, quantiles[:asked]]).T)
    return np.stack(rows, 1)


def _past_counts(query: ForecastQuery) -> Floats:
    """[C, BLOCKS], the latest first."""
    spec, horizon, codes = query.spec, query.options.horizon, query.track.events.codes
    blocks = (spec.context - 1 - query.track.event_positions) // horizon
    kept = (blocks >= 0) & (blocks < BLOCKS) & (codes < len(spec.forecast_types))
    counts = np.zeros((len(spec.forecast_types), BLOCKS))
    np.add.at(counts, (codes[kept], blocks[kept].astype(np.int64)), 1)
    counts[:, spec.context // horizon :] = np.nan
    return counts

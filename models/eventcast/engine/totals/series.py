"""The bands of a variable's sums over groups, from joint paths of the ids."""

import numpy as np

from eventcast.arrays import Floats, parts_of
from eventcast.checkpoint import checkpoint
from eventcast.distributions import copula
from eventcast.distributions.quantiles import sorted_quantiles
from eventcast.engine.spans import Piece, span_bands
from eventcast.engine.totals.groups import Groups
from eventcast.engine.totals.summaries import SeriesSummary
from eventcast.errors import InputError
from eventcast.forecasters.base import Options

SAMPLES, FEWEST_SAMPLES = 500, 100
MOST_NUMBERS = 15_000_000  # in the paths of all the totals, and in the noise that they share


def group_bands(
    summary: SeriesSummary,
    groups: Groups,
    widths: Floats,
    correlations: Floats,
    options: Options,
    pieces: list[Piece],
) -> tuple[Floats, Floats]:
    """[totals, 1 + Q, H] by step and [totals, spans, 1 + Q]. A total of one id has that id's own bands.

    `widths` are the factors that reconciling put on the totals' spreads. `correlations` are between steps.
    """
    members, levels, means = groups.members, options.quantiles, summary.bands[..., 0]
    several, alone = np.flatnonzero(groups.sizes > 1), np.flatnonzero(groups.sizes == 1)
    rng = np.random.default_rng(options.seed)
    noise = copula.shared_noise(correlations, _path_count(len(several), options), rng)
    by_id, sums = members[several].tocsc(), np.zeros((len(several), noise[0].size), summary.knots.dtype)
    spans_of_ids = np.empty((len(means), len(pieces), 1 + len(levels)))
    for ids in parts_of(len(means), noise[0].size // 2):
        checkpoint()
        drawn = copula.joint_paths(summary.knots[ids], summary.scores[ids], noise)
        own = by_id[:, ids].tocsr()
        touched = np.flatnonzero(np.diff(own.indptr))
        sums[touched] += own[touched] @ drawn.reshape(len(drawn), -1)
        if pieces and alone.size:
            spans_of_ids[ids] = _span_figures(drawn, means[ids], pieces, levels)

    bands = np.empty((members.shape[0], 1 + len(levels), options.horizon))
    spans = np.empty((len(bands), *spans_of_ids.shape[1:]))
    only = members.indices[members.indptr[alone]]
    bands[:, 0] = members @ means
    bands[alone], spans[alone] = summary.bands[only].swapaxes(1, 2), spans_of_ids[only]
    for some in parts_of(len(several), noise[0].size):
        rows = several[some]
        drawn = (sums[some] * widths[rows, None]).reshape(-1, *noise.shape[1:])
        bands[rows, 1:] = bands[rows, :1] + sorted_quantiles(np.sort(drawn.swapaxes(1, 2)), levels).swapaxes(0, 1)
        spans[rows] = _span_figures(drawn, bands[rows, 0], pieces, levels)
    return (bands.clip(0), spans.clip(0)) if summary.is_amount.all() else (bands, spans)


def _path_count(totals: int, options: Options) -> int:
    wanted, affordable = options.samples or SAMPLES, MOST_NUMBERS // (max(totals, copula.ERRORS) * options.horizon)
    if affordable < min(wanted, FEWEST_SAMPLES):
        most = MOST_NUMBERS // (FEWEST_SAMPLES * options.horizon)
        raise InputError(f"{totals:,} groups of several ids are over the limit of {most:,} at this horizon", "/by")
    return max(min(wanted, affordable), 2)


def _span_figures(deviations: Floats, means: Floats, pieces: list[Piece], levels: tuple[float, ...]) -> Floats:
    """[N, spans, 1 + Q] from [N, S, H] paths less their [N, H] means."""
    paths = deviations + means[:, None]
    found = [span_bands(piece, paths, means, levels) for piece in pieces]
    return np.reshape(found, (len(pieces), 1 + len(levels), len(means))).transpose(2, 0, 1)

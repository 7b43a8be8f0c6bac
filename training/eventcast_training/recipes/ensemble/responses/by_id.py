"""Where ids respond differently, and the prior from which each window fits its own response (empirical Bayes)."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from eventcast.arrays import Floats, Ints
from eventcast.data.track import Track
from eventcast.data.windows import Timeline, Windows
from eventcast.forecasters.components.design import Design
from eventcast.forecasters.features.holidays import Holidays
from eventcast.forecasters.features.inputs import Inputs
from eventcast.forecasters.features.own_slopes import MOST_ROWS, OwnColumns, OwnPrior, Table, noise_of
from eventcast.forecasters.features.responses import LEADS, Curves, Responses
from eventcast_training.devices import on_device
from eventcast_training.recipes.ensemble.responses.shrinkage import prior_for, shrunk
from eventcast_training.recipes.ensemble.responses.terms import Term

MOST_TYPES = 12  # that are tried: the commonest
MOST_CHOSEN = 6  # columns for a variable
CELLS_A_WINDOW = 100  # of the table, for each training window that the settings allow
SPANS = ((-1, 0), (0, 3), (0, 8))  # of lags, for an effect that differs in sign, so that its pooled curve is flat
EVIDENCE = 4.0  # a z-score, whose tail is long
SMALLEST = 0.25  # of the noise: a lesser difference between ids is not worth its own errors
FEWEST_PIECES = 6  # of a history
NEARLY = 0.9
DAYS_OFF = (4, 5, 6)  # the weekdays that an event may be like
LIKENESS_SPREAD = 0.3  # between ids, to start from
LEAST_TRAIT = 0.5  # of the noise: ids whose levels or weekdays differ by less are alike in them
ITERATIONS = 4


class _Rows(NamedTuple):
    """One variable's regression, in units of each window's noise."""

    x: Tensor  # [rows, F]
    raw: Tensor  # the same before centring, which spreads each event over all seasons
    y: Tensor  # [rows]
    owner: Tensor  # [rows] the id, from 0 and in order
    piece: Tensor  # [rows] of its history; a response lies within two that follow each other


class _Choice(NamedTuple):
    column: int
    variance: float  # of its slope, between ids
    inflation: float


def own_prior(design: Design, curves: Curves, terms: list[Term], tracks: list[Track], limits: Ints) -> OwnPrior | None:
    """None if the ids respond alike."""
    if np.count_nonzero(limits >= 0) < 2 or not (design.forecasts_series and design.settings.series_in):
        return None
    if (candidates := _candidates(design, curves, terms)) is None:
        return None
    variables, count = candidates.like.shape
    cells = design.settings.windows * CELLS_A_WINDOW // (variables * count)
    windows, owner = _tiles(design, tracks, limits, cells)
    with torch.no_grad():
        responses = Responses(design, curves, candidates)
        table = responses.own_table(windows, *responses.pooled(windows, Inputs(design).regressors(windows)))
    usual = table.y.abs().sum((0, 2, 3)) / table.observed.sum((0, 2, 3)).clamp(min=1)
    noise = noise_of(table.y, table.observed, usual[:, None, None])
    raw = table.columns[..., responses.tabulation.rows]
    table = table._replace(columns=raw / noise, x=table.x / noise, y=table.y / noise)

    history = int(np.median(limits[limits >= 0])) + 1
    choices = []
    for index in range(variables):
        reach = int(np.flatnonzero(candidates.kernels[index].any((0, 1))).max()) + 1
        rows = _rows(table, index, owner, max(min(max(reach, 2 * design.season), history // FEWEST_PIECES), 1))
        choices.append(_chosen(rows, candidates.like[index]))
    if not any(choices):
        return None
    return _prior(table, owner, candidates, choices, usual.numpy(), responses.tabulation.has_weekdays)


def _candidates(design: Design, curves: Curves, terms: list[Term]) -> OwnColumns | None:
    """For each planned type and for days off: its being there, its being like a weekday, and its pooled curve."""
    spec = design.spec
    variables, sources, lags = curves.on_series.shape
    has_holidays = Holidays.applies(design)
    kernels: list[Floats] = []
    like: list[int] = []

    def add(rows: Ints, kernel: Floats, weekday: int = -1) -> None:
        kernels.append(np.zeros((variables, sources + has_holidays, lags)))
        kernels[-1][:, rows] = kernel / np.maximum(np.abs(kernel).max((-2, -1), keepdims=True), 1e-30)
        like.append(weekday)

    def add_plain(rows: Ints, spans: tuple[tuple[int, int], ...]) -> None:
        for weekday in (-1, *(DAYS_OFF if "week" in design.cycles else ())):
            add(rows, (np.arange(lags)[None] == LEADS) * 1.0, weekday)
        for first, end in spans:
            add(rows, np.isin(np.arange(lags)[None] - LEADS, range(first, end)) * 1.0)

    planned = {term.code for term in terms if term.planned}
    for code in sorted(planned, key=lambda code: -spec.event_types[code].count)[:MOST_TYPES]:
        own = [term for term in terms if term.planned and term.code == code]
        rows = np.concatenate([term.sources for term in own])
        for term in own:
            if term.kind == "counts":
                add_plain(term.sources[term.basis.any((1, 2))], SPANS)
            elif term.kind == "state":
                add_plain(term.sources[:1], ())
        add(rows, curves.on_series[:, rows])
    if has_holidays:
        add_plain(np.array([sources]), SPANS[:1])
    return OwnColumns(np.stack(kernels, 1), np.tile(like, (variables, 1))) if kernels else None


def _tiles(design: Design, tracks: list[Track], limits: Ints, most: int) -> tuple[Windows[Tensor], Tensor]:
    """Windows that do not overlap, with about `most` rows in all, and the id of each. Ids come before rows."""
    length = min(design.spec.context, MOST_ROWS)
    windows = max(most // (design.spec.context + design.spec.horizon), 8)
    chosen = np.random.default_rng(0).permutation(np.flatnonzero(limits >= 0))[:windows]
    timeline = Timeline([tracks[index] for index in chosen], design.spec)
    ends = [np.arange(int(limits[index]), -1, -length)[: windows // len(chosen)][::-1] for index in chosen]
    owner = np.repeat(np.arange(len(chosen)), [len(own) for own in ends])
    tiles = timeline.windows(timeline.starts[owner] + np.concatenate(ends), np.zeros(len(owner)))
    return on_device(tiles, torch.device("cpu")), torch.from_numpy(owner)


def _rows(table: Table, variable: int, owner: Tensor, piece_rows: int) -> _Rows:
    x, raw = (part[:, variable].mT.flatten(0, 1) for part in (table.x, table.columns))
    y = table.y[:, variable].flatten()
    owner = owner.repeat_interleave(table.x.shape[3])
    piece = torch.arange(len(y)) // piece_rows + 2 * owner  # so that two ids' pieces never follow each other
    return _Rows(x, raw, y, owner, piece)


def _chosen(rows: _Rows, like: Ints) -> list[_Choice]:
    """Forward selection. Each chosen column is then taken out of the others, and of the target, within each id."""
    x, raw, y, owner, _ = rows
    choices: list[_Choice] = []
    energy, is_plain = x.square().sum(0), torch.from_numpy(like < 0)
    while len(choices) < MOST_CHOSEN:
        left = x.square().sum(0).clamp(min=1e-30)
        errors = y[:, None] - x * (y @ x / left)  # what all ids share is the curves' business
        z, variance, inflation = _heterogeneity(raw * errors, raw * x, rows)
        size = variance * x.square().square().sum(0) / left
        is_worthy = is_plain & (z > EVIDENCE) & (size > SMALLEST**2) & (left > 0.02 * energy)
        if not is_worthy.any():
            break
        # Of columns that do much the same, the first is the plainest.
        gains = torch.where(is_worthy, variance * left, 0)
        best = int((gains > NEARLY * gains.max()).int().argmax())
        choices.append(_Choice(best, float(variance[best]), float(inflation[best])))
        alike = slice(best + 1, best + 1 + len(DAYS_OFF))
        if like[alike].tolist() == list(DAYS_OFF):
            day = _like_a_day(x[:, best], x[:, alike], y, float(gains[best]))
            choices += [] if day is None else [_Choice(alike.start + day, LIKENESS_SPREAD**2, choices[-1].inflation)]
        column, both = x[:, best, None], torch.column_stack([x, y])
        slopes = (_sums(column * both, owner) / _sums(column.square(), owner).clamp(min=1e-12))[owner]
        both = both - column * slopes
        x, raw, y = both[:, :-1], raw - raw[:, best, None] * slopes[:, :-1], both[:, -1]
    return choices


def _like_a_day(plain: Tensor, alike: Tensor, y: Tensor, differences: float) -> int | None:
    """Which of the columns `alike`, with one slope of about 1, explains most of the ids' `differences` on `plain`."""
    alike = alike - plain[:, None] * (plain @ alike / plain.square().sum())
    slopes = y @ alike / alike.square().sum(0).clamp(min=1e-30)
    gains = torch.where((slopes - 1).abs() < 0.5, slopes * (y @ alike), 0)
    return int(gains.argmax()) if gains.max() > differences / 2 else None


def _heterogeneity(scores: Tensor, weights: Tensor, rows: _Rows) -> tuple[Tensor, Tensor, Tensor]:
    """[F] each: a z-score, the slope's variance between ids, and the factor on its sampling variance.

    By whether pieces of one id's history that lie apart agree. Errors that last, or events that differ, do not.
    """
    scores, weights = (_sums(part, rows.piece).double() for part in (scores, weights))
    owner = torch.zeros(len(scores), dtype=torch.int64).scatter_(0, rows.piece, rows.owner)

    def over_pairs(values: Tensor) -> Tensor:
        neighbours = (values[1:] * values[:-1]).sum(0)
        return (_sums(values, owner).square().sum(0) - values.square().sum(0)) / 2 - neighbours

    agreement = over_pairs(scores)
    variance = agreement / over_pairs(weights).clamp(min=1e-30)
    noise = (scores.square().sum(0) - variance * weights.square().sum(0)) / weights.sum(0).clamp(min=1e-30)
    return agreement / over_pairs(scores.square()).clamp(min=1e-30).sqrt(), variance.float(), noise.float()


def _prior(
    table: Table, owner: Tensor, candidates: OwnColumns, choices: list[list[_Choice]], usual: Floats, has_weekdays: bool
) -> OwnPrior:
    shape = (len(choices), max(map(len, choices)))
    columns = OwnColumns(np.zeros((*shape, *candidates.kernels.shape[2:])), np.full(shape, -1))
    of_traits = np.zeros((*shape, table.traits.shape[2]))
    prior = OwnPrior(columns, of_traits, np.zeros((*shape, 2)), np.zeros(shape), usual, np.ones(len(choices)))
    for index, own in enumerate(choices):
        if not own:
            continue
        places, used = [choice.column for choice in own], np.s_[index, : len(own)]
        columns.kernels[used], columns.like[used] = (part[index, places] for part in vars(candidates).values())
        x, y, count = (
            table.x[:, index, places].double(),
            table.y[:, index].double(),
            table.observed[:, index, 0].double(),
        )
        traits = _sums(table.traits[:, index, :, 0] * count, owner) / _sums(count, owner).clamp(min=1)
        measured = traits[:, : 1 + 7 * has_weekdays]
        measured *= measured.std(0) > LEAST_TRAIT * usual[index]
        if (columns.like[index] >= 0).any():  # it says the same, and is right on a weekend too
            measured[:, 1:] = 0
        # A normal error's variance is half pi times the square of its mean size.
        prior.inflation[index] = inflation = max(float(np.median([choice.inflation for choice in own])), np.pi / 2)
        grams, moments = (_sums(x @ part.mT, owner) / inflation for part in (x, y))
        weights, variances = _empirical_bayes(grams, moments, traits, torch.tensor([c.variance for c in own]).double())
        means = traits @ weights.T
        prior.of_traits[used], prior.spreads[used] = weights, variances.sqrt()
        prior.mean_range[used] = torch.stack(means.aminmax(dim=0), 1)
    return prior


def _empirical_bayes(grams: Tensor, moments: Tensor, traits: Tensor, variances: Tensor) -> tuple[Tensor, Tensor]:
    """The slopes' [F, traits] mean and their [F] variances about it, from each id's X'X, X'y and traits."""
    (ids, count), size = traits.shape, len(variances)
    # The last trait is the constant. Its weight is free, and the others are kept only on evidence.
    centre = torch.cat([traits[:, :-1].mean(0), traits.new_zeros(1)])
    scale = torch.cat([traits[:, :-1].std(0).clamp(min=1e-6), traits.new_ones(1)])
    standard, start = (traits - centre) / scale, variances
    prior = prior_for([(0, (count - 1) * size)], size)
    for _ in range(ITERATIONS):
        damping = torch.linalg.inv(torch.eye(size) + grams * variances)
        precisions = damping @ grams
        gram = torch.einsum("is,it,ifg->sftg", standard, standard, precisions).reshape(count * size, -1)
        moment = (standard.T @ (damping @ moments)[..., 0]).flatten()
        posterior = shrunk(gram, moment, prior, 4 * float(start.max()))
        weights = posterior.coefficients.view(count, size).T
        # MacKay's rule. The traits that were kept have used up some of the ids.
        dual = (damping @ moments - precisions @ (standard @ weights.T)[..., None])[..., 0]
        freedom = variances * precisions.diagonal(dim1=1, dim2=2).sum(0)
        freedom = freedom * (1 - weights.count_nonzero(1) / ids).clamp(min=1 / ids)
        variances = ((variances * dual).square().sum(0) / freedom.clamp(min=1e-12)).clamp(1e-3 * start, 4 * start)
    weights = weights / scale
    weights[:, -1] -= weights @ centre
    return weights, variances


def _sums(values: Tensor, groups: Tensor) -> Tensor:
    return values.new_zeros(int(groups.max()) + 1, *values.shape[1:]).index_add_(0, groups, values)

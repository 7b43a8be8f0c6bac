"""All of a model's response curves."""

import time
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from eventcast.arrays import Bools, Floats, Ints
from eventcast.data.calendar import PERIODS
from eventcast.data.spec import Variable
from eventcast.data.track import Track
from eventcast.forecasters.components.design import Design
from eventcast.forecasters.features.holidays import Holidays
from eventcast.forecasters.features.responses import LEADS, Curves
from eventcast_training.fitting import Fitter
from eventcast_training.recipes.ensemble.responses.by_id import own_prior
from eventcast_training.recipes.ensemble.responses.errors import ErrorDraws
from eventcast_training.recipes.ensemble.responses.evidence import Evidence, Shifts
from eventcast_training.recipes.ensemble.responses.rates import rate_coefficients, rate_residuals
from eventcast_training.recipes.ensemble.responses.series import SeriesFit, SeriesRegression
from eventcast_training.recipes.ensemble.responses.shrinkage import Prior, prior_for
from eventcast_training.recipes.ensemble.responses.table import TermTable
from eventcast_training.recipes.ensemble.responses.terms import MOST_COLUMNS, MOST_KNOTS, Term

FEWEST_ROWS = 8
MULTIPLYING_HANDICAP = 1.005  # in a toss-up an effect adds, which is the safer at an unfamiliar level
ADDING_HANDICAP = 1.03  # unless the ids already differ in level, and their spreads go with it
# How far the covariates' effect is followed beyond its range in training, in such ranges.
ADDEND_REACH, FACTOR_REACH = 1.0, 0.25
CELLS_A_WINDOW = 500  # of the table, over all targets, for each training window that the settings allow
TESTED_REGRESSORS = 8  # for how far ids err together along them
MOST_REWEIGHTED = 8  # forecast types; with more, one product of the columns serves them all


def fit_curves(
    design: Design, tracks: list[Track], limits: Ints, fitter: Fitter, seconds: float, multiplies: Bools | None = None
) -> Curves:
    """From the tracks' rows up to their `limits`. Unless `multiplies` says, each variable takes the better link.

    Targets that are not reached within `seconds` get no response.
    """
    design = design.ignoring(())  # each fit judges every type afresh
    spec, deadline = design.spec, time.monotonic() + seconds
    columns = min((len(spec.event_types) + len(design.valued_types)) * MOST_KNOTS, MOST_COLUMNS) + 30
    most = design.settings.windows * CELLS_A_WINDOW // (columns * max(len(spec.variables), 1))
    table = TermTable(design, tracks, limits, max(most, 4000))
    terms = table.terms if design.settings.responses else []
    shape = (len(table.sources) if terms else 0, LEADS + table.longest + 1)
    types = len(spec.forecast_types)
    evidence, places = Evidence(design, table, terms), _planned_columns(terms)

    regressors = table.regressors if design.settings.responses else table.regressors[:, :0]
    on_series = np.zeros((len(spec.variables), *shape))
    of_regressors = np.zeros((len(spec.variables), regressors.shape[1]))
    of_calendar = np.zeros((len(spec.variables), table.calendar.shape[1]))
    links = np.zeros(len(spec.variables), bool) if multiplies is None else multiplies.copy()
    draws = None
    if design.forecasts_series and design.settings.responses and (places or spec.covariates):
        draws = ErrorDraws(design, terms, shape, regressors.shape[1])
        covariates = dict(enumerate(regressors.T[:TESTED_REGRESSORS].double().numpy()))
        of_covariates = Shifts(covariates, len(table.rows), table.longest)
    if spec.variables and design.settings.responses:
        x = torch.cat([table.columns(terms), regressors, table.calendar], 1)
        series_prior = prior_for([*_groups(terms), (0, table.regressors.shape[1])], table.calendar.shape[1])

        def fit_variable(index: int) -> None:
            if (~table.values[:, index].isnan()).sum() < FEWEST_ROWS or fitter.is_past(deadline):
                return
            given = None if multiplies is None else bool(multiplies[index])
            regression = SeriesRegression(table.values[:, index], x, table.rows, table.track, _error_lags(design))
            has_plans = bool(places) or Holidays.applies(design)
            links[index], fit = _series_fit(regression, spec.variables[index], series_prior, given, has_plans)
            on_series[index], rest = _kernels(terms, fit.posterior.coefficients.float(), shape)
            of_regressors[index], of_calendar[index] = np.split(rest, [regressors.shape[1]])
            if places or draws:
                evidence.add_series(residuals := regression.residuals(fit, places))
            if draws:
                usual = float(np.median([*of_covariates.inflations(residuals).values()] or [1]))
                covariance = fit.posterior.covariance(series_prior).numpy()
                draws.add(index, covariance, evidence.shifts.inflations(residuals), usual)

        fitter.each(fit_variable, range(len(spec.variables)))

    on_rates = np.zeros((types if terms and design.forecasts_events else 0, *shape))
    if len(on_rates):
        causal = [_strictly_earlier(term) for term in terms]
        x = torch.cat([table.columns(causal), table.calendar, torch.ones(len(table.rows), 1)], 1)
        gram = (x.T @ x).double()
        prior = prior_for(_groups(causal), table.calendar.shape[1] + 1)

        def fit_type(code: int) -> None:
            if len(table.rows) >= FEWEST_ROWS and not fitter.is_past(deadline):
                counts = table.sources[terms[code].sources].sum(0)[table.rows]
                coefficients = rate_coefficients(counts, x, gram, prior, types <= MOST_REWEIGHTED)
                on_rates[code] = _kernels(causal, coefficients, shape)[0]
                if places:
                    evidence.add_rate(rate_residuals(counts, x, coefficients, places))

        fitter.each(fit_type, range(types))

    means = table.sources[:, table.rows].mean(1).numpy().astype(float) if terms else np.zeros(0)
    sizeless = evidence.sizeless()
    for term in terms:
        if term.by_value and term.code in sizeless:
            on_rates[:, term.sources] = 0
    curves = Curves(
        multiplies=links,
        planned=np.array([term.planned for term in terms for _ in term.sources], bool),
        on_series=on_series,
        on_rates=on_rates,
        of_regressors=of_regressors,
        regressors_range=_trusted_range(of_regressors @ regressors.numpy().T, links),
        of_calendar=of_calendar,
        typical_on_series=_ahead(typical_response(on_series, means, types), spec.horizon),
        typical_on_rates=_ahead(typical_response(on_rates, means, types), spec.horizon),
        source_means=means,
        errors=draws.errors if draws else None,
        sizeless=sizeless,
    )
    if not design.settings.responses or fitter.is_past(deadline):
        return replace(curves, errors=None)  # a variable that was not reached would seem certain
    # A type that moves the ids in opposite ways has a flat curve, so its own columns are looked for first.
    own = own_prior(design, curves, terms, tracks, limits)
    kernels: list[Floats] = [] if own is None else list(own.columns.kernels)
    differing = frozenset(
        (index, term.code) for index, columns in enumerate(kernels) for term in terms if columns[:, term.sources].any()
    )
    idle = set(evidence.without_effect()) - {code for _, code in differing}
    for term in terms:
        if term.code in idle:
            on_series[:, term.sources] = on_rates[:, term.sources] = 0
    return replace(curves, own=own, differing=differing, without_effect=tuple(sorted(idle)))


def typical_response(kernels: Floats, source_means: Floats, types: int) -> Floats:
    """[targets, types, lags] to one event of each of the first types, at its usual time within a step."""
    if not kernels.shape[1]:
        return np.zeros((len(kernels), types, kernels.shape[2]))
    channels = source_means[: 3 * types].reshape(types, 3)
    shares = channels / np.maximum(channels.sum(1, keepdims=True), 1e-30)
    by_channel = kernels[:, : 3 * types].reshape(len(kernels), types, 3, kernels.shape[2])
    typical: Floats = (by_channel * shares[..., None]).sum(2)
    return typical


def _trusted_range(effects: Floats, multiplies: Bools) -> Floats:
    """[V, 2] from the [V, rows] effects in training. A factor grows exponentially, so it is followed less far."""
    least, most = effects.min(1, initial=0), effects.max(1, initial=0)
    margin = np.where(multiplies, FACTOR_REACH, ADDEND_REACH) * (most - least)
    return np.stack([least - margin, most + margin], 1)


def _ahead(kernels: Floats, horizon: int) -> Floats:
    ahead = kernels[..., LEADS : LEADS + horizon]
    return np.pad(ahead, ((0, 0), (0, 0), (0, horizon - ahead.shape[2])))


def _error_lags(design: Design) -> list[int]:
    lags = {1, 2, 3, design.season, design.season + 1}
    if "week" in design.cycles:
        week = round(PERIODS["week"] / design.spec.spacing.length)
        lags |= {week, week + 1}
    return sorted(lags)


def _series_fit(
    regression: SeriesRegression, variable: Variable, prior: Prior, multiplies: bool | None, has_plans: bool
) -> tuple[bool, SeriesFit]:
    fits = {}
    if not multiplies:
        fits[False] = regression.adding(variable.spread, prior)
    if multiplies or (multiplies is None and variable.lowest >= 0 and variable.highest > 0):
        fits[True] = regression.multiplying(prior)
    # Effects that differ between ids leave both links with much the same errors.
    handicap = 1 / ADDING_HANDICAP if has_plans and regression.grows_with_level() else MULTIPLYING_HANDICAP
    best = min(fits, key=lambda link: fits[link].error * (handicap if link else 1))
    return best, fits[best]


def _planned_columns(terms: list[Term]) -> dict[int, slice]:
    """Where the columns of each planned term are, by its place among the terms."""
    edges = np.cumsum([0, *(term.basis.shape[2] for term in terms)]).tolist()
    return {place: slice(edges[place], edges[place + 1]) for place, term in enumerate(terms) if term.planned}


def _groups(terms: list[Term]) -> list[tuple[int, int]]:
    return [(term.smooth, term.basis.shape[2] - term.smooth) for term in terms]


def _strictly_earlier(term: Term) -> Term:
    """An event that is not planned cannot help to forecast the counts of its own step."""
    if term.planned:
        return term
    basis = term.basis.copy()
    basis[:, : LEADS + 1] = 0
    return replace(term, basis=basis)


def _kernels(terms: list[Term], coefficients: Tensor, shape: tuple[int, int]) -> tuple[Floats, Floats]:
    """[sources, lags], and the coefficients that follow the terms'."""
    kernels, rest = np.zeros(shape), coefficients.double().numpy()
    for term in terms:
        own, rest = np.split(rest, [term.basis.shape[2]])
        kernels[term.sources] = term.basis @ own
    return kernels, rest

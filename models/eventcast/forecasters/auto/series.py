"""The bands and paths of a request's variables."""

from dataclasses import replace

import numpy as np

from eventcast.arrays import Floats
from eventcast.data.spec import Spec
from eventcast.distributions.paths import EventPaths
from eventcast.distributions.quantiles import Marginals
from eventcast.engine.forecast_query import ForecastQuery
from eventcast.engine.prediction import Bands, Exceedance, SeriesPrediction
from eventcast.forecasters.auto.cycles import strongest_cycle
from eventcast.forecasters.auto.intensities import Intensities
from eventcast.forecasters.auto.regressors import EventRows, lag_basis, spread_over_lags
from eventcast.forecasters.auto.variables import LEVELS, Unplanned, VariableForecast
from eventcast.forecasters.statistical import Windows

LEAST_FOR_WHOLE = 20  # whole numbers, before the forecast is of whole numbers too
COUNTS_AT_ONCE = 200_000  # paths times types times steps, which bounds the memory


def series_prediction(
    spec: Spec,
    query: ForecastQuery,
    events: EventRows,
    calendar: Windows,
    intensities: Intensities | None,
    event_paths: EventPaths | None,
    samples: int,
) -> SeriesPrediction:
    """With no `samples`, no paths are drawn."""
    request = query.request
    windows, unplanned = _with_events(spec, events, calendar, intensities)
    pasts = query.track.values[: spec.context].T
    variables = []
    for past in pasts:
        seasons = strongest_cycle(past) if spec.numbered else windows.seasons
        variables.append(VariableForecast.of(replace(windows, past=past[None], seasons=seasons), unplanned))
    marginals = Marginals(
        LEVELS,
        np.stack([variable.knots for variable in variables], axis=1),
        np.array([variable.fit.transform.lowest * variable.fit.transform.unit for variable in variables]),
        np.array([variable.fit.transform.highest * variable.fit.transform.unit for variable in variables]),
        np.array([_is_whole(past[np.isfinite(past)]) for past in pasts]),
    )
    paths: Floats = np.empty((len(variables), 0, spec.horizon))
    if samples:
        draws = _draws(variables, spec.horizon, samples, request.seed)
        if intensities is not None and event_paths is not None:
            _add_effects(draws, variables, events, event_paths, intensities.expected)
        paths = marginals.paths(draws)
    exceedances = {}
    for name, thresholds in request.thresholds.items():
        index = spec.variable_names.index(name)
        by_step = marginals.exceedance(index, np.array(thresholds))
        ever = (paths[index].max(axis=1) > np.array(thresholds)[:, None]).mean(axis=1)
        exceedances[name] = Exceedance(by_step, np.clip(ever, by_step.max(axis=1), np.minimum(by_step.sum(axis=1), 1)))
    bands = Bands(marginals.mean(), marginals.quantiles(tuple(request.quantiles)))
    return SeriesPrediction(bands, paths, exceedances)


def _with_events(
    spec: Spec, events: EventRows, calendar: Windows, intensities: Intensities | None
) -> tuple[Windows, Unplanned | None]:
    basis = lag_basis(spec)
    impulses = events.impulses.copy()
    unplanned = None
    if intensities is not None:
        types = len(intensities.foreseen)
        surprises = impulses[:types, : spec.context] - events.impulses_of(intensities.foreseen)
        missed = (events.counts[:types, : spec.context] - intensities.foreseen)[:, events.first :]
        dispersions = (missed**2).sum(axis=1) / np.maximum(events.counts[:types].sum(axis=1), 1)
        variances = intensities.expected * (dispersions * events.sizes[:types, 1])[:, None]
        unplanned = Unplanned(basis, surprises, variances)
        impulses[:types] += events.impulses_of(np.pad(intensities.expected, ((0, 0), (spec.context, 0))))
    columns = spread_over_lags(impulses, basis)
    columns[: events.first] = np.nan
    regressors = np.hstack([calendar.regressors[0], columns])[None]
    return replace(calendar, regressors=regressors, event_columns=columns.shape[1]), unplanned


def _is_whole(values: Floats) -> bool:
    return len(values) >= LEAST_FOR_WHOLE and not (values % 1).any()


def _draws(variables: list[VariableForecast], horizon: int, samples: int, seed: int) -> Floats:
    """[V, H, S], of which only the order counts."""
    size = 2 * horizon
    rng = np.random.default_rng([seed, 3])
    shocks = rng.standard_normal((samples, horizon, len(variables))) @ _shock_factor(variables).T
    draws = np.empty((len(variables), horizon, samples))
    for index, variable in enumerate(variables):
        said = variable.fit.blended
        spread = np.sqrt(np.mean(said.errors**2)) + 1e-100
        spectrum = np.fft.rfft(shocks[..., index] * spread, size) * np.fft.rfft(said.response[:horizon], size)
        lasting = np.outer(rng.standard_normal(samples), np.sqrt(said.doubt[-horizon:]))
        draws[index] = (np.fft.irfft(spectrum, size)[:, :horizon] + lasting).T
    return draws


def _add_effects(
    draws: Floats, variables: list[VariableForecast], events: EventRows, paths: EventPaths, expected: Floats
) -> None:
    """To each draw, in place: what its path's events do, beyond the [C, H] that were `expected`."""
    types, horizon = expected.shape
    size = 2 * horizon
    responses = np.fft.rfft([variable.responses[:types, :horizon] for variable in variables], size)
    at_once = max(COUNTS_AT_ONCE // expected.size, 1)
    for first in range(0, paths.count, at_once):
        counts = paths.counts_of(np.arange(first, min(first + at_once, paths.count)))
        surplus = np.fft.rfft(events.impulses_of(counts - expected), size)
        for own, response in zip(draws, responses, strict=True):
            own[:, first : first + at_once] += np.fft.irfft((surplus * response).sum(axis=1), size)[:, :horizon].T


def _shock_factor(variables: list[VariableForecast]) -> Floats:
    """[V, V] the Cholesky factor of the correlations between the variables' past errors, shrunk towards none."""
    errors = np.zeros((len(variables), max(len(variable.fit.parts.ticks) for variable in variables)))
    for row, variable in zip(errors, variables, strict=True):
        own = variable.fit.blended.errors
        # Counted from the end, since each variable starts at its own first value.
        rows = variable.fit.parts.observed[-len(own) :] - len(variable.fit.parts.ticks)
        row[rows] = own / (np.linalg.norm(own) + 1e-100)
    shared = np.count_nonzero(errors.any(axis=0))
    correlations = errors @ errors.T * shared / (shared + len(variables))
    np.fill_diagonal(correlations, 1)
    return np.linalg.cholesky(correlations)

"""Draws of the curves' errors from their posterior, for the uncertainty of a scenario's difference."""

import numpy as np

from eventcast.arrays import Floats
from eventcast.forecasters.components.design import Design
from eventcast.forecasters.features.responses import LEADS, CurveErrors
from eventcast_training.recipes.ensemble.responses.by_id import MOST_CHOSEN
from eventcast_training.recipes.ensemble.responses.terms import Term

MOST_DRAWS, FEWEST_DRAWS = 100, 16  # each is also served with its sign turned
MOST_NUMBERS = 1_000_000  # in the graph


class ErrorDraws:
    """Of the planned terms, at the lags that a horizon can hold, and of the regressors."""

    def __init__(self, design: Design, terms: list[Term], shape: tuple[int, int], regressors: int) -> None:
        variables, lags = len(design.spec.variables), min(LEADS + design.spec.horizon, shape[1])
        self._terms = terms
        planned = sum(int(term.basis.any((1, 2)).sum()) for term in terms if term.planned)
        count = int(
            np.clip(MOST_NUMBERS // max(variables * (planned * lags + regressors), 1), FEWEST_DRAWS, MOST_DRAWS)
        )
        read = [term.basis[:, :lags].any((0, 1)) & term.planned for term in terms]
        self._columns = np.flatnonzero(np.concatenate([*read, np.ones(regressors, bool)]))
        scores = _scores(count, len(self._columns) + MOST_CHOSEN)
        self._scores = scores[:, MOST_CHOSEN:]
        on_series = np.zeros((variables, count, shape[0], lags), np.float32)
        self.errors = CurveErrors(on_series, np.zeros((variables, count, regressors)), scores[:, :MOST_CHOSEN])

    def add(self, variable: int, covariance: Floats, of_terms: dict[int, float], of_regressors: float) -> None:
        """From the covariance of all its coefficients, and the factors on their standard errors."""
        variances, axes = np.linalg.eigh(covariance[np.ix_(self._columns, self._columns)])
        rest = np.zeros((len(self._scores), len(covariance)))
        rest[:, self._columns] = (self._scores * np.sqrt(variances.clip(0))) @ axes.T
        on_series = self.errors.on_series[variable]
        for place, term in enumerate(self._terms):
            own, rest = np.split(rest, [term.basis.shape[2]], 1)
            if term.planned:
                basis = of_terms[place] * term.basis[:, : on_series.shape[2]]
                on_series[:, term.sources] = np.einsum("slc,dc->dsl", basis, own)
        self.errors.of_regressors[variable] = of_regressors * rest[:, : self.errors.of_regressors.shape[2]]


def _scores(count: int, size: int) -> Floats:
    """[count, size] nearly normal numbers, whose covariance is as close to the identity as so few can be."""
    left, _, right = np.linalg.svd(np.random.default_rng(0).standard_normal((count, size)), full_matrices=False)
    scores: Floats = left @ right * np.sqrt(max(count, size))
    return scores

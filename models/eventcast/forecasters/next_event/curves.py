"""From pseudo-points to a distribution on the simplex at any gap, in NumPy. losses.py has the same in PyTorch."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.forecasters.next_event.quadrature import dirichlet_certainty, mean_softmax, normal_certainty
from eventcast.forecasters.next_event.settings import Constants

_SUREST = 35  # standard deviations; further out, erfc underflows
_erfc = np.vectorize(math.erfc, otypes=[float])


class Points(NamedTuple):
    """Each [B, C, P]. Centres and widths are on the gap scale."""

    centres: Floats
    heights: Floats
    widths: Floats
    weights: Floats

    def bells(self, places: Floats) -> Floats:
        """[B, C, P, G] for places [B, G]: each point's Gaussian, 1 at its centre."""
        return _bell((places[:, None, None] - self.centres[..., None]) / self.widths[..., None])


@dataclass(frozen=True)
class Dirichlet:
    log_concentrations: Floats  # [B, G, C]

    @classmethod
    def at(cls, points: Points, places: Floats, constants: Constants) -> Self:
        """Equation 3, with a prior of 0. The sum is bent to stay above -1, where the authors clip it at 0."""
        total = np.einsum("bcp,bcpg->bgc", points.heights * points.weights, points.bells(places))
        return cls(np.clip(total, 0, constants.highest_log_concentration) + np.expm1(np.minimum(total, 0)))

    def probability(self) -> Floats:
        concentrations = np.exp(self.log_concentrations)
        shares: Floats = concentrations / concentrations.sum(-1, keepdims=True)
        return shares

    def certainty(self) -> Floats:
        return dirichlet_certainty(np.exp(self.log_concentrations))

    def strangeness(self, codes: Ints) -> Floats:
        """[B, G]: the distributional score of section 5, minus the log of the type's concentration."""
        return -of_type(self.log_concentrations, codes)


@dataclass(frozen=True)
class LogisticNormal:
    means: Floats  # [B, G, C]
    variances: Floats

    @classmethod
    def at(cls, points: Points, places: Floats, constants: Constants) -> Self:
        """Equation 1 with the min kernel of equation 2. The points of one process share one width."""
        centres, weights = points.centres[..., None], points.weights[..., None]
        gram = np.minimum(weights, weights.mT) * _bell((centres - centres.mT) / points.widths[..., None])
        cross = weights * points.bells(places)
        solved = np.linalg.solve(gram + constants.gram_noise * np.eye(gram.shape[-1]), cross)
        return cls(np.einsum("bcp,bcpg->bgc", points.heights, solved), 1 - np.einsum("bcpg,bcpg->bgc", cross, solved))

    def probability(self) -> Floats:
        return mean_softmax(self.means, np.sqrt(self.variances))

    def certainty(self) -> Floats:
        return normal_certainty(self.means, np.sqrt(self.variances))

    def strangeness(self, codes: Ints) -> Floats:
        """[B, G]: section 5's q_c, that the type's logit beats its best rival's, as the log of the odds against.

        Odds keep their digits where q_c itself would round to 1.
        """
        mean, variance = of_type(self.means, codes)[..., None], of_type(self.variances, codes)[..., None]
        deficits = (self.means - mean) / np.sqrt(self.variances + variance)
        rivals = np.arange(self.means.shape[-1]) != codes[:, None, None]
        worst = np.minimum(deficits.max(-1, where=rivals, initial=-_SUREST), _SUREST) / math.sqrt(2)
        scores: Floats = np.log(_erfc(-worst)) - np.log(_erfc(worst))
        return scores


def of_type(values: Floats, codes: Ints) -> Floats:
    """[B, G] from [B, G, C]."""
    return values[np.arange(len(codes)), :, codes]


def _bell(distances: Floats) -> Floats:
    bell: Floats = np.exp(-0.5 * distances**2)
    return bell

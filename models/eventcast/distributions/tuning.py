"""A law's spacing for one window, from a model that also gives the chance of at least one event.

A worn machine that expects 0.9 failures has one with a chance of 0.9, since a failure resets it. Poisson's law, with
the same mean, would say 0.59.
"""

import numpy as np

from eventcast.arrays import Floats
from eventcast.distributions import renewal, trials
from eventcast.distributions.law import EventLaw

SHAPES = np.geomspace(0.1, 100, 13)
# Of the events expected in a horizon. With fewer or more, the chance of any says nothing of their spacing.
INFORMATIVE = ((0.01, 0.05, 2.0, 4.0), (0, 1, 1, 0))
ACCOUNTED = 0.8  # of the doubt about the rate, which the model's own chance already allows for


def tuned_spacing(law: EventLaw, by_step: Floats, chances: Floats, shares: Floats) -> Floats:
    """[B, C, 3] a shape and a regularity in place of each law's own, and a factor on its curves' spread.

    They fit a model's [B, C, H] expected events and [B, C] chances of any, as far as its [C] shares of the blend go.
    """
    totals = by_step.sum(2)
    weights = shares * np.interp(totals, *INFORMATIVE)
    independent = -np.expm1(np.log1p(-np.minimum(by_step, trials.CERTAIN)).sum(2))
    regularity = ((chances - independent) / np.maximum(np.minimum(totals, 1) - independent, 1e-12)).clip(0, 1)
    log_shapes = np.zeros_like(totals)
    for code in (code for code, kind in enumerate(law.types) if kind.timing != "once-a-step"):
        table = renewal.chance_of_any(totals[:, [code]].repeat(len(SHAPES), 1), SHAPES)
        pairs = zip(chances[:, code], np.maximum.accumulate(table, 1), strict=True)
        log_shapes[:, code] = [np.interp(chance, row, np.log(SHAPES)) for chance, row in pairs]
    own_shapes, own_regularity = np.array([(kind.shape, kind.regularity) for kind in law.types]).T
    shapes = np.exp(weights * log_shapes + (1 - weights) * np.log(own_shapes))
    return np.stack([shapes, weights * regularity + (1 - weights) * own_regularity, 1 - ACCOUNTED * weights], 2)

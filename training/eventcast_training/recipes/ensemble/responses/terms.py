"""The basis functions of the response curves, over the exact time since an event."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from eventcast.arrays import Bools, Floats, Ints
from eventcast.forecasters.components.design import Design
from eventcast.forecasters.features.impulses import states_of
from eventcast.forecasters.features.lags import hats
from eventcast.forecasters.features.responses import LEADS

MOST_COLUMNS = 480
MOST_KNOTS, FEWEST_KNOTS = 44, 4
GROWTH = 1.2  # of the gaps between knots, once they are more than a step apart
LONGEST_LAG = 400
_TINY = 1e-6
# The exact lag that each of an event's three channels stands for, after a whole number of rows.
_CHANNEL_LAGS = np.array([0, _TINY, 1 - _TINY])

Kind = Literal["counts", "values", "state", "state's values"]


@dataclass(frozen=True)
class Term:
    """One curve. Its first `smooth` columns are hats in order of lag, and the rest stand apart."""

    sources: Ints
    basis: Floats  # [sources, lags from -LEADS, columns]
    smooth: int
    planned: bool
    code: int  # of its event type; for a state, of the one that turns it on
    kind: Kind

    @property
    def by_value(self) -> bool:
        return self.kind in ("values", "state's values")


def longest_lag(design: Design) -> int:
    spec = design.spec
    return min(max(3 * spec.horizon, 48), spec.context + spec.horizon, LONGEST_LAG)


def terms_for(design: Design, used: Bools) -> list[Term]:
    """In the order of `sources_of`. A column that only reads sources never `used` in training is left out."""
    planned = [kind.planned for kind in design.spec.event_types]
    about: list[tuple[bool, int, Kind]] = [(is_planned, code, "counts") for code, is_planned in enumerate(planned)]
    about += [(planned[code], code, "values") for code in design.valued_types]
    for state in states_of(design):
        about.append((state.is_planned(design.spec), state.on, "state's values" if state.by_value else "state"))
    knots = _knots(longest_lag(design), MOST_COLUMNS // len(about) - 4)
    lags = np.arange(-LEADS, longest_lag(design) + 1)
    terms, first = [], 0
    for is_planned, code, kind in about:
        basis, smooth = (_impulse_basis if kind in ("counts", "values") else _state_basis)(lags, knots, is_planned)
        sources = first + np.arange(len(basis))
        first += len(basis)
        basis = np.where(used[sources, None, None], basis, 0)
        kept = np.abs(basis).max((0, 1)) > 0.01
        terms.append(Term(sources, basis[..., kept], int(kept[:smooth].sum()), is_planned, code, kind))
    return terms


def _knots(longest: int, most: int) -> Floats:
    """One a step for as far as they reach, then further and further apart."""
    most = int(np.clip(most, FEWEST_KNOTS, MOST_KNOTS))
    for dense in range(min(most - 1, longest), 1, -1):
        sparse = int(np.ceil(np.log(longest / dense) / np.log(GROWTH)))
        if dense + sparse < most:
            return np.unique(np.append(np.arange(dense), np.geomspace(dense, longest, sparse + 1).round()))
    return np.unique(np.append(0, np.geomspace(1, longest, most - 1).round()))


def _impulse_basis(lags: Ints, knots: Floats, planned: bool) -> tuple[Floats, int]:
    exact = lags + _CHANNEL_LAGS[:, None]
    # The step that holds an event can differ from the next, whichever end labels it.
    apart = [exact == 0, (exact > 0) & (exact < 1)]
    smooth = hats(exact, knots)
    if planned:
        before = np.where(exact[..., None] < 0, hats(exact, np.arange(-LEADS, 1.0)), 0)
        smooth = np.concatenate([before, smooth], 2)
        apart.append((exact > -1) & (exact < 0))
    return np.concatenate([smooth, np.stack(apart, 2)], 2), smooth.shape[2]


def _state_basis(lags: Ints, knots: Floats, planned: bool) -> tuple[Floats, int]:
    """Being on now, for part of this step or of the next, and what lingers from earlier steps."""
    lingering = hats(lags.astype(float), np.unique(np.maximum(knots[::2], 1)))
    nothing = np.zeros(len(lags))
    apart = [[lags == 0, nothing], [nothing, lags == 0]]
    if planned:
        apart.append([nothing, lags == -1])
    smooth = np.stack([lingering / np.maximum(lingering.sum(0), 1), np.zeros_like(lingering)])
    return np.concatenate([smooth, np.array(apart).transpose(1, 2, 0)], 2), smooth.shape[2]

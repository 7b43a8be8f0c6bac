"""The graph's outputs for one window, blended and calibrated into distributions."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eventcast.answers.prediction import ExpectedEvents
from eventcast.arrays import Floats, Ints, clamp, mean
from eventcast.families.cvae.design import Design
from eventcast.families.cvae.scaling import Scaled
from eventcast.families.cvae.settings import CELLS, LEVELS, MEDIAN, Calibration
from eventcast.summary.clustering import mixture_windows
from eventcast.summary.counts import chance_of_any
from eventcast.summary.peaks import EventWindows, peak_windows
from eventcast.summary.quantiles import Marginals, sorted_quantiles

Outputs = Mapping[str, Floats]


@dataclass(frozen=True)
class Outlook:
    design: Design
    calibration: Calibration

    @cached_property
    def _widening(self) -> Floats:
        below = np.array(self.calibration.widening)
        return np.concatenate([below, np.ones_like(below[:1]), below[::-1]])

    def knots(self, outputs: Outputs) -> Floats:
        """[Q, V, H] scaled quantiles at `LEVELS`."""
        knots = sorted_quantiles(np.sort(outputs["paths"], -1), LEVELS)
        if self.calibration.series_blend:
            knots += np.array(self.calibration.series_blend)[:, None] * (outputs["guide_quantiles"] - knots)
        if self.calibration.widening:
            knots = knots[MEDIAN] + self._widening * (knots - knots[MEDIAN])
        return np.sort(knots, 0)

    def marginals(self, outputs: Outputs, series: Scaled, horizon: int) -> Marginals:
        knots = self.knots(outputs)[..., :horizon]
        # The networks would add their usual daily pattern to a history that has shown none of it.
        knots = knots - series.stuck * knots[MEDIAN]
        return Marginals(LEVELS, series.centre + series.scale * knots, *self.design.bounds, self.design.whole)

    def cells(self, outputs: Outputs) -> Floats:
        """[S, C, M] draws of the expected events in each cell. They vary with the latent and the guide's members."""
        factors = outputs["factors"]
        if "guide_cells" not in outputs:
            return factors * (self.design.rates[: factors.shape[1], None] / CELLS)
        members = outputs["member_cells"]
        draws = factors * members[np.arange(len(factors)) % len(members)]
        wanted = outputs["guide_cells"] * mean(factors, 0) ** (1 - self.calibration.event_blend)
        return draws * (wanted / mean(draws, 0))

    def chance_of_any(self, totals: Floats) -> Floats:
        odds = self.calibration.horizon_odds
        return chance_of_any(totals, np.array(odds) if odds else None)

    def events(self, cells: Floats, least: float = 0, seed: int = 0) -> ExpectedEvents:
        """Those with a probability under `least` may be left out."""
        curves, method, odds = mean(cells, 0)[0], self.design.settings.events_by, self.calibration.window_odds
        if method == "peaks":
            found = peak_windows(curves, CELLS, least)
        else:
            found = mixture_windows(curves, CELLS, np.random.default_rng(seed) if method == "thinning" else None)
        chance = chance_of_any(_expected_within(cells, found), np.array(odds)[found.codes] if odds else None)
        on_grid = self.design.on_grid[found.codes] & (np.ceil(found.centres) <= found.latest)
        return ExpectedEvents(
            np.where(on_grid, np.ceil(found.centres), found.centres), found.codes, chance, found.earliest, found.latest
        )


def _expected_within(cells: Floats, found: EventWindows) -> Floats:
    """[S, clusters]."""
    starts: Ints = np.arange(cells.shape[2])
    overlap = clamp(found.latest[:, None] * CELLS - starts, 0, 1) - clamp(
        found.earliest[:, None] * CELLS - starts, 0, 1
    )
    expected: Floats = np.einsum("snm,nm->sn", cells[:, found.codes], overlap)
    return expected

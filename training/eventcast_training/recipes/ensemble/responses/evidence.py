"""Whether a planned type does anything at all, told by comparing its events with the same ones at other times.

The curves cannot tell: among so many coefficients they keep a few by chance, and they miss an effect that is weak but
long, or that differs in sign between ids.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import ndtri

from eventcast.arrays import Floats
from eventcast.forecasters.components.design import Design
from eventcast.forecasters.features.responses import LEADS
from eventcast_training.recipes.ensemble.responses.table import TermTable
from eventcast_training.recipes.ensemble.responses.terms import MOST_KNOTS, Term

CHANCE = 0.04  # at most, that a type which does nothing is taken to do something
# A fitted curve whose squared z-score is above this is no accident, whatever its shape.
PLAIN = 36.0
LARGEST_ERROR = 4.0  # in standard deviations
ENOUGH_EVENTS = 30  # to judge a type by, if it has many more
SHIFTS_A_SPAN = 16  # the longest span that is tested fits so many times into the rows


class Residuals(NamedTuple):
    """Of one regression, with a row for each of the table's. In standard deviations of the noise; 0 where missing."""

    errors: Floats  # [rows]
    fitted: dict[int, Floats]  # what each planned term explains, by its place among the terms


class Evidence:
    """Gathers each planned term's largest z-score on every variable and on every rate."""

    def __init__(self, design: Design, table: TermTable, terms: list[Term]) -> None:
        self._design = design
        self._terms = {place: term for place, term in enumerate(terms) if term.planned}
        impulses = {
            place: table.sources[term.sources].sum(0)[table.rows].double().numpy()
            for place, term in self._terms.items()
        }
        self._seen = {term.code: impulses[place].sum() for place, term in self._terms.items() if term.kind == "counts"}
        self.shifts = Shifts(impulses, len(table.rows), table.longest)
        self._on_series: list[dict[int, float]] = []
        self._on_rates: list[dict[int, float]] = []

    def add_series(self, residuals: Residuals) -> None:
        self._on_series.append(self.shifts.strengths(residuals, with_sizes=True))

    def add_rate(self, residuals: Residuals) -> None:
        self._on_rates.append(self.shifts.strengths(residuals, with_sizes=False))

    def without_effect(self) -> tuple[int, ...]:
        """The codes of the planned types that showed nothing. None, unless every variable and rate was looked at."""
        design, found = self._design, self._on_series + self._on_rates
        if len(found) < len(design.spec.variables) + design.forecasts_events * len(design.spec.forecast_types):
            return ()
        switching = {code for pair in design.switches for code in pair}  # one's state needs the other
        tests = len(found) + len(self._on_series)
        return tuple(code for code in self._judged() if code not in switching and not self._shows(code, found, tests))

    def sizeless(self) -> tuple[int, ...]:
        """The codes of the planned types whose values showed nothing on any rate."""
        found, design = self._on_rates, self._design
        if not found or len(found) < len(design.spec.forecast_types):
            return ()
        valued = [code for code in self._judged() if code in design.valued_types]
        return tuple(code for code in valued if not self._shows(code, found, len(found), only_values=True))

    def _judged(self) -> list[int]:
        """The table may be a sample, and lacks the held-out rows."""
        kinds = self._design.spec.event_types
        return [code for code, seen in self._seen.items() if seen >= min(ENOUGH_EVENTS, kinds[code].count / 2)]

    def _shows(self, code: int, found: list[dict[int, float]], tests: int, only_values: bool = False) -> bool:
        places = [place for place, term in self._terms.items() if term.code == code and term.by_value >= only_values]
        return max(own[place] for own in found for place in places) > self.shifts.threshold(tests * len(places))


class Shifts:
    """Each planned term's impulses, at every circular shift along the table's rows.

    Ids are shifted together, so a plan that came to all at once counts for as little as their errors agree.
    """

    def __init__(self, impulses: dict[int, Floats], rows: int, longest: int) -> None:
        self._size = fft.next_fast_len(rows, real=True)
        self._spectra = {term: fft.rfft(own - own.mean(), self._size).conj() for term, own in impulses.items()}
        self._norms = {term: float(np.linalg.norm(own - own.mean())) for term, own in impulses.items()}
        ends = [1 << power for power in range(1, 12) if 1 << power <= max(min(2 * longest, rows / SHIFTS_A_SPAN), 2)]
        self._spans = [(-LEADS, 0), (-1, 0), (0, 1), *((0, end) for end in ends), *((end // 2, end) for end in ends)]

    def strengths(self, residuals: Residuals, with_sizes: bool) -> dict[int, float]:
        """Each term's largest z-score. The errors' sizes tell of a reset, and of ids that move in opposite ways."""
        errors = residuals.errors.clip(-LARGEST_ERROR, LARGEST_ERROR)
        seen = errors != 0
        sizes = np.where(seen, np.abs(errors) - np.abs(errors).sum() / max(seen.sum(), 1), 0)
        bounds = {term: (PLAIN + MOST_KNOTS) * own**2 - MOST_KNOTS for term, own in self.inflations(residuals).items()}
        doubtful = {term: fitted for term, fitted in residuals.fitted.items() if fitted @ fitted <= bounds[term]}
        signals = (errors + sum(doubtful.values()), sizes)[: 1 + with_sizes]
        found = {term: max(self._largest(self._correlation(term, signal)) for signal in signals) for term in doubtful}
        return dict.fromkeys(residuals.fitted, np.inf) | found

    def threshold(self, tests: int) -> float:
        """For the largest of so many `strengths`."""
        return float(-ndtri(CHANCE / (2 * tests * len(self._spans))))

    def _inflation(self, term: int, errors: Floats) -> float:
        """The factor on a standard error that took the rows for independent."""
        spread = self._correlation(term, errors).std()
        return max(float(spread / (self._norms[term] * errors.std() + 1e-300)), 1.0)

    def inflations(self, residuals: Residuals) -> dict[int, float]:
        """Of each term. Where rows err together, the curves have also taken in some of their noise."""
        noise = residuals.errors.clip(-LARGEST_ERROR, LARGEST_ERROR)
        noise = noise + sum(fitted.clip(-1, 1) for fitted in residuals.fitted.values())
        return {term: self._inflation(term, noise) for term in self._norms}

    def _correlation(self, term: int, signal: Floats) -> Floats:
        """At each lag, the sum of a signal over the term's events."""
        return np.asarray(fft.irfft(fft.rfft(signal, self._size) * self._spectra[term], self._size))

    def _largest(self, by_lag: Floats) -> float:
        totals, largest = np.cumsum(by_lag), 0.0
        for first, end in self._spans:
            sums = totals[end - first :] - totals[: first - end]
            # Not those near the true times, which hold the effect itself.
            sums = sums[min(2 * end + 8, len(sums) // 4) :: max(len(sums) // 8192, 1)]
            if spread := sums.std():
                z = (by_lag.take(np.arange(first, end), mode="wrap").sum() - sums.mean()) / spread
                skewness = np.mean(((sums - sums.mean()) / spread) ** 3)
                largest = max(largest, _normal_score(abs(z), skewness * np.sign(z)))
        return largest


def _normal_score(z: float, skewness: float) -> float:
    """Wilson and Hilferty's, in the long tail: a few rare events can make a sum large by chance."""
    if skewness < 0.01:
        return z
    return float(6 / skewness * (np.cbrt(1 + skewness * z / 2) - 1) + skewness / 6)

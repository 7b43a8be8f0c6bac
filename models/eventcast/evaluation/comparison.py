"""A model's scores beside another forecaster's, with a block-bootstrap interval on each difference."""

from collections.abc import Mapping, Sequence

import numpy as np

from eventcast.arrays import Floats, Ints, Json
from eventcast.evaluation.scores.tally import Statistic, score_and_variable

RESAMPLES = 200
AT_ONCE = 50
FEWEST_BLOCKS = 5
RELATED_HORIZONS = 2  # windows that are closer than this have related errors
NORMAL_975 = 1.959964


def blocks_of(times: Ints, owners: Sequence[int] | Ints, reach: float) -> Ints:
    """A block number for each window. Windows under `reach` apart have related errors.

    Blocks are stretches of time, so that ids which move together stay together; or the ids, where they are more;
    or each id's own stretches, where there are too few of either.
    """
    ordered = np.sort(times).tolist()
    least_size = len(ordered) ** (1 / 3)
    firsts = [0]
    for index in range(1, len(ordered)):
        full = index - firsts[-1] >= least_size and ordered[index] - ordered[firsts[-1]] >= reach
        if full and ordered[index] > ordered[index - 1]:
            firsts.append(index)
    by_time = np.searchsorted([ordered[first] for first in firsts], times, side="right") - 1
    ids, by_id = np.unique(owners, return_inverse=True)
    if max(len(ids), len(firsts)) < FEWEST_BLOCKS:
        _, by_both = np.unique(np.column_stack([by_time, by_id]), axis=0, return_inverse=True)
        return by_both.ravel()
    return by_id if len(ids) > len(firsts) else by_time


class Comparison:
    """Every score is resampled with the same draws, so that differences are paired."""

    def __init__(self, blocks: Ints) -> None:
        self._blocks = blocks
        self._count = int(blocks.max()) + 1
        draws = np.random.default_rng(0).multinomial(self._count, np.full(self._count, 1 / self._count), RESAMPLES)
        self._weights = np.vstack([np.ones(self._count), draws])  # the data itself comes first

    def scores(
        self,
        model: Mapping[str, Statistic],
        baseline_name: str,
        baseline: Mapping[str, Statistic],
        without_events: Mapping[str, Statistic] | None = None,
    ) -> Json:
        """Entries for a summary. A score that the data cannot give is left out."""
        entries: Json = {}
        for key, statistic in model.items():
            ours = self._resampled(statistic)
            if np.isfinite(ours[0]):
                withheld = (without_events or {}).get(key)
                entries[key] = {
                    "model": _number(ours[0]),
                    "baseline": {"name": baseline_name} | self._against(key, ours, baseline[key]),
                    "without_events": None if withheld is None else self._against(key, ours, withheld),
                }
        return entries

    def _resampled(self, statistic: Statistic) -> Floats:
        parts = np.split(self._weights, range(AT_ONCE, len(self._weights), AT_ONCE))
        with np.errstate(invalid="ignore", divide="ignore"):  # a resample may hold no truth
            return np.concatenate([statistic(part[:, self._blocks]) for part in parts])

    def _against(self, key: str, ours: Floats, other: Statistic) -> Json:
        theirs = self._resampled(other)
        score, _ = score_and_variable(key)
        interval = self._interval(ours - theirs)
        lead = self._interval(score.merit(ours) - score.merit(theirs))
        if score.by_ratio and (ours > 0).all() and (theirs > 0).all():
            lead = self._interval(np.log(theirs / ours))
            interval = lead and [_number(theirs[0] * np.expm1(-end)) for end in reversed(lead)]
        return {
            "value": _number(theirs[0]),
            "difference": _number(ours[0] - theirs[0]),
            "interval": interval,
            "verdict": _verdict(lead),
        }

    def _interval(self, differences: Floats) -> list[float] | None:
        """95%. Student's t times the bootstrap's standard error, since its percentiles are narrow with few blocks."""
        resampled = differences[1:][np.isfinite(differences[1:])]
        if self._count < FEWEST_BLOCKS or len(resampled) < 0.95 * RESAMPLES:
            return None
        freedom = self._count - 1
        margin = _student_975(freedom) * resampled.std() * np.sqrt(self._count / freedom)
        return [_number(differences[0] - margin), _number(differences[0] + margin)]


def _student_975(freedom: int) -> float:
    """The Cornish-Fisher series for the quantile of Student's t."""
    z = NORMAL_975
    return z + (z**3 + z) / (4 * freedom) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * freedom**2)


def _verdict(lead: list[float] | None) -> str:
    if lead is None or lead[0] <= 0 <= lead[1]:
        return "unclear"
    return "better" if lead[0] > 0 else "worse"


def _number(value: float) -> float:
    return float(f"{value:.6g}")

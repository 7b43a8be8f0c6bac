"""Scores of forecast intensities and events."""

from bisect import bisect_left
from collections import Counter

import numpy as np

from eventcast.arrays import Bools, Floats, Ints
from eventcast.engine.requests import ForecastRequest
from eventcast.evaluation.predictions import EventForecast, LikelyEvents, Marks
from eventcast.evaluation.scores.ranking import Ranking
from eventcast.evaluation.scores.tally import NEXT_EVENTS, Line, Statistic, Sums

TOLERANCE = 2  # steps between a predicted event and the true one that it matches
LOWEST_RATE = 1e-6
DEFAULT_MIN_PROBABILITY: float = ForecastRequest.model_fields["min_probability"].default
_ROUNDING = 1e-9  # of a position
BLEU_ORDER = 4


class EventTally:
    def __init__(self, types: int, horizon: int) -> None:
        self._types = types
        self._horizon = horizon
        self._sums = Sums()
        self._guesses: list[Floats] = []  # for each window, rows of type, probability and hit
        self._sequences: list[tuple[Ints, Ints]] = []  # for each window, the true and the predicted types

    def add(self, truth: Marks, widths: Floats, forecast: EventForecast, scale: float) -> None:
        """`widths` are the lengths of the steps, in the unit of the rates. `scale` is this id's base rate a window."""
        counts = counts_by_step(truth, self._types, self._horizon)
        rates = np.maximum(forecast.rates, LOWEST_RATE)
        happened = counts.sum(0)
        expected = rates.sum(0) * widths
        growing_with_size = {
            "log_likelihood": log_likelihoods(counts, rates, widths).sum(),
            "count_mae": np.abs(happened - expected).mean(),
            "wasserstein": wasserstein(truth.positions, forecast.sequence.positions, self._horizon) / self._horizon,
        }
        for name, value in growing_with_size.items():
            self._sums.add(name, (value, 1))
            self._sums.add(f"scaled_{name}", (value / scale, 1))
        self._sums.add("totals", (expected.sum(), happened.sum()))
        self._sums.add("positives", counts.sum(1))
        likely = forecast.likely
        for count in NEXT_EVENTS:
            error, right, scored = next_event_errors(truth, likely, count, self._horizon)
            self._sums.add(f"timing_error_{count}", (error, scored))
            self._sums.add(f"type_accuracy_{count}", (right, scored))
        self._guesses.append(np.column_stack([likely.codes, likely.probability, matched(truth, likely)]))
        self._sequences.append((truth.codes, forecast.sequence.codes))

    def statistics(self, whole_sequences: bool) -> dict[str, Statistic]:
        """With a single type, the scores of types are left out."""
        statistics = self._ratios("log_likelihood", "scaled_log_likelihood")
        if whole_sequences:
            statistics |= self._ratios("wasserstein", "scaled_wasserstein", "count_mae", "scaled_count_mae")
            if self._types > 1:
                statistics["bleu"] = self._bleu()
        else:
            statistics["event_ap"] = self._average_precision()
            statistics |= self._ratios(*(f"timing_error_{count}" for count in NEXT_EVENTS))
            if self._types > 1:
                statistics |= self._ratios(*(f"type_accuracy_{count}" for count in NEXT_EVENTS))
        return statistics

    def totals(self) -> Line:
        """The expected and the true number of events in each window."""
        expected, happened = self._sums.table("totals").T
        return expected, happened

    def _ratios(self, *names: str) -> dict[str, Statistic]:
        return {name: self._sums.ratio(name) for name in names}

    def _bleu(self) -> Statistic:
        counts = np.array([bleu_counts(true, predicted) for true, predicted in self._sequences], float)
        return lambda weights: bleu(weights @ counts)

    def _average_precision(self) -> Statistic:
        codes, probability, hits = np.concatenate(self._guesses).T
        windows = np.repeat(np.arange(len(self._guesses)), [len(guesses) for guesses in self._guesses])
        # Equal probabilities are ranked in the order they were given.
        ranks = -np.argsort(np.argsort(-probability, kind="stable")).astype(float)
        of_type = [codes == code for code in range(self._types)]
        rankings = [Ranking(ranks[rows], hits[rows] > 0, windows[rows]) for rows in of_type]
        positives = self._sums.table("positives")

        def mean_over_types(weights: Floats) -> Floats:
            totals = (weights @ positives).T  # [C, R]
            pairs = zip(rankings, totals, strict=True)
            precisions = [ranking.average_precision(weights, total) for ranking, total in pairs]
            return np.asarray(np.nansum(precisions, axis=0) / np.count_nonzero(totals, axis=0))

        return mean_over_types


def counts_by_step(truth: Marks, types: int, horizon: int) -> Floats:
    counts = np.zeros((types, horizon))
    np.add.at(counts, (truth.codes, np.clip(np.ceil(truth.positions).astype(int), 1, horizon) - 1), 1)
    return counts


def log_likelihoods(counts: Floats, rates: Floats, widths: Floats) -> Floats:
    """[C] from [C, H]."""
    rates = np.maximum(rates, LOWEST_RATE)
    return np.asarray((counts * np.log(rates) - rates * widths).sum(1))


def matched(truth: Marks, likely: LikelyEvents) -> Bools:
    """From the likeliest down, each predicted event takes the nearest free true one of its type, if one is near."""
    hits = np.zeros(len(likely.codes), bool)
    free = {code: truth.positions[truth.codes == code].tolist() for code in set(truth.codes.tolist())}
    for index in np.argsort(-likely.probability, kind="stable").tolist():
        candidates = free.get(likely.codes[index])
        if not candidates:
            continue
        position = float(likely.positions[index])
        after = bisect_left(candidates, position)
        neighbours = range(max(after - 1, 0), min(after + 1, len(candidates)))
        distance, nearest = min((abs(candidates[neighbour] - position), neighbour) for neighbour in neighbours)
        if distance <= TOLERANCE + _ROUNDING:
            hits[index] = True
            del candidates[nearest]
    return hits


def next_event_errors(truth: Marks, likely: LikelyEvents, count: int, horizon: int) -> tuple[float, float, int]:
    """RNN-ODE's equations 30 and 31, and whether the window has `count` true events to score.

    The paper's events have no probability. Here they are those that a request gets by default, made up to `count`
    with the next likeliest. One that is still lacking is put at the window's end, with a wrong type.
    """
    if len(truth.codes) < count:
        return 0.0, 0.0, 0
    by_default = np.count_nonzero(likely.probability >= DEFAULT_MIN_PROBABILITY)
    likeliest = np.argsort(-likely.probability, kind="stable")[: max(count, by_default)]
    first = np.sort(likeliest)[:count]
    positions = np.full(count, float(horizon))
    positions[: len(first)] = likely.positions[first]
    right = np.count_nonzero(likely.codes[first] == truth.codes[: len(first)])
    return np.abs(positions - truth.positions[:count]).sum() / count, right / count, 1


def came_true(truth: Marks, likely: LikelyEvents) -> Bools:
    """What `probability` promises: an event of the type from `earliest` to `latest`."""
    happened = np.zeros(len(likely.codes), bool)
    for code in np.unique(truth.codes):
        positions = truth.positions[truth.codes == code]
        own = likely.codes == code
        before = np.searchsorted(positions, likely.earliest[own], side="left")
        happened[own] = np.searchsorted(positions, likely.latest[own], side="right") > before
    return happened


def wasserstein(true: Floats, predicted: Floats, end: float) -> float:
    """Equation 18, for sorted times: an event with no partner is moved to the window's end."""
    shorter, longer = sorted((true, predicted), key=len)
    return float(np.abs(longer[: len(shorter)] - shorter).sum() + (end - longer[len(shorter) :]).sum())


def bleu_counts(true: Ints, predicted: Ints) -> list[int]:
    """For n from 1 to 4 the clipped n-gram matches, then the n-grams predicted, and last the true length."""
    matches = []
    offered = []
    for n in range(1, BLEU_ORDER + 1):
        grams = _grams(predicted.tolist(), n)
        matches.append((grams & _grams(true.tolist(), n)).total())
        offered.append(grams.total())
    return [*matches, *offered, len(true)]


def bleu(totals: Floats) -> Floats:
    """Corpus BLEU, from rows of `bleu_counts` summed over the windows."""
    matches = totals[:, :BLEU_ORDER]
    offered = np.maximum(totals[:, BLEU_ORDER:-1], 1)
    true_length = totals[:, -1]
    brevity = np.exp(np.minimum(1 - true_length / offered[:, 0], 0))
    score: Floats = brevity * (matches / offered).prod(1) ** (1 / BLEU_ORDER)
    return score


def _grams(codes: list[int], n: int) -> Counter[tuple[int, ...]]:
    return Counter(zip(*(codes[shift:] for shift in range(n)), strict=False))

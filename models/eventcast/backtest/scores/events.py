"""Scores of forecast intensities and events."""

import numpy as np

from eventcast.answers.requests import ForecastRequest
from eventcast.arrays import Bools, Floats
from eventcast.backtest.outlook import EventOutlook, Marks
from eventcast.backtest.scores.ranking import Ranking, reliability
from eventcast.backtest.scores.sequences import bleu, bleu_counts, wasserstein
from eventcast.backtest.scores.tally import NEXT_EVENTS, Line, Statistic, Sums

TOLERANCE = 2  # steps between a predicted event and the true one that it matches
LOWEST_RATE = 1e-6
SHOWN_FROM: float = ForecastRequest.model_fields["min_probability"].default


class EventTally:
    def __init__(self, types: int, horizon: int) -> None:
        self._types, self._horizon, self._sums = types, horizon, Sums()
        self._guesses: list[Floats] = []  # for each window, rows of type, probability and hit
        self._promises: list[Floats] = []  # rows of probability and whether it came true

    def add(self, truth: Marks, widths: Floats, said: EventOutlook) -> None:
        """`widths` are the lengths of the steps, in the unit of the rates."""
        counts = np.zeros((self._types, self._horizon))
        np.add.at(counts, (truth.codes, np.clip(np.ceil(truth.positions).astype(int), 1, self._horizon) - 1), 1)
        rates = np.maximum(said.rates, LOWEST_RATE)
        happened, expected = counts.sum(0), rates.sum(0) * widths
        add = self._sums.add
        add("log_likelihood", (np.sum(counts * np.log(rates)) - expected.sum(), 1))
        add("count_mae", (np.abs(happened - expected).mean(), 1))
        add("totals", (expected.sum(), happened.sum()))
        add("wasserstein", (wasserstein(truth.positions, said.sequence.positions, self._horizon) / self._horizon, 1))
        add("bleu", bleu_counts(truth.codes, said.sequence.codes))
        add("positives", counts.sum(1))
        for count in NEXT_EVENTS:
            error, right, scored = next_event_errors(truth, said, count, self._horizon)
            add(f"timing_error_{count}", (error, scored))
            add(f"type_accuracy_{count}", (right, scored))
        self._guesses.append(np.column_stack([said.likely.codes, said.probability, matched(truth, said)]))
        self._promises.append(np.column_stack([said.probability, _came_true(truth, said)]))

    def statistics(self, whole_sequences: bool) -> dict[str, Statistic]:
        """With a single type, the scores of types are left out."""
        sums, typed = self._sums, self._types > 1
        statistics = {"log_likelihood": sums.ratio("log_likelihood")}
        if whole_sequences:
            statistics |= {name: sums.ratio(name) for name in ("wasserstein", "count_mae")}
            return statistics | ({"bleu": sums.statistic("bleu", bleu)} if typed else {})
        names = [f"{name}_{count}" for name in ("timing_error", "type_accuracy")[: 1 + typed] for count in NEXT_EVENTS]
        return statistics | {"event_ap": self._average_precision()} | {name: sums.ratio(name) for name in names}

    def reliability(self) -> Line:
        probability, came_true = np.concatenate(self._promises).T
        return reliability(probability, came_true > 0)

    def totals(self) -> Line:
        """The expected and the true number of events in each window."""
        expected, happened = self._sums.table("totals").T
        return expected, happened

    def _average_precision(self) -> Statistic:
        codes, probability, hits = np.concatenate(self._guesses).T
        windows = np.repeat(np.arange(len(self._guesses)), [len(guesses) for guesses in self._guesses])
        # Equal probabilities are ranked in the order they were given.
        ranks = -np.argsort(np.argsort(-probability, kind="stable")).astype(float)
        of_type = [codes == code for code in range(self._types)]
        rankings = [Ranking(ranks[rows], hits[rows] > 0, windows[rows]) for rows in of_type]
        positives = self._sums.table("positives")

        def mean_over_types(weights: Floats) -> float:
            pairs = zip(rankings, weights @ positives, strict=True)
            precisions = [ranking.average_precision(weights, total) for ranking, total in pairs if total]
            return sum(precisions) / len(precisions) if precisions else np.nan

        return lambda weights: np.array([mean_over_types(row) for row in weights])


def matched(truth: Marks, said: EventOutlook) -> Bools:
    """From the likeliest down, each predicted event takes the nearest free true one of its type, if one is near."""
    hits, free = np.zeros(len(said.probability), bool), np.ones(len(truth.codes), bool)
    for index in np.argsort(-said.probability, kind="stable"):
        open_to_it = free & (truth.codes == said.likely.codes[index])
        distances = np.where(open_to_it, np.abs(truth.positions - said.likely.positions[index]), np.inf)
        if distances.min(initial=np.inf) <= TOLERANCE + 1e-9:
            hits[index], free[distances.argmin()] = True, False
    return hits


def next_event_errors(truth: Marks, said: EventOutlook, count: int, horizon: int) -> tuple[float, float, int]:
    """RNN-ODE's equations 30 and 31, and whether the window has `count` true events to score.

    The paper's events have no probability. Here they are those that a request gets by default, made up to `count`
    with the next likeliest. One that is still lacking is put at the window's end, with a wrong type.
    """
    if len(truth.codes) < count:
        return 0.0, 0.0, 0
    likeliest = np.argsort(-said.probability, kind="stable")[: max(count, np.sum(said.probability >= SHOWN_FROM))]
    first = np.sort(likeliest)[:count]
    positions, codes = np.full(count, float(horizon)), np.full(count, -1)
    positions[: len(first)], codes[: len(first)] = said.likely.positions[first], said.likely.codes[first]
    return np.abs(positions - truth.positions[:count]).mean(), np.mean(codes == truth.codes[:count]), 1


def _came_true(truth: Marks, said: EventOutlook) -> Bools:
    """What `probability` promises: an event of the type between `earliest` and `latest`."""
    inside = (said.earliest[:, None] <= truth.positions) & (truth.positions <= said.latest[:, None])
    return np.asarray((inside & (said.likely.codes[:, None] == truth.codes)).any(1))

"""Markov chains over event types, from the transitions of every id so far."""

import numpy as np

from eventcast.arrays import Floats, Ints
from eventcast.data.dataset import EventLog
from eventcast.evaluation.baselines.counting import RunningCounts
from eventcast.evaluation.gaps import GapScale

CHAIN, TIMED_CHAIN = "Markov chain", "chain by gap"
GAP_BINS = 20


class MarkovChain:
    def __init__(self, logs: list[EventLog], types: int, scale: GapScale) -> None:
        self._scale = scale
        pairs = [np.stack([log.times[1:], log.codes[:-1], np.diff(log.times), log.codes[1:]]) for log in logs]
        times, before, gaps, after = np.concatenate(pairs, axis=1)
        self._counts = RunningCounts(times, (before, self._bins(gaps), after), (types, GAP_BINS, types))

    def probabilities(self, last_type: int, last_time: int) -> Floats:
        """[C] the next type, given the last."""
        counts = self._transitions(last_type, last_time).sum(0) + 0.5
        return np.asarray(counts / counts.sum())

    def by_gap(self, last_type: int, last_time: int, gaps: Ints) -> tuple[Floats, Floats]:
        """[gaps, C] the next type given the gap too, and the share of past transitions with that gap and type."""
        transitions = self._transitions(last_type, last_time)
        counts = transitions[self._bins(gaps)] + self.probabilities(last_type, last_time)
        return counts / counts.sum(1, keepdims=True), counts / (transitions.sum() + GAP_BINS)

    def _transitions(self, last_type: int, last_time: int) -> Floats:
        # Not at `last_time` itself, which the event to predict may share.
        return np.asarray(self._counts.until(last_time - 1)[last_type])

    def _bins(self, gaps: Ints) -> Ints:
        return np.minimum(self._scale.scaled(gaps) * GAP_BINS, GAP_BINS - 1).astype(np.int64)

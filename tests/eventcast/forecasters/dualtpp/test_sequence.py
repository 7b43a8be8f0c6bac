"""Algorithm 1, with event models simple enough to work out by hand."""

import numpy as np
import pytest
from scipy.stats import truncnorm

from eventcast.forecasters.dualtpp.sequence import Bin, EventModel, infer, remaining_wait
from eventcast.forecasters.dualtpp.settings import Constants


class Steady:
    """Stands for both graphs: every gap has the same mean and spread."""

    def __init__(self, mean, spread):
        self.mean, self.spread, self.gaps_read = mean, spread, []

    def run(self, inputs):
        if "gaps" in inputs:
            self.gaps_read += inputs["gaps"].tolist()
            return {"next_state": inputs["state"]}
        events = {"means": np.full(4, self.mean), "spreads": np.full(4, self.spread), "codes": np.zeros(4, np.int64)}
        return events | {"debts": np.zeros((4, 1)), "next_state": 0, "next_time": inputs["time"] + 4 * self.mean}


def sequence(graph, counts, length, variance=1.0, quiet=0.0, drift=200):
    bins = [Bin(length, np.zeros((3, 0)), count, variance, 30) for count in counts]
    found = infer(EventModel(graph, graph, 1, drift, Constants()), 0, quiet, bins, 0, lambda _, codes: codes)
    return [step * length + times for step, (times, _) in enumerate(found)]


def test_vague_gaps_follow_the_counts_through_empty_bins():
    assert list(map(len, sequence(Steady(1, 1), [9, 0, 0, 2, 14], 5.0))) == [9, 0, 0, 2, 14]


def test_sure_gaps_keep_their_beat_whatever_the_counts_round_to():
    times = np.concatenate(sequence(Steady(1, 0.01), [2.6] * 10, 2.45, quiet=0.28))
    assert times == pytest.approx(0.72 + np.arange(24), abs=1e-3)


def test_the_papers_weighting_meets_the_counts_halfway():
    # Twenty gaps of variance one, against a count of variance twenty.
    assert len(sequence(Steady(1, 1), [24], 16.5, variance=20, drift=0)[0]) == 20


def test_fractions_of_an_event_add_up():
    assert sum(map(len, sequence(Steady(1, 1), [0.2] * 50, 0.2, variance=0.2))) == 10


def test_a_model_that_never_advances_is_cut_off():
    assert list(map(len, sequence(Steady(0, 0.01), [3, 3], 5.0, variance=np.inf))) == [30, 30]


def test_the_event_model_reads_the_adjusted_gaps():
    graph = Steady(1, 0.01)
    sequence(graph, [8, 0, 4], 4.0, variance=1e-12)
    assert graph.gaps_read == pytest.approx([0.5] * 8 + [4] + [1] * 3, abs=1e-3)


@pytest.mark.parametrize(("mean", "spread", "quiet"), [(1, 1, 0), (1, 1, 2.5), (1, 0.01, 0.4), (0.2, 3, 1)])
def test_the_first_wait_is_a_truncated_gaussians_median(mean, spread, quiet):
    median = truncnorm((quiet - mean) / spread, np.inf, mean, spread).median()
    assert remaining_wait(mean, spread, quiet) == pytest.approx(median - quiet)


def test_a_long_overdue_event_is_due_at_once():
    assert remaining_wait(1, 0.01, 500) == 0

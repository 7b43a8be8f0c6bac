import numpy as np
import pytest
from scipy import stats

from eventcast.evaluation.comparison import Comparison, blocks_of


def mean_of(values):
    return lambda weights: weights @ values / weights.sum(1)


def compared(ours, theirs, blocks, key="crps/y"):
    return Comparison(blocks).scores({key: mean_of(ours)}, "other", {key: mean_of(theirs)})[key]["baseline"]


@pytest.mark.parametrize("count", [6, 200])
def test_with_independent_windows_the_interval_is_the_paired_t_interval(count):
    ours, theirs = np.random.default_rng(0).normal(size=(2, count))
    low, high = compared(ours, theirs, np.arange(count))["interval"]
    expected = stats.ttest_rel(ours, theirs).confidence_interval()
    assert (low + high) / 2 == pytest.approx(np.mean(expected), abs=1e-5)
    assert high - low == pytest.approx(expected.high - expected.low, rel=0.12)


def test_blocks_keep_the_interval_honest_when_windows_overlap():
    random, times = np.random.default_rng(0), np.arange(400)
    overlapping = [np.convolve(random.normal(size=409), np.ones(10), "valid") for _ in range(150)]

    def false_verdicts(blocks):
        return np.mean([compared(each, np.zeros(400), blocks)["verdict"] != "unclear" for each in overlapping])

    assert false_verdicts(blocks_of(times, np.zeros(400), reach=20)) < 0.12
    assert false_verdicts(times) > 0.4


@pytest.mark.parametrize(
    ("key", "ours", "theirs", "verdict"),
    [
        ("crps/y", 1, 2, "better"),
        ("log_likelihood", 1, 2, "worse"),
        ("cover80/y", 0.82, 0.99, "better"),
        ("cover80/y", 0.5, 0.75, "worse"),
    ],
)
def test_the_verdict_follows_what_is_best_for_the_score(key, ours, theirs, verdict):
    assert compared(np.full(20, ours), np.full(20, theirs), np.arange(20), key)["verdict"] == verdict


def test_few_blocks_give_no_interval_and_no_verdict():
    entry = compared(np.ones(4), np.full(4, 9), np.arange(4))
    assert (entry["difference"], entry["interval"], entry["verdict"]) == (-8, None, "unclear")


def test_ids_at_one_time_share_a_block_unless_there_are_more_ids_than_stretches_of_time():
    times, owners = np.repeat(np.arange(100), 3), np.tile(np.arange(3), 100)
    assert (np.ptp(blocks_of(times, owners, reach=1).reshape(100, 3), axis=1) == 0).all()
    assert blocks_of(np.zeros(30), np.arange(30), reach=1).tolist() == list(range(30))


def test_few_ids_in_few_stretches_of_time_are_blocked_by_both():
    times, owners = np.repeat(np.arange(30), 3), np.tile(np.arange(3), 30)
    blocks = blocks_of(times, owners, reach=10).reshape(3, 10, 3)
    assert blocks[:, 0].tolist() == [[0, 1, 2], [3, 4, 5], [6, 7, 8]]
    assert (blocks == blocks[:, :1]).all()


def test_a_baselines_few_disasters_do_not_hide_that_it_lost():
    ours, theirs = np.array([1, 1.1, 0.9, 1, 1]), np.array([2, 3, 2.5, 4, 14])
    assert compared(ours, theirs, np.arange(5))["verdict"] == "unclear"
    scaled = compared(ours, theirs, np.arange(5), "scaled_crps/y")
    assert scaled["verdict"] == "better"
    assert -theirs.mean() < scaled["interval"][0] < scaled["difference"] < scaled["interval"][1] < 0


def test_equally_good_forecasters_seldom_get_a_verdict_by_their_ratio():
    pairs = np.random.default_rng(0).lognormal(sigma=0.5, size=(400, 2, 6))
    assert np.mean([compared(*pair, np.arange(6), "scaled_crps/y")["verdict"] != "unclear" for pair in pairs]) < 0.09

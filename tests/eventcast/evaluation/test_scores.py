import math
from collections import Counter

import numpy as np
import pytest
import scoringrules
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from sklearn import metrics
from sklearn.calibration import calibration_curve

from eventcast.evaluation.predictions import (
    CRPS_LEVELS,
    LEVELS,
    CountForecast,
    EventForecast,
    LikelyEvents,
    Marks,
    SeriesForecast,
)
from eventcast.evaluation.scores.events import (
    EventTally,
    bleu,
    bleu_counts,
    came_true,
    matched,
    next_event_errors,
    wasserstein,
)
from eventcast.evaluation.scores.next_types import NextTypeTally
from eventcast.evaluation.scores.probabilities import CountTally, ProbabilityTally
from eventcast.evaluation.scores.ranking import Ranking
from eventcast.evaluation.scores.series import SeriesTally


def marks(*pairs):
    return Marks(np.array([pair[0] for pair in pairs], float), np.array([pair[1] for pair in pairs], np.int64))


def likely(*triples):
    """Of position, type and probability."""
    events = marks(*triples)
    probability = np.array([event[2] for event in triples], float)
    return LikelyEvents(events.positions, events.codes, probability, events.positions - 1, events.positions + 1)


def forecast(*triples, rates):
    return EventForecast(rates, None, marks(), likely(*triples))


def evaluated(statistics, windows):
    with np.errstate(invalid="ignore"):
        return {key: statistic(np.ones((1, windows)))[0] for key, statistic in statistics.items()}


def test_series_scores_agree_with_the_reference_libraries():
    random = np.random.default_rng(0)
    truth, mean = random.normal(size=(2, 60, 1, 10))
    truth[random.random(truth.shape) < 0.2] = np.nan
    quantiles = mean + 1.7 * stats.norm.ppf(LEVELS)[:, None, None, None]
    tally = SeriesTally(("y",), 10)
    for window in range(60):
        tally.add(truth[window], SeriesForecast(mean[window], quantiles[:, window]), np.array([4.0]))
    scores, seen = evaluated(tally.statistics(), 60), ~np.isnan(truth)
    y, centre, levels = truth[seen], mean[seen], np.array(CRPS_LEVELS)

    on_grid = stats.norm.ppf(levels, centre[:, None], 1.7)
    assert scores["crps/y"] == pytest.approx(scoringrules.crps_quantile(y, on_grid, levels, backend="numpy").mean())
    assert scores["crps/y"] == pytest.approx(
        scoringrules.crps_normal(y, centre, 1.7, backend="numpy").mean(), rel=0.005
    )
    assert scores["scaled_crps/y"] == pytest.approx(scores["crps/y"] / 4)
    assert scores["rmse/y"] == pytest.approx(metrics.root_mean_squared_error(y, centre))
    ranks = stats.norm.cdf(y, centre, 1.7)
    assert scores["cover80/y"] == pytest.approx(np.mean(np.abs(ranks - 0.5) <= 0.4))
    assert scores["calibration_r2/y"] == pytest.approx(metrics.r2_score(levels, (ranks[:, None] <= levels).mean(0)))
    assert np.average(tally.crps_by_step("y")[1], weights=seen.sum((0, 1))) == pytest.approx(scores["crps/y"])


@given(st.integers(0, 10_000))
def test_rankings_agree_with_scikit_learn_under_ties_and_weights(seed):
    random = np.random.default_rng(seed)
    scores, hits = random.integers(0, 8, 60) / 7, np.arange(60) % 3 == 0
    windows, weights = random.integers(0, 10, 60), random.integers(0, 4, 10) + np.eye(10)[:5].sum(0)
    ranking, copies = Ranking(scores, hits, windows), weights[windows]
    expected = metrics.average_precision_score(hits, scores, sample_weight=copies)
    assert ranking.average_precision(weights[None])[0] == pytest.approx(expected)
    assert ranking.auroc(weights[None])[0] == pytest.approx(metrics.roc_auc_score(hits, scores, sample_weight=copies))


def test_scores_of_probabilities_agree_with_scikit_learn():
    random, tally = np.random.default_rng(0), ProbabilityTally()
    given = random.random(500)
    happened = random.random(500) < given**2
    for rows in np.split(np.arange(500), [0, 7, 300]):
        tally.add(given[rows], happened[rows])
    shares, means = calibration_curve(happened, given, n_bins=10)
    np.testing.assert_allclose(tally.reliability(), [means, shares])
    scores = evaluated({"brier": tally.brier(), "error": tally.calibration_error()}, 4)
    assert scores["brier"] == pytest.approx(metrics.brier_score_loss(happened, given))
    sizes, _ = np.histogram(given, 10, (0, 1))
    assert scores["error"] == pytest.approx(np.average(np.abs(shares - means), weights=sizes))


def count_scores(truths, distribution):
    quantiles = np.tile(distribution.ppf(CRPS_LEVELS)[:, None], len(truths))
    tally = CountTally()
    tally.add(truths, CountForecast(quantiles, np.full(len(truths), distribution.sf(0))))
    return evaluated(tally.statistics(), 1), tally.calibration()


@pytest.mark.parametrize("mean", [0.01, 0.3, 2, 15, 4000])
def test_true_bands_of_counts_hold_80_percent_however_small_the_counts(mean):
    truths = np.random.default_rng(0).poisson(mean, 20_000)
    scores, (levels, shares) = count_scores(truths, stats.poisson(mean))
    assert scores["count_cover80"] == pytest.approx(0.8, abs=0.025)
    np.testing.assert_allclose(shares, levels, atol=0.03)
    assert scores["any_brier"] == pytest.approx(math.exp(-mean) * -math.expm1(-mean), abs=0.003)


def test_counts_that_vary_more_than_their_bands_are_found_out():
    true = stats.nbinom(2, 2 / 22)
    truths = true.rvs(5000, random_state=0)
    right, wrong = (count_scores(truths, distribution)[0] for distribution in (true, stats.poisson(20)))
    exact = scoringrules.crps_poisson(truths, 20.0, backend="numpy").mean()
    assert wrong["count_crps"] == pytest.approx(exact, rel=0.01)
    assert right["count_crps"] < 0.9 * wrong["count_crps"]
    assert wrong["count_cover80"] < 0.4


def test_a_window_comes_true_by_an_event_of_its_own_type_up_to_its_edges():
    windows = likely((2, 0, 0.5), (2, 1, 0.5), (6, 0, 0.5), (9, 0, 0.5))
    assert came_true(marks((3, 0), (7.5, 0), (8, 0), (9, 1)), windows).tolist() == [True, False, False, True]


def test_log_likelihood_is_that_of_a_poisson_process_and_a_step_includes_its_end():
    rates, widths = np.array([[0.5, 2.0, 0.1], [1.0, 0.25, 3.0]]), np.array([24.0, 23.0, 24.0])
    counts = np.array([[1, 2, 0], [0, 0, 1]])
    tally = EventTally(2, 3)
    tally.add(marks((1.0, 0), (1.001, 0), (2.0, 0), (3.0, 1)), widths, forecast(rates=rates), 10)
    # The density of the times is that of the counts, with each step's events spread evenly within it.
    expected = np.sum(stats.poisson.logpmf(counts, rates * widths) - counts * np.log(widths)) + math.log(2)
    scores = evaluated(tally.statistics(whole_sequences=True), 1)
    assert scores["log_likelihood"] == pytest.approx(expected)
    assert scores["scaled_log_likelihood"] == pytest.approx(expected / 10)
    assert scores["count_mae"] == pytest.approx((35 + 49.75 + 73.4) / 3)


def test_the_likeliest_prediction_takes_the_nearest_event_of_its_type():
    said = likely((3, 0, 0.2), (4, 0, 0.9), (4, 1, 0.8), (9, 0, 0.5), (12, 0, 0.4))
    assert matched(marks((3.5, 0), (7, 0), (9.9, 1)), said).tolist() == [False, True, False, True, False]


def test_average_precision_counts_missed_events_and_skips_types_that_never_came():
    tally = EventTally(3, 12)
    rates = np.ones((3, 12))
    tally.add(marks((2, 0), (5, 1)), np.ones(12), forecast((2, 0, 0.9), (5, 1, 0.1), (9, 0, 0.8), rates=rates), 1)
    tally.add(marks((2, 0), (11, 0)), np.ones(12), forecast((3, 0, 0.7), (4, 2, 0.9), rates=rates), 1)
    first_type = (1 / 1 + 2 / 3) / 3
    assert evaluated(tally.statistics(whole_sequences=False), 2)["event_ap"] == pytest.approx((first_type + 1) / 2)


@pytest.mark.parametrize(
    ("count", "expected"),
    [(1, (1, 1, 1)), (2, ((1 + 0) / 2, 1 / 2, 1)), (3, ((3 + 3 + 3) / 3, 2 / 3, 1)), (4, (9 / 4, 2 / 4, 1))],
)
def test_unlikely_predictions_only_make_up_the_numbers_of_the_next_events(count, expected):
    truth = marks((4, 0), (8, 1), (11, 0), (12, 0))
    assert next_event_errors(truth, likely((1, 0, 0.01), (5, 0, 0.6), (8, 0, 0.3)), count, 12) == pytest.approx(
        expected
    )


def test_a_window_with_too_few_true_events_has_no_timing_error():
    assert next_event_errors(marks((4, 0)), likely((5, 0, 0.6)), 2, 12) == (0, 0, 0)


@given(*[st.lists(st.floats(0, 3), max_size=8)] * 2)
def test_wasserstein_is_the_cheapest_transport(true, said):
    size = max(len(true), len(said))
    costs = np.abs(np.subtract.outer(*([*times, *[3] * (size - len(times))] for times in (true, said))))
    assert wasserstein(np.sort(true), np.sort(said), 3) == pytest.approx(
        costs[optimize.linear_sum_assignment(costs)].sum()
    )


@given(st.lists(st.tuples(*[st.lists(st.integers(0, 2), min_size=4, max_size=30)] * 2), min_size=1, max_size=3))
def test_bleu_agrees_with_a_plain_count(pairs):
    def grams(sequence, n):
        return Counter(tuple(sequence[at : at + n]) for at in range(len(sequence) - n + 1))

    precisions = [
        sum((grams(true, n) & grams(said, n)).total() for true, said in pairs)
        / sum(grams(said, n).total() for _, said in pairs)
        for n in (1, 2, 3, 4)
    ]
    ratio = sum(len(true) for true, _ in pairs) / sum(len(said) for _, said in pairs)
    totals = np.sum([bleu_counts(np.array(true), np.array(said)) for true, said in pairs], axis=0)
    assert bleu(totals[None])[0] == pytest.approx(min(1, math.exp(1 - ratio)) * math.prod(precisions) ** 0.25)


def test_next_type_scores_agree_with_scikit_learn():
    random, tally = np.random.default_rng(0), NextTypeTally()
    said, truths = random.dirichlet(np.ones(4), (80, 3)), random.integers(0, 4, 80)
    for truth, probabilities in zip(truths, said, strict=True):
        tally.add(truth, probabilities)
    scores = evaluated(tally.type_statistics(), 80)
    assert scores["accuracy"] == pytest.approx(metrics.accuracy_score(truths, said[:, 0].argmax(1)))
    assert scores["log_loss"] == pytest.approx(metrics.log_loss(truths, said[:, 0]))


def test_time_error_is_the_width_of_the_peak_at_the_true_time():
    times = np.append(0.6, (np.arange(50) + 0.5) / 50)
    peak = 0.9 - np.abs(times - 0.5)
    tally = NextTypeTally()
    tally.add(0, np.column_stack([peak, 1 - peak]))
    assert evaluated(tally.time_statistics(), 1)["time_error"] == pytest.approx(0.2)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from eventcast.data.calendar import whole_seasons
from eventcast.data.clock import HOUR, SECOND, Clock
from eventcast.data.spec import EventType, Spec
from eventcast.data.step import Step
from eventcast.data.track import track_of
from eventcast.evaluation.baselines import profile
from eventcast.evaluation.baselines.markov import MarkovChain
from eventcast.evaluation.baselines.process import MixedPoisson, count_quantiles
from eventcast.evaluation.baselines.profile import RateProfile
from eventcast.evaluation.baselines.seasonal import seasonal_naive
from eventcast.evaluation.gaps import GapScale
from eventcast.evaluation.predictions import LEVELS, LikelyEvents
from eventcast.evaluation.windows import Window
from tests.support.backtest import history, hour

TYPES = ("a", "b")
SPEC = Spec(step="1h", context=24, horizon=24, event_types=tuple(EventType(name=name, count=1) for name in TYPES))


def track(events):
    return track_of(history(events=[(0.5, "b"), *events], types=TYPES), SPEC)


@pytest.mark.parametrize(
    ("step", "seasons"),
    [("1h", [24, 168]), ("15min", [4, 96, 672]), ("1d", [7, 365]), ("1bd", [5, 261]), ("1w", [52]), ("1mo", [12])],
)
def test_seasons_follow_the_calendar(step, seasons):
    assert whole_seasons(Clock(), Step.parse(step)) == seasons


@pytest.mark.parametrize("seasons", [[7], []], ids=["known", "found"])
def test_a_periodic_series_is_continued_across_gaps_and_seasons(seasons):
    whole = np.tile([5.0, 1, 4, 9, 2, 6, 3], 20)
    past = whole[:100].copy()
    past[[50, 95, 99]] = np.nan
    said, _ = seasonal_naive(past[:, None], seasons, 16)
    np.testing.assert_array_equal(said.mean[0], whole[100:116])
    np.testing.assert_array_equal(said.quantiles[:, 0], np.tile(whole[100:116], (len(LEVELS), 1)))


def test_a_random_walk_gets_its_last_value_and_bands_that_grow_as_the_root_of_time():
    walk = np.random.default_rng(0).normal(size=(1500, 12)).cumsum(0) - 1000
    said, scales = seasonal_naive(walk, [24], 4)
    np.testing.assert_array_equal(said.mean, np.tile(walk[-1:].T, 4))
    widths = (said.quantiles[LEVELS.index(0.9)] - said.quantiles[LEVELS.index(0.1)]).mean(0)
    np.testing.assert_allclose(widths, 2 * stats.norm.ppf(0.9) * np.sqrt([1, 2, 3, 4]), rtol=0.06)
    assert scales.mean() == pytest.approx(stats.halfnorm.mean() * np.sqrt([1, 2, 3, 4]).mean(), rel=0.05)


@pytest.mark.parametrize("past", [[3.0], [np.nan, 1, 3], [3, np.nan]])
def test_a_history_shorter_than_the_horizon_still_gets_bands(past):
    said, _ = seasonal_naive(np.array(past)[:, None], [24], 5)
    assert (said.mean == 3).all()
    assert np.isfinite(said.quantiles).all()


@pytest.mark.parametrize("most_rows", [300_000, 5_000], ids=["every row", "sampled rows"])
def test_the_profile_recovers_rates_by_hour_and_weekend(monkeypatch, most_rows):
    monkeypatch.setattr(profile, "MOST_ROWS", most_rows)
    hours = np.arange(168 * 100)
    rates = np.where(hours % 24 >= 12, 4.0, 1.0) * np.where(hours % 168 >= 120, 0.5, 1)
    log = track([(at + 0.5, "a") for at in np.repeat(hours, np.random.default_rng(0).poisson(rates))])
    said = RateProfile([log], 2).process(Window(0, log, 168 * 98, 168)).forecast(np.ones(168))
    assert np.abs(said.rates[0] / rates[:168] - 1).mean() < (0.08 if most_rows > len(hours) else 0.2)
    assert said.rates[1].max() < 1e-3
    assert len(said.sequence.codes) == round(said.rates.sum())


def test_the_profile_predicts_a_daily_event_at_its_hour():
    log = track([(24 * day + 9, "a") for day in range(60)])
    said = RateProfile([log], 2).process(Window(0, log, 24 * 50, 24)).forecast(np.ones(24))
    best = said.likely.probability.argmax()
    assert (said.likely.positions[best], said.likely.codes[best]) == (9, 0)


def test_the_profile_knows_nothing_after_the_origin_in_any_id():
    past = [(at, "a") for at in np.arange(3, 100.1, 1.0)]

    def rates(future):
        tracks = [track([*past, *future, (200, "a")]), track([*past[::2], *future, (200, "a")])]
        model = RateProfile(tracks, 2)
        model.process(Window(0, tracks[0], 150, 24))  # having been asked about a later time changes nothing
        process = model.process(Window(0, tracks[0], 100, 24))
        return np.column_stack([process.expected, process.dispersion])

    np.testing.assert_array_equal(rates([]), rates([(100.001, "b"), (101, "a"), (120, "b")]))


@pytest.mark.parametrize("dispersion", [0, 0.5])
def test_the_profile_learns_how_widely_counts_vary(monkeypatch, dispersion):
    monkeypatch.setattr(profile, "PAST_HORIZONS", 400)
    random = np.random.default_rng(0)
    factors = random.gamma(1 / dispersion, dispersion, 401) if dispersion else np.ones(401)
    counts = random.poisson(np.repeat(factors, 24))
    log = track([(at + 0.5, "a") for at in np.repeat(np.arange(len(counts)), counts)])
    process = RateProfile([log], 2).process(Window(0, log, 24 * 400, 24))
    assert process.dispersion[0] == pytest.approx(dispersion, rel=0.2, abs=0.01)


@given(st.floats(1e-4, 1e5), st.floats(1e-6, 20))
def test_the_profiles_counts_are_negative_binomial(mean, dispersion):
    expected = stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean)).ppf(LEVELS)
    quantiles = count_quantiles(np.array([mean]), np.array([dispersion]), np.array(LEVELS))
    np.testing.assert_array_equal(quantiles[:, 0], expected)


def test_the_profile_gives_a_probability_for_any_window():
    process = MixedPoisson(np.array([[9.0, 9, 9], [1, 2, 4]]), np.array([1e-6, 0.5]))
    windows = LikelyEvents(np.ones(2), np.array([1, 0]), np.ones(2), np.array([0.5, 0]), np.array([2.25, 0.1]))
    expected = [stats.nbinom.sf(0, 2, 2 / (2 + 3.5)), stats.poisson.sf(0, 0.9)]
    np.testing.assert_allclose(process.probabilities(windows), expected, rtol=1e-5)


def test_the_chain_counts_the_transitions_of_every_id_before_the_question():
    logs = [
        history(events=events, types=TYPES).events
        for events in ([(0, "a"), (1, "b"), (2, "a"), (3, "b")], [(0, "a"), (9, "a"), (10, "a"), (10, "b"), (11, "b")])
    ]
    chain = MarkovChain(logs, 2, GapScale(np.array([SECOND, 10 * HOUR])))
    np.testing.assert_allclose(chain.probabilities(0, hour(10)), [1.5 / 4, 2.5 / 4])
    assert chain.by_gap(0, hour(10), np.array([HOUR, 9 * HOUR]))[0].argmax(1).tolist() == [1, 0]

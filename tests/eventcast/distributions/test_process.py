import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from eventcast.distributions import renewal, trials
from eventcast.distributions.coupling import coupled
from eventcast.distributions.dispersion import fit_law
from eventcast.distributions.distribution import EventSummary
from eventcast.distributions.law import Coupling, EventLaw, TypeLaw, timing_of
from eventcast.distributions.paths import check_path_events
from eventcast.distributions.process import EventProcess
from eventcast.errors import InputError

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
HUMPS = 1.2 + np.sin(np.arange(96) / 7)
HUMPS /= HUMPS.sum()
LAWS = {
    "bursty": (TypeLaw(frailty=0.8, shape=0.15), 8),
    "regular": (TypeLaw(shape=20), 2.5),
    "dense": (TypeLaw(frailty=0.05, shape=0.5), 150),
    "step ends": (TypeLaw(timing="step-ends", frailty=0.3, shape=0.6), 5),
    "once": (TypeLaw(timing="once-a-step", frailty=0.7, regularity=0.4), 6),
}


def summary(process, resolution=4, events_by="peaks"):
    cells = process.intensity(resolution, tuple(LEVELS))
    return EventSummary(cells, process.count_quantiles(LEVELS), process.at_least_one(), process.events(events_by))


def by_path(paths):
    return [(paths.positions[paths.owners == path], paths.codes[paths.owners == path]) for path in range(paths.count)]


def process_of(kind, curve, horizon=24, **law):
    return EventProcess(EventLaw(types=(kind,), **law), np.asarray(curve, float).reshape(1, 1, -1), horizon)


@pytest.mark.parametrize("mean", [0.0, 0.01, 0.3, 1.0, 4.0, 30.0, 150.0, 50_000.0])
def test_the_default_law_is_poissons(mean):
    found = summary(process_of(TypeLaw(), mean * HUMPS))
    assert found.chances.item() == pytest.approx(-np.expm1(-mean))
    spread = 0.03 * np.sqrt(mean) + (mean > 10)
    np.testing.assert_allclose(found.counts[:, 0], stats.poisson(mean).ppf(LEVELS), atol=spread)


@pytest.mark.parametrize("mean", [2, 10, 2000])
def test_frailty_gives_a_poisson_log_normal_count(mean):
    found = summary(process_of(TypeLaw(frailty=0.2), mean * HUMPS))
    rng = np.random.default_rng(0)
    counts = rng.poisson(mean * rng.lognormal(-np.log(1.2) / 2, np.sqrt(np.log(1.2)), 200_000))
    assert found.chances.item() == pytest.approx(np.mean(counts > 0), abs=3e-3)
    np.testing.assert_allclose(found.counts[:, 0], np.quantile(counts, LEVELS), rtol=0.03, atol=mean > 2)


def test_gaps_of_shape_two_are_every_other_event_of_a_poisson_process():
    counts, both = np.arange(12), stats.poisson(2 * 2.7)
    expected = both.pmf(2 * counts) + (both.pmf(2 * counts - 1) + both.pmf(2 * counts + 1)) / 2
    np.testing.assert_allclose(renewal.chance_of(np.array(2.7), counts, 2.0), expected, atol=1e-12)
    assert renewal.chance_of_any(np.array(2.7), 2.0) == pytest.approx(1 - expected[0])


def test_independent_trials_have_the_poisson_binomial_count():
    chances = np.random.default_rng(0).random(9)
    np.testing.assert_allclose(
        trials.independent_counts(chances[None], 6)[:, 0], stats.poisson_binom(chances).pmf(range(7))
    )


@pytest.mark.parametrize("kind", [TypeLaw(shape=2000), TypeLaw(timing="once-a-step", regularity=1)])
def test_an_event_that_is_certain_happens_once(kind):
    found = summary(process_of(kind, np.diff(stats.norm(12, 0.5).cdf(np.arange(97) / 4))))
    assert found.counts.ravel().tolist() == [1] * 5
    assert found.chances.item() > 0.99
    assert found.expected.probability.max() > 0.95


@pytest.mark.parametrize("offset", [0.0, 0.6])
@pytest.mark.parametrize("events_by", ["peaks", "thinning"])
def test_counting_in_the_paths_reproduces_the_prediction(events_by, offset):
    kinds, totals = zip(*LAWS.values(), strict=True)
    draws = np.outer(totals, HUMPS) * np.random.default_rng(0).lognormal(0, 0.2, (5, len(kinds), 96))
    process = EventProcess(EventLaw(types=kinds), draws, 24, offset)
    found = summary(process, 3, events_by)
    paths = process.paths(3000, seed=1)
    counts = paths.counts(3)
    assert paths.positions.min() > offset
    np.testing.assert_allclose(counts.mean(0), found.cells.mean, atol=0.04, rtol=0.1)
    np.testing.assert_allclose(counts.sum(2).mean(0), found.cells.mean.sum(1), rtol=0.04)
    np.testing.assert_allclose(counts.any(2).mean(0), found.chances, atol=0.02)
    assert ((counts.sum(2) <= found.counts[:, None]).mean(1) > LEVELS[:, None] - 0.025).all()
    assert ((counts.sum(2) < found.counts[:, None]).mean(1) < LEVELS[:, None] + 0.025).all()
    events = found.expected
    assert set(events.codes) == set(range(5))
    for code, start, end, chance in zip(events.codes, events.earliest, events.latest, events.probability, strict=True):
        inside = (paths.codes == code) & (paths.positions >= start) & (paths.positions <= end)
        assert len(np.unique(paths.owners[inside])) / 3000 == pytest.approx(chance, abs=0.03)
    assert (paths.positions[paths.codes >= 3] % 1 == 0).all()
    assert (events.positions[events.codes >= 3] % 1 == 0).all()
    assert paths.counts()[:, 4].max() == 1


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.sampled_from(["any", "step-ends", "once-a-step"]),
    st.tuples(st.integers(1, 30), st.sampled_from([1, 4, 12]), st.integers(1, 7), st.sampled_from([1, 3, 50])),
    st.tuples(st.floats(-25, 3), st.floats(0, 8), st.floats(0.01, 2000), st.floats(0, 0.999)),
    st.sampled_from(["peaks", "mixture", "thinning"]),
)
def test_any_prediction_keeps_the_mean_and_is_coherent(timing, sizes, numbers, events_by):
    horizon, cells, resolution, draws = sizes
    level, frailty, shape, offset = numbers
    curves = np.exp(np.random.default_rng(0).normal(level, 1, (draws, 2, horizon * cells)))
    kind = TypeLaw(timing=timing, frailty=frailty, shape=shape, regularity=0.5)
    process = EventProcess(EventLaw(types=(kind, TypeLaw())), curves, horizon, offset)
    found = summary(process, resolution, events_by)
    by_step = curves.mean(0).reshape(2, horizon, -1).sum(2)
    if timing == "once-a-step":
        by_step[0] = np.minimum(by_step[0], 1)
    first = int(timing == "any")
    np.testing.assert_allclose(
        found.cells.mean.reshape(2, horizon, -1).sum(2)[0, first:], by_step[0, first:], rtol=1e-6
    )
    assert not found.cells.mean[:, : int(offset * resolution)].any()
    assert (np.diff(found.cells.quantiles, axis=0) >= 0).all()
    assert (np.diff(found.counts, axis=0) >= 0).all()
    assert ((found.counts > 0) == (LEVELS[:, None] > 1 - found.chances)).all()
    assert (found.chances <= np.minimum(found.cells.mean.sum(1), 1) * (1 + 1e-9)).all()
    events = found.expected
    assert (events.probability <= found.chances[events.codes] + 1e-12).all()
    assert (
        np.diff([np.full(len(events.codes), offset), events.earliest, events.positions, events.latest], axis=0) >= 0
    ).all()
    positions = process.paths(3, 0).positions
    assert ((positions >= offset) & (positions <= horizon)).all()


def test_paths_follow_their_seed_and_are_limited():
    process = process_of(TypeLaw(), 5 * HUMPS)
    assert process.paths(9, 4).positions.tolist() == process.paths(9, 4).positions.tolist()
    assert process.paths(9, 4).positions.tolist() != process.paths(9, 5).positions.tolist()
    with pytest.raises(InputError, match=r"about 500,000 events.*at most 200 paths"):
        check_path_events(500, 1000)
    with pytest.raises(InputError, match="no paths"):
        process_of(TypeLaw(), 1e9 * HUMPS).paths(1, 0)


def fitted(kind, total, independent, forecasts=600):
    counts = process_of(kind, total * HUMPS).paths(forecasts, 0).counts(4)
    observed = np.arange(96) < np.where(np.arange(forecasts) % 5, 96, 40)[:, None]
    counts[:, 0][~observed] = 99
    curves = np.broadcast_to(total * HUMPS, (forecasts, 1, 1, 96))
    return fit_law(curves, counts, observed, 24, [kind.timing], independent).types[0]


@pytest.mark.parametrize("name", LAWS)
def test_the_fit_finds_the_law_that_made_the_counts(name):
    kind, total = LAWS[name]
    found = fitted(kind, total, independent=600)
    assert found.timing == kind.timing
    assert found.frailty == pytest.approx(kind.frailty, rel=0.4, abs=0.01)
    assert found.shape == pytest.approx(kind.shape, rel=0.25)
    assert found.regularity == pytest.approx(kind.regularity, abs=0.15)


def test_little_evidence_leaves_the_law_near_poissons():
    assert 0.5 < fitted(*LAWS["bursty"], independent=0.05).shape < 1
    nothing = fit_law(np.ones((0, 1, 2, 8)), np.ones((0, 2, 8)), np.ones((0, 8), bool), 2, ["any", "once-a-step"], 0)
    assert [(kind.shape, kind.regularity) for kind in nothing.types] == [(1, 0), (1, 0)]


def test_doubt_that_the_draws_already_hold_is_not_added_again():
    draws = np.multiply.outer(stats.gamma(4, scale=0.25).ppf((np.arange(16) + 0.5) / 16), [40 * HUMPS])
    counts = EventProcess(EventLaw(types=(TypeLaw(),)), draws, 24).paths(300, 0).counts(4)
    curves, observed = np.broadcast_to(draws, (300, *draws.shape)), np.ones((300, 96), bool)
    assert fit_law(curves, counts, observed, 24, ["any"], 300).types[0].frailty < 0.04
    assert fit_law(curves.mean(1, keepdims=True), counts, observed, 24, ["any"], 300).types[0].frailty > 0.17


def test_timing_is_read_from_the_positions():
    assert timing_of([np.array([1.0, 2.5])]) == timing_of([]) == "any"
    assert timing_of([np.array([1.0, 1.0, 2.0])]) == "step-ends"
    assert timing_of([np.array([1.0, 2.0]), np.array([1.0])]) == "once-a-step"


@pytest.mark.parametrize(("alarm", "ticket"), [(0, 1), (1, 0)])
def test_coupling_makes_a_ticket_follow_its_paths_alarm_as_often_as_the_kernel_says(alarm, ticket):
    kernels = np.zeros((2, 2, 6))
    kernels[alarm, ticket, 3] = 0.8
    mean = np.full((2, 96), 1 / 96)
    mean[ticket] = (0.1 + 0.8 * np.clip((np.arange(96) - 8) / 8, 0, 1)) / 96
    process = EventProcess(EventLaw(types=(TypeLaw(), TypeLaw())), mean[None], 24)
    apart = process.paths(1000, 0)
    together = coupled(apart, process.mean, kernels, 0, Coupling())

    def preceded(paths):
        gaps = [np.subtract.outer(at[codes == ticket], at[codes == alarm]) for at, codes in by_path(paths)]
        return np.concatenate([(np.abs(gap - 3) < 1).any(1) for gap in gaps]).mean()

    def sequences(paths, code):
        return sorted(sorted(at[codes == code]) for at, codes in by_path(paths))

    assert preceded(apart) < 0.12
    # In the process that the kernel describes, 0.7 of every 0.8 tickets answer an alarm.
    assert 0.6 < preceded(together) < 0.92
    assert all(sequences(together, code) == sequences(apart, code) for code in (0, 1))
    assert coupled(apart, process.mean, 0 * kernels, 0, Coupling()) is apart

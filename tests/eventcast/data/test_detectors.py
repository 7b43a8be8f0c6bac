"""The detectors find what was put in, and nothing in clean data of many shapes."""

import numpy as np
import pytest

from eventcast.data.cleaning.absence import omits_zeros
from eventcast.data.cleaning.meters import is_meter
from eventcast.data.cleaning.sentinels import Readings, find_sentinels, known_sentinels, sentinels_among
from eventcast.data.cleaning.strays import stray_times
from eventcast.data.clock import DAY, HOUR, Clock

CLEAN = {
    "normal": lambda rng, n: rng.normal(0, 1, n).round(1),
    "heavy tail": lambda rng, n: rng.lognormal(3, 1.5, n).round(),
    "counts": lambda rng, n: rng.poisson(2, n).astype(float),
    "signed counts": lambda rng, n: rng.poisson(9, n) - 3.0,
    "intermittent": lambda rng, n: rng.choice([0.0, 1, 2, 3, 12, 48], n, p=[0.7, 0.15, 0.06, 0.04, 0.03, 0.02]),
    "prices": lambda rng, n: rng.choice([499.0, 899, 999], n),
    "capped": lambda rng, n: rng.normal(90, 10, n).clip(None, 99).round(),
    "walk": lambda rng, n: 1000 + rng.normal(1, 1, n).cumsum(),
    "standby": lambda rng, n: np.where(rng.random(n) < 0.6, 5, rng.normal(2000, 50, n)),
    "row numbers": lambda _, n: np.arange(float(n)),
}


@pytest.mark.parametrize("shape", CLEAN)
def test_clean_values_draw_no_finding(shape):
    rng = np.random.default_rng(0)
    for size in [60, 300, 2000] * 10:
        values = CLEAN[shape](rng, size)
        assert (find_sentinels(values), is_meter(values)) == ([], False)


def test_any_far_value_that_repeats_is_a_sentinel():
    rng = np.random.default_rng(0)
    for _ in range(50):
        spread = 10 ** rng.uniform(-2, 3)
        values = rng.normal(rng.normal(0, 10 * spread), spread, 300)
        sentinel = values.mean() + rng.choice([-1, 1]) * spread * rng.uniform(15, 1000)
        values[rng.choice(300, rng.integers(3, 60), replace=False)] = sentinel
        assert find_sentinels(values) == [sentinel]


def test_several_sentinels_beside_a_wild_value():
    values = np.random.default_rng(0).normal(20, 3, 200)
    values[:12] = [-888] * 4 + [-777] * 3 + [555] * 3 + [1e6, np.nan]
    assert find_sentinels(values) == [-888, -777, 555]
    assert known_sentinels({"sentinels": {"y": [555]}, "missing": ["off", "-1"]}, "y") == [555, -1]


def test_the_only_negative_value_is_one_however_wide_the_rest():
    values = np.random.default_rng(0).uniform(0, 2000, 500)
    values[::7] = -200
    assert find_sentinels(values) == [-200]


def test_a_rare_sentinel_is_found_anywhere_in_a_long_column():
    values = np.random.default_rng(0).normal(20, 3, 700_000)
    values[[1, 2, 3]] = 555
    assert sentinels_among([Readings(np.arange(len(values)), values, [np.arange(0)])], Clock()) == [555]


def test_meters_across_resets_replacements_and_gaps():
    rng = np.random.default_rng(0)
    use = rng.gamma(2, 1, 720) * (rng.random(720) < 0.6)
    total = 5000 + use.cumsum()
    daily = use.reshape(-1, 24).cumsum(axis=1).ravel()
    replaced = np.where(np.arange(720) < 400, total, total - 1500)
    with_gaps = np.where(rng.random(720) < 0.2, np.nan, total)
    dropouts = np.where(np.arange(720) % 90 == 50, 0, total)
    assert all(map(is_meter, (total, daily, replaced, with_gaps, total % 300, dropouts, (use > 0).cumsum() + 0.0)))
    wear = 20 + use.reshape(-1, 60).cumsum(axis=1).ravel()
    assert not is_meter(wear)


def test_bursts_and_sparse_logs_have_no_strays():
    rng = np.random.default_rng(0)
    for size, mean_gap in [(12, 200 * DAY), (40, 60 * DAY), (500, DAY), (5000, HOUR)] * 10:
        times = (rng.weibull(0.7, size) * mean_gap).cumsum().astype(np.int64)
        assert not stray_times(times).any()


def test_strays_at_both_ends_in_any_order():
    rng = np.random.default_rng(0)
    for days in (2, 30, 3650):
        strays = np.array([-5000, -4999, days + 340]) * DAY
        times = rng.permutation(np.append(rng.integers(0, days * DAY, 5000), strays))
        assert sorted(times[stray_times(times)]) == strays.tolist()


def test_data_that_is_taken_up_again_is_no_stray_but_a_reset_clock_is():
    days = np.arange(1000) * DAY
    assert not stray_times(np.append(days, days[:20] + 1400 * DAY)).any()
    assert stray_times(np.append(days, days[:20] - 9000 * DAY)).sum() == 20


def test_zeros_are_not_omitted_where_some_are_recorded():
    units = np.random.default_rng(0).poisson(1, 300).astype(float)
    assert omits_zeros(np.where(units > 0, units, np.nan), units > 0)
    assert not omits_zeros(np.where(units != 2, units, np.nan), units != 2)

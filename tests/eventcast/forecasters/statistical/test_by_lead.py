import numpy as np
import pytest

from eventcast.data.clock import HOUR
from eventcast.forecasters.auto.variables import SETTINGS
from eventcast.forecasters.statistical import BLEND, SeriesWindows, forecast_each

PLAIN = SETTINGS.changed(by_lead=None)
HOURS = np.arange(57 * 24)
NOON = (HOURS % 24 >= 10) & (HOURS % 24 < 15)


def medians(values, settings, flags=None, walls=HOURS * HOUR):
    regressors = np.empty((1, len(HOURS), 0)) if flags is None else flags[None, :, None].astype(float)
    windows = SeriesWindows(values[None, :-24], regressors, walls[None], (24.0, 168.0), 24)
    return forecast_each(windows, [0.1, 0.5, 0.9], settings, [BLEND])[0, 0, :, 1]


def bookings(seed):
    """Each day's last hour moves the next noon, and no other hour moves anything. Also the mean, given the past."""
    rng = np.random.default_rng(seed)
    booked = rng.normal(0, 5, 58)
    mean = 100 + NOON * booked[HOURS // 24]
    return mean + (HOURS % 24 == 23) * booked[HOURS // 24 + 1] + rng.normal(0, 0.5, len(HOURS)), mean[-24:]


def test_what_only_the_evening_tells_is_used():
    cases = [bookings(seed) for seed in range(12)]
    errors = [
        np.mean([np.abs(medians(values, settings) - mean)[10:15] for values, mean in cases])
        for settings in (PLAIN, SETTINGS, SETTINGS.changed(by_lead=SETTINGS.by_lead.changed(weight=1.0)))
    ]
    assert errors[2] < errors[1] < 0.85 * errors[0]


def test_a_rare_flags_effect_is_not_shrunk_again():
    flags = np.isin(HOURS // 24, [20, 41, 56])
    values = 100 + 10 * NOON - 30 * flags + np.random.default_rng(0).normal(0, 3, len(HOURS))
    past_only = flags & (HOURS < 56 * 24)
    plain, own = ((medians(values, one, flags) - medians(values, one, past_only)).mean() for one in (PLAIN, SETTINGS))
    assert own == pytest.approx(plain, rel=0.01)
    assert own == pytest.approx(-30, rel=0.1)


def test_it_stands_back_after_a_change_of_the_clocks():
    values, _ = bookings(0)
    walls = (HOURS + (len(HOURS) - 60 < HOURS)) * HOUR
    assert medians(values, SETTINGS, walls=walls).tolist() == medians(values, PLAIN, walls=walls).tolist()

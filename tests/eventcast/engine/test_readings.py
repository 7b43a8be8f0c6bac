"""Meters: readings in, changes to the model, readings out."""

import numpy as np
import pytest
from scipy import stats

from eventcast.data.meters import changes
from eventcast.errors import InputError
from tests.support.columns import USUAL, answered, column, format_2, table
from tests.support.files import listed

METER = format_2(context=30, horizon=16, variables=(column("kwh", cumulative=True, wild=USUAL), column("heat")))
READINGS = 5000 + np.cumsum(np.resize([9.0, 11.0, 10.0], 30))


def forecast(readings, **fields):
    reply = answered(METER, {"series": table(kwh=readings, heat=[1] * len(readings))} | fields)
    return reply["series"]["values"]["kwh"] | {"warnings": reply["warnings"]}


@pytest.mark.parametrize(
    ("readings", "expected"),
    [
        ([100, 103, 103, 108], [None, 3, 0, 5]),
        ([100, 105, 2, 6], [None, 5, 2, 4]),
        ([100, 105, 50, 54], [None, 5, None, 4]),
        ([1, 2, 3, 4, None, 8, 9], [None, 1, 1, 1, None, None, 1]),
        ([None, 10, None, None, 16, None, 17, None], [None, None, 2, 2, 2, 0.5, 0.5, None]),
        ([7], [None]),
    ],
    ids=["rising", "reset", "replaced", "gap", "mostly gaps", "one reading"],
)
def test_changes(readings, expected):
    assert listed(changes(np.array(readings, float))) == expected


def test_a_meter_with_no_row_stands_still_where_absent_means_zero():
    assert listed(changes(np.array([None, 10, None, 16, None], float), stands_still=True)) == [None, None, 0, 6, 0]


@pytest.mark.parametrize("seed", range(5))
def test_the_changes_of_a_counter_that_restarts_are_what_it_counted(seed):
    rng = np.random.default_rng(seed)
    counted = rng.integers(1, 10, (20, 24)).astype(float)
    assert changes(counted.cumsum(1).ravel())[1:].tolist() == counted.ravel()[1:].tolist()


def test_bands_widen_as_a_sum_of_independent_steps_does():
    reply = forecast(READINGS, quantiles=[0.1, 0.9], thresholds={"kwh": [READINGS[-1] + 168]})
    steps = np.arange(1, 17)
    law = stats.norm(READINGS[-1] + 10 * steps, 2 * np.sqrt(steps))
    for level, values in reply["quantiles"].items():
        assert law.cdf(values) == pytest.approx(float(level), abs=0.04)
    assert reply["mean"] == pytest.approx(law.mean(), abs=1)
    assert reply["thresholds"][0]["by_step"] == pytest.approx(law.sf(READINGS[-1] + 168), abs=0.04)
    assert reply["thresholds"][0]["any_step"] == reply["thresholds"][0]["by_step"][-1]
    assert "paths" not in reply


def test_paths_are_readings_that_never_fall():
    paths = np.array(forecast(READINGS, paths=3)["paths"])
    assert paths.shape == (3, 16)
    assert (np.diff(paths, prepend=READINGS[-1]) >= 0).all()


@pytest.mark.parametrize(
    ("last", "following", "warnings"),
    [
        ([None, None, None], READINGS[-1] + 40, []),
        ([9e6], READINGS[-1] + 20, ["wild_value"]),
        ([9e6, READINGS[-1] + 20], READINGS[-1] + 30, ["wild_value"]),
        ([8.0], 18, ["meter_reset"]),
        ([9e6, 9e6 + 10], 9e6 + 20, ["wild_value"]),
    ],
    ids=["unread", "glitch", "glitch undone", "reset", "replaced"],
)
def test_the_forecast_counts_on_from_the_last_sound_reading(last, following, warnings):
    reply = forecast([*READINGS, *last])
    assert (reply["mean"][0], reply["warnings"]) == (pytest.approx(following, abs=0.3), warnings)


def test_a_meter_needs_a_reading():
    with pytest.raises(InputError, match="'kwh' has no reading"):
        forecast([None, None])

"""What training learns of each column, and which values it then sets aside."""

import re

import numpy as np
import pandas as pd
import pytest

from eventcast.data.clock import DAY, Clock
from eventcast.data.dataset import Dataset, EventLog, History, Series
from eventcast.data.grid import Grid
from eventcast.data.spec import POOLED
from eventcast.data.step import Step
from eventcast.data.track import track_of
from eventcast.errors import InputError
from eventcast_training.inference import infer
from eventcast_training.options import TrainOptions
from tests.support.files import codes, said

GRID = Grid.through(Clock(), Step.parse("1d"), 19_723 * DAY)  # Monday 1 January 2024
ROWS = 400


def data(columns, event_rows=(), reading=None):
    """A daily history. Columns of text become categories."""
    frame = pd.DataFrame(columns)
    texts = {name: pd.Categorical(frame[name]) for name in frame.select_dtypes(exclude="number")}
    values = frame.assign(**{name: text.codes for name, text in texts.items()}).to_numpy(float)
    series = Series(GRID, tuple(frame), values, {name: tuple(text.categories) for name, text in texts.items()})
    rows = np.array(event_rows, np.int64)
    log = EventLog(GRID.times(rows), np.zeros_like(rows), np.full(len(rows), np.nan), ("stop",))
    return Dataset(GRID.clock, GRID.step, [History(None, series, log)], reading=reading or {})


def inferred(dataset, **options):
    return infer(dataset, TrainOptions(**{"context": 100} | options))[1:]


def set_aside(dataset, spec=None, **options):
    spec = spec or inferred(dataset, **options)[0]
    return [cell.row for cell in track_of(dataset.histories[0], spec).set_aside]


def level(seed=0, **changes):
    """Around 1,000. `at_7=0` sets row 7."""
    values = np.random.default_rng(seed).normal(1000, 20, ROWS)
    for name, value in changes.items():
        values[int(name.removeprefix("at_"))] = value
    return values


@pytest.mark.parametrize("row", [0, 99, 100, 250, ROWS - 1])
@pytest.mark.parametrize("value", [400_000, 1500, 0, -1e9])
def test_one_wild_value_is_set_aside_and_stays_out_of_the_statistics(row, value):
    spec, dataset = inferred(data({"y": level(**{f"at_{row}": value})}))
    assert set_aside(dataset, spec) == [row]
    assert 900 < spec.variables[0].lowest < spec.variables[0].highest < 1100
    assert f"the value {value:.10g} of 'y'" in said(dataset, "wild_value")


def test_a_few_absurd_values_do_not_vouch_for_each_other():
    assert set_aside(data({"y": level(at_10=4e5, at_11=4e5, at_150=3e5, at_300=5e5)})) == [10, 11, 150, 300]


def test_keep_all_keeps_them():
    assert set_aside(data({"y": level(at_10=4e5)}, reading={"keep_all": True})) == []


@pytest.mark.parametrize(("factor", "steps"), [(2, 2), (0, 2), (1000, 3)])
@pytest.mark.parametrize("stop", [101, ROWS])
def test_a_shift_that_has_lasted_is_kept(factor, steps, stop):
    spec, _ = inferred(data({"y": level()}))
    values = level(1)
    values[stop - steps : stop] *= factor
    assert set_aside(data({"y": values}), spec) == []


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.poisson(3, ROWS) * (rng.random(ROWS) < 0.05),
        lambda rng: rng.gamma(0.5, 8, ROWS) * (rng.random(ROWS) < 0.1),
        lambda rng: rng.lognormal(0, 1, ROWS),
        lambda rng: rng.normal(100, 3, ROWS) * np.where(np.arange(ROWS) % 70 == 30, 5, 1),
        lambda rng: np.arange(ROWS) % 90 + rng.normal(0, 1, ROWS),
        lambda rng: rng.normal(0, 1, ROWS).cumsum(),
    ],
    ids=["intermittent", "rain", "skewed", "promotions", "resets", "random walk"],
)
@pytest.mark.parametrize("seed", range(3))
def test_real_spikes_survive_in_training_and_in_new_data(draw, seed):
    rng = np.random.default_rng(seed)
    spec, dataset = inferred(data({"y": draw(rng)}))
    assert set_aside(dataset, spec) + set_aside(data({"y": draw(rng)}), spec) == []


def test_a_drop_with_a_cause_is_kept_but_nothing_explains_the_absurd():
    dropped, shut = level(at_185=0), np.arange(ROWS) == 185
    assert set_aside(data({"y": dropped}, event_rows=[100])) == [185]
    assert set_aside(data({"y": dropped}, event_rows=[184])) == []
    assert set_aside(data({"y": dropped}, event_rows=range(ROWS))) == [185]
    assert set_aside(data({"y": dropped, "shut": shut * 1.0}), covariates=["shut"]) == []
    assert set_aside(data({"y": dropped, "door": np.where(shut, "shut", "open")}), past_covariates=["door"]) == []
    assert set_aside(data({"y": dropped}), holidays="US") == []  # 4 July
    assert set_aside(data({"y": level(at_185=4e5)}, event_rows=[184])) == [185]


def test_a_meter_is_described_by_its_changes():
    readings = np.arange(ROWS) % 300 * 2.0 + 5000
    spec, _ = inferred(data({"kwh": readings}, reading={"cumulative": ["kwh"]}))
    assert (spec.meters, spec.variables[0].lowest, spec.variables[0].highest) == ((0,), 2, 2)


def test_rare_categories_are_pooled_and_said_so():
    texts = [f"rare{row}" if row % 4 == 1 else f"usual{row % 3}" for row in range(ROWS)]
    spec, dataset = inferred(data({"y": level(), "kind": texts, "town": "Leeds"}), covariates=["kind"], static=["town"])
    names, track = spec.covariates[0].categories, track_of(dataset.histories[0], spec)
    assert (len(names), codes(dataset)) == (64, ["categories_pooled"])
    assert [names[int(code)] for code in track.covariates[:, 0]] == [t if t in names else POOLED for t in texts]
    assert {"usual0", "usual1", "usual2"} < set(names)
    assert (spec.static[0].categories, track.static.tolist()) == (("Leeds",), [0])


def test_another_files_categories_are_matched_by_name():
    spec, _ = inferred(data({"y": level(), "sky": np.resize(["rain", "sun"], ROWS)}), covariates=["sky"])
    track = track_of(data({"y": [1, 2, 3], "sky": ["fog", "sun", "sun"]}).histories[0], spec)
    assert np.array_equal(track.covariates[:, 0], [np.nan, 1, 1], equal_nan=True)


def test_the_days_that_never_had_a_value_are_kept():
    spec, _ = inferred(data({"y": np.where(np.arange(ROWS) % 7 >= 5, np.nan, level()), "z": level(at_3=np.nan)}))
    assert [variable.unobserved for variable in spec.variables] == [(5, 6), ()]


def calendar(code):
    """Each holiday's dates, and what training says of them."""
    spec, dataset = inferred(data({"y": level()}), holidays=code)
    dates = {name: set(np.array(days, "datetime64[D]").astype(str)) for name, days in spec.holidays.days.items()}
    return dates, {notice.code: notice.message for notice in dataset.notices}


def test_holidays_are_a_regions_own_and_reach_decades_ahead():
    assert {"2024-01-06", "2060-01-06"} < calendar("de-by")[0]["Epiphany"]
    assert "Epiphany" not in calendar("DE")[0]
    assert {"2026-07-03", "2026-07-04"} < calendar("US")[0]["Independence Day"]  # a Saturday, observed on the Friday


@pytest.mark.parametrize(
    ("code", "name", "moved"),
    [
        ("KR", "Chuseok", "2025-10-08"),
        ("TH", "Chakri Memorial Day", "2024-04-08"),
        ("JE", "Boxing Day", "2026-12-28"),
        ("CN", "Day off in exchange for a working day", "2024-10-07"),
    ],
)
def test_a_moved_holiday_has_a_name_that_recurs(code, name, moved):
    dates, _ = calendar(code)
    assert moved in dates[name]
    assert not [name for name in dates if re.search(r"\d{4}|in lieu|substitute|Alternative|observed|estimated", name)]


def test_weekend_days_that_are_worked_have_a_name():
    assert {"2024-02-04", "2024-02-18", "2024-10-12"} < calendar("CN")[0]["Working day on a weekend"]
    assert "Working day on a weekend" not in calendar("US")[0]


@pytest.mark.parametrize(("code", "year"), [("IN", 2035), ("LK", 2027), ("UA", 2022), ("DK", None), ("SA", None)])
def test_a_calendar_ends_where_a_yearly_holiday_is_no_longer_known(code, year):
    """Denmark abolished one after 2023, and that ends nothing."""
    dates, notices = calendar(code)
    assert max(map(max, dates.values()))[:4] == str(year or 2064)
    assert (f"only through {year}" in notices["holidays_end"]) if year else ("holidays_end" not in notices)


def test_a_national_list_that_lacks_the_usual_days_names_them_and_the_regions():
    assert re.search(
        r"'Easter Monday'.*GB-REGION with one of ENG, NIR, SCT, WLS", calendar("GB")[1]["holidays_national"]
    )
    assert [calendar(code)[1] for code in ("GB-ENG", "US")] == [{}, {}]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"covariates": ["sky"], "holidays": "XX"}, "no country 'XX'"),
        ({"covariates": ["sky"], "holidays": "DE-XX"}, "no region 'XX' of DE; it has 'BB'"),
        ({"covariates": ["sky"], "static": ["sky"]}, "'sky' is named by --covariates and --static"),
        ({"past_covariates": ["ski"]}, "--past-covariates names 'ski'"),
        ({"covariates": ["sky"], "past_covariates": ["y"]}, "nothing to forecast"),
        ({}, "'sky' holds text"),
    ],
)
def test_wrong_roles_are_refused_by_name(options, words):
    with pytest.raises(InputError, match=words):
        inferred(data({"y": level(), "sky": "sun"}), **options)


def test_a_preset_becomes_the_familys_setting():
    assert TrainOptions(preset="fast", model={"preset": "paper", "width": 8}).model == {"preset": "fast", "width": 8}

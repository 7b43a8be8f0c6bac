"""Text, past-only and static columns, absent rows, and the warnings that a request's history earns."""

import numpy as np
import pytest

from eventcast.data.spec import POOLED, Holidays
from eventcast.errors import InputError
from tests.support.columns import USUAL, column, format_2, table
from tests.support.files import codes, listed, prepared, said, spec

SERIES = table(y=[1, 2, 3, 4])
CAMPAIGN = column("campaign", "7", "flyer", "none", POOLED, pooled=("blimp", "radio"))
SHOP = format_2(
    covariates=(CAMPAIGN, column("price")),
    past_covariates=(column("visits"), column("sky", "rain", "sun")),
    static=(column("region", "north", "south"), column("area")),
)
BODY = {
    "series": table(y=[1, 2, 3, 4], visits=[5, None, 7, 8], sky=["sun", "sun", None, "rain"]),
    "covariates": table(campaign=["none", " flyer", "radio", None, 7, "flyer"], price=[1, 1, 1, 1, 0.5, 0.5]),
    "static": {"region": "south", "area": 120},
}


def test_every_kind_of_column_reaches_the_track_in_the_specs_codes():
    query = prepared(SHOP, BODY)
    assert listed(query.track.covariates[:, 0]) == [2, 1, 3, None, 0, 1]
    assert listed(query.track.past_covariates.T) == [[5, None, 7, 8, None, None], [1, 1, None, 0, None, None]]
    assert query.track.static.tolist() == [1, 120]
    assert query.notices == []


def test_an_unseen_category_is_missing_and_named():
    covariates = table(campaign=["none"] * 3 + ["tv", "none", "none"], price=[1] * 6)
    query = prepared(SHOP, BODY | {"covariates": covariates, "static": {"region": "east", "area": None}})
    assert listed(query.track.covariates[:, 0]) == [2, 2, 2, None, 2, 2]
    assert listed(query.track.static) == [None, None]
    assert codes(query) == ["unseen_category"] * 2
    assert "'tv'" in query.notices[0].message
    assert "'east'" in query.notices[1].message


def test_static_attributes_that_are_lacking_or_unknown_are_named():
    query = prepared(SHOP, BODY | {"static": {"region": "north", "aera": 120}})
    assert listed(query.track.static) == [0, None]
    assert "'aera'" in said(query, "unknown_variable")
    assert "'area'" in said(query, "missing_static")
    assert "train again" in said(prepared(spec("1d"), {"series": SERIES, "static": {"a": 1}}), "unknown_variable")


@pytest.mark.parametrize(
    ("change", "pointer"),
    [
        ({"covariates": table(campaign=["none"] * 3, price=[1, None, "1.5"])}, "/covariates/values/price/2"),
        ({"covariates": table(campaign=[True], price=[1])}, "/covariates/values/campaign/0"),
        ({"static": {"area": "120"}}, "/static/area"),
        ({"series": SERIES}, "/series/values/visits"),
    ],
)
def test_a_cell_of_the_wrong_kind_is_refused(change, pointer):
    with pytest.raises(InputError) as caught:
        prepared(SHOP, BODY | change)
    assert caught.value.pointer == pointer


def test_a_covariate_that_stops_at_the_origin_is_a_warning_from_format_2():
    body = {"series": SERIES, "covariates": table(price=[1, 2, 3, 4])}
    assert codes(prepared(format_2(covariates=(column("price"),)), body)) == ["missing_covariate"]
    with pytest.raises(InputError, match="must reach through the horizon"):
        prepared(spec("1d", covariates=("price",)), body)


def test_absent_rows_are_zero_up_to_the_origin_but_nulls_and_inputs_are_not():
    model = format_2(context=7, past_covariates=(column("heat"),), reading={"absent": "zero"})
    times = ["2024-03-02", "2024-03-04", "2024-03-05"]
    series = {"times": times, "values": {"y": [3, None, 5], "heat": [9, 9, 9]}}
    query = prepared(model, {"series": series, "origin": "2024-03-07"})
    assert listed(query.track.values[:, 0]) == [None, 3, 0, None, 5, 0, 0, None, None]
    assert listed(query.track.past_covariates[:7, 0]) == [None, 9, None, 9, 9, None, None]
    assert query.notices == []


@pytest.mark.parametrize(("rows", "warned"), [(19, True), (20, False), (59, False)])
def test_a_history_is_short_only_beside_what_training_had(rows, warned):
    query = prepared(format_2(context=60, usual_history=30), {"series": table(y=[1] * rows)})
    assert codes(query) == ["short_history"] * warned


@pytest.mark.parametrize(("last_day", "warned"), [("2024-03-07", False), ("2024-03-08", True)])
def test_a_time_of_the_week_that_training_never_saw_is_named(last_day, warned):
    query = prepared(format_2(variables=(column("y", unobserved=(6,)),)), {"series": table(last_day, y=[1])})
    assert codes(query) == ["never_observed"] * warned
    assert ("Sunday" in said(query, "never_observed")) == warned


def test_a_forecast_beyond_the_stored_holidays_says_so():
    model = format_2(holidays=Holidays(code="US", days={"New Year": (19_723, 20_089)}))  # 2024 and 2025
    assert codes(prepared(model, {"series": SERIES})) == []
    assert codes(prepared(model, {"series": table("2025-03-01", y=[1])})) == ["holidays_unknown"]


def week_of_sales(weeks, seed=0):
    return np.tile([100, 100, 110, 110, 130, 150, 0], weeks) * np.random.default_rng(seed).normal(1, 0.05, 7 * weeks)


def test_a_wild_value_is_left_out_and_named():
    sales = week_of_sales(12)
    sales[-2] = 400_000
    query = prepared(format_2(context=84, variables=(column("y", wild=USUAL),)), {"series": table(y=sales)})
    assert np.flatnonzero(np.isnan(query.track.values[:84])).tolist() == [82]
    assert codes(query) == ["wild_value"]
    assert "400000 of 'y' at 2024-05-22" in query.notices[0].message


@pytest.mark.parametrize("factor", [2, 0.5, 100])
def test_a_shift_that_has_lasted_is_kept_and_named(factor):
    sales = week_of_sales(12) * np.repeat([1, factor], [63, 21])
    query = prepared(format_2(context=84, variables=(column("y", wild=USUAL),)), {"series": table(y=sales)})
    assert query.track.values[:84, 0].tolist() == sales.tolist()
    assert codes(query) == ["level_shift"]
    assert "since about 2024-05-03" in query.notices[0].message


@pytest.mark.parametrize("growth", [1.0, 1.002, 1.02, 0.98])
@pytest.mark.parametrize("seed", range(3))
def test_noise_and_trends_are_no_shift(growth, seed):
    sales = week_of_sales(12, seed) * growth ** np.arange(84)
    assert codes(prepared(format_2(context=84), {"series": table(y=sales)})) == []


@pytest.mark.parametrize(("ids", "warnings"), [(1, ["outside_training_range"]), (3, [])])
def test_a_range_pooled_over_ids_earns_no_warning(ids, warnings):
    query = prepared(format_2(variables=(column("y").changed(spread=1),), ids=ids), {"series": SERIES})
    assert (codes(query), query.drift) == (warnings, {"y": 3})

"""Events that last, inputs that are text, and ids of several columns."""

import numpy as np
import pandas as pd
import pytest

from eventcast.data.clock import HOUR
from eventcast.errors import InputError
from tests.support.files import codes, content, csv, read, said


def hours(dataset):
    log = dataset.histories[0].events
    return ((log.ends - log.times) / HOUR).tolist()


@pytest.mark.parametrize(
    ("lines", "options", "expected"),
    [
        (["start_date,end_date", "2024-07-03,2024-07-11", "2024-08-01,2024-08-01"], {}, [9 * 24, 24]),
        (
            ["time,end", "2024-07-03 10:00,2024-07-03 12:30", "2024-07-04 10:00,", "2024-07-05 10:00,NA"],
            {},
            [2.5, 0, 0],
        ),
        (["Start Time,End Time", "2024-07-03 10:00,2024-07-04 00:00", "2024-07-05 10:00,2024-07-05"], {}, [14, 14]),
        (["end,start", "2024-07-03T12:00+02:00,2024-07-03T09:00Z"], {}, [1]),
        (["start,end", "03/07/2024,15/07/2024"], {}, [13 * 24]),
        (["start,end", "28/06/2024,01/07/2024"], {}, [4 * 24]),
        (["start,end", "20240703,20240704"], {}, [48]),
        (["start,end", "1720000000,1720003600"], {}, [1]),
        (["start,end", "0,1800", "5,3605"], {}, [0.5, 1]),
        (["date,start_time,end_time", "2024-07-03,09:00,17:00", "2024-07-04,22:00,02:00"], {}, [8, 4]),
        (["start_date,start_time,end_date,end_time", "2024-07-03,09:00,2024-07-04,10:00"], {}, [25]),
        (["when", "2024-07-03 - 2024-07-04", "2024-08-01"], {}, [48, 0]),
        (["time", "03.07.2024 10:00 - 11:30"], {}, [1.5]),
        (["opened,closed", "2024-07-03 10:00,2024-07-03 11:00"], {"end_column": "closed"}, [1]),
        (["start,end", "2024-03-31,2024-03-31"], {"timezone": "Europe/Paris"}, [23]),
        (["promoStart,promoEnd", "2024-07-03,2024-07-04"], {}, [48]),
        (["valid_from,valid_to", "2024-07-03,2024-07-04"], {}, [48]),
        (["time,end", "2024-07-03,north"], {}, [0]),
        (["time,end", "2024-07-03,17"], {}, [0]),
    ],
    ids=lambda value: " ".join(value[:2]) if isinstance(value, list) and isinstance(value[0], str) else "",
)
def test_how_long_events_last(lines, options, expected):
    assert hours(read(events=csv(*lines), **options)) == expected


def test_ends_in_a_frame_are_dates_only_if_all_are_at_midnight():
    starts = pd.to_datetime(["2024-07-03", "2024-07-10"])
    assert hours(read(events=pd.DataFrame({"start": starts, "end": [starts[0], pd.NaT]}))) == [24, 0]
    ends = starts + pd.to_timedelta([24, 6], "h")
    assert hours(read(events=pd.DataFrame({"start": starts, "end": ends}))) == [24, 6]


def test_an_open_end_lasts_for_good():
    assert hours(read(events=csv("start,end", "2024-07-03,9999-12-31")))[0] > 7000 * 365 * 24


def test_bad_ends_are_refused_if_asked_for_and_else_reported():
    early = csv("time,end", "2024-07-03,2024-07-04", "2024-07-10,2024-07-01")
    assert (hours(read(events=early)), codes(read(events=early))) == ([48, 0], ["ends_before_starts"])
    with pytest.raises(InputError, match="row 3: the event ends before it starts"):
        read(events=early, end_column="end")
    garbled = csv("time,end", "2024-07-01,", "2024-07-03,2024-07-04", "2024-07-10,soon")
    assert "row 4, column 'end'" in said(read(events=garbled), "columns_left_out")
    with pytest.raises(InputError, match=r"row 4, column 'end'.*'soon'"):
        read(events=garbled, end_column="end")
    with pytest.raises(InputError, match="--end-column names 'until'"):
        read(events=early, end_column="until")


SHOPS = csv(
    "id,time,sales,campaign,region,size,visits",
    *("a,0,1,none,,,5", "a,1,2,flyer,NA,30,6", "a,2,3,,,,7"),
    *("b,0,4,tv,south,,8", "b,1,5,none,south,,9"),
)


def test_inputs_may_be_text_and_static_ones_sparse():
    dataset = read(SHOPS, covariates="Campaign", static="region,size", past_covariates="visits")
    first, second = (history.series for history in dataset.histories)
    assert first.categories == second.categories == {"Campaign": ("flyer", "none", "tv"), "region": ("NA", "south")}
    names = ["Campaign", "region", "size"]
    np.testing.assert_array_equal(first.columns(names), [[1, 0, 30], [0, 0, 30], [np.nan, 0, 30]])
    np.testing.assert_array_equal(second.columns(names), [[2, 1, np.nan], [1, 1, np.nan]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"static": "campaign"}, "rows 2 and 3: 'campaign' changes within an id"),
        ({"static": "region", "covariates": "region"}, "--covariates and --static both name 'region'"),
        ({"past_covariates": "price"}, "--past-covariates names 'price'"),
        ({"cumulative": "campaign"}, "'campaign'.*is not a number"),
        ({"absent": "0"}, "--absent is zero or missing"),
    ],
)
def test_roles_that_do_not_fit_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        read(SHOPS, **options)


def test_categories_are_not_summed():
    series = csv("time,y,mode", "0,1,b", "0,2,b", "1,3,a", "1,4,a")
    assert read(series, covariates="mode", aggregate="sum").histories[0].series.values.tolist() == [[3, 1], [7, 0]]


def panel(**keys):
    frame = pd.MultiIndex.from_product([*keys.values(), range(12)], names=[*keys, "time"]).to_frame(index=False)
    return frame.assign(units=np.random.default_rng(0).integers(0, 6, len(frame)), price=1.5)


@pytest.mark.parametrize(
    ("keys", "advice", "count"),
    [
        ({"store": [1, 2, 3]}, "store", 3),
        ({"store": [1, 2], "item_id": "xyz"}, "store,item_id", 6),
        ({"region": "ns", "shop": [7, 9], "sku": "xy"}, "region,shop,sku", 8),
    ],
)
def test_the_advice_on_repeats_keeps_the_data_whole(keys, advice, count):
    frame = panel(**{name: list(values) for name, values in keys.items()})
    with pytest.raises(InputError, match=f"give --id-column {advice}$") as refusal:
        read(frame)
    assert "--aggregate" not in str(refusal.value)
    assert len(read(frame, id_column=advice).histories) == count
    assert f"--id-column {advice}" in said(read(frame, aggregate="mean"), "ids_combined")


def test_the_advice_for_transactions_hours_and_meters():
    rng = np.random.default_rng(0)
    with pytest.raises(InputError, match="--aggregate sum for amounts"):
        read(
            pd.DataFrame({"time": rng.integers(0, 30, 200), "units": rng.integers(1, 5, 200), "paid": rng.random(200)})
        )
    times = pd.date_range("2024-03-01", periods=72, freq="h")
    hourly = pd.DataFrame({"date": times.date, "godzina": times.hour, "y": rng.random(72)})
    with pytest.raises(InputError, match="--time-column date,godzina"):
        read(hourly)
    assert str(read(hourly, time_column="date,godzina").step) == "1h"
    with pytest.raises(InputError, match="--aggregate last"):
        read(pd.DataFrame({"time": times, "kwh": rng.random(72).cumsum()}), step="1d")


def kinds(dataset):
    return {key: types for key, (_, types, _, _) in content(dataset).items()}


def test_an_event_counts_for_every_id_that_has_its_parts():
    series = panel(store=["n", "s"], item=["x", "y"])
    events = csv("item,store,time,type", "x,n,1,own", ",s,2,closed", "y,,3,advert", ",,4,holiday")
    assert kinds(read(series, events, id_column=["store", "item"])) == {
        "n/x": ["own", "holiday"],
        "n/y": ["advert", "holiday"],
        "s/x": ["closed", "holiday"],
        "s/y": ["closed", "advert", "holiday"],
    }
    for events, expected in (("store,time\ns,2", ["s/x", "s/y"]), ("id,time\nn/y,2", ["n/y"])):
        assert [key for key, types in kinds(read(series, events, id_column="store,item")).items() if types] == expected


def test_a_blank_id_in_a_log_alone():
    events = csv("id,time,type", "a,1,sale", ",2,holiday", "b,3,sale")
    assert kinds(read(events=events)) == {"a": ["sale", "holiday"], "b": ["holiday", "sale"]}


def test_ids_that_would_be_confused_are_refused_and_a_name_may_hold_a_comma():
    with pytest.raises(InputError, match="two ids are both 'a/b/c'"):
        read(csv("p,q,time,y", "a/b,c,0,1", "a,b/c,0,1"), id_column="p,q")
    assert list(content(read(csv('"p,q",time,y', "a,0,1", "a,1,1"), id_column="p,q"))) == ["a"]

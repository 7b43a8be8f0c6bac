"""Numbers, ids and event types, and how the two files are matched."""

import pandas as pd
import pytest

from eventcast.errors import InputError
from tests.support.files import card, codes, content, csv, read, said, spec, values


def column(*cells, sep=",", beside="1", **options):
    rows = [sep.join([str(row), f'"{cell}"', beside]) for row, cell in enumerate(cells)]
    return read(csv(sep.join(["time", "y", "other"]), *rows), **options)


@pytest.mark.parametrize("cell", ["", " ", "null", "NULL", "NA", "n/a", "NaN", "nan", "None", "#N/A", "-", "#DIV/0!"])
@pytest.mark.parametrize("number", ["1.5", "1,5"])
def test_missing_values(cell, number):
    assert values(column(number, cell, number)) == [1.5, None, 1.5]


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1.234", "2.345"], {}, [1.234, 2.345]),
        (["1.234", "2.345"], {"sep": ";", "beside": "0,5"}, [1234, 2345]),
        (["1.234", "2.345"], {"sep": ";", "beside": "0.5"}, [1.234, 2.345]),
        (["1,234", "0,345"], {}, [1.234, 0.345]),
        (["1,234", "1,234,567"], {}, [1234, 1234567]),
        (["1,234", "12,34,567.5"], {}, [1234, 1234567.5]),
        (["1,234", "987"], {"beside": "0.5"}, [1234, 987]),
        (["1,234", "987"], {"decimal": "comma"}, [1.234, 987]),
        (["1,234", "987"], {"decimal": "point"}, [1234, 987]),
        (["1,5", "2"], {"beside": "0.5"}, [1.5, 2]),
        (["\u22121.5", "2.5-", "\uff11\uff12", "+3", ".5", "12 %"], {}, [-1.5, -2.5, 12, 3, 0.5, 12]),
        (["TRUE", "false", ""], {}, [1, 0, None]),
        (["5", "-999", "-999.0", "offline", "inf"], {"missing": "-999,Offline,inf"}, [5, None, None, None, None]),
        (["0.1234567890123456789", "1000000000.001"], {}, [0.1234567890123456789, 1000000000.001]),
    ],
)
def test_numbers(cells, options, expected):
    assert values(column(*cells, **options)) == expected


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["5", "1,234"], {}, "row 3, column 'y': '1,234' could have a decimal mark or a thousands.*--decimal"),
        (["1.234", "2.345"], {"sep": ";"}, "--decimal"),
        (["1.234", "987"], {"sep": "\t"}, "--decimal"),
        (["1.5", "2.5", "3,5"], {}, "row 4.*'3,5' does not have the decimal mark '.'"),
        (["1.5", "2.5"], {"decimal": "comma"}, "row 2.*does not have the decimal mark ','"),
        (["1", "2", "about 3"], {}, "row 4.*'about 3' is not a number.*--missing"),
        (["1", "2", *["offline"] * 9], {}, "row 4.*'offline' is not a number"),
        (["1", "2", "10²"], {}, "is not a number"),
        (["1", "2", "1 2"], {}, "is not a number"),
        (["1", "-Infinity"], {}, "row 3.*--missing=-Infinity"),
        (["1", "1e999"], {}, "too large"),
    ],
)
def test_numbers_that_cannot_be_read_one_way_are_refused(cells, options, message):
    with pytest.raises(InputError, match=message):
        column(*cells, **options)


def test_text_and_empty_columns_are_left_out_by_name():
    dataset = read(csv("time,wind,y,spare", "0,NW,1,", "1,cv,2,NA", "2,3,3,"))
    assert dataset.columns == ("y",)
    assert said(dataset, "columns_left_out") == (
        "series.csv: left out 'wind': text, not numbers series.csv: left out 'spare': no values"
    )


def test_a_model_gets_its_own_names_and_may_have_a_sensor_down():
    model = card(spec(variables=("y", "Wind speed"), types=("Rain",)))
    series = csv("time,WIND_SPEED,Y,extra", "2024-03-01,,1,x")
    dataset = read(series, csv("time,type", "2024-03-01,rain"), card=model, step="1h")
    assert (values(dataset, "y"), values(dataset, "Wind speed"), dataset.event_types) == ([1], [None], ("Rain",))
    assert codes(dataset) == ["columns_left_out", "types_respelled"]


def test_ids_stay_text():
    dataset = read(events=csv("id,time", "007,1", "7,2", "NA,3", "7.0,4", " 7 ,5"))
    assert {history.id: len(history.events) for history in dataset.histories} == {"007": 1, "7": 2, "7.0": 1, "NA": 1}


def test_types_that_are_blank_or_look_alike_are_reported():
    dataset = read(events=csv("time,type", "1,Rain", "2,rain", "3,", "4,sun"))
    assert dataset.event_types == ("Rain", "event", "rain", "sun")
    assert "1 events, from row 4" in said(dataset, "no_type")
    assert "'Rain', 'rain' count as different types" in said(dataset, "look_alikes")


def test_a_log_with_no_type_column_has_one_type():
    dataset = read(events=csv("time,what", "1,rain", "2,sun"))
    assert dataset.event_types == ("event",)
    assert "--type-column" in said(dataset, "columns_left_out")


def test_thousands_of_types_are_all_read():
    kinds = [f"k{number:04}" for number in range(5000)]
    assert content(read(events=pd.DataFrame({"time": range(5000), "type": kinds})))[None][1] == kinds


@pytest.mark.parametrize("events", ["time,type\n", pd.DataFrame(), "[]", "time,type\n,\n"], ids=range(4))
def test_a_log_may_have_no_events(events):
    dataset = read(csv("id,time,y", "a,0,1", "a,1,2"), events)
    assert (content(dataset)["a"][1], dataset.event_types, codes(dataset)) == ([], (), ["no_events"])


def test_events_outside_the_series_and_ids_with_none_are_counted():
    series, events = csv("id,time,y", "a,10,1", "a,11,2"), csv("id,time", "a,5", "a,9.5", "a,12", "a,13", "b,10")
    dataset = read(series, events)
    assert "1 event comes before" in said(dataset, "events_before_series")
    assert "2 events come after" in said(dataset, "events_after_series")
    assert "1 events are of 1 ids with no series: 'b'" in said(dataset, "ids_without_series")
    assert [len(history.events) for history in dataset.histories] == [4, 1]
    assert list(content(read(series, events, card=card(spec("1", numbered=True))))) == ["a"]


def test_ids_in_only_one_file():
    shared = read(csv("id,time,y", "a,0,1", "a,1,2", "b,0,3", "b,1,4"), csv("time,type", "1,holiday"))
    assert ([kinds for _, kinds, _, _ in content(shared).values()], codes(shared)) == (
        [["holiday"]] * 2,
        ["events_shared"],
    )
    merged = read(csv("time,y", "0,1", "1,2"), csv("id,time,type", "p,0,a", "q,1,b"))
    assert (content(merged)[None][1], codes(merged)) == (["a", "b"], ["ids_ignored"])


def test_an_id_that_numbers_the_rows_is_not_a_history():
    events = csv("id,time", *(f"{row},{row}" for row in range(50)))
    assert "it numbers the records" in said(read(events=events), "columns_left_out")
    assert (len(read(events=events).histories), len(read(events=events, id_column="id").histories)) == (1, 50)


def test_rows_that_share_a_time_and_fill_different_columns_are_merged():
    dataset = read(csv("time,a,b", "0,1,", "0,,2", "1,3,4"))
    assert (values(dataset, "a"), values(dataset, "b"), codes(dataset)) == ([1, 3], [2, 4], ["repeats_merged"])

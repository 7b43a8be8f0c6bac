"""Times in files: their spellings, their zones and their steps."""

import numpy as np
import pandas as pd
import pytest

from eventcast.data.clock import Clock
from eventcast.data.times import format_time
from eventcast.errors import InputError
from eventcast.io import read_time
from tests.support.files import codes, csv, read, said, times, values

PARIS = "Europe/Paris"


def log(*cells, header="time", **options):
    return read(events=csv(header, *(cell if "," in header else f'"{cell}"' for cell in cells)), **options)


@pytest.mark.parametrize(
    ("cell", "expected"),
    {
        "2024-03-14 15:04": "2024-03-14T15:04:00",
        "2024/3/14 5:04:05": "2024-03-14T05:04:05",
        "14.03.2024, 15:04:05,25": "2024-03-14T15:04:05.250000",
        "3/14/24 12:04 AM": "2024-03-14T00:04:00",
        "3/14/2024 12:04:05\u202fp.m.": "2024-03-14T12:04:05",
        "3/14/2024 3 PM": "2024-03-14T15:00:00",
        "14-Mar-24": "2024-03-14T00:00:00",
        "March 14th, 2024 at 3:04 pm": "2024-03-14T15:04:00",
        "Thu, 14 Mar 2024 15:04:05 GMT": "2024-03-14T15:04:05+00:00",
        "14/Mar/2024:15:04:05 -0700": "2024-03-14T15:04:05-07:00",
        "2024-03-14 15:04:05.123456789+02": "2024-03-14T15:04:05.123456+02:00",
        "2024-03-14 24:00": "2024-03-15T00:00:00",
        "20240314T150405Z": "2024-03-14T15:04:05+00:00",
        "2024年3月14日 15:04": "2024-03-14T15:04:00",
        "2024-03": "2024-03-01T00:00:00",
        "03/2024": "2024-03-01T00:00:00",
        "Mar-24": "2024-03-01T00:00:00",
        "2024Q2": "2024-04-01T00:00:00",
        "2024-W11": "2024-03-11T00:00:00",
        "202403": "2024-03-01T00:00:00",
        "20240314": "2024-03-14T00:00:00",
        "20240314150405": "2024-03-14T15:04:05",
        "1710428645": "2024-03-14T15:04:05+00:00",
        "1710428645.25": "2024-03-14T15:04:05.250000+00:00",
        "1710428645001": "2024-03-14T15:04:05.001000+00:00",
        "1710428645000001": "2024-03-14T15:04:05.000001+00:00",
        "1710428645000001999": "2024-03-14T15:04:05.000001+00:00",
        "1066-10-14": "1066-10-14T00:00:00",
        "-3": -3,
        "2,5": 2.5,
    }.items(),
)
def test_spellings(cell, expected):
    assert times(log(cell)) == [expected]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date,Time", "14/03/2024,15:00"),
        ("time,date", "3:00 PM,2024-03-14 00:00:00"),
        ("date,hour", "20240314,15"),
        ("Datum,Uhrzeit", "14.03.2024,15:00:00"),
        ("year,month,day,hour", "2024,3,14,15"),
        ("date,timestamp", "2024-03-14,2024-03-14 15:00"),
        ("T,Datum", "21,2024-03-14 15:00"),
        ("date,hour", "2024-03-14 15:00,15"),
    ],
)
def test_the_time_is_found_in_one_column_or_several(header, row):
    assert times(log(row, header=header)) == ["2024-03-14T15:00:00"]


def test_unix_times_are_found_under_a_name_that_suggests_them():
    assert times(log("1710428645,1710000000", header="created_at,bytes")) == ["2024-03-14T15:04:05+00:00"]


def test_options_settle_what_the_cells_cannot():
    assert times(log("2024-03-14,930", header="d,t", time_column="d,t")) == ["2024-03-14T09:30:00"]
    assert times(log("14|03|2024 15h", time_format="%d|%m|%Y %Hh")) == ["2024-03-14T15:00:00"]
    assert times(log("45365.628472222", time_format="excel")) == ["2024-03-14T15:05:00"]
    assert times(log("45365", time_format="steps")) == [45365]
    assert times(log("1000", time_format="unix-ms")) == ["1970-01-01T00:00:01+00:00"]
    assert times(log("1999", header="year")) == ["1999-01-01T00:00:00"]
    assert times(log("1999")) == [1999]


@pytest.mark.parametrize(
    ("other", "options", "expected"),
    [
        ("13/04/2024", {}, "2024-04-03"),
        ("04/13/2024", {}, "2024-03-04"),
        ("12/12/2024", {"day_first": True}, "2024-04-03"),
        ("12/12/2024", {"day_first": False}, "2024-03-04"),
    ],
)
def test_day_or_month_first_is_decided_from_the_whole_column(other, options, expected):
    assert times(log(*["03/04/2024"] * 300, other, **options))[0] == f"{expected}T00:00:00"


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["03/04/2024", "05/04/2024"], {}, r"row 2, column 'time': '03/04/2024' could have .* --day-first"),
        (["13/04/2024", "14/04/2024", "04/15/2024"], {}, "row 4.*cannot be read day first, as other rows are"),
        (["04/13/2024"], {"day_first": True}, "as --day-first asks"),
        (["24/03/01", "24/03/02", "24/03/03"], {}, "may begin with the year"),
        (["2024-02-28", "2024-02-30"], {}, "row 3.*cannot read the time '2024-02-30'"),
        (["2024-02-28 10:00", "2024-02-28 25:00"], {}, "row 3.*cannot read"),
        (["2024-02-28 at noon"], {}, "cannot read.*--time-format"),
        (["2024-02-28 10:30.5"], {}, "cannot read"),
        (["2024-02-28 13:00 PM"], {}, "cannot read"),
        (["14-Mar"], {}, "cannot read"),
        (["10:30", "11:30"], {}, "cannot read"),
        (["45365", "45366"], {}, "--time-format excel or --time-format steps"),
        (["1710428645", "1710428646", "1710428647000"], {}, "row 4.*mixed with a smaller unit"),
        (["1", "2", "x", "4"], {}, "row 4.*'x' is not a number"),
        (["1,000", "2,000"], {}, "could mean two things"),
        (["1e30"], {}, "out of range"),
        (["9999-12-31"], {}, "outside the years 1 to 9999"),
        (["14.03.2024"], {"time_format": "%Y%m%d"}, "does not match --time-format"),
        (["1"], {"timezone": PARIS}, "step numbers, which have no zone"),
    ],
)
def test_times_that_cannot_be_read_one_way_are_refused(cells, options, message):
    with pytest.raises(InputError, match=message):
        log(*cells, **options)


def test_unix_times_in_32_bits_are_refused():
    frame = pd.DataFrame({"time": np.float32([1710428645, 1710428900]), "y": 1})
    for table in (frame, frame.to_parquet()):
        with pytest.raises(InputError, match="128 s apart"):
            read(table)


@pytest.mark.parametrize(("freq", "step"), [("h", "1h"), ("D", "1d"), ("W", "1w"), ("B", "1bd"), ("ME", "1mo")])
@pytest.mark.parametrize("form", ["offsets", "local", "frame", "objects"])
def test_a_year_of_local_time_has_no_gap(freq, step, form):
    index = pd.date_range("2024-01-01", "2024-12-31", freq=freq, tz="America/Chicago")
    frame = pd.DataFrame({"time": index.tz_localize(None) if form == "local" else index, "y": range(len(index))})
    table = {"frame": frame, "objects": frame.astype(object)}.get(form, frame.to_csv(index=False))
    dataset = read(table, timezone="America/Chicago" if form == "local" else None)
    assert (str(dataset.step), dataset.clock.timezone) == (step, "America/Chicago")
    assert (times(dataset), values(dataset)) == ([time.isoformat() for time in index], list(range(len(index))))
    assert codes(dataset) == ["timezone_inferred"] * (form in ("offsets", "objects"))


def test_each_id_has_its_own_repeated_hour():
    rows = [f"2024-10-27 0{hour}:00,{key},{place}" for place, hour in enumerate([1, 2, 2, 3]) for key in "ab"]
    dataset = read(csv("time,id,y", *rows), timezone=PARIS)
    assert [history.series.values[:, 0].tolist() for history in dataset.histories] == [[0, 1, 2, 3]] * 2


def test_shuffled_local_times_keep_both_passes_and_say_that_their_order_is_a_guess():
    rows = [f"2024-10-27 0{hour}:00,{hour}" for hour in [3, 2, 0, 4, 2, 1]]
    dataset = read(csv("time,y", *rows), timezone=PARIS)
    assert values(dataset) == [0, 1, 2, 2, 3, 4]
    assert "2024-10-27T02:00:00 came twice" in said(dataset, "repeated_hour")


def test_events_in_a_repeated_or_skipped_hour():
    ordered = log(*(f"2024-10-27 {time}" for time in ("01:50", "02:40", "02:10", "03:05")), timezone=PARIS)
    assert [time[11:] for time in times(ordered)[1:3]] == ["02:40:00+02:00", "02:10:00+01:00"]
    tied = log("2024-10-27 02:30", "2024-10-27 02:30", timezone=PARIS)
    assert (times(tied), codes(tied)) == (["2024-10-27T02:30:00+02:00"] * 2, ["repeated_hour"])
    skipped = log("2024-03-31 02:30", timezone=PARIS)
    assert (times(skipped), codes(skipped)) == (["2024-03-31T03:30:00+02:00"], ["skipped_hour"])


def test_times_with_no_zone_beside_times_with_one_are_reported():
    dataset = read(csv("time,y", "2024-03-01,1", "2024-03-02,2"), csv("time", "2024-03-01T12:00+09:00"))
    assert times(dataset)[0] == "2024-03-01T00:00:00+09:00"
    assert "taken to be in +09:00" in said(dataset, "mixed_clocks")
    with pytest.raises(
        InputError, match=r"events\.csv: the times are dates, but those of series\.csv are step numbers"
    ):
        read(csv("time,y", "0,1", "1,2"), csv("time", "2024-03-01"))


@pytest.mark.parametrize(
    ("how", "expected"), {"mean": [3, 5], "sum": [9, 5], "min": [1, 5], "max": [6, 5], "last": [2, 5]}.items()
)
@pytest.mark.parametrize("minutes", [["00"] * 4, ["00", "20", "40", "59"]])
def test_aggregate_combines_repeats_and_finer_rows(how, expected, minutes):
    rows = [f"2024-03-01 10:{minute},{value}" for minute, value in zip(minutes, [1, 6, 2, ""], strict=True)]
    filled = [f"2024-03-01 11:{minutes[2]},{0 if how == 'sum' else 5}"]
    dataset = read(csv("time,y", *rows, "2024-03-01 11:00,5", *filled, "2024-03-01 12:00,"), step="1h", aggregate=how)
    assert (values(dataset), times(dataset)[0], codes(dataset)) == (
        [*expected, None],
        "2024-03-01T10:00:00",
        ["aggregated"],
    )


@pytest.mark.parametrize(("step", "rule"), [("1d", "D"), ("1mo", "MS")])
def test_aggregate_agrees_with_pandas_across_a_clock_change(step, rule):
    series = pd.Series(np.arange(2000.0), pd.date_range("2024-09-03 05:00", periods=2000, freq="h", tz=PARIS))
    dataset, expected = read(series, step=step, aggregate="sum"), series.resample(rule).sum()[1:-1]
    assert (times(dataset), values(dataset)) == ([time.isoformat() for time in expected.index], expected.tolist())


def test_a_typed_time_is_read_as_a_file_would_be():
    def typed(text, clock, **options):
        return format_time(read_time(text, clock, "--from", **options), clock)

    assert typed("14 Mar 2024 15:00", Clock(PARIS)) == typed("2024-03-14T14:00Z", Clock(PARIS)) == "2024-03-14T15:00:00"
    assert typed("2024-03-14T15:00+01:00", Clock()) == typed("1710428400", Clock()) == "2024-03-14T15:00:00"
    assert typed("03/04/2024", Clock(), day_first=True) == "2024-04-03T00:00:00"
    assert typed("2024", Clock()) == "2024-01-01T00:00:00"
    assert typed("2024", Clock(numbered=True)) == 2024
    for text, clock in [("03/04/2024", Clock()), ("12", Clock()), ("", Clock()), ("2024-03-14", Clock(numbered=True))]:
        with pytest.raises(InputError, match=r"^--from"):
            typed(text, clock)

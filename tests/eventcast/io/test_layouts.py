"""Times in parts and periods, columns of slots, and rows between the header and the data."""

import numpy as np
import pandas as pd
import pytest

from eventcast.errors import InputError
from tests.support.files import card, codes, csv, read, said, spec, values

HOURS = pd.date_range("2024-03-13", periods=72, freq="h")
HALF_HOURS = pd.date_range("2024-03-13", periods=96, freq="30min")
DAYS = pd.date_range("2023-12-20", periods=80, freq="D")
WEEKS = pd.date_range("2019-12-30", periods=110, freq="7D")  # 2020 has 53
MONTHS = pd.date_range("2020-01-01", periods=36, freq="MS")
QUARTERS = pd.date_range("2020-01-01", periods=12, freq="QS")
HOUR, SIX_DAYS = pd.Timedelta("1h"), pd.Timedelta("6D")


def amounts(count):
    return [float(7 * row % 11 + 20) for row in range(count)]


def assert_read_as(dataset, expected):
    series = dataset.histories[0].series
    assert pd.to_datetime(series.times, unit="us").tolist() == expected.tolist()
    assert (len(series.names), values(dataset)) == (1, amounts(len(expected)))


SPELLINGS = [
    (QUARTERS, "year,quarter", lambda t: f"{t.year},{t.quarter}"),
    (QUARTERS, "Qtr,Year", lambda t: f"Q{t.quarter},{t.year}"),
    (QUARTERS, "Year,Period", lambda t: f"{t.year},Q0{t.quarter}"),
    (QUARTERS, "year,period", lambda t: f"{t.year},{t.quarter}"),
    (QUARTERS, "quarter", lambda t: f"{t.year}{t.quarter}"),
    (QUARTERS, "when", lambda t: f"Q{t.quarter}/{t.year}"),
    (QUARTERS, "Year,Quarter", lambda t: f"FY{t.year},Quarter {t.quarter}"),
    (QUARTERS[::2], "year,half", lambda t: f"{t.year},{t.month // 6 + 1}"),
    (HALF_HOURS, "Date,Time", lambda t: f"{t:%Y-%m-%d},{t.hour * 100 + t.minute}"),
    (MONTHS, "year,quarter,month", lambda t: f"{t.year},{t.quarter},{t.month}"),
    (MONTHS, "Year,Month", lambda t: f"{t:%Y,%B}"),
    (MONTHS, "Jahr,Monat", lambda t: f"{t:%Y,%m}"),
    (MONTHS, "year,period", lambda t: f"{t:%Y,M%m}"),
    (WEEKS, "year,week", lambda t: f"{t:%G,%V}"),
    (WEEKS, "Year,Week Number", lambda t: f"{t:%G,W%V}"),
    (WEEKS, "year,month,week", lambda t: f"{t:%G,%m,%V}"),
    (WEEKS, "yearweek", lambda t: f"{t:%G%V}"),
    (WEEKS, "Woche", lambda t: f"KW {t:%V/%G}"),
    (WEEKS, "week", lambda t: f"{t:%Y-%m-%d}/{t + SIX_DAYS:%Y-%m-%d}"),
    (WEEKS, "period", lambda t: f"{t:%d %b %Y} to {t + SIX_DAYS:%d %b %Y}"),
    (WEEKS, "range", lambda t: f"{t:%d.%m.%Y}-{t + SIX_DAYS:%d.%m.%Y}"),
    (WEEKS, "start_date,end_date", lambda t: f"{t:%Y-%m-%d},{t + SIX_DAYS:%Y-%m-%d}"),
    (DAYS, "year,doy", lambda t: f"{t:%Y,%j}"),
    (DAYS, "day,month,year", lambda t: f"{t:%d,%b,%Y}"),
    (HOURS, "year,day_of_year,hour", lambda t: f"{t:%Y,%j,%H}"),
    (HOURS, "year,month,day,time", lambda t: f"{t:%Y,%m,%d,%H:%M}"),
    (HOURS, "dteday,hr", lambda t: f"{t:%Y-%m-%d},{t.hour}"),
    (HOURS, "date,hour_of_day", lambda t: f"{t:%Y-%m-%d},{t.hour}"),
    (HOURS, "Datum,Stunde", lambda t: f"{t:%d.%m.%Y},{t.hour}"),
    (HOURS, "Date,Hour Ending", lambda t: f"{t:%m/%d/%Y},{t.hour + 1}"),
    (HOURS, "Date,HE", lambda t: f"{t:%Y%m%d},HE{t.hour + 1:02}"),
    (HOURS, "Date,Hour (UTC)", lambda t: f"{t:%Y-%m-%d},{t.hour}"),
    (HOURS, "date,hours", lambda t: f"{t:%Y-%m-%d},{t:%H} - {t + HOUR:%H}"),
    (HOURS, "date,time", lambda t: f"{t:%Y-%m-%d},{t:%H:%M}-{t + HOUR:%H:%M}"),
    (HOURS, "date,start_time,end_time", lambda t: f"{t:%Y-%m-%d,%H:%M},{t + HOUR:%H:%M}"),
    (HOURS, "Date,Time", lambda t: f"{t:%d/%m/%Y,%H.%M.%S}"),
    (HOURS, "Data,Orario", lambda t: f"{t:%d/%m/%Y,%H.%M.%S}"),
    (HOURS, "Datum,Uhrzeit", lambda t: f"{t:%d.%m.%Y,%H.%M}"),
    (HOURS, "time", lambda t: f"{t:%d.%m.%Y %H.%M.%S}"),
    (HOURS, "aika", lambda t: f"{t.day}.{t.month}.{t.year} {t.hour}.00"),
    (HOURS, "time", lambda t: f"{t:%Y-%m-%d-%H.%M.%S.%f}"),
    (HOURS, "time", lambda t: f"{t:%d/%m/%Y %Hh%M}"),
    (HOURS, "MTU (UTC)", lambda t: f"{t:%d/%m/%Y %H:%M:%S} - {t + HOUR:%d/%m/%Y %H:%M:%S} (UTC)"),
    (HOURS, "time", lambda t: f"{t:%Y-%m-%d %H:%M} \u2013 {t + HOUR:%H:%M}"),
    (HOURS, "time", lambda t: f"{t:%Y-%m-%d %H:%M}-{t + HOUR:%H:%M}"),
    (HOURS, "time", lambda t: f"{t:%Y-%m-%dT%H:%M}/{t + HOUR:%Y-%m-%dT%H:%M}"),
    (HOURS, "time", lambda t: f"{t:%b %d %Y - %H:%M}"),
    (HALF_HOURS, "date,hour,minute", lambda t: f"{t:%Y-%m-%d},{t.hour},{t.minute}"),
    (HALF_HOURS, "SETTLEMENT_DATE,SETTLEMENT_PERIOD", lambda t: f"{t:%d-%b-%Y},{2 * t.hour + t.minute // 30 + 1}"),
]


@pytest.mark.parametrize(
    ("times", "header", "spell"), SPELLINGS, ids=[f"{header} {spell(times[1])}" for times, header, spell in SPELLINGS]
)
def test_times_in_parts_and_periods(times, header, spell):
    rows = [f"{spell(time)},{amount}" for time, amount in zip(times, amounts(len(times)), strict=True)]
    dataset = read(csv(f"{header},sales", *rows), columns="sales" if header == "year,month,week" else None)
    assert_read_as(dataset, times)


def test_named_parts_may_come_in_any_order_and_under_any_name():
    frame = pd.DataFrame({"a": QUARTERS.year, "b": QUARTERS.quarter, "y": amounts(12)})
    assert_read_as(read(frame, time_column="a,b"), QUARTERS)
    assert_read_as(read(frame.rename(columns={"a": "year", "b": "quarter"}), time_column="quarter,year"), QUARTERS)


def test_a_week_that_its_year_lacks_is_refused():
    with pytest.raises(InputError, match=r"row 3.*2021 has no ISO week 53"):
        read(csv("year,week,y", "2021,52,1", "2021,53,2"))


@pytest.mark.parametrize("name", ["hr", "hours", "period", "kw", "min"])
def test_a_measurement_that_is_called_like_a_part_stays_one(name):
    frame = pd.DataFrame({"date": DAYS, name: np.arange(80) * 5 % 13, "y": amounts(80)})
    dataset = read(frame.to_csv(index=False))
    assert (dataset.columns, str(dataset.step)) == ((name, "y"), "1d")


def test_a_clock_beside_one_row_a_day_is_not_its_time():
    frame = pd.DataFrame({"date": DAYS, "start": "06:30", "sunrise": "06.12.00", "y": amounts(80)})
    assert_read_as(read(frame), DAYS)


def test_a_constant_offset_is_not_the_end_of_an_interval():
    dataset = read(csv("time,y", *(f"{time:%Y-%m-%d %H:%M}-05:00,1" for time in HOURS)))
    assert dataset.clock.timezone == "-05:00"


def test_parts_of_the_date_are_left_out_unless_they_are_named():
    parts = {"Year": DAYS.year, "Monat": DAYS.month, "dow": DAYS.day_of_week, "x": DAYS.day, "Quarter": DAYS.quarter}
    frame = pd.DataFrame({"date": DAYS, **parts, "week": DAYS.isocalendar().week.to_numpy(), "y": amounts(80)})
    assert read(frame).columns == ("y",)
    assert read(frame, covariates="dow").columns == ("dow", "y")
    assert read(frame, columns="y,Year").columns == ("y", "Year")
    assert read(frame, card=card(spec("1d", variables=("Year", "y")))).columns == ("Year", "y")
    assert read(frame.assign(Year=amounts(80))).columns == ("Year", "y")


SLOTS = [
    (HOURS, [f"{hour:02}:00-{hour + 1:02}:00" for hour in range(24)]),
    (HOURS, [f"{hour}-{hour + 1}" for hour in range(24)]),
    (HOURS, [f"{hour:02}:00" for hour in range(1, 25)]),
    (HOURS, [f"{time:%I %p}" for time in HOURS[:24]]),
    (HOURS, [f"H{hour}" for hour in range(1, 25)]),
    (HOURS, [f"hour_{hour}" for hour in range(24)]),
    (HOURS, list(range(24))),
    (HOURS, [f"net use {hour}:00 (kWh)" for hour in range(24)]),
    (HOURS, [f"{hour:02}00" for hour in range(24)]),
    (HOURS, [f"{hour}:00 to {hour + 1}:00" for hour in range(24)]),
    (HALF_HOURS, [f"{time.hour}:{time:%M}" for time in HALF_HOURS[1:49]]),
    (HALF_HOURS, list(range(1, 49))),
]


@pytest.mark.parametrize("as_file", [True, False])
@pytest.mark.parametrize(("times", "titles"), SLOTS, ids=[str(titles[1]) for _, titles in SLOTS])
def test_a_column_for_each_slot(times, titles, as_file):
    frame = pd.DataFrame(np.reshape(amounts(len(times)), (-1, len(titles))), columns=titles)
    frame = frame.assign(Total=frame.sum(axis=1), id="meter", date=times.normalize().unique())
    assert_read_as(read(frame.to_csv(index=False) if as_file else frame), times)


def test_a_column_for_each_month():
    frame = pd.DataFrame(np.reshape(amounts(36), (3, 12)), columns=MONTHS[:12].strftime("%b"))
    assert_read_as(read(frame.assign(Year=[2020, 2021, 2022]).to_csv(index=False)), MONTHS)


def test_columns_that_are_asked_for_or_are_no_whole_day_stay_variables():
    frame = pd.DataFrame(np.reshape(amounts(72), (3, 24)), columns=map(str, range(24))).assign(date=DAYS[:3])
    assert read(frame, columns="3,4").columns == ("3", "4")
    assert len(read(frame.drop(columns="23")).columns) == 23
    ages = frame[["date", *"0123"]].set_axis(["date", "0-4", "5-9", "10-14", "15-19"], axis=1)
    assert len(read(ages).columns) == 4


BETWEEN = [
    ["TS,kW", ",Avg"],
    ["yyyy-mm-dd hh24:mi,0.0"],
    [",11.0", ",4.0", "limit,400"],
    ["20d,14n"],
    ["UTC+01:00,5", "ISO 8601,float64"],
    ["# gain,2,offset,0.5,calibrated"],
    [f"setting {number},{number}" for number in range(30)],
]


@pytest.mark.parametrize("header", ["time,load", "Zeitstempel,load"])
@pytest.mark.parametrize("between", BETWEEN, ids=[rows[0] for rows in BETWEEN])
def test_rows_between_the_header_and_the_data(header, between):
    if header != "time,load" and len(between) > 1 and between[-2][0] != ",":
        between = [f",{row.split(',')[1]}" for row in between]  # else nothing tells them from details above a header
    rows = [f"{time},{amount}" for time, amount in zip(HOURS, amounts(72), strict=True)]
    dataset = read(csv(header, *between, *rows))
    assert_read_as(dataset, HOURS)
    assert (dataset.columns, "rows_skipped" in codes(dataset)) == (("load",), True)


def test_such_rows_above_unix_times_and_in_a_frame():
    rows = [f"{time.timestamp():.0f},{amount}" for time, amount in zip(HOURS, amounts(72), strict=True)]
    assert_read_as(read(csv("time,load", "s,kW", "int64,float32", ",3", *rows)), HOURS)
    frame = pd.DataFrame({"time": [pd.NaT, *HOURS], "load": [5, *amounts(72)]})
    assert "skipped row 0" in said(read(frame), "rows_skipped")


def test_a_mistyped_first_date_is_not_taken_for_a_setting():
    with pytest.raises(InputError, match=r"row 2.*2024-13-01"):
        read(csv("time,y", "2024-13-01,1", *(f"{day.date()},1" for day in DAYS)))


def test_spaces_separate_the_columns_of_a_given_header():
    dataset = read(
        events="2024-03-13 00:00:00 tap ON\n2024-03-13 00:37:00 door ON\n", events_header="date,time,type,on"
    )
    assert (dataset.event_types, np.diff(dataset.histories[0].events.times)[0]) == (("door", "tap"), 37 * 60e6)


def test_slots_may_come_in_any_order():
    frame = pd.DataFrame(np.reshape(amounts(72), (3, 24)), columns=[f"{hour}:00" for hour in range(24)])
    for order in (sorted(frame), list(reversed(frame.columns))):
        assert_read_as(read(frame[order].assign(date=HOURS[::24])), HOURS)

"""Exports as offices, shops, trackers and programs write them."""

import io
import shlex

import numpy as np
import pandas as pd
import pytest

from eventcast.errors import InputError
from eventcast.io import ReadOptions, read_dataset
from tests.support.files import card, codes, content, csv, read, said, source, spec, times, values

DAYS = pd.date_range("2024-01-10", periods=30)
HOURS = pd.date_range("2024-01-14 20:00", periods=30, freq="h")
MONTHS = pd.date_range("2021-01-01", periods=30, freq="MS")
QUARTERS = pd.date_range("2015-01-01", periods=30, freq="QS")
YEARS = pd.date_range("1990-01-01", periods=30, freq="YS")
AMOUNTS = np.random.default_rng(0).integers(20, 60, (3, 30))
GERMAN = ["Jan", "Feb", "März", "Apr", "Mai", "Juni", "Juli", "Aug", "Sep", "Okt", "Nov", "Dez"]
SHOPS = ["Alder", "Birch", "Cedar"]


def long(when, ids=SHOPS, name="value"):
    parts = [pd.DataFrame({"id": key, "time": when, name: row}) for key, row in zip(ids, AMOUNTS, strict=True)]
    return content(read(pd.concat(parts)))


def wide(titles, **labels):
    return pd.concat([pd.DataFrame(labels or {"Store": SHOPS}), pd.DataFrame(AMOUNTS, columns=titles)], axis=1)


def workbook(frame):
    frame.to_excel(buffer := io.BytesIO(), index=False)
    return buffer.getvalue()


ACROSS = [
    (DAYS, lambda t: f"{t.month}/{t.day}/{t:%y}"),
    (DAYS, lambda t: f"{t:%a %d %b %Y}"),
    (DAYS, lambda t: f"{t:%Y%m%d}"),
    (DAYS, lambda t: f"X{t:%Y.%m.%d}"),
    (HOURS, lambda t: f"{t:%Y-%m-%d %H:%M}"),
    (MONTHS, lambda t: f"{t:%b-%y}"),
    (MONTHS, lambda t: f"{t:%YM%m}"),
    (MONTHS, lambda t: f"{t:%Y%m}"),
    (MONTHS, lambda t: f"{t:%B %Y}" + " (p)" * (t.year == 2023)),
    (QUARTERS, lambda t: f"{t.year}-Q{t.quarter} "),
    (MONTHS, lambda t: f"{GERMAN[t.month - 1]} {t.year}"),
    (YEARS, lambda t: f"{t.year}"),
    (YEARS, lambda t: f"{t.year}/{(t.year + 1) % 100:02}"),
    (YEARS, lambda t: f"{t.year} [YR{t.year}]"),
    (YEARS, lambda t: f"FY{t.year}" + "E" * (t.year > 2017)),
]


@pytest.mark.parametrize(("when", "spell"), ACROSS, ids=[spell(when[-1]) for when, spell in ACROSS])
def test_dates_across_the_columns(when, spell):
    frame = wide([spell(time) for time in when], Region="West", Store=SHOPS, Latitude=[1.5, 2.5, 3.5])
    newest_first = frame.iloc[:, [0, 1, 2, *range(32, 2, -1)]]
    for table in (frame, newest_first.to_csv(index=False), "Source,Office\nUpdated,2024-06-01\n\n" + frame.to_csv()):
        assert content(read(table)) == long(when)


def test_typed_dates_across_a_frame_and_a_sheet_with_totals_and_a_source():
    frame = wide(DAYS).assign(Total=AMOUNTS.sum(axis=1))
    assert content(read(frame.set_index("Store"))) == long(DAYS)
    frame.loc[3] = ["Grand Total", *frame.iloc[:, 1:].sum()]
    frame.loc[4, "Store"] = "Source: the tills"
    assert content(read(workbook(frame))) == long(DAYS)


def test_years_in_a_row_above_their_quarters():
    above = ",".join(["", *(str(time.year) if time.quarter == 1 else "" for time in QUARTERS)])
    assert content(read(above + "\n" + wide([f"Q{t.quarter}" for t in QUARTERS]).to_csv(index=False))) == long(QUARTERS)


@pytest.mark.parametrize(
    ("labels", "ids"),
    [
        ({"Store": ["a", "a", "b"], "Item": ["x", "y", "x"]}, ["a/x", "a/y", "b/x"]),
        ({"Province": [None, "Yukon", None], "Country": ["Chad", "Canada", "Peru"]}, ["Chad", "Canada", "Peru"]),
        ({"Province": [None, "Yukon", None], "Country": ["Can", "Can", "Peru"]}, ["/Can", "Yukon/Can", "/Peru"]),
        ({"sku": [7, 8, 9]}, ["7", "8", "9"]),
        ({"Name": SHOPS, "item_id": ["p", "q", "r"]}, ["p", "q", "r"]),
        ({"Store": SHOPS, "Opened": ["2019-01-05", "2019-03-01", "2020-07-01"]}, SHOPS),
    ],
)
def test_the_id_of_a_wide_table_is_what_tells_its_rows_apart(labels, ids):
    assert content(read(wide(YEARS.year, **labels).to_csv(index=False))) == long(YEARS, ids)


def test_a_wide_table_lends_its_id_to_the_log_and_to_the_model():
    table, log = wide(DAYS.date).to_csv(index=False), csv("Store,time", "Birch,2024-01-12")
    trained = read(table, log, columns="sales")
    assert [len(history.events) for history in trained.histories] == [0, 1, 0]
    options = ReadOptions.for_model(card(spec("1d", variables=("sales",))) | {"reading": trained.reading})
    assert content(read_dataset(source(table, "s"), source(log, "e"), options)) == content(trained)


def test_blanks_in_a_wide_table_are_steps_with_no_row():
    table = csv("Item,2024-01-01,2024-01-02,2024-01-03,2024-01-04,2024-01-05", "a,,1,,..,2", "b,3,4,5,,")
    found = content(read(table, absent="zero"))
    assert [found[key][0][2]["value"] for key in "ab"] == [[1, 0, None, 2], [3, 4, 5, 0, 0]]


def test_several_variables_across_and_numbered_steps():
    table = csv("Store,sales_2021,sales_2022,sales_2023,staff_2021,staff_2022,staff_2023", "a,5,6,7,1,2,2")
    assert content(read(table))["a"][0][2] == {"sales": [5, 6, 7], "staff": [1, 2, 2]}
    assert content(read(wide([f"d_{day}" for day in range(1, 31)]).to_csv(index=False))) == long(range(1, 31))


def test_dates_in_a_row_above_their_variables_and_values_with_flags():
    table = csv(",2024-01,,2024-02,,2024-03,", "Store" + ",Units,Paid" * 3, "a,1,10,: c,20,3,30.5 p")
    assert content(read(table))["a"][0][2] == {"Units": [1, None, 3], "Paid": [10, 20, 30.5]}


def test_a_column_for_each_day_of_the_month():
    days = pd.date_range("2023-01-01", "2023-04-30")
    table = pd.Series(range(120), [days.year.rename("Year"), days.month.rename("Month"), days.day]).unstack()
    assert values(read(table.to_csv())) == list(range(120))


def test_the_rest_of_the_time_may_run_down_the_side():
    months = pd.DataFrame(np.arange(36).reshape(3, 12).T, columns=[2021, 2022, 2023])
    for labels in (MONTHS[:12].strftime("%b"), range(1, 13)):
        dataset = read(months.assign(Month=labels).to_csv(index=False))
        assert (values(dataset), times(dataset)[13]) == (list(range(36)), "2022-02-01T00:00:00")
    hours = pd.DataFrame(np.arange(72).reshape(3, 24).T, [f"{hour}:00" for hour in range(24)], DAYS[:3].date)
    dataset = read(hours.to_csv(index_label="Time"))
    assert (values(dataset), times(dataset)[25]) == (list(range(72)), "2024-01-11T01:00:00")


def test_years_beside_a_column_of_times_stay_names_and_values_stay_values():
    assert read(csv("date,2001,2002,2003", "2024-01-01,1,2,3", "2024-01-02,1,2,3")).columns == ("2001", "2002", "2003")
    rain = pd.DataFrame(np.ones((2, 12)), [1990, 1991], MONTHS[:12].strftime("%b")).to_csv(index_label="Year")
    assert content(read("Rainfall since 1990\n" + rain)) == content(read(rain))
    meters = csv("site,Zeit,m2001,m2002,m2003", "a,2024-01-01,1,2,3", "a,2024-01-02,1,2,3")
    assert read(meters).columns == ("m2001", "m2002", "m2003")
    assert read(csv("t,w1,w2,w3", "0,1,2,3", "1,1,2,3")).columns == ("w1", "w2", "w3")
    assert values(read(csv("time,a,b,c", "1999,2001,2002,2003", "2000,5,6,7")), "b") == [2002, 6]


def test_wide_tables_that_cannot_be_read_say_why():
    with pytest.raises(InputError, match="dates with no year"):
        read(csv("Item,Jan,Feb,Mar", "a,1,2,3"))
    with pytest.raises(InputError, match=r"the columns are dates.*--series"):
        read(events=wide(DAYS.date).to_csv(index=False))


def orders(count=30):
    """Of one, two or three lines."""
    placed = pd.Timestamp("2024-05-01 09:00") + pd.to_timedelta(np.arange(count) * 317, "min")
    rows = [
        (f"#{1001 + n}", placed[n], 10.0 + n, "paid", f"item {line}", str(5100 + n), f"c{n % 2}", line > 0)
        for n in range(count)
        for line in range(1 + n % 3)
    ]
    return pd.DataFrame(rows, columns=["Name", "time", "Total", "Status", "Item", "Id", "Buyer", "continues"])


def blanked(frame, *columns):
    table = frame.drop(columns="continues")
    return table.assign(**{name: table[name].mask(frame.continues) for name in columns}).to_csv(index=False)


def sizes(dataset):
    return {history.id: len(history.events) for history in dataset.histories}


@pytest.mark.parametrize("count", [6, 30])
@pytest.mark.parametrize("more", [(), ("time",), ("time", "Name")], ids=str)
def test_a_record_over_several_rows_counts_once_unless_its_lines_have_types_or_values(count, more):
    table = blanked(orders(count), "Id", "Total", "Status", "Buyer", *more)
    assert sizes(read(events=table)) == sizes(read(events=table, value_column="Total")) == {None: count}
    assert sizes(read(events=table, type_column="Item")) == {None: 2 * count}
    assert sizes(read(events=table, id_column="Buyer")) == {"c0": count / 2, "c1": count / 2}
    assert "continue the row above" in said(read(events=table), "rows_continued")


def test_records_count_alike_in_files_too_short_to_show_them():
    days = [source(blanked(rows, "Id", "Total"), "day.csv") for _, rows in orders().groupby("Name")]
    assert sizes(read(events=days)) == {None: 30}


def test_a_records_number_on_each_line_or_on_some_rows_only_is_no_history():
    dataset = read(events=blanked(orders()))
    assert (sizes(dataset), "30 records have 60 rows" in said(dataset, "rows_continued")) == ({None: 60}, True)
    mixed = pd.DataFrame({"time": range(60), "id": [f"T{n}" if n % 2 else None for n in range(60)]})
    assert sizes(read(events=mixed)) == {None: 60}
    model = card(spec(variables=())) | {"reading": dataset.reading}
    assert sizes(read(events=blanked(orders(3)), card=model)) == {None: 6}


def test_ids_with_one_event_each_stay_ids_if_the_series_has_them():
    series = pd.DataFrame({"id": np.repeat(range(30), 3), "time": [0, 1, 2] * 30, "y": 1})
    assert set(sizes(read(series, pd.DataFrame({"id": range(30), "time": 1}))).values()) == {1}


def test_holidays_in_a_dense_log_still_count_for_every_id():
    rows = [(key, "north", day, "sale") for day in DAYS for key in "ab"] + [(None, None, d, "fair") for d in DAYS[::5]]
    log = pd.DataFrame(rows, columns=["id", "region", "time", "type"]).sort_values("time", kind="stable")
    assert sizes(read(events=log)) == {"a": 36, "b": 36}


def test_tickets_with_no_time_yet_are_not_taken_for_lines():
    tickets = pd.DataFrame({"key": range(30), "time": DAYS.where(np.arange(30) % 3 != 1)})
    with pytest.raises(InputError, match="there is no time"):
        read(events=tickets)


def test_groups_that_are_named_only_in_their_first_row():
    frame = pd.DataFrame({"id": np.repeat(SHOPS, 30), "time": np.tile(DAYS, 3), "value": AMOUNTS.ravel()})
    outline = frame.assign(id=frame.id.mask(frame.id.duplicated()))
    assert content(read(outline)) == long(DAYS)
    assert sizes(read(events=outline)) == dict.fromkeys(SHOPS, 30)
    by_day = frame.sort_values("time", kind="stable")
    assert content(read(by_day.assign(time=by_day.time.mask(by_day.time.duplicated())).to_csv(index=False))) == long(
        DAYS
    )


def test_a_repeated_name_matters_only_where_it_is_used():
    log = csv("time,type,Label,Label,type", "1,a,x,y,a", "2,b,x,,b")
    assert read(events=log).event_types == ("a", "b")
    assert read(events=log, type_column="Label (2)").event_types == ("event", "y")
    with pytest.raises(InputError, match=r"more than one column is called 'Label'.*'Label \(1\)', 'Label \(2\)'"):
        read(events=log, type_column="Label")
    logger = csv("time,heat,flag,time,wind,flag", "0,1,0,0,5,1", "1,2,0,1,6,0")
    assert (read(logger).columns, "share a name" in said(read(logger), "columns_left_out")) == (("heat", "wind"), True)
    with pytest.raises(InputError, match="more than one column is called 'time'"):
        read(csv("time,a,time,b", "0,1,5,2", "1,1,6,2"))


COMMENTS = [
    ["# ----", "# Report", "# ", "# Start date: 20240101"],
    ["# from,2024-01-01", "# to,2024-02-01", "# made,2024-02-02", "# by,a,b,c,d"],
    [f"# note {number}: gain, offset; more" for number in range(300)],
    ['% the 19" rack,"open', "%"],
    ["// time, in days", "// units: none"],
    ["Report", "Account,Example", ""],
    ["Report", "Made,2024-03-01"],
    [f"Setting {number}: on" for number in range(150)],
]


@pytest.mark.parametrize("comments", COMMENTS, ids=[lines[0] for lines in COMMENTS])
@pytest.mark.parametrize(("title", "when"), [("Nth day", [f"{n:04}" for n in range(30)]), ("Datum", DAYS.date)])
def test_comments_above_the_header(comments, title, when):
    rows = [f"{time},{amount}" for time, amount in zip(when, AMOUNTS[0], strict=True)]
    dataset = read(csv(*comments, f"{title},Users", *rows))
    assert (values(dataset, "Users"), "rows_skipped" in codes(dataset)) == (AMOUNTS[0].tolist(), True)


def test_a_header_in_the_last_comment_and_comments_among_the_rows():
    dataset = read(csv("# logger 7", "# time,load", "0,5", "# paused, twice, by hand", "1,6", "# resumed", "2,7"))
    assert values(dataset, "load") == [5, 6, 7]
    assert sizes(read(events=csv("order,time", "#1001,2024-01-01", "#1002,2024-01-02"))) == {None: 2}


def test_a_header_in_a_comment_between_spaces_and_no_header_below_comments():
    assert values(read(csv("# CO2, monthly", "# year month mean", " 2021 1 415.5", " 2021 2 416.5"))) == [415.5, 416.5]
    with pytest.raises(InputError, match="has no header"):
        read(csv("# run 5", "2024-01-01,1", "2024-01-02,2"))


def test_a_report_with_an_unlabelled_total_and_a_second_table():
    first = ["# Users", "Nth day,Users", *(f"{day},{day + 500}" for day in range(4)), ',"2,006"']
    dataset = read(csv(*first, "", "# Countries", "Country,Users", "US,5"))
    assert values(dataset) == [500, 501, 502, 503]
    assert "another table begins in row 10" in said(dataset, "rows_skipped")


WORDED = [
    (HOURS, "{:%a %b %d %Y %H:%M:%S} GMT+0100 (Central European Standard Time)", 1),
    (HOURS, "{0:%a %b %d %H:%M:%S} UTC {0:%Y}", 0),
    (HOURS, "{:%a %b %e %H:%M:%S %Y}", 0),
    (HOURS, "{:%Y-%m-%d %H:%M:%S} +0100 CET m=+0.000012", 1),
    (HOURS, "{:%Y-%m-%dT%H:%M}+01:00[Europe/Paris]", 1),
    (HOURS, "{:%Y-%m-%d %H:%M:%S} Asia/Tokyo", 9),
    (HOURS, "{:%b %d %Y %I:%M:%S %p} PST", -8),
    (HOURS, "{:%m/%d/%Y %I:%M %p} ET", -5),
    (HOURS, "{:%Y-%m-%d %H:%M} (CET)", 1),
    (HOURS, "{:%Y-%m-%d %H:%M} IST", 0),
    (HOURS, "[{:%d/%b/%Y:%H:%M:%S} -0500]", -5),
    (HOURS, "{:%d.%m.%Y um %H:%M} Uhr", 0),
    (HOURS, "{:%b %d %Y @ %H:%M:%S}.000", 0),
    (HOURS, "{:%I:%M %p on %A %d %B %Y}", 0),
    (HOURS, "ISODate({:%Y-%m-%dT%H:%M:%S}Z)", 0),
    (HOURS, "{:%d-%b-%y %I.%M.%S}.000000 {:%p}".replace("{:", "{0:"), 0),
    (DAYS, "{:%m/%d/%Y} as of 01/02/2024", 0),
    (DAYS, "PENDING - {:%m/%d/%Y}", 0),
    (DAYS, "{:%Y-%m-%d} (week 3)*", 0),
    (DAYS, "'{:%Y-%m-%d %a}", 0),
    (DAYS, "Posted {:%d}th of {:%B %Y}".replace("{:", "{0:"), 0),
]


@pytest.mark.parametrize("title", ["Date", "Booked"])
@pytest.mark.parametrize(("when", "pattern", "offset"), WORDED, ids=[pattern for _, pattern, _ in WORDED])
def test_times_with_words_around_them(when, pattern, offset, title):
    dataset = read(events=csv("Export", f"{title},type", *(f"{pattern.format(time)},a" for time in when)))
    found = pd.to_datetime(dataset.histories[0].events.times, unit="us")
    assert found.tolist() == (when - pd.Timedelta(hours=offset)).tolist()


@pytest.mark.parametrize("options", [{}, {"time_format": "%m/%d/%Y"}])
def test_a_few_remarks_even_in_the_first_and_last_rows_but_not_a_dated_total(options):
    cells = [f"Pending {day:%m/%d/%Y}" if n in (0, 7, 29) else f"{day:%m/%d/%Y}" for n, day in enumerate(DAYS)]
    dataset = read(events=csv("Date,value", *(f"{cell},1" for cell in cells), "Total as of 02/09/2024,30"), **options)
    assert times(dataset) == DAYS.strftime("%Y-%m-%dT%H:%M:%S").tolist()
    assert "'Pending 01/10/2024' as '01/10/2024'" in said(dataset, "words_in_times")


def test_other_wrappings_of_a_time():
    assert times(read(events=csv("time", "/Date(1705312800000)/"))) == ["2024-01-15T10:00:00+00:00"]
    assert times(read(csv("year,y", "2021,1", "2022,2", "2023 (p),3")))[-1] == "2023-01-01T00:00:00"
    assert times(read(events=csv("date,time", "01/16/2024 as of 01/15/2024,10:30"))) == ["2024-01-16T10:30:00"]


@pytest.mark.parametrize("cell", ["2024-01-15 1030", "2024-01-15 PM", "15.01.2024 10 Uhr", "before 2024-01-15"])
def test_words_that_bear_on_the_time_are_not_dropped(cell):
    with pytest.raises(InputError, match="cannot read the time"):
        read(events=csv("time", "2024-01-13", "2024-01-14", cell, "2024-01-16"))


def meter(seconds, name="kwh"):
    rng = np.random.default_rng(0)
    when = pd.Timestamp("2024-01-01") + pd.to_timedelta(seconds(rng).cumsum(), "s")
    return pd.DataFrame({"time": when, name: (8000 + rng.uniform(0.1, 0.5, len(when)).cumsum()).round(2)})


@pytest.mark.parametrize("name", ["kwh", "the site's main meter " * 12 + "(kWh)"], ids=["short", "long"])
@pytest.mark.parametrize(
    "seconds", [lambda rng: rng.integers(300, 3000, 900), lambda rng: 60 * rng.integers(1, 40, 900)]
)
def test_the_advice_for_a_meter_at_uneven_times_keeps_its_readings(seconds, name):
    frame = meter(seconds, name)
    try:
        advice = said(read(frame), "advice")
    except InputError as error:
        advice = str(error)
    assert "--aggregate sum" not in advice
    flag, rule, other, column = shlex.split(advice[advice.index("--aggregate") : advice.index(", as suits")])
    daily = read(frame, step="1d", **{flag[2:]: rule, other[2:]: column})
    assert values(daily) == frame.groupby(frame.time.dt.date)[name].last().tolist()[: len(values(daily))]
    assert "its sum means nothing" in said(read(frame, step="1d", aggregate="sum"), "meter")


def test_a_meter_among_other_columns_is_named_in_the_advice():
    frame = meter(lambda rng: rng.integers(300, 3000, 900)).assign(heat=np.random.default_rng(0).normal(size=900))
    with pytest.raises(InputError, match="--cumulative kwh, which keeps a meter's last reading"):
        read(frame, step="1d")

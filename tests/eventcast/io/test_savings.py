"""However a file is saved, it gives the clean file's result."""

import gzip
import io
import unicodedata
import zipfile
from datetime import datetime, time
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eventcast
from eventcast.io import delimited
from tests.support.files import codes, content, csv, read, said, times, values

HOURS = pd.date_range("2024-03-12 22:00", periods=4, freq="h")
SERIES = pd.DataFrame({"id": "Zürich", "time": HOURS, "load": [1234.5, -0.25, None, 1e6]})
EVENTS = pd.DataFrame({"id": "Zürich", "time": HOURS[1:], "type": ["café", "007", "NA"], "value": [1.5, None, 2500.25]})
INSTANTS = [1710280800_000000 + hour * 3600_000000 for hour in range(4)]


def text(frame, **options):
    return frame.to_csv(**{"index": False} | options)


def saved(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def zipped(data):
    def write(buffer):
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("data.csv", data)

    return saved(write)


def workbook(**sheets):
    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def european(number, group="."):
    return f"{number:,.2f}".translate(str.maketrans({",": group, ".": ","}))


def with_header(change):
    return lambda frame: text(frame.rename(columns=lambda name: name if name == "load" else change(name)))


def below_header(line):
    return lambda frame: text(frame).replace("\n", f"\n{line}\n", 1)


SAVINGS = {
    "clean": text,
    **{
        name: lambda f, name=name: text(f).encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "decomposed accents": lambda f: unicodedata.normalize("NFD", text(f)),
    "crlf": lambda f: text(f, lineterminator="\r\n"),
    "cr": lambda f: text(f, lineterminator="\r"),
    "no last line end": lambda f: text(f).rstrip(),
    "tabs": lambda f: text(f, sep="\t"),
    "bars": lambda f: text(f, sep="|"),
    "aligned with spaces": lambda f: text(f, sep=" ", na_rep="NaN", date_format="%FT%T").replace(" ", "   "),
    "decimal commas": lambda f: text(f, sep=";", decimal=","),
    "quoted decimal commas": lambda f: text(f, decimal=","),
    "thousands commas": lambda f: text(f, float_format="{:,.2f}".format),
    "thousands points": lambda f: text(f, sep=";", float_format=european),
    "thousands spaces": lambda f: text(f, sep=";", float_format=lambda n: european(n, "\u202f")),
    "thousands apostrophes": lambda f: text(f, float_format=lambda n: f"{n:,.2f}".replace(",", "'")),
    "accounting": lambda f: text(f, float_format=lambda n: f"(${-n})" if n < 0 else f"${n}"),
    "exponents": lambda f: text(f, float_format="%.6E"),
    "all quoted": lambda f: text(f, quoting=1),
    "spaces after commas": lambda f: text(f, quoting=1).replace('","', '", "'),
    "padded": lambda f: text(f).replace(",", " , "),
    "trailing separator": lambda f: text(f).replace("\n", ",\n"),
    "trailing separator in rows only": lambda f: text(f).replace("\n", ",\n").replace(",\n", "\n", 1),
    "empty cells left off": lambda f: text(f).replace(",\n", "\n"),
    "header case and spaces": with_header(lambda name: f" {name.upper()} "),
    "nixtla": with_header(lambda name: {"id": "unique_id", "time": "ds"}.get(name, name)),
    "chronos": with_header(lambda name: {"id": "item_id", "time": "timestamp"}.get(name, name)),
    "time under another name": with_header(lambda name: name.replace("time", "Zeitpunkt")),
    "title": lambda f: "Plant 7, time report\n\n" + text(f),
    "export details": lambda f: "Date,2024-05-01\nTime,UTC\n# rows: 4\n,,\n" + text(f),
    "declared separator": lambda f: "sep=;\n" + text(f, sep=";"),
    "units": below_header(",UTC,kW"),
    "blank rows": lambda f: text(f).replace("\n", "\n\n,,\n  \n"),
    "totals": lambda f: text(f) + "Total,,1001234.25\nSource: our meters\n",
    "joined files": lambda f: text(f[:2]) + text(f[2:]),
    "joined files with marks": lambda f: "".join(
        "\ufeff" + text(part.iloc[:, [1, 0, *range(2, f.shape[1])]]) for part in (f[:2], f[2:])
    ),
    "index column": lambda f: f.to_csv(),
    "index saved twice": lambda f: pd.read_csv(io.StringIO(f.to_csv()), dtype=str, keep_default_na=False).to_csv(),
    "times as a nameless index": lambda f: f.set_index("time").rename_axis(None).to_csv(),
    "columns reversed": lambda f: text(f.iloc[:, ::-1]),
    "newest first": lambda f: text(f[::-1]),
    "a column of remarks": lambda f: text(f.assign(remark='said "fine",\nthen left')),
    "date and time apart": lambda f: text(f.assign(date=f.time.dt.date, time=f.time.dt.time)),
    "gz": lambda f: gzip.compress(text(f).encode()),
    "zip": lambda f: zipped(text(f)),
    "xlsx": lambda f: saved(lambda to: f.to_excel(to, index=False)),
    "xlsx, offset": lambda f: saved(lambda to: f.to_excel(to, startrow=3, startcol=2)),
    "xlsx.gz": lambda f: gzip.compress(saved(lambda to: f.to_excel(to, index=False))),
    "parquet": lambda f: f.to_parquet(),
    "parquet with an index": lambda f: f.set_index(["id", "time"]).to_parquet(),
    "parquet with deltas": lambda f: f.to_parquet(use_dictionary=False, column_encoding={"id": "DELTA_BYTE_ARRAY"}),
    "parquet in row groups": lambda f: f.to_parquet(row_group_size=1),
    "parquet.gz": lambda f: gzip.compress(f[::-1].to_parquet()),
    "jsonl": lambda f: f.to_json(orient="records", lines=True, date_format="iso"),
    "jsonl.gz": lambda f: gzip.compress(f.to_json(orient="records", lines=True, date_format="iso").encode()),
    "json list": lambda f: f.to_json(orient="records", date_format="iso", indent=1),
    "frame": lambda f: f,
    "frame, indexed": lambda f: f.set_index(["id", "time"]),
    "frame, nameless index": lambda f: f.set_index("time").rename_axis(None),
    "frame of objects": lambda f: f.astype(object),
    "frame, nullable": lambda f: f.convert_dtypes(),
    "frame, arrow": lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
    "frame of categories": lambda f: f.astype("category"),
    "frame, nanoseconds": lambda f: f.astype({"time": "datetime64[ns]"}),
    "frame of periods": lambda f: f.assign(time=f.time.dt.to_period("h")),
    "frame, date and time apart": lambda f: f.assign(date=f.time.dt.date, time=f.time.dt.time),
    "frame, date and duration": lambda f: f.assign(date=f.time.dt.normalize(), time=f.time - f.time.dt.normalize()),
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_every_saving_gives_the_same_values(saving):
    dataset = read(SAVINGS[saving](SERIES), SAVINGS[saving](EVENTS))
    series = (dataset.step, INSTANTS, {"load": [1234.5, -0.25, None, 1e6]})
    assert content(dataset) == {"Zürich": (series, ["café", "007", "NA"], INSTANTS[1:], [1.5, None, 2500.25])}
    assert str(dataset.step) == "1h"


@pytest.mark.parametrize(
    ("saving", "code", "words"),
    [
        ("cp1252", "encoding", "read as cp1252; if 'Zürich' is garbled"),
        ("title", "rows_skipped", "'Plant 7 time report'"),
        ("units", "rows_skipped", "row 2, 'UTC kW'"),
        ("totals", "rows_skipped", "row 6, 'Total 1001234.25'"),
        ("joined files", "rows_skipped", "1 repeats of the header"),
        ("empty cells left off", "short_rows", "from row 4"),
        ("index column", "columns_left_out", "'column 1'"),
        ("a column of remarks", "columns_left_out", "'remark': text"),
        ("newest first", "rows_sorted", "in order of time"),
        ("accounting", "signs_dropped", "'load'"),
        ("time under another name", "time_column", "'Zeitpunkt'"),
    ],
)
def test_nothing_is_dropped_or_changed_in_silence(saving, code, words):
    assert words in said(read(SAVINGS[saving](SERIES)), code)


def test_a_clean_file_has_nothing_to_report_and_a_frame_is_left_as_it_was():
    frame = SERIES[::-1].copy()
    read(frame, missing="-0.25")
    pd.testing.assert_frame_equal(frame, SERIES[::-1])
    assert codes(read(text(SERIES), text(EVENTS))) == []


@pytest.mark.parametrize("saving", ["clean", "crlf", "all quoted", "a column of remarks", "blank rows"])
def test_rows_may_straddle_the_blocks_that_a_file_is_read_in(saving, monkeypatch):
    frame = pd.DataFrame({"time": pd.date_range("2024", periods=150, freq="h"), "y": np.arange(150.0)})
    monkeypatch.setattr(delimited, "BLOCK", 97)
    assert values(read(SAVINGS[saving](frame))) == list(range(150))


def test_a_file_with_no_header_is_read_by_naming_its_columns():
    named = read(
        text(SERIES, header=False),
        text(EVENTS, header=False, sep=";"),
        series_header="id,time,load",
        events_header="id,time,type,value",
    )
    assert content(named) == content(read(SERIES, EVENTS))


def test_any_column_can_be_given_its_role():
    series = SERIES.rename(columns={"id": "site", "time": "read at"}).assign(other=1)
    events = EVENTS.rename(columns={"id": "Site", "type": "what", "value": "dose"})
    roles = {"id_column": "site", "time_column": "Read At", "type_column": "what", "value_column": "dose"}
    assert content(read(series, events, columns="load", **roles)) == content(read(SERIES, EVENTS))


@pytest.mark.parametrize(
    ("encoding", "word"), [("cp1251", "температура дождь авария"), ("cp932", "アラーム 気温 東京")]
)
def test_a_code_page_with_no_rival_is_recognised(encoding, word):
    assert read(events=csv("time,type", f"2024-03-01,{word}").encode(encoding)).event_types == (word,)


def test_a_workbook_has_its_sheet_found_or_named():
    loads = [["Plant 7"], [], ["Date", "Time", "load"], [datetime(2024, 3, 1), time(0), 1.234]]
    loads += [[datetime(2024, 3, 1), time(1), "2.5"], [datetime(2024, 3, 1), time(2), "#N/A"]]
    log = [["time", "type"], [datetime(2024, 3, 1, 1, 30), 7]]
    assert values(read(workbook(notes=[["Read me"], ["soon"]], data=loads))) == [1.234, 2.5, None]
    for book, options in ((workbook(Events=log, Series=loads), {}), (workbook(a=loads, b=log), {"sheet": "a,b"})):
        dataset = read(book, book, **options)
        assert (times(dataset)[2], dataset.event_types) == ("2024-03-01T02:00:00", ("7",))


def test_typed_columns_of_other_kinds():
    frame = pd.DataFrame({"ds": HOURS[[0, 3]].date, "id": 7.0})
    frame = frame.assign(price=[Decimal("0.1"), None], open=[True, False], tags=[[1], [2]], blob=[b"\xff", b"x"])
    for table in (frame, frame.to_parquet()):
        dataset = read(table)
        assert (dataset.histories[0].id, values(dataset, "price"), values(dataset, "open")) == (
            "7",
            [0.1, None],
            [1, 0],
        )
        assert dataset.columns == ("price", "open")
        assert set(codes(dataset)) == {"columns_left_out"}
    assert values(read(pd.Series([1, 2], HOURS[:2], name="y")), "y") == [1, 2]


SPELLINGS = ["%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%d/%m/%Y %H:%M", "%d %b %Y %H:%M:%S"]
seeds = st.integers(0, 2**32 - 1)


def random_tables(seed, zone=None):
    """Three ids over a night when the clocks go back, with gaps, blanks and ties."""
    rng = np.random.default_rng(seed)
    grid = pd.date_range("2024-10-26 12:00", periods=40, freq="30min", tz=zone)
    series = pd.DataFrame({"id": np.repeat(["01", "1", "é,;"], 40), "time": grid.append([grid, grid])})
    series = series.assign(y=rng.normal(0, 5000, 120).round(2), n=rng.choice([0, 1, 2000, np.nan], 120))
    events = series[["id", "time"]].sample(30, replace=True, random_state=rng)
    events = events.assign(type=rng.choice(["NA", "a b", '"q"'], 30), value=rng.choice([0.5, 1500.25, np.nan], 30))
    return series[rng.random(120) < 0.9], events


@given(
    seeds,
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(",;\t|"),
    st.sampled_from([None, european, "{:,.2f}".format]),
    st.sampled_from(SPELLINGS),
    st.sampled_from(["", "NA", "null"]),
    st.sampled_from(["", "Export of 1 May\n\n"]),
    st.sampled_from(["\n", "\r\n"]),
    st.booleans(),
)
def test_respelling_leaves_the_history_unchanged(seed, encoding, sep, number, date, blank, title, end, index):
    tables = random_tables(seed)
    options = {"sep": sep, "float_format": number, "date_format": date, "na_rep": blank, "lineterminator": end}
    files = [(title + table.to_csv(index=index, **options)).encode(encoding) for table in tables]
    assert content(read(*files)) == content(read(*tables))


@settings(max_examples=20)
@given(seeds)
def test_shuffling_leaves_the_history_unchanged(seed):
    tables = random_tables(seed, "Europe/Paris")
    shuffled = read(*(text(table.sample(frac=1, random_state=seed)) for table in tables))
    assert content(shuffled) == content(read(*tables))
    assert shuffled.clock.timezone == "Europe/Paris"


@settings(max_examples=20)
@given(seeds, *[st.sampled_from(["UTC", "Europe/London", "Asia/Kathmandu", "America/St_Johns", "Etc/GMT-14"])] * 2)
def test_shifting_the_zone_leaves_the_history_unchanged(seed, series_zone, events_zone):
    series, events = random_tables(seed, "Europe/Paris")
    shifted = series.assign(time=series.time.dt.tz_convert(series_zone))
    log = events.assign(time=events.time.dt.tz_convert(events_zone))
    assert content(read(text(shifted), text(log))) == content(read(shifted, log)) == content(read(series, events))


def test_a_messy_file_a_frame_and_a_request_get_the_same_forecast(tmp_path):
    model = eventcast.load(Path(__file__).parents[2] / "bundles" / "v1" / "rnn-ode")
    body = model.example()
    (name, loads), *_ = body["series"]["values"].items()
    series = pd.DataFrame({"time": pd.date_range(body["series"]["start"], periods=len(loads), freq="h"), name: loads})
    messy = text(series[::-1].rename(columns=str.upper), sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")
    (tmp_path / "s.txt").write_text(f"Report\n\n{messy}", encoding="utf-16")
    events = pd.DataFrame(body["events"])
    for reply in (model.forecast(series, events), model.forecast(tmp_path / "s.txt", events)):
        assert {**reply, "warnings": []} == model.forecast(body)

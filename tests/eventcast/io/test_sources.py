"""Several files, folders, partitions and queries give what one file of the same rows does."""

import traceback

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eventcast.errors import InputError
from eventcast.io import FileLimits, ReadOptions, Sql, Upload
from tests.support.files import card, codes, content, csv, read, said, spec, times, values

DAYS = pd.date_range("2024-03-01", periods=14)
SALES = pd.DataFrame({"id": ["007", "north"] * 14, "time": DAYS.repeat(2), "sales": np.arange(28) % 9 + 1.125})
LOG = pd.DataFrame({"id": ["007", "north", "north"], "time": DAYS[[2, 2, 9]], "type": "fair", "value": [1, 2, 3.0]})
WHOLE = content(read(SALES, LOG))


def files(*texts):
    return [Upload(f"{number}.csv", text.encode()) for number, text in enumerate(texts, 1)]


def test_files_of_any_formats_and_spellings_are_one_table(tmp_path):
    SALES[:10].to_parquet(tmp_path / "a.parquet")
    SALES[10:20].rename(columns={"time": "Date", "sales": "Sales "}).iloc[:, ::-1].to_csv(
        tmp_path / "b.csv", index=False
    )
    assert content(read([tmp_path / "a.parquet", str(tmp_path / "b.csv"), SALES[20:]], [LOG[2:], LOG[:2]])) == WHOLE


def test_a_folder_of_daily_exports_is_judged_as_a_whole(tmp_path):
    """Only the last two files show that the day comes first."""
    for day, rows in SALES.groupby("time"):
        table = rows.to_csv(index=False, date_format="%d/%m/%Y", sep=";", decimal=",")
        (tmp_path / f"day-{day.day}.csv").write_text(f"Daily sales\n{table}Total;;9\n")
    for name, text in {"day-15.csv": "", "day-16.csv": "id;time;sales\n", ".a.csv": "x", "notes.pdf": "x"}.items():
        (tmp_path / name).write_text(text)
    dataset = read(tmp_path, LOG, decimal="comma")
    assert content(dataset) == WHOLE == content(read(tmp_path / "day-*.csv", LOG, decimal="comma"))
    assert all(name in said(dataset, "files_skipped") for name in ("notes.pdf", "day-15.csv"))
    assert codes(dataset).count("rows_skipped") == 4


def test_a_date_that_only_the_files_name_has(tmp_path):
    for day, rows in SALES.groupby("time"):
        rows.drop(columns="time").to_csv(tmp_path / f"sales_{day:%Y%m%d}.csv", index=False)
    assert content(read(tmp_path, LOG)) == WHOLE


@pytest.mark.parametrize("by", [["id"], ["day"], ["month", "id"]], ids=str)
def test_partitioned_parquet(tmp_path, by):
    frame = SALES.assign(day=SALES.time.dt.date.astype(str), month=3)
    frame[list(dict.fromkeys([*SALES, *by]))].to_parquet(tmp_path, partition_cols=by)
    (tmp_path / "_SUCCESS").touch()
    assert content(read(tmp_path, LOG)) == WHOLE


def test_the_parts_of_one_table_do_not_replace_each_other(tmp_path):
    SALES.rename(columns={"id": "shop"}).to_parquet(tmp_path / "by shop", partition_cols=["shop"])
    with pytest.raises(InputError, match="give --id-column shop"):
        read(tmp_path / "by shop")
    (tmp_path / "spark").mkdir()
    for part in range(2):
        SALES[part::2].drop(columns="id").to_parquet(tmp_path / "spark" / f"part-0000{part}-c000.snappy.parquet")
    for folder in ("by shop", "spark"):
        assert values(read(tmp_path / folder, aggregate="sum")) == SALES.groupby("time").sales.sum().tolist()


ROWS = st.lists(st.tuples(st.sampled_from("ab"), st.integers(0, 5), st.integers(1, 9)), min_size=1, max_size=8)


@given(st.lists(ROWS, min_size=2, max_size=4))
def test_the_latest_file_that_has_an_id_and_time_gives_all_of_its_rows(parts):
    frames = [pd.DataFrame(rows, columns=["id", "time", "value"]) for rows in parts]
    latest = {}
    for frame in frames:
        latest |= {key: rows for key, rows in frame.groupby(["id", "time"])}  # noqa: C416 - a groupby is no mapping
    expected, options = pd.concat(latest.values()), {"step": "1", "aggregate": "sum", "keep_all": True}
    dataset = read(frames, frames, **options)
    assert content(dataset) == content(read(expected, expected, **options))
    assert ("rows_replaced" in codes(dataset)) == (len(expected) < sum(map(len, frames)))


def test_later_goes_by_the_numbers_in_names(tmp_path):
    for number in (9, 10):
        (tmp_path / f"export-{number}.csv").write_text(csv("time,y", f"0,{number}", f"{number - 8},1"))
    assert values(read(tmp_path)) == [10, 1, 1]


def test_a_later_file_replaces_only_the_columns_that_it_has():
    dataset = read(files(csv("time,y,price", "0,5,1", "1,6,1"), csv("time,price", "1,2", "2,3")))
    assert content(dataset)[None][0][2] == {"y": [5, 6, None], "price": [1, 2, 3]}
    assert "'y' is not in '2.csv'" in said(dataset, "columns_differ")


def test_a_file_that_is_replaced_whole_is_named():
    assert "all of '1.csv'" in said(read(files(*[csv("time,y", "0,5", "1,6")] * 2)), "rows_replaced")


def test_events_are_replaced_by_type_and_keep_their_ends():
    first = csv("time,type,end", "1,sale,4", "1,rain,", "5,sale,6")
    log = read(events=files(first, csv("time,type,end", "1,sale,2"))).histories[0].events
    assert list(zip(log.codes, log.ends // 10**6, strict=True)) == [(0, 1), (1, 2), (1, 6)]


def test_files_that_overlap_in_the_hour_that_comes_twice():
    hours = pd.date_range("2024-10-26 20:00", periods=12, freq="h", tz="Europe/Paris")
    frame = pd.DataFrame({"time": hours.tz_localize(None), "y": range(12)})
    assert values(read([frame[:10], frame[3:]], timezone="Europe/Paris")) == list(range(12))


def test_a_fault_names_its_file_and_row_and_limits_hold_for_all_together():
    good = csv("time,y", "0,1", "1,2")
    with pytest.raises(InputError, match=r"row 3 of 2\.csv, column 'y': 'oops'"):
        read(files(good, csv("time,y", "2,3", "3,oops")))
    with pytest.raises(InputError, match="limit of 3 rows"):
        read(files(good, good), limits=FileLimits(rows=3))


@pytest.mark.parametrize("url", ["https://me:secret@files.test/a.csv?token=secret", "postgresql://me:secret@db/shop"])
def test_a_url_is_not_a_path(url, tmp_path):
    for path in (url, type(tmp_path)(url)):
        with pytest.raises(InputError, match=r"not a URL.*--database") as refusal:
            read([path])
        assert "secret" not in str(refusal.value)


def test_each_column_has_its_own_rule_and_a_price_is_not_summed():
    frame = pd.DataFrame({"time": pd.date_range("2024-01-01", periods=14), "sales": 10, "unit_price": 2, "ads": 3})

    def weekly(table=frame, **options):
        return read(table, step="1w", **options).histories[0].series.values[0].tolist()

    assert weekly(aggregate="sum") == weekly(aggregate={"Sales": "sum", "ads": "sum"}) == [70, 2, 21]
    assert weekly(aggregate="sum", covariates="ads") == [70, 2, 3]
    assert weekly(aggregate="max,unit_price=sum, ads=sum", covariates="ads") == [10, 14, 21]
    assert weekly(frame[["time", "unit_price"]], aggregate="sum") == [14]
    for rules, message in (("sales=sum", "no rule for 'ads'"), ("sum,cost=max", "names 'cost'"), ("ads=avg", "one of")):
        with pytest.raises(InputError, match=message):
            weekly(aggregate=rules)


def test_a_model_is_fed_its_inputs_as_they_were_combined_in_training():
    frame = pd.DataFrame({"time": pd.date_range("2024-01-01", periods=14), "y": 10, "price": 2})
    model = card(spec("1w", covariates=("price",)))
    today = read(frame, step="1w", aggregate="sum", covariates="price").reading
    for reading, price in ((today, 2), ({"aggregate": "sum"}, 14), (None, 14), ({}, 2)):
        for flags in [{"aggregate": "sum"}] + [{}] * bool(reading):
            options = vars(ReadOptions.for_model(model | {"reading": reading}, **flags))
            assert values(read(frame, **options), "price") == [price] * 2


def test_queries_give_what_frames_do(database):
    database.put("sales", SALES)
    database.put("log", LOG)
    series = Sql("SELECT * FROM sales WHERE id LIKE '%' AND id <> ':x';", database.url)
    assert content(read(series, Sql("SELECT * FROM log", database.url))) == WHOLE
    assert content(read([SALES.assign(sales=0.5), series], LOG)) == WHOLE
    assert "no_events" in codes(read(series, Sql("SELECT * FROM log WHERE value > 9", database.url)))
    with pytest.raises(InputError, match="the series query is over the limit of 20 rows"):
        read(series, limits=FileLimits(rows=20))


def test_a_query_changes_nothing(database):
    database.put("sales", SALES)
    for query in ("DELETE FROM sales RETURNING *", "DROP TABLE sales", "SELECT * FROM nothing"):
        with pytest.raises(InputError, match="cannot run the series query"):
            read(Sql(query, database.url))
    assert len(database.get("SELECT * FROM sales")) == len(SALES)


def test_postgresqls_own_types(postgres, monkeypatch):
    monkeypatch.setattr("eventcast.io.database._BATCH_ROWS", 2)
    query = """SELECT 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'::uuid AS id, t AS time, n > 2 AS open,
        '{"a": 1}'::jsonb AS j, CASE WHEN n > 2 THEN (n * 1.001)::numeric END AS paid
        FROM generate_series('2024-03-30'::timestamptz, '2024-04-02', '1 day') WITH ORDINALITY AS days (t, n)"""
    dataset = read(Sql(query, f"{postgres.url}?options=-c%20timezone%3DEurope/Paris"))
    found = content(dataset)["a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"][0][2]
    assert found == {"open": [0, 0, 1, 1], "paid": [None, None, 3.003, 4.004]}
    assert (dataset.clock.timezone, times(dataset)[-1]) == ("Europe/Paris", "2024-04-02T00:00:00+02:00")


def test_no_failure_shows_a_password(postgres, tmp_path):
    start, place = postgres.url.split("@")
    failures = {
        f"postgresql://analyst:hunter3@{place}": "password authentication failed",
        f"postgresql://analyst@{place}?password=hunter3": "password authentication failed",
        f"{postgres.url}_hunter2%40%2F%20%25x": "does not exist",
        f"postgresql://analyst:a@hunter3@{place}": "second @",
        "postgresql://analyst:hunter3/shop": "must be a URL",
        "host=127.0.0.1 password=hunter3": "must be a URL",
        f"{start.replace('postgresql', 'nosuchdb')}@{place}": "no driver for nosuchdb",
        f"sqlite:///{tmp_path}/typo.db": "no SQLite file",
    }
    for url, cause in failures.items():
        with pytest.raises(InputError, match=cause) as refusal:
            read(Sql("SELECT 1", url))
        assert "hunter" not in "".join(traceback.format_exception(refusal.value)) + repr(Sql("SELECT 1", url))
    assert not list(tmp_path.iterdir())

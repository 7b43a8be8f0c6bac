"""From a database and back to it, and into a workbook, by the command and from Python."""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import eventcast
from eventcast.io import database as sql
from eventcast_cli.main import main
from tests.bundles.replay import FOLDERS, cases_of
from tests.support.manual import ROOT, follow
from tests.support.postgres import Database

DAYS = pd.date_range("2024-01-01", periods=60)
NAMES = ["=SUM(A1)", "o'brien; --", "stopped"]
SALES = pd.DataFrame({"id": np.repeat(NAMES, 60), "time": np.tile(DAYS, 3)})
SALES = SALES.assign(sales=np.random.default_rng(0).normal(100, 5, 180).round(1))[:-20]
AUTO = eventcast.load("auto")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Gives all that was printed."""
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        monkeypatch.setattr(sys, "argv", ["eventcast", *map(str, words)])
        with pytest.raises(SystemExit) as ending:
            main()
        printed = "".join(capsys.readouterr())
        assert (ending.value.code, "hunter" in printed) == (status, False), printed
        return printed

    return run


def test_a_rerun_replaces_its_own_rows_and_no_others(run, database, monkeypatch):
    database.put("sales", SALES)
    monkeypatch.setenv("EVENTCAST_DATABASE", database.url)
    line = ["forecast", "auto", "--series-query", "SELECT * FROM sales", "--out-table", "forecasts", "--horizon"]
    run(*line, 5)
    assert "may have stopped" in run(*line, 3, "--out", "same.csv", "--quantiles", "0.1,0.5")
    stored, same = database.get("SELECT * FROM forecasts ORDER BY id, time"), pd.read_csv("same.csv")
    assert stored.id.tolist() == np.repeat(NAMES, 3).tolist()
    assert stored[["0.1", "0.5", "mean"]].to_numpy() == pytest.approx(same[["0.1", "0.5", "mean"]].to_numpy())
    assert pd.to_datetime(stored.origin).tolist() == DAYS[[59, 59, 39]].repeat(3).tolist()
    assert {*zip(stored.model, stored.model_version, strict=True)} == {("auto", AUTO.describe()["version"])}
    assert stored.warnings.str.contains("stale: ").tolist() == [False] * 6 + [True] * 3
    run(*line, 3, "--origin", "2024-01-30", "--id", "stopped")
    assert len(database.get("SELECT * FROM forecasts")) == 12


def test_a_write_that_fails_leaves_the_table_as_it_was(database, monkeypatch):
    forecasts = AUTO.forecast_many(SALES, horizon=3, workers=1)
    real = sql._records

    def until_the_last_id(table, as_text):
        if "mean" in table.schema.names and "stopped" in table["id"].to_pylist():
            raise OSError("the connection was lost")
        return real(table, as_text)

    forecasts.to_sql("forecasts", database.url)
    before = database.get("SELECT * FROM forecasts")
    monkeypatch.setattr(sql, "_BATCH_ROWS", 2)
    monkeypatch.setattr(sql, "_records", until_the_last_id)
    for name in ("forecasts", "fresh"):
        with pytest.raises(eventcast.InputError, match=r"cannot write the table .* connection was lost"):
            AUTO.forecast_many(SALES, horizon=2, quantiles=[0.3], workers=1).to_sql(name, database.url)
    pd.testing.assert_frame_equal(database.get("SELECT * FROM forecasts"), before)
    with pytest.raises(Exception, match="fresh"):
        database.get("SELECT * FROM fresh")


def test_runs_at_the_same_time_with_no_id_and_a_zone(database):
    local = SALES[:60].drop(columns="id")
    forecast = AUTO.forecast(local, horizon=3, timezone="Europe/Paris")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: forecast.to_sql("forecasts", database.url), range(4)))
    stored = pd.to_datetime(database.get("SELECT time FROM forecasts ORDER BY time").time, utc=True)
    assert stored.tolist() == pd.date_range("2024-03-01", periods=3, tz="Europe/Paris").tolist()


def test_a_table_of_other_data_is_refused_before_any_work(run, database):
    database.put("sales", SALES)
    line = ["forecast", "auto", "--series", "absent.csv", "--out-table"]
    assert "holds other data" in run(*line, "sales", "--database", database.url, status=2)
    assert "letters, digits" in run(*line, "x; DROP TABLE sales", "--database", database.url, status=2)
    assert "needs --database" in run(*line, "new", status=2)
    assert "not a URL" in run(*line[:4], "--out", "postgresql://me:hunter2@db/a.csv", status=2)
    assert len(database.get("SELECT * FROM sales")) == len(SALES)


def test_every_command_reads_queries_and_no_bundle_holds_the_password(run, postgres):
    files = cases_of("v1/fd-dir-cafes")["from files"]["files"]
    Path("log.csv").write_text(files["events"])
    postgres.put("log", pd.read_csv("log.csv"))
    postgres.run("CREATE SCHEMA results")
    query, cafes = ["--database", postgres.url, "--events-query", "SELECT * FROM log"], FOLDERS["v1/fd-dir-cafes"]
    assert "SQL, postgresql" in run("check", *query)
    for command in ("next-event", "anomalies"):
        table = f"results.{command[:4]}"
        run(command, cafes, "--events", "log.csv", "--out", "file.csv")
        for _ in range(2):
            run(command, cafes, *query, "--out-table", table)
        stored = postgres.get(f"SELECT * FROM {table}")
        assert sorted(stored.probability.dropna()) == pytest.approx(
            sorted(pd.read_csv("file.csv").probability.dropna())
        )
    assert "another command's" in run("anomalies", cafes, *query, "--out-table", "results.next", status=2)
    Path("tiny.toml").write_text("[model]\nwidth = 8\npoints = 4\nepochs = 1\n")
    run("train", *query, "--family", "fd-dir", "--config", "tiny.toml", "--out", "model")
    run(
        "backtest",
        "model",
        *query,
        "--from",
        pd.read_csv("log.csv").time.sort_values().iloc[-40],
        "--json",
        "scores.json",
    )
    written = [path for path in Path().rglob("*") if path.is_file()]
    assert Path("model/manifest.json") in written
    assert not [path for path in written if b"hunter" in path.read_bytes()]


def test_a_workbook_has_typed_cells_and_says_where_they_came_from(run):
    for number, rows in enumerate([SALES[:100], SALES[90:]]):
        Path("daily").mkdir(exist_ok=True)
        rows.to_csv(f"daily/{number}.csv", index=False)
    line = ["forecast", "auto", "--series", "daily", "--horizon", "2", "--timezone", "Asia/Tokyo", "--out"]
    run(*line, "command.xlsx")
    assert "read as data by the next run" in run(*line, "daily/out.xlsx", status=2)
    forecasts = AUTO.forecast_many(["daily/0.csv", SALES[90:]], horizon=2, timezone="Asia/Tokyo", workers=1)
    forecasts.to_excel("python.xlsx")
    for name in ("command.xlsx", "python.xlsx"):
        header, *rows = openpyxl.load_workbook(name).active.iter_rows()
        first = {title.value: cell.value for title, cell in zip(header, rows[0], strict=True)}
        assert (len(rows), rows[0][0].data_type, first["id"]) == (6, "s", "=SUM(A1)")
        assert (first["origin"], first["time"], first["timezone"]) == (
            DAYS[-1],
            pd.Timestamp("2024-03-01"),
            "Asia/Tokyo",
        )
        assert first["mean"] == forecasts[0]["series"]["values"]["sales"]["mean"][0]
        assert (first["model_version"], "rows_replaced: " in first["warnings"]) == (AUTO.describe()["version"], True)


def test_python_reads_a_query_as_it_does_a_frame(database):
    database.put("sales", SALES)
    asked = AUTO.forecast(eventcast.Sql("SELECT * FROM sales", database.url), id="stopped")
    assert asked["series"] == AUTO.forecast(SALES, id="stopped")["series"]
    assert "stale" in [warning["code"] for warning in asked["warnings"]]


def test_the_manuals_example(tmp_path):
    SALES[:100].to_parquet(tmp_path / "history.parquet")
    shop = Database(f"sqlite:///{tmp_path / 'shop.db'}")
    shop.put("daily_sales", SALES[90:].rename(columns={"id": "store", "time": "day"}))
    follow(ROOT / "docs" / "sources.md", tmp_path)
    assert len(shop.get("SELECT * FROM forecasts")) == len(pd.read_excel(tmp_path / "forecasts.xlsx")) == 3 * 14


@pytest.mark.parametrize("line", ["check URL", "forecast URL --series a.csv", "train --out=URL", "check --databse URL"])
def test_a_databases_url_in_the_wrong_place_is_not_repeated(run, line):
    assert "--database" in run(*line.replace("URL", "postgresql://me:hunter2@db/shop").split(), status=2)

"""`--cluster`, on two worker processes on loopback. Its answers are those of a local run, to the byte."""

import json
import os
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import KilledWorker

from eventcast import EventcastError, InputError, demo
from eventcast.cluster import connection, reading
from eventcast.data.cleaning import sentinels
from eventcast.engine.engine import Engine
from eventcast.evaluation import windows
from eventcast.io import ReadOptions
from eventcast_cli import answering
from eventcast_cli.main import app

SHOP = str(demo.BUNDLES["shop"])
IDS, DAYS = 40, 70


@pytest.fixture(scope="module")
def cluster():
    with connection.connected("local:2") as cluster:
        yield cluster


@pytest.fixture(scope="module")
def shops(tmp_path_factory):
    """Sales in files by week, so that no file has a whole id. The last file corrects the one before."""
    folder, rng = tmp_path_factory.mktemp("shops"), np.random.default_rng(0)
    spec = Engine.open(demo.BUNDLES["shop"]).spec
    days, ids = pd.date_range("2030-01-01", periods=DAYS), [f"shop {number:02}" for number in range(IDS)]
    sales = pd.DataFrame({"id": np.repeat(ids, DAYS), "time": np.tile(days, IDS)})
    for name in spec.variable_names + spec.covariate_names:
        sales[name] = rng.poisson(np.repeat(rng.uniform(80, 200, IDS), DAYS)).astype(float)
    sales.loc[[5, 75, 145, 2750], spec.variable_names[0]] = -999  # a sentinel
    sales = sales[(sales["id"] < "shop 37") | (sales["time"] < days[50])]  # the last feeds have stopped
    (folder / "sales").mkdir()
    for week, rows in sales.groupby((sales["time"] - days[0]).dt.days // 14):
        rows.to_csv(folder / "sales" / f"week-{week}.csv", index=False)
    corrected = sales[sales["time"] == days[-1]]
    corrected.assign(**{spec.variable_names[0]: 150.0}).to_parquet(folder / "sales" / "week-9.parquet")
    log = sales.sample(200, random_state=0)[["id", "time"]].assign(type=rng.choice(spec.type_names, 200))
    log = log[(log["id"] > "shop 10") | (log["type"] != spec.planned_types[0])]  # the first have none of a type
    log.iloc[:2, 0] = ""  # for all the shops
    log.to_csv(folder / "log.csv", index=False)
    return folder


def data_in(folder):
    return [f"--series={folder / 'sales'}", f"--events={folder / 'log.csv'}"]


@pytest.fixture
def both(cluster, capsys):
    """Runs a command here and on the cluster, and gives what each printed."""

    def run(*arguments):
        app(list(arguments), standalone_mode=False)
        here = capsys.readouterr().out
        app([*arguments, f"--cluster={cluster._client.scheduler.address}"], standalone_mode=False)
        return here, capsys.readouterr().out

    return run


def test_a_local_cluster_listens_on_loopback_only(cluster):
    pids = [os.getpid(), *cluster._client.run(os.getpid).values()]
    assert len(set(pids)) == 3
    sockets = [one for pid in pids for one in psutil.Process(pid).net_connections("inet")]
    assert {one.laddr.ip for one in sockets if one.status == psutil.CONN_LISTEN} == {"127.0.0.1"}


def test_auto_reads_every_share_as_the_whole_is_read(both, shops, monkeypatch):
    monkeypatch.setattr(sentinels, "_MOST_IDS", 20)
    planned = ",".join(Engine.open(demo.BUNDLES["shop"]).spec.type_names)
    here, there = both("forecast", "auto", *data_in(shops), f"--planned={planned}", "--horizon=3")
    assert len(here.splitlines()) == IDS
    assert there == here


def test_the_rows_stay_on_the_workers(cluster, shops, monkeypatch):
    monkeypatch.setattr(sentinels, "_MOST_IDS", 4)
    dataset = reading.read_on(cluster, shops / "sales", shops / "log.csv", ReadOptions())
    assert len(dataset.histories) == IDS
    assert sum(len(history.series.values) > 0 for history in dataset.histories) == 4
    assert [len(cluster.result(share.dataset).histories) for share in dataset.shares] == [5] * 8


@pytest.mark.parametrize(
    "flags",
    [["--by=step", "--against", SHOP], ["--from=2030-03-05"]],
    ids=["a sample of the ids and another model", "a short period"],
)
def test_a_backtest_gives_the_scores_and_rows_of_a_local_run(both, shops, flags, tmp_path, monkeypatch):
    monkeypatch.setattr(windows, "MOST_WINDOWS", 8)
    monkeypatch.setattr(windows, "FEWEST_WINDOWS", 8)
    monkeypatch.setattr(sentinels, "_MOST_IDS", 20)
    written = []
    monkeypatch.setattr("eventcast.evaluation.terminal.print_summary", lambda summary, *_: written.append(summary))
    monkeypatch.setattr("eventcast.evaluation.rows.write_rows", lambda _path, rows, _dataset: written.append(rows))
    both("backtest", SHOP, *data_in(shops), *flags, f"--rows={tmp_path / 'rows.csv'}")
    here, our_rows, there, their_rows = written
    pd.testing.assert_frame_equal(their_rows, our_rows, check_exact=True)
    assert there | {"warnings": None} == here | {"warnings": None}
    assert {one["code"] for one in there["warnings"]} >= {one["code"] for one in here["warnings"]}


def test_a_bad_id_costs_only_itself(cluster, tmp_path, capsys):
    rows = [f"{key},2030-01-{day:02},{day % 7}" for key in "abcd" for day in range(1, 29)]
    rows[30], rows[60] = "b,2030-01-03,many", "c,soon,4"
    (path := tmp_path / "sales.csv").write_text("\n".join(["id,time,sales", *rows]))
    address = f"--cluster={cluster._client.scheduler.address}"
    with pytest.raises(InputError, match="2 of 4 ids could not be answered"):
        app(["forecast", "auto", f"--series={path}", address], standalone_mode=False)
    output = capsys.readouterr()
    assert [json.loads(line)["id"] for line in output.out.splitlines()] == ["a", "d"]
    assert "row 32" in output.err
    assert "row 62" in output.err


def test_a_query_of_one_series_is_read_by_a_worker(both, tmp_path):
    with closing(sqlite3.connect(tmp_path / "shop.db")) as database:
        pd.DataFrame({"time": pd.date_range("2030-01-01", periods=30), "y": np.arange(30) % 7}).to_sql(
            "t", database, index=False
        )
    here, there = both("forecast", "auto", f"--database=sqlite:///{tmp_path}/shop.db", "--series-query=SELECT * FROM t")
    assert there == here != ""


def test_a_killed_worker_loses_nothing(both, shops, tmp_path, monkeypatch):
    client_pid, digest, mark = os.getpid(), answering._digest, tmp_path / "killed"

    def dying(*arguments):
        if os.getpid() != client_pid and arguments[3][0].id == "shop 16" and not mark.exists():
            mark.touch()
            os._exit(1)  # with the files and the shares that it holds
        from eventcast_cli.answering import _digest

        return (digest if os.getpid() == client_pid else _digest)(*arguments)

    monkeypatch.setattr(answering, "_digest", dying)
    here, there = both("forecast", SHOP, *data_in(shops), "--paths=1", "--samples=4")  # in parts of 16
    assert mark.exists()
    assert there == here
    stale = [reply["id"] for reply in map(json.loads, there.splitlines()) if "stale" in str(reply["warnings"])]
    assert stale == ["shop 37", "shop 38", "shop 39"]


def test_an_id_that_kills_every_worker_costs_only_itself(cluster, shops, capsys, monkeypatch):
    """Real deaths would each take seconds to recover from, so Dask's verdict is stood in for."""
    result = connection.Cluster.result

    class Deadly:
        def __init__(self, future):
            self.future = future

        def result(self):
            if "shop 07" in str(found := self.future.result()) and "Findings" in str(found):
                raise KilledWorker("task", None, 3)
            return found

    monkeypatch.setattr(connection.Cluster, "result", lambda self, future: result(self, Deadly(future)))
    monkeypatch.setattr(reading, "TASKS_A_WORKER", 1)
    sales = shops / "sales" / "week-0.csv"
    command = ["forecast", "auto", f"--series={sales}", f"--cluster={cluster._client.scheduler.address}"]
    with pytest.raises(InputError, match="1 of 40 ids"):
        app(command, standalone_mode=False)
    output = capsys.readouterr()
    assert "no answer for 'shop 07': one worker after another was killed" in output.err
    assert len(output.out.splitlines()) == IDS - 1


def test_a_worker_with_other_code_is_refused(cluster):
    with pytest.raises(EventcastError, match="install the same on all"):
        cluster.result(cluster._client.submit(connection._run, "0.1.0+other", int))


@pytest.mark.parametrize("address", ["local:0", "everywhere", "http://127.0.0.1:8786"])
def test_an_address_that_is_none_is_refused(address):
    with pytest.raises(InputError, match="--cluster"), connection.connected(address):
        pass

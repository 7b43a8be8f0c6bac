import socket

import numpy as np
import pandas as pd
import pytest
import yaml

import eventcast
from eventcast.api.model import Model
from tests.support.backtest import column, normal, scripted

pytestmark = pytest.mark.filterwarnings("ignore:.*instead of a string from infer_freq")  # within fev
DAYS = 60
TASK = {"horizon": 4, "num_windows": 2, "target": "sales", "eval_metric": "MQL", "extra_metrics": ["MAE"]}
TASK |= {"quantile_levels": [0.1, 0.9], "known_dynamic_columns": ["price", "kind"], "task_name": "shops"}
TASK |= {"past_dynamic_columns": ["visits"], "static_columns": ["region"]}


@pytest.fixture
def adapter(script, monkeypatch, tmp_path):
    """The libraries read these settings when they are imported. Any attempt to reach a hub fails the test."""
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    monkeypatch.setenv("HF_HOME", str(tmp_path / "hub"))
    attempts = []

    def refuse(*arguments):
        attempts.append(arguments)
        raise OSError("no network in tests")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)
    yield script("fev_adapter")
    assert not attempts


@pytest.fixture
def tasks(tmp_path):
    """Sales are ten times the price. One shop's last value before a cutoff is missing, and the ids are out of order."""
    frames = []
    for seed, region in ((2, "north"), (10, "south")):
        price = np.random.default_rng(seed).uniform(1, 9, DAYS).round(1)
        columns = {"id": f"shop{seed}", "timestamp": pd.date_range("2024-01-01", periods=DAYS), "region": region}
        columns |= {"price": price, "sales": 10 * price, "visits": np.arange(DAYS), "kind": np.resize(["a", "b"], DAYS)}
        frames.append(pd.DataFrame(columns))
    frames[0].loc[DAYS - 9, "sales"] = np.nan
    pd.concat(frames).to_parquet(tmp_path / "shops.parquet", index=False)
    path = tmp_path / "tasks.yaml"
    path.write_text(yaml.safe_dump({"tasks": [TASK | {"dataset_path": str(tmp_path / "shops.parquet")}]}))
    return path


def test_a_model_that_knows_the_rule_gets_no_error_and_a_task_is_run_once(adapter, tasks, monkeypatch, tmp_path):
    engine = scripted(
        lambda query: normal(query, 10 * query.track.covariates[24:, 0], 0),
        variables=("sales",),
        covariates=("price", column("kind", categories=("a", "b"))),
        past_covariates=(column("visits"),),
        static=(column("region", categories=("north", "south")),),
        step="1d",
        reading={},
    )
    trainings = []

    def train(past, **options):
        trainings.append((len(past), options["covariates"], options["past_covariates"], options["static"]))
        return Model(engine)

    monkeypatch.setattr(eventcast, "train", train)
    for _ in range(2):
        adapter.main([str(tasks), "--out", str(tmp_path / "results.csv")])
    (result,) = pd.read_csv(tmp_path / "results.csv").to_dict("records")
    assert (result["test_error"], result["MAE"], result["refused_forecasts"]) == pytest.approx((0, 0, 0), abs=1e-4)
    assert trainings == [(2 * (DAYS - back), ["kind", "price"], ["visits"], ["region"]) for back in (8, 4)]
    assert [query.track.static[0] for query in engine.model.queries] == [1, 0, 1, 0]
    assert [query.track.past_covariates[23, 0] for query in engine.model.queries] == [51, 51, 55, 55]


def test_only_the_same_model_on_the_same_task_is_skipped(adapter, tasks, tmp_path, monkeypatch, capsys):
    def evaluate(model, task):
        return task.to_dict() | {"model_name": model.label, "test_error": 1.0}

    monkeypatch.setattr(adapter, "evaluate", evaluate)
    (task,) = yaml.safe_load(tasks.read_text())["tasks"]
    tasks.write_text(yaml.safe_dump({"tasks": [task, task | {"max_context_length": 30}]}))
    for options in ([], ["--auto"], ["--preset", "fast"], ["--auto"], ["--max-minutes", "10"]):
        adapter.main([str(tasks), "--out", str(tmp_path / "results.csv"), *options])
    names = pd.read_csv(tmp_path / "results.csv")["model_name"].tolist()
    assert names == ["eventcast"] * 2 + ["eventcast-auto"] * 2 + ["eventcast-preset=fast"] * 2
    assert capsys.readouterr().out.count("already has it") == 4


def test_auto_finds_the_rule_with_no_training(adapter, tasks):
    (task,) = adapter.fev.Benchmark.from_yaml(tasks).tasks
    result = adapter.evaluate(adapter.EventcastModel(auto=True), task)
    assert (result["training_time_s"], result["refused_forecasts"]) == (0, 0)
    assert result["MAE"] < 5  # 20 without the price


def test_a_refused_forecast_repeats_the_last_value_and_is_counted(adapter, tasks, monkeypatch):
    (task,) = adapter.fev.Benchmark.from_yaml(tasks).tasks
    monkeypatch.setattr(eventcast, "train", lambda *_, **__: Model(scripted(None, ("sales",), step="1d", horizon=1)))
    model = adapter.EventcastModel()
    first, _ = model.fit_predict(task)
    sales = pd.read_parquet(task.dataset_path).set_index("id")["sales"]
    assert model.refused == 4
    expected = [[sales["shop10"].iloc[DAYS - 9]] * 4, [sales["shop2"].iloc[DAYS - 10]] * 4]
    assert [entry["0.9"] for entry in first["sales"]] == expected

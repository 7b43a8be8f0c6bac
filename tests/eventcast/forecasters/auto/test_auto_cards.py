"""`auto` for files and frames, and its name beside a user's bundle."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from eventcast.engine.bodies import forecast_body
from eventcast.engine.cards import card_for
from eventcast.engine.engine import Engine
from eventcast.errors import InputError
from eventcast.io import ReadOptions, read_dataset

ENGINE = Engine("auto")


@pytest.fixture
def shop():
    """The price runs on for a week after the sales."""
    rng = np.random.default_rng(0)
    price = rng.uniform(1, 3, 107)
    frame = pd.DataFrame({"time": pd.date_range("2024-01-01", periods=107), "sales": 90 - 20 * price, "price": price})
    truth = frame.sales[100:].to_numpy()
    frame["sales"] = np.append(frame.sales[:100] + rng.normal(0, 0.5, 100), [np.nan] * 7)
    return read_dataset(frame, None, ReadOptions()), truth


def answered(dataset, **roles):
    card = card_for(ENGINE.card, dataset, **roles)
    return ENGINE.ask("/forecast", forecast_body(card, dataset.clock, dataset.histories[0]))


def test_a_frame_with_a_covariate(shop):
    dataset, truth = shop
    reply = answered(dataset, covariates=["price"], horizon=7)
    np.testing.assert_allclose(reply["series"]["values"]["sales"]["mean"], truth, atol=1.5)
    assert not reply["warnings"]
    assert not dataset.notices


def test_a_column_that_looks_known_in_advance_is_pointed_out(shop):
    dataset, _ = shop
    assert card_for(ENGINE.card, dataset)["variables"] == ["sales", "price"]
    assert [notice.code for notice in dataset.notices] == ["columns_run_on"]
    with pytest.raises(InputError, match="--covariates names 'cost'"):
        card_for(ENGINE.card, dataset, covariates=["cost"])


def test_a_log_alone_gets_a_step_and_an_origin():
    log = pd.DataFrame({"time": pd.date_range("2024-01-01", periods=300, freq="20min"), "type": "ping"})
    reply = answered(read_dataset(None, log, ReadOptions()))
    assert reply["origin"] == log.time.iloc[-1].isoformat()
    assert np.mean(reply["intensity"]["types"]["ping"]["mean"]) == pytest.approx(3, rel=0.25)


def test_a_bundle_called_auto_wins(tmp_path, monkeypatch):
    stored = next((Path(__file__).parents[3] / "bundles/v1").iterdir())
    monkeypatch.chdir(tmp_path)
    assert Engine.open(Path("auto")).card["family"] == "auto"
    shutil.copytree(stored, "auto")
    trained = Engine.open(Path("auto"))
    assert trained.card["family"] != "auto"
    assert trained.details.keys() == ENGINE.details.keys()

"""A simulated shop, for the demo of planned events and delayed effects.

To write series.csv and events.csv into a folder: python scripts/shop.py FOLDER
"""

import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

DAYS = pd.date_range("2021-01-04", "2024-06-30")
WEEK = np.array([0.85, 0.8, 0.9, 1.0, 1.25, 1.5, 0.7])
# By days since the event. A promotion's is the log of a factor on sales, for each percent of discount.
PROMOTION = np.array([0.03, 0.024, 0.015, 0.005, -0.008, -0.01, -0.005])
CATALOGUE = np.array([0, 0, 0, 0.05, 0.2, 0.35, 0.3, 0.15, 0.05])
STOCK_OUT = np.array([-0.5, -0.25])
STOCK_OUTS_AFTER_A_PROMOTION = np.array([0, 0.1, 0.45, 0.3])
STOCK_OUTS_A_DAY = 0.015


def _spread(impulses: np.ndarray, response: np.ndarray) -> np.ndarray:
    return np.convolve(impulses, response)[: len(DAYS)]


@cache
def _world() -> tuple[pd.DataFrame, pd.DataFrame]:
    rng, count = np.random.default_rng(0), len(DAYS)
    discounts = np.where(rng.random(count) < 1 / 20, rng.choice([10, 15, 20, 25, 30], count), 0)
    catalogues = rng.random(count) < 1 / 28
    stock_outs = rng.random(count) < STOCK_OUTS_A_DAY + _spread(discounts > 0, STOCK_OUTS_AFTER_A_PROMOTION)
    effects = _spread(discounts, PROMOTION) + _spread(catalogues, CATALOGUE) + _spread(stock_outs, STOCK_OUT)
    wandering = _spread(rng.normal(0, 0.015, count), 0.97 ** np.arange(200))
    sales = rng.poisson(200 * WEEK[DAYS.day_of_week] * np.exp(effects + wandering))
    logs = [
        pd.DataFrame({"time": DAYS[discounts > 0], "type": "promotion", "value": discounts[discounts > 0]}),
        pd.DataFrame({"time": DAYS[catalogues], "type": "catalogue"}),
        pd.DataFrame({"time": DAYS[stock_outs], "type": "stock-out"}),
    ]
    return pd.DataFrame({"time": DAYS, "sales": sales}), pd.concat(logs).sort_values("time", ignore_index=True)


def series() -> pd.DataFrame:
    return _world()[0]


def events() -> pd.DataFrame:
    return _world()[1]


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    series().to_csv(folder / "series.csv", index=False)
    events().to_csv(folder / "events.csv", index=False)

"""A shop's files, as its owner would have them."""

import numpy as np
import pandas as pd

DAYS = pd.date_range("2024-06-03", "2025-01-05")  # to a Sunday
STARTS = pd.to_datetime(
    ["2024-06-17", "2024-07-23", "2024-08-26", "2024-09-24", "2024-11-04", "2024-12-03", "2025-01-06"]
)
PROMOTIONS = pd.DataFrame({"start": STARTS, "end": STARTS + pd.Timedelta(days=4), "type": "promotion"})


def sales(level=100, seed=0):
    """Closed on Sundays, and half as much again in a promotion."""
    on_offer = sum((start <= DAYS) & (end >= DAYS) for start, end, _ in PROMOTIONS.itertuples(index=False))
    means = level * (DAYS.day_of_week < 6) * (1 + on_offer / 2)
    return pd.DataFrame({"date": DAYS, "sales": np.random.default_rng(seed).poisson(means)})


def chain():
    """Three shops, and before them one that has no figures."""
    shops = {"Aachen": sales().assign(sales=None), "Bonn": sales(200, 1), "Celle": sales(50, 2), "Essen": sales(400, 3)}
    return pd.concat([one.assign(shop=name) for name, one in shops.items()])[["date", "shop", "sales"]]

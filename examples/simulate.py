"""Simulated files for the README and the guides: python examples/simulate.py store|orders|daily|failures|staffing

They are written to the current folder.
"""

import sys
from pathlib import Path

import holidays
import numpy as np
import pandas as pd

Tables = dict[str, pd.DataFrame]
STORES = {"albany": ("east", 120), "boston": ("east", 80), "denver": ("west", 100), "reno": ("west", 60)}


def _store(
    rng: np.random.Generator, store: str, days: pd.DatetimeIndex, starts: pd.DatetimeIndex, lift: float
) -> Tables:
    """A promotion multiplies sales by `lift` for five days, and a public holiday takes 40% off."""
    region, level = STORES[store]
    is_holiday = np.isin(days.date, list(holidays.country_holidays("US", years=set(days.year))))
    on_offer = days.isin([start + pd.Timedelta(days=day) for start in starts for day in range(5)])
    factors = np.where(days.day_of_week >= 5, 1.3, 1) * np.where(is_holiday, 0.6, 1) * np.where(on_offer, lift, 1)
    sales = pd.DataFrame({"date": days, "id": store, "region": region, "sales": rng.poisson(level * factors)})
    promotions = pd.DataFrame({"start": starts, "end": starts + pd.Timedelta(days=4), "id": store, "type": "promotion"})
    return {"sales": sales, "promotions": promotions}


def orders(rng: np.random.Generator) -> Tables:
    """Four stores until the end of June, in which a promotion lifts sales by half."""
    days, stores = pd.date_range("2023-01-01", "2024-06-30"), []
    for store in STORES:
        # Counted back from one that is still to come.
        starts = pd.Timestamp("2024-07-08") - pd.to_timedelta(np.cumsum([0, *rng.integers(20, 36, 17)]), unit="D")
        stores.append(_store(rng, store, days, starts[::-1], 1.5))
    return {name: pd.concat(store[name] for store in stores) for name in ("sales", "promotions")}


def one_store(rng: np.random.Generator) -> Tables:
    """The first of those stores alone."""
    tables = orders(rng).items()
    return {
        name: table.query("id == 'albany'").drop(columns=["id", "region"], errors="ignore") for name, table in tables
    }


def daily(rng: np.random.Generator) -> Tables:
    """The same stores' July. `orders` has the first promotion."""
    days, starts = pd.date_range("2024-07-01", "2024-07-31"), pd.date_range("2024-07-08", "2024-07-22", freq="14D")
    stores = [_store(rng, store, days, starts, 1.5) for store in STORES]
    return {
        "summer-sales": pd.concat(store["sales"] for store in stores),
        "summer-promotions": pd.concat(store["promotions"][1:] for store in stores),
    }


def failures(rng: np.random.Generator) -> Tables:
    """Pumps that vibrate more as they wear, and fail once they are worn. A repair or a service makes one as new.

    Services come at random, so what follows them is their effect.
    """
    days = pd.date_range("2023-01-01", "2024-04-30")
    rows, log = [], []
    for number in range(1, 9):
        pump, wear, vibration = f"pump-{number}", rng.uniform(0, 4), []
        for day in days:
            vibration.append(2 + wear + rng.normal(0, 0.15))
            wear += rng.gamma(8, 0.2 / 8)
            fails = rng.random() < 0.4 / (1 + np.exp(3 * (5 - wear)))
            if day < days[-1] and (fails or rng.random() < 1 / 40):
                log.append((day + pd.Timedelta(hours=9), pump, "failure" if fails else "service"))
                wear = 0.0
        rows.append(pd.DataFrame({"date": days, "id": pump, "vibration": np.round(vibration, 2)}))
    readings, events = pd.concat(rows), pd.DataFrame(log, columns=["time", "id", "type"]).sort_values("time")
    readings.iloc[rng.integers(0, len(readings) - 30, 6), -1] = -999  # the sensor was offline
    readings.iloc[-10, -1] += 3  # a knock that no event explains
    return {f"readings/{year}": part for year, part in readings.groupby(readings["date"].dt.year)} | {"log": events}


def staffing(rng: np.random.Generator) -> Tables:
    """A help desk, busiest at 14:00. Most outages are followed by a callback within two minutes."""
    hours = np.arange(56 * 24)
    counts = rng.poisson(7 + 5 * np.cos(2 * np.pi * (hours + 0.5 - 14) / 24))
    seconds = 3600 * (np.repeat(hours, counts) + rng.random(counts.sum()))
    types = rng.choice(["question", "order", "outage"], len(seconds), p=[0.55, 0.35, 0.1])
    followed = seconds[(types == "outage") & (rng.random(len(seconds)) < 0.9)]
    seconds = np.append(seconds, followed + rng.uniform(20, 120, len(followed)))
    times = pd.Timestamp("2024-02-26") + pd.to_timedelta(seconds.round(), unit="s")
    calls = pd.DataFrame({"time": times, "type": [*types, *["callback"] * len(followed)]})
    return {"calls": calls[calls["time"] < "2024-04-22"].sort_values("time")}


GUIDES = {"store": one_store, "orders": orders, "daily": daily, "failures": failures, "staffing": staffing}

if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1] not in GUIDES:
        sys.exit(__doc__)
    for name, table in GUIDES[sys.argv[1]](np.random.default_rng(0)).items():
        Path(name).parent.mkdir(exist_ok=True)
        table.to_csv(f"{name}.csv", index=False)

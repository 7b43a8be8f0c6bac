"""Simulated files for the guides in docs/: python examples/simulate.py sales|sensors|log

They are written to the current folder.
"""

import sys

import holidays
import numpy as np
import pandas as pd

Tables = dict[str, pd.DataFrame]


def sales(rng: np.random.Generator) -> Tables:
    """Two stores. A promotion lifts sales by half for five days, and a public holiday takes 40% off."""
    days = pd.date_range("2022-07-01", "2024-06-30")
    usual = np.where(days.day_of_week >= 5, 1.3, 1.0)
    usual *= np.where(np.isin(days.date, list(holidays.country_holidays("US", years=set(days.year)))), 0.6, 1.0)
    rows, promotions = [], []
    for store, level in {"north": 120, "south": 80}.items():
        # Counted back from one that is still to come.
        starts = pd.Timestamp("2024-07-08") - pd.to_timedelta(np.cumsum([0, *rng.integers(20, 36, 23)]), unit="D")
        on_offer = days.isin([start + pd.Timedelta(days=day) for start in starts for day in range(5)])
        sold = rng.poisson(level * usual * np.where(on_offer, 1.5, 1.0))
        rows.append(pd.DataFrame({"date": days, "store": store, "sales": sold}))
        ends = starts + pd.Timedelta(days=4)
        promotions.append(pd.DataFrame({"start": starts, "end": ends, "store": store, "type": "promotion"}))
    return {"sales": pd.concat(rows), "promotions": pd.concat(promotions).sort_values("start")}


def sensors(rng: np.random.Generator) -> Tables:
    """A pump. After a blockage it runs 8 degrees hotter for four hours, and usually trips within three."""
    hours = np.arange(56 * 24)
    blockages = np.append(np.sort(rng.uniform(0, hours[-1] - 48, 80)), hours[-1] + 1 / 3)
    tripping = blockages[:-1][rng.random(len(blockages) - 1) < 0.8]
    trips = tripping + rng.uniform(1, 3, len(tripping))
    since = hours[:, None] - blockages
    heat = 8 * ((since > 0) & (since <= 4)).any(axis=1)
    temperature = 60 + 3 * np.sin(2 * np.pi * hours / 24) + heat + rng.normal(0, 0.7, len(hours))
    temperature[rng.integers(0, len(hours) - 72, 6)] = -999  # the sensor was offline
    temperature[-20] -= 7  # a fault that no alarm explains
    meter = 5000 + np.cumsum(rng.gamma(50, 0.2, len(hours)))

    def times(elapsed: np.ndarray) -> pd.DatetimeIndex:
        return pd.Timestamp("2024-04-01") + pd.to_timedelta(np.round(60 * elapsed), unit="min")

    readings = pd.DataFrame({"time": times(hours), "temperature": temperature.round(1), "kwh": meter.round(1)})
    types = ["blockage"] * len(blockages) + ["trip"] * len(trips)
    alarms = pd.DataFrame({"time": times(np.append(blockages, trips)), "type": types})
    return {"pump": readings, "alarms": alarms.sort_values("time")}


def log(rng: np.random.Generator) -> Tables:
    """A help desk, busiest at 14:00. Most outages are followed by a callback within two minutes."""
    hours = np.arange(21 * 24)
    counts = rng.poisson(7 + 5 * np.cos(2 * np.pi * (hours + 0.5 - 14) / 24))
    seconds = 3600 * (np.repeat(hours, counts) + rng.random(counts.sum()))
    types = rng.choice(["question", "order", "outage"], len(seconds), p=[0.55, 0.35, 0.1])
    followed = seconds[(types == "outage") & (rng.random(len(seconds)) < 0.9)]
    seconds = np.append(seconds, followed + rng.uniform(20, 120, len(followed)))
    times = pd.Timestamp("2024-04-01") + pd.to_timedelta(seconds.round(), unit="s")
    calls = pd.DataFrame({"time": times, "type": [*types, *["callback"] * len(followed)]})
    return {"calls": calls[calls["time"] < "2024-04-22"].sort_values("time")}


GUIDES = {"sales": sales, "sensors": sensors, "log": log}

if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1] not in GUIDES:
        sys.exit(__doc__)
    for name, table in GUIDES[sys.argv[1]](np.random.default_rng(0)).items():
        table.to_csv(f"{name}.csv", index=False)

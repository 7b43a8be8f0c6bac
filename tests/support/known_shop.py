"""A shop whose sales are a sum of known parts, and a small model of it."""

import functools

import holidays
import numpy as np
import pandas as pd

import eventcast

DAYS = pd.date_range("2021-01-01", "2024-07-07")  # the last week is the horizon, with a holiday on its fourth day
HORIZON, LEVEL = 7, 200
WEEK = np.array([-10, -15, -5, 0, 10, 30, -10])
PROMO = [40, 20]  # on its day and the next
FAULT = [-30, -30, -25, -20, -10]


def known_shop(seed=0, noise=2.0):
    """The series, the log, and the parts in the horizon. A fault comes on the last day but one."""
    rng, origin = np.random.default_rng(seed), len(DAYS) - HORIZON - 1
    promos, faults = rng.random((2, len(DAYS))) < [[0.07], [0.02]]
    promos[origin - 6 :], faults[origin - 6 :] = False, False
    promos[origin + 2] = faults[origin - 1] = True
    price = rng.choice([4.0, 5.0, 5.0, 5.0, 6.0], len(DAYS))
    price[origin + 1 :] = [5, 5, 5, 5, 5, 3.5, 6]
    parts = {
        "seasons": WEEK[DAYS.day_of_week],
        "holidays": -50.0 * np.isin(DAYS.date, list(holidays.US(years=range(2021, 2025)))),
        "price": -12 * (price - 5),
        "promo": np.convolve(promos, PROMO)[: len(DAYS)],
        "fault": np.convolve(faults, FAULT)[: len(DAYS)],
    }
    sales = LEVEL + sum(parts.values()) + rng.normal(0, noise, len(DAYS))
    sales[origin + 1 :] = np.nan
    events = pd.concat(
        [pd.DataFrame({"time": DAYS[on], "type": name}) for name, on in (("promo", promos), ("fault", faults))]
    )
    series = pd.DataFrame({"time": DAYS, "sales": sales, "price": price})
    return series, events.sort_values("time"), {name: part[-HORIZON:] for name, part in parts.items()}


@functools.cache
def known_model():
    small = {"width": 6, "embedding": 3, "latent": 2, "direct_width": 8, "members": 2, "ode_steps": 1, "samples": 16}
    small |= {"epochs": 3, "batches": 15, "windows": 1500, "vae_epochs": 1, "variants": ["free"]}
    options = {"covariates": ["price"], "planned": ["promo"], "holidays": "US", "context": 56, "horizon": HORIZON}
    return eventcast.train(*known_shop()[:2], model=small, refit=False, max_minutes=60, quiet=True, **options)

"""Machines that wear: their vibration rises until they fail, unless they are serviced first."""

import numpy as np
import pandas as pd

LEAST_WEAR_TO_FAIL = 22


def vibration(wear):
    return 2 + wear / 4


def fleet(machines=4, steps=600, step="1s", seed=0):
    """Wear grows by one a step. Both a failure and a service end it."""
    rng, times = np.random.default_rng(seed), pd.date_range("2024-01-01", periods=steps, freq=step, tz="UTC")
    readings, log = [], []
    for machine in range(machines):
        wear, end = 0, 0
        for time in times:
            if wear >= end:
                log.append((f"m{machine}", time, "failure" if end >= LEAST_WEAR_TO_FAIL else "service"))
                wear, end = 0, rng.integers(4, 20) if rng.random() < 0.3 else LEAST_WEAR_TO_FAIL + rng.integers(5)
            readings.append((f"m{machine}", time, round(vibration(wear) + rng.normal(0, 0.1), 2)))
            wear += 1
    return pd.DataFrame(readings, columns=["id", "time", "vibration"]), pd.DataFrame(
        log, columns=["id", "time", "type"]
    )

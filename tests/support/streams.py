"""Requests as they would reach the stored `rnn-ode` model in production."""

import numpy as np

CONTEXT, HORIZON = 48, 6
HISTORY = CONTEXT + HORIZON + 1
START = 1_704_067_200  # 2024-01-01


def plant_requests(count, changed=False):
    """A horizon apart. The load has a daily cycle, and an outage takes 30 off it from two to six hours later.

    If `changed`, the cycle takes eight hours, within the same range; outages stop, and repairs come hourly.
    """
    rng, hours = np.random.default_rng(1), np.arange(HISTORY + count * HORIZON)
    candidates = rng.uniform(0, len(hours), rng.poisson(0.24 * len(hours)))
    outages = candidates[rng.uniform(0, 2, len(candidates)) < 1 + 0.9 * np.sin(2 * np.pi * candidates / 24)]
    repairs = rng.uniform(0, len(hours), len(hours) if changed else len(hours) // 24)
    load = 200 + 20 * np.sin(2 * np.pi * hours / (8 if changed else 24)) + rng.normal(0, 2, len(hours))
    if changed:
        outages = outages[:0]
    for outage in outages:
        load[int(outage) + 3 : int(outage) + 7] -= 30
    for first in range(0, count * HORIZON, HORIZON):
        last = first + HISTORY - 1
        events = [
            {"time": START + round(3600 * hour), "type": name}
            for name, times in (("outage", outages), ("repair", repairs))
            for hour in times[(times > first - 1) & (times <= last)].tolist()
        ]
        series = {"start": START + 3600 * first, "values": {"load": load[first : last + 1].round(1).tolist()}}
        yield {"series": series, "events": events}

"""Made-up dense logs whose right answers are known. Times are in hours from worlds.START."""

import numpy as np
import pandas as pd

from eventcast.bundle.manifest import Bundle
from eventcast.engine.engine import Engine
from tests.support.worlds import START, at, trained

QUICK = {"width": 8, "memory": 12, "epochs": 2, "learning_rate": 0.01}


def order_rate(hours):
    """Orders an hour."""
    return 8 * (1 + 0.8 * np.sin(2 * np.pi * hours / 24))


def thinned(rate, highest, hours, rng):
    candidates = np.sort(rng.uniform(0, hours, rng.poisson(highest * hours)))
    return candidates[rng.uniform(0, highest, len(candidates)) < rate(candidates)]


def shop(days=40, seed=0, busy=1.0):
    """A Poisson process with a daily cycle. Before noon 80% of the orders are coffee, and after it 20%."""
    rng = np.random.default_rng(seed)
    hours = thinned(lambda hours: busy * order_rate(hours), 15 * busy, days * 24, rng)
    coffee = rng.random(len(hours)) < np.where(hours % 24 < 12, 0.8, 0.2)
    return pd.DataFrame({"time": at(hours), "type": np.where(coffee, "coffee", "tea")})


def model_of(out, log, model=QUICK, **options):
    options = {"step": "1h", "context": 24, "horizon": 6} | options
    return trained(out, events=log, family="dualtpp", model=model, **options)


def with_settings(bundle, **settings):
    """The same networks, under other settings of the inference."""
    manifest = bundle.manifest
    changed = manifest.model_copy(update={"settings": manifest.settings | settings})
    return Engine("variant", Bundle.of(changed, bundle.files))


def body(log, origin, last=4000, **fields):
    past = log[log.time <= origin].tail(last)
    events = [{"time": time.isoformat(), "type": kind} for time, kind in zip(past.time, past.type, strict=True)]
    return {"origin": origin.isoformat(), "events": events} | fields


def event_times(reply):
    return pd.to_datetime([event["time"] for event in reply["events"]], format="ISO8601")


def event_hours(reply):
    return ((event_times(reply) - START) / pd.Timedelta("1h")).to_numpy()


def total(reply):
    return sum(count["mean"] for count in reply["counts"].values())

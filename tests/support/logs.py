"""Made-up event logs whose next events follow a known law."""

import numpy as np
import pandas as pd

from tests.support.worlds import at, trained

SMALL = {"width": 12, "points": 8, "recent": 2, "rounds": 15, "learning_rate": 0.015}


def log_of(gaps, types):
    """Gaps are in hours."""
    return pd.DataFrame({"time": at(np.cumsum(gaps)), "type": types})


def modes(centres, spread, count, seed=0):
    """The paper's toy logs: each event picks one of the (type, mean gap) pairs, whatever came before."""
    rng = np.random.default_rng(seed)
    picks = rng.integers(len(centres), size=2 * count)
    gaps = rng.normal(np.array([mean for _, mean in centres])[picks], spread)
    return log_of(gaps[gaps > 0][:count], np.array([name for name, _ in centres])[picks[gaps > 0][:count]])


def machine(count=1500, seed=0):
    """After `start` comes `jam` in about 6 minutes or `stop` in about 2 hours; then `start`, in half an hour."""
    rng = np.random.default_rng(seed)
    jammed = rng.random(count // 2) < 0.3
    types = np.column_stack([np.full(len(jammed), "start"), np.where(jammed, "jam", "stop")])
    usual = np.column_stack([np.full(len(jammed), 0.5), np.where(jammed, 0.1, 2.0)])
    return log_of(usual.ravel() * rng.lognormal(0, 0.2, usual.size), types.ravel())


def events_of(log):
    return [{"time": time.isoformat(), "type": kind} for time, kind in zip(log.time, log.type, strict=True)]


def trained_on(out, log, family="fd-dir", model=SMALL, **options):
    return trained(out, events=log, family=family, model=model, **options)

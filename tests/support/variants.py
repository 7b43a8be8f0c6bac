"""The tiny rnn-ode bundle under other names and clocks, and data to give it."""

import numpy as np
import pandas as pd

from eventcast.bundle.manifest import WEIGHTS, Bundle
from eventcast.bundle.store import read_bundle, write_bundle
from eventcast.data.spec import Spec
from tests.support.service import BUNDLES


def variant(folder, names=(), effects=(), **changes):
    """`names` renames variables and event types; `changes` are to the spec. It has no example request."""
    bundle, names = read_bundle(BUNDLES / "rnn-ode"), dict(names)
    spec = bundle.manifest.spec.model_dump() | changes
    for part in (*spec["variables"], *spec["event_types"]):
        part["name"] = names.get(part["name"], part["name"])
    files = {name: content for name, content in bundle.files.items() if name.endswith(".onnx") or name == WEIGHTS}
    write_bundle(
        Bundle.of(bundle.manifest.model_copy(update={"spec": Spec(**spec), "effects": effects}), files), folder
    )
    return folder


def plant_frames(rows=100, start="2024-03-01", freq="h", zone=None, seed=0):
    """A load, with an outage or a repair soon after every seventh row."""
    times = pd.date_range(start, periods=rows, freq=freq, tz=zone)
    load = 190 + 20 * np.sin(np.arange(rows) / 4) + np.random.default_rng(seed).normal(0, 2, rows)
    moments = times[3:-1:7] + pd.Timedelta(minutes=20)
    events = pd.DataFrame({"time": moments, "type": np.resize(["outage", "repair"], len(moments))})
    return pd.DataFrame({"time": times, "load": load.round(1)}), events


def by_id(**pairs):
    """Pairs of frames, as one pair with an id column."""
    return tuple(pd.concat([pair[part].assign(id=name) for name, pair in pairs.items()]) for part in (0, 1))

"""Train the demo models that ship in the package: python scripts/make_demo.py [NAME...]"""

import json
import sys

import airport
import pandas as pd

from eventcast.answers.bodies import event_list, forecast_body
from eventcast.bundle.manifest import EXAMPLE, Bundle
from eventcast.bundle.store import write_bundle
from eventcast.demo import BUNDLES
from eventcast.engine import Engine
from eventcast.files import ReadOptions, read_dataset
from eventcast_training.options import TrainOptions
from eventcast_training.pipeline import train
from eventcast_training.progress import TerminalObserver

TRAINED_UNTIL = pd.Timestamp("2013-11-01", tz=airport.ZONE)
EXAMPLE_ORIGIN = pd.Timestamp("2013-12-17T10:00", tz=airport.ZONE)

# Each model's series, its events, its options, and the steps of history in its example. Those are more than the
# model uses, so that the page can move the origin back.
MODELS = {
    "airport": (
        airport.series,
        airport.disruptions,
        TrainOptions(
            family="rnn-ode", model={"distributions": {"visibility": (0, 10)}, "members": 1, "direct_width": 24}
        ),
        21 * 24,
    ),
    "airport-departures": (
        None,
        airport.outcomes,
        TrainOptions(family="dualtpp", step="1h", context=48, horizon=6),
        96,
    ),
    "airport-next": (None, airport.disruptions, TrainOptions(family="fd-dir"), 100),
}


def make(name: str) -> None:
    make_series, make_events, options, history_length = MODELS[name]
    tables = [make_series() if make_series else None, make_events()]
    reading = ReadOptions(timezone=airport.ZONE)
    past = [None if table is None else table[table.time <= TRAINED_UNTIL] for table in tables]
    with TerminalObserver() as observer:
        bundle = train(read_dataset(*past, reading), BUNDLES[name], options, observer)
        observer.finished(bundle, BUNDLES[name])

    everything, engine = read_dataset(*tables, reading), Engine(name, bundle)
    history, origin = everything.histories[0], EXAMPLE_ORIGIN.value // 1000
    if "/forecast" in engine.routes:
        example = forecast_body(engine.card | {"context": history_length}, everything.clock, history, origin)
    else:
        example = {"events": event_list(history.events.between(0, origin)[-history_length:], everything.clock)}
    files = bundle.files | {EXAMPLE: json.dumps(example, separators=(",", ":")).encode()}
    write_bundle(Bundle.of(bundle.manifest, files), BUNDLES[name])


if __name__ == "__main__":
    for model in sys.argv[1:] or MODELS:
        make(model)

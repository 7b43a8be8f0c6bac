"""Made-up data sets whose right answers are known, and quick ways to train on them."""

from pathlib import Path

import numpy as np
import pandas as pd

from eventcast.data.track import track_of
from eventcast.engine.bodies import forecast_body
from eventcast.engine.engine import Engine
from eventcast.io import ReadOptions, read_dataset
from eventcast_training.checkpoints import Checkpoints
from eventcast_training.fitting import Fitter
from eventcast_training.inference import infer
from eventcast_training.job import Job
from eventcast_training.options import TrainOptions
from eventcast_training.pipeline import train
from eventcast_training.recipes.ensemble import Recipe
from eventcast_training.split import validation_cuts

START = pd.Timestamp("2024-01-01")
TINY = {"width": 8, "embedding": 4, "latent": 2, "direct_width": 16, "members": 1, "ode_steps": 1, "samples": 32}
TINY |= {"windows": 4000, "per_series": False, "vae_epochs": 1, "second_fit": False}
QUICK = TINY | {"epochs": 6, "batches": 25, "batch_size": 32, "learning_rate": 0.01, "variants": ["free"]}
TOKEN = TINY | {"epochs": 1, "batches": 2, "batch_size": 8, "variants": ["strict"], "windows": 300}


def at(hours):
    return START + pd.to_timedelta(np.round(np.asarray(hours, float) * 3600), unit="s")


def outage_rate(hours):
    """Outages an hour."""
    return 0.12 * (1 + 0.9 * np.sin(2 * np.pi * hours / 24))


def plant(days=60, seed=0):
    """Hourly load with a daily cycle. An outage takes 30 off it from two to six hours later; repairs do nothing."""
    rng, hours = np.random.default_rng(seed), np.arange(days * 24)
    candidates = np.sort(rng.uniform(0, hours[-1], rng.poisson(0.24 * hours[-1])))
    outages = candidates[rng.uniform(0, 0.24, len(candidates)) < outage_rate(candidates)]
    repairs = rng.uniform(0, hours[-1], days)
    since = hours[:, None] - outages
    load = 200 + 20 * np.sin(2 * np.pi * hours / 24) - 30 * ((since > 2) & (since <= 6)).sum(1)
    series = pd.DataFrame({"time": at(hours), "load": (load + rng.normal(0, 2, len(hours))).round(1)})
    types = ["outage"] * len(outages) + ["repair"] * len(repairs)
    return series, pd.DataFrame({"time": at(np.append(outages, repairs)), "type": types}).sort_values("time")


def trained(out, series=None, events=None, model=QUICK, **options):
    dataset = read_dataset(series, events, ReadOptions(step=options.get("step")))
    train(dataset, out, TrainOptions(model=model, max_minutes=600, **options))
    return Engine.open(out)


def recipe_for(series, events, model, **options):
    """An untrained `rnn-ode` recipe, for its networks and batches."""
    family, spec, dataset = infer(read_dataset(series, events), TrainOptions(**options))
    tracks = [track_of(history, spec) for history in dataset.histories]
    fitter = Fitter(Checkpoints(Path("unused"), writes=False))
    return Recipe(Job(family, spec, tracks, validation_cuts(tracks, spec, 0.2), model, 0, fitter))


def reply_at(engine, series, events, origin, /, **fields):
    dataset = read_dataset(series, events, ReadOptions.for_model(engine.card))
    body = forecast_body(engine.card, dataset.clock, dataset.histories[0], origin.value // 1000)
    return engine.ask("/forecast", body | fields)

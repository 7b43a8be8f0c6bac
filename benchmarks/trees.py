"""LightGBM beside Eventcast on your own two files: both learn from the same past, and face the same backtest.

usage: python benchmarks/trees.py --series FILE --events FILE [--cut TIME | --bundle FOLDER] [options]
The peer is direct: one set of trees for all steps ahead, by quantile loss for a variable and Poisson loss for a type.
"""

import argparse
import copy
import json
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import lightgbm
import numpy as np
from rich.console import Console
from scipy.interpolate import make_interp_spline
from scipy.special import ndtri
from tree_features import Features

from eventcast.arrays import Bools, Floats, Ints, Json
from eventcast.data.batch import Batch
from eventcast.data.dataset import Dataset, History
from eventcast.data.spec import Spec
from eventcast.data.track import Track, track_of
from eventcast.distributions.distribution import Bands, Distribution, EventSummary, ExpectedEvents, Paths
from eventcast.engine.engine import Engine
from eventcast.errors import EventcastError, InputError
from eventcast.evaluation.baselines.process import MixedPoisson, count_quantiles, dispersion_of
from eventcast.evaluation.forecasts import comparison_of
from eventcast.evaluation.predictions import CRPS_LEVELS
from eventcast.evaluation.run import backtest, training_ends
from eventcast.evaluation.terminal import print_summary
from eventcast.forecasters.base import Capabilities, Forecaster, Options
from eventcast.io import ReadOptions, read_dataset, read_time

FITTED_LEVELS = (0.025, 0.1, 0.3, 0.5, 0.7, 0.9, 0.975)  # the others lie on lines between these, by normal scores
SETTINGS = {"learning_rate": 0.1, "num_leaves": 31, "feature_fraction": 0.7, "max_bin": 127, "verbosity": -1}
MOST_TREES = 500
PATIENCE = 20
MOST_ROWS = 100_000
HELD_OUT = 0.15  # the latest origins, which choose the number of trees
TEST_SHARE = 0.2
Boosters = list[lightgbm.Booster]


class Trees(Forecaster):
    """A predictor, so that an engine gives it the very requests that it gives Eventcast."""

    capabilities = Capabilities(events=True, paths=True)

    def __init__(self, spec: Spec, tracks: list[Track], most_rows: int = MOST_ROWS) -> None:
        self.spec = spec
        examples = _examples(spec, tracks, most_rows)
        times = np.concatenate([features.track.grid.times(origins) for features, origins, _ in examples])
        held_out = times > np.quantile(times, 1 - HELD_OUT)
        shared = np.vstack([np.column_stack(features.shared(*rows)) for features, *rows in examples])
        self.quantile_trees = []
        for variable in range(len(spec.variables)):
            own = np.vstack([_scaled_past(features, variable, *rows) for features, *rows in examples])
            truth = np.concatenate([_scaled_truth(features, variable, *rows) for features, *rows in examples])
            objectives = [{"objective": "quantile", "alpha": level} for level in FITTED_LEVELS]
            _, final = _fitted(np.hstack([shared, own]), truth, held_out, objectives)
            self.quantile_trees.append(final)
        self.poisson_trees: Boosters = []
        validated: Boosters = []
        for code in range(len(spec.forecast_types)):
            own = np.vstack([features.own_counts(code, *rows) for features, *rows in examples])
            truth = np.concatenate([features.counts[origins + ahead, code] for features, origins, ahead in examples])
            truth += 1e-9  # Poisson loss refuses a type that never came
            stopped, final = _fitted(np.hstack([shared, own]), truth, held_out, [{"objective": "poisson"}])
            validated += stopped
            self.poisson_trees += final
        self.dispersion = _dispersion(validated, [features for features, _, _ in examples], times[held_out].min())

    def predict(self, batch: Batch, options: Options) -> Distribution:
        features = Features(batch.tracks[0], self.spec)
        ahead = np.arange(1, options.horizon + 1)
        origins = np.full(options.horizon, self.spec.context - 1)
        events = None
        if self.poisson_trees:
            events = self._events(options, _expected(self.poisson_trees, features, origins, ahead))
        if not self.quantile_trees:
            return Distribution(events=events)
        at_score = self._at_score(features, origins, ahead)
        series = SimpleNamespace(
            mean=lambda: at_score(ndtri(CRPS_LEVELS)).mean(0), quantiles=lambda levels: at_score(ndtri(levels))
        )

        def sample(_: int) -> Paths:
            """A meter's readings are summed along paths. The trees say nothing of how steps go together."""
            random = np.random.default_rng(options.seed)
            return Paths(random.permuted(at_score(random.normal(size=options.paths)), axis=0).swapaxes(0, 1))

        return Distribution(series, events, sample)

    def _at_score(self, features: Features, origins: Ints, ahead: Ints) -> Callable[[Floats], Floats]:
        """[Q, V, H] quantiles from the normal scores of their levels."""
        shared = np.column_stack(features.shared(origins, ahead))
        fitted = []
        for variable, trees in enumerate(self.quantile_trees):
            inputs = np.hstack([shared, _scaled_past(features, variable, origins, ahead)])
            centre, scale = features.level(variable, origins)
            values = centre + scale * np.sort([each.predict(inputs) for each in trees], axis=0)
            fitted.append(np.maximum(values, 0) if self.spec.variables[variable].lowest >= 0 else values)
        return make_interp_spline(ndtri(FITTED_LEVELS), np.stack(fitted, axis=1), k=1)

    def _events(self, options: Options, expected: Floats) -> EventSummary:
        """For the backtest's requests, which have one cell a step."""
        levels = np.array(options.quantiles)
        forecast = MixedPoisson(expected, self.dispersion).forecast(np.ones(options.horizon))
        likely = forecast.likely
        return EventSummary(
            Bands(expected, np.stack([expected] * len(levels))),
            count_quantiles(expected.sum(1), self.dispersion, levels),
            forecast.counts.at_least_one,
            ExpectedEvents(likely.positions, likely.codes, likely.probability, likely.earliest, likely.latest),
        )


def _expected(poisson_trees: Boosters, features: Features, origins: Ints, ahead: Ints) -> Floats:
    """[C, rows] events a step."""
    shared = np.column_stack(features.shared(origins, ahead))
    inputs = (np.hstack([shared, features.own_counts(code, origins, ahead)]) for code in range(len(poisson_trees)))
    return np.array([trees.predict(rows) for trees, rows in zip(poisson_trees, inputs, strict=True)])


def _dispersion(poisson_trees: Boosters, histories: list[Features], held_out_from: int) -> Floats:
    """From whole horizons that the trees did not learn from."""
    types = len(poisson_trees)
    happened = [np.empty((types, 0))]
    expected = [np.empty((types, 0))]
    for features in histories:
        horizon = features.spec.horizon
        starts = np.arange(0, len(features.track) - horizon, horizon)
        starts = starts[features.track.grid.times(starts) >= held_out_from]
        if types and len(starts):
            origins = np.repeat(starts, horizon)
            ahead = np.tile(np.arange(1, horizon + 1), len(starts))
            happened.append(features.counts[origins + ahead, :types].T.reshape(types, -1, horizon).sum(2))
            expected.append(_expected(poisson_trees, features, origins, ahead).reshape(types, -1, horizon).sum(2))
    return dispersion_of(np.hstack(happened), np.hstack(expected))


def _examples(spec: Spec, tracks: list[Track], most_rows: int) -> list[tuple[Features, Ints, Ints]]:
    """For each track, a random share of its pairs of an origin and a step ahead."""
    random = np.random.default_rng(0)
    share = min(most_rows / (spec.horizon * max(sum(map(len, tracks)), 1)), 1)
    examples = []
    for track in tracks:
        pairs = len(track) * spec.horizon
        origins, steps = np.divmod(random.choice(pairs, random.binomial(pairs, share), replace=False), spec.horizon)
        ahead = steps + 1
        inside = origins + ahead < len(track)
        if inside.any():
            examples.append((Features(track, spec), origins[inside], ahead[inside]))
    if not examples:
        raise InputError(
            "the data holds nothing that the model was trained on, so the trees have nothing to learn from"
        )
    return examples


def _scaled_past(features: Features, variable: int, origins: Ints, ahead: Ints) -> Floats:
    centre, scale = features.level(variable, origins)
    own = features.own(features.track.values[:, variable], origins, ahead)
    return np.column_stack([centre, scale, *((column - centre) / scale for column in own)])


def _scaled_truth(features: Features, variable: int, origins: Ints, ahead: Ints) -> Floats:
    centre, scale = features.level(variable, origins)
    return (features.track.values[origins + ahead, variable] - centre) / scale


def _fitted(inputs: Floats, truth: Floats, held_out: Bools, objectives: list[Json]) -> tuple[Boosters, Boosters]:
    """For each objective, trees that the held-out rows stopped, and as many grown on all rows."""
    known = ~np.isnan(truth)
    everything = lightgbm.Dataset(inputs[known], truth[known], params=SETTINGS, free_raw_data=False)
    earlier, later = (np.flatnonzero(rows[known]).tolist() for rows in (~held_out, held_out))
    if not earlier or not later:
        raise InputError("there is too little data for the trees to hold some out")
    training = everything.subset(earlier)
    validation = everything.subset(later)
    stopped = []
    final = []
    for objective in objectives:
        stopping = [lightgbm.early_stopping(PATIENCE, verbose=False)]
        stopped.append(lightgbm.train(SETTINGS | objective, training, MOST_TREES, [validation], callbacks=stopping))
        final.append(lightgbm.train(SETTINGS | objective, everything, stopped[-1].best_iteration))
    return stopped, final


def until(history: History, end: int) -> History:
    """What was known at an instant."""
    series = history.series
    if series is not None:
        rows = np.count_nonzero(series.times <= end)
        series = replace(series, values=series.values[:rows]) if rows else None
    return History(history.id, series, history.events[history.events.times <= end])


def compare(engine: Engine, dataset: Dataset, stride: int | None = None, most_rows: int = MOST_ROWS) -> Json:
    """A backtest's summary, with trees that learned from the same data as the engine in the baseline's place."""
    spec = engine.spec
    pairs = zip(dataset.histories, training_ends(engine, dataset), strict=True)
    pasts = [until(history, end) for history, end in pairs if end is not None]
    began = time.process_time()
    peer = copy.copy(engine)
    peer.model = Trees(spec, [track_of(past, spec) for past in pasts if past.series or not spec.variables], most_rows)
    seconds = time.process_time() - began
    ours, theirs = (backtest(each, dataset, stride=stride) for each in (engine, peer))
    if ours.outcome.origins != theirs.outcome.origins:
        raise InputError("Eventcast refused some windows that the trees did not, so the two cannot be compared")
    shared = {key: statistic for key, statistic in ours.outcome.statistics.items() if key in theirs.outcome.statistics}
    # Each forecaster chooses its own windows for predicted events, so the scores of those do not compare.
    shared = {key: statistic for key, statistic in shared.items() if not key.startswith("window_")}
    comparison = comparison_of(ours.outcome.origins, ours.outcome.horizon, spec)
    scores = comparison.scores(shared, "LightGBM", theirs.outcome.statistics)
    return ours.summary | {"scores": scores, "lightgbm_cpu_seconds": round(seconds, 1)}


def trained(dataset: Dataset, arguments: argparse.Namespace, out: Path) -> Engine:
    from eventcast_training.options import TrainOptions
    from eventcast_training.pipeline import train

    if arguments.cut:
        cut = read_time(arguments.cut, dataset.clock, "--cut")
    else:
        times = [history.series.times if history.series else history.events.times for history in dataset.histories]
        cut = int(np.quantile(np.concatenate(times), 1 - TEST_SHARE))
    pasts = [until(history, cut) for history in dataset.histories]
    pasts = [past for past in pasts if (past.series if dataset.columns else len(past.events))]
    given = {name: getattr(arguments, name) for name in ("horizon", "context", "planned", "preset")}
    return Engine("eventcast", train(replace(dataset, histories=pasts), out, TrainOptions(**given)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--series", type=Path)
    parser.add_argument("--events", type=Path)
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--cut", help="train both up to this time; by default on the first four fifths")
    source.add_argument("--bundle", type=Path, help="a model already trained, with any options, on part of these files")
    parser.add_argument("--horizon", type=int)
    parser.add_argument("--context", type=int)
    parser.add_argument("--planned", type=lambda text: tuple(text.split(",")), default=(), metavar="TYPE,...")
    parser.add_argument("--preset", choices=("fast", "default", "paper"))
    parser.add_argument("--stride", type=int, help="steps between the backtest's origins")
    parser.add_argument("--rows", type=int, default=MOST_ROWS, help="the most examples that the trees learn from")
    parser.add_argument("--json", type=Path, help="also write the scores here")
    arguments = parser.parse_args()
    try:
        if arguments.bundle:
            engine = Engine.open(arguments.bundle)
            dataset = read_dataset(arguments.series, arguments.events, ReadOptions.for_model(engine.card))
        else:
            dataset = read_dataset(arguments.series, arguments.events)
            with tempfile.TemporaryDirectory() as folder:
                engine = trained(dataset, arguments, Path(folder, "model"))
        if "/forecast" not in engine.routes:
            raise InputError(f"the trees forecast a horizon, and a {engine.manifest.family} model does not")
        summary = compare(engine, dataset, arguments.stride, arguments.rows)
    except EventcastError as error:
        parser.exit(1, f"error: {error}\n")
    print_summary(summary, Console(), "Eventcast against LightGBM")
    if arguments.json:
        arguments.json.write_text(json.dumps(summary, indent=1) + "\n")


if __name__ == "__main__":
    main()

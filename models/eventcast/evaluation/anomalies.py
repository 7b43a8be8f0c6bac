"""The backtest of /anomalies, by the protocol in section 5 of "Uncertainty on Asynchronous Time Event Prediction".

A tenth of the events get a gap drawn evenly from the time scale. The others keep theirs.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from eventcast.arrays import Bools, Floats, Json
from eventcast.data.clock import Clock
from eventcast.data.dataset import EventLog
from eventcast.engine.bodies import event_list
from eventcast.evaluation.asking import Asker
from eventcast.evaluation.baselines.markov import TIMED_CHAIN, MarkovChain
from eventcast.evaluation.comparison import Comparison, blocks_of
from eventcast.evaluation.gaps import GapScale
from eventcast.evaluation.plan import MODEL, Chart
from eventcast.evaluation.scores.ranking import Ranking
from eventcast.evaluation.scores.tally import Statistic

MOVED_SHARE = 0.1
MOST_EVENTS = 5000
RUN = 20  # events scored by one request
KINDS = ("categorical", "distributional")


@dataclass(frozen=True)
class Run:
    """A piece of a log. Its last `len(moved)` events are scored, and those before are their history."""

    owner: int
    start: int  # the instant of the last event before the scored ones
    events: EventLog
    moved: Bools


def tampered(log: EventLog, moved: Bools, scale: GapScale, random: np.random.Generator) -> EventLog:
    """`moved` marks the last events of the log."""
    gaps = np.diff(log.times, prepend=log.times[0])
    gaps[len(log) - len(moved) + np.flatnonzero(moved)] = scale.gaps(random.random(np.count_nonzero(moved)))
    times = log.times[0] + gaps.cumsum()
    return replace(log, times=times, ends=times + (log.ends - log.times))


def runs_of(logs: list[EventLog], periods: list[range], scale: GapScale, sent: int, most: int) -> list[Run]:
    """About `most` events, in time order."""
    random = np.random.default_rng(0)
    runs = []
    pieces = [(owner, rows[at : at + RUN]) for owner, rows in enumerate(periods) for at in range(0, len(rows), RUN)]
    order = random.permutation(len(pieces))
    sizes = np.cumsum([len(pieces[index][1]) for index in order])
    for index in order[: np.searchsorted(sizes, most) + 1]:
        owner, rows = pieces[index]
        moved = random.random(len(rows)) < MOVED_SHARE
        events = tampered(logs[owner][max(rows.start - sent, 0) : rows.stop], moved, scale, random)
        runs.append(Run(owner, int(logs[owner].times[rows.start - 1]), events, moved))
    return sorted(runs, key=lambda run: run.start)


def backtest_anomalies(asker: Asker, clock: Clock, runs: list[Run], chain: MarkovChain) -> tuple[Json, list[Chart]]:
    answered = []
    for batch in asker.batches(runs):
        replies = asker.ask("/anomalies", [{"events": event_list(run.events, clock)} for run in batch])
        answered += [(run, reply) for run, reply in zip(batch, replies, strict=True) if reply is not None]
    if not answered:
        return {}, []
    runs = [run for run, _ in answered]
    strangeness = {
        MODEL: np.concatenate([_by_model(run, reply) for run, reply in answered]),
        TIMED_CHAIN: np.concatenate([_by_chain(run, chain) for run in runs]),
    }
    moved = np.concatenate([run.moved for run in runs])
    windows = np.repeat(np.arange(len(runs)), [len(run.moved) for run in runs])
    statistics: dict[str, dict[str, Statistic]] = {name: {} for name in strangeness}
    charts = []
    for column, kind in enumerate(KINDS):
        rankings = {name: Ranking(scores[:, column], moved, windows) for name, scores in strangeness.items()}
        for name, ranking in rankings.items():
            statistics[name][f"auroc_{kind}"] = ranking.auroc
            statistics[name][f"aupr_{kind}"] = ranking.average_precision
        lines = {name: ranking.roc() for name, ranking in rankings.items()}
        charts.append(Chart(f"Anomalies, {kind}", "share of the others flagged", "share of moved events found", lines))
    comparison = Comparison(blocks_of(np.array([run.start for run in runs]), [run.owner for run in runs], 0))
    return comparison.scores(statistics[MODEL], TIMED_CHAIN, statistics[TIMED_CHAIN]), charts


def _by_model(run: Run, reply: Json) -> Floats:
    """[events, KINDS]; higher is stranger."""
    return np.array([[event[f"{kind}_score"] for kind in KINDS] for event in reply["events"][-len(run.moved) :]], float)


def _by_chain(run: Run, chain: MarkovChain) -> Floats:
    codes = run.events.codes[-len(run.moved) - 1 :]
    gaps = np.diff(run.events.times)[-len(run.moved) :]
    scores = []
    for index, (before, code) in enumerate(pairwise(codes)):
        probability, share = chain.by_gap(before, run.start, gaps[index : index + 1])
        scores.append((-probability[0, code], -share[0, code]))
    return np.array(scores)

"""The backtest of /next-event: section 5 of "Uncertainty on Asynchronous Time Event Prediction"."""

import numpy as np

from eventcast.arrays import Floats, Ints, Json
from eventcast.data.clock import Clock
from eventcast.data.dataset import Dataset, EventLog
from eventcast.data.times import format_times
from eventcast.data.track import coded
from eventcast.engine.bodies import event_list
from eventcast.errors import Notice
from eventcast.evaluation.anomalies import MOST_EVENTS, backtest_anomalies, runs_of
from eventcast.evaluation.asking import Asker
from eventcast.evaluation.baselines.markov import CHAIN, TIMED_CHAIN, MarkovChain
from eventcast.evaluation.comparison import Comparison, blocks_of
from eventcast.evaluation.gaps import GapScale
from eventcast.evaluation.plan import MODEL, Chart, NothingToScoreError, Outcome, Plan
from eventcast.evaluation.rows import BASELINE, Rows
from eventcast.evaluation.scores.next_types import NextTypeTally

MOST_QUESTIONS = 2000
TIME_CELLS = 50  # for the integral in Time-Error


def backtest_next_events(asker: Asker, dataset: Dataset, plan: Plan) -> Outcome:
    spec = asker.engine.spec
    logs = [coded(history.events, spec) for history in dataset.histories]
    periods = [_period(log, start, plan.until) for log, start in zip(logs, plan.starts, strict=True)]
    questions = _questions(logs, periods, plan, [history.id or "" for history in dataset.histories])
    rows = Rows(dataset, ()) if plan.keeps_rows else None
    any_event = next(log[:1] for log in logs if len(log))
    scale = GapScale.of(asker.engine.ask("/next-event", {"events": event_list(any_event, dataset.clock)}))
    chain = MarkovChain(logs, len(spec.type_names), scale)
    cells = scale.gaps((np.arange(TIME_CELLS) + 0.5) / TIME_CELLS)

    tallies = {name: NextTypeTally() for name in (MODEL, CHAIN, TIMED_CHAIN)}
    origins = []
    ends = []
    for batch in asker.batches(questions):
        pieces = [logs[owner][max(row - spec.context, 0) : row + 1] for owner, row in batch]
        replies = asker.ask("/next-event", [_body(events, cells, dataset.clock) for events in pieces])
        for (owner, row), events, reply in zip(batch, pieces, replies, strict=True):
            if reply is None:
                continue
            before, truth = events.codes[-2:]
            then, now = events.times[-2:]
            given: Floats = np.array([reply["types"][name]["probability"] for name in spec.type_names]).T
            by_gap, _ = chain.by_gap(before, then, np.append(now - then, cells))
            tallies[MODEL].add(truth, given)
            plain = chain.probabilities(before, then)
            tallies[CHAIN].add(truth, np.tile(plain, (2, 1)))
            tallies[TIMED_CHAIN].add(truth, by_gap)
            origins.append((owner, int(then)))
            ends.append(int(now))
            if rows is not None:
                at_once = logs[owner][int(np.searchsorted(logs[owner].times, now)) : row + 1]
                cells_of_row: Json = {"origin": then, "time": now, "name": spec.type_names[truth], "actual": 1.0}
                cells_of_row["step"] = np.count_nonzero(at_once.codes == truth)  # which tells equal events apart
                for side, chances in (("", given[0]), (BASELINE, plain)):
                    cells_of_row[f"{side}probability"] = chances[truth]
                    cells_of_row[f"{side}predicted"] = spec.type_names[chances.argmax()]
                rows.add("next_event", owner, cells_of_row)
    if not origins:
        raise asker.all_refused()

    owners, times = np.array(origins).T
    comparison = Comparison(blocks_of(times, owners, 0))
    scores = comparison.scores(tallies[MODEL].type_statistics(), CHAIN, tallies[CHAIN].type_statistics())
    scores |= comparison.scores(tallies[MODEL].time_statistics(), TIMED_CHAIN, tallies[TIMED_CHAIN].time_statistics())
    lines = {name: tallies[name].probabilities.reliability() for name in (MODEL, CHAIN)}
    charts = [Chart("The next event's type", "probability given", "share that came true", lines)]
    if "/anomalies" in asker.engine.routes and not plan.brief:
        runs = runs_of(logs, periods, scale, spec.context, round(plan.effort * MOST_EVENTS))
        anomaly_scores, curves = backtest_anomalies(asker, dataset.clock, runs, chain)
        scores |= anomaly_scores
        charts += curves
    notices = _left_out(dataset, logs)
    return Outcome(scores, origins, max(ends), None, plan.stride, charts, notices, rows=rows.frame() if rows else None)


def _period(log: EventLog, start: int | None, until: int | None) -> range:
    """The rows to score. A log's first event has nothing before it."""
    first = 0 if start is None else int(np.searchsorted(log.times, start, side="right"))
    return range(max(first, 1), len(log) if until is None else int(np.searchsorted(log.times, until, side="right")))


def _questions(logs: list[EventLog], periods: list[range], plan: Plan, ids: list[str]) -> list[tuple[int, int]]:
    """Owners and rows, by the time of the event before. Drawn at random, as a stride could fall in with a pattern."""
    rows = [np.arange(period.start, period.stop, plan.stride or 1) for period in periods]
    if plan.origins is not None:
        wanted = (plan.origins.get(key, np.empty(0, np.int64)) for key in ids)
        rows = [own[np.isin(log.times[own], at)] for own, log, at in zip(rows, logs, wanted, strict=True)]
    owners = np.repeat(np.arange(len(rows)), [len(each) for each in rows])
    if not owners.size:
        raise NothingToScoreError("the period holds no event of a known type with another before it")
    chosen = np.arange(len(owners))
    if plan.stride is None:
        chosen = np.sort(np.random.default_rng(0).permutation(chosen)[: round(plan.effort * MOST_QUESTIONS)])
    questions = zip(owners[chosen].tolist(), np.concatenate(rows)[chosen].tolist(), strict=True)
    return sorted(questions, key=lambda question: logs[question[0]].times[question[1] - 1])


def _body(events: EventLog, cells: Ints, clock: Clock) -> Json:
    """Asks about the last of `events`: at its true time, and then along the whole scale."""
    times = np.append(events.times[-1], events.times[-2] + cells)
    return {"events": event_list(events[:-1], clock), "times": format_times(times, clock, clock.timezone is not None)}


def _left_out(dataset: Dataset, logs: list[EventLog]) -> list[Notice]:
    unknown = sum(len(history.events) for history in dataset.histories) - sum(map(len, logs))
    message = f"ignored {unknown:,} events of types that the model does not know"
    return [Notice("unknown_event_type", message)] if unknown else []

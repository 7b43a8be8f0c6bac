"""Which requests are scored, and when: in a worker's idle moments, for a bounded share of its time."""

import asyncio
import logging
import time
from collections import OrderedDict
from contextlib import suppress

from eventcast.engine.engine import Engine
from eventcast.engine.forecast_query import ForecastQuery
from eventcast.engine.query import Query
from eventcast.errors import InputError
from eventcast_service.compute.scheduler import Scheduler
from eventcast_service.live.hindcast import Hindcast, Scores
from eventcast_service.metrics import Metrics
from eventcast_service.problems import Problem

LOOK_SECONDS = 0.05
LONGEST_REST_SECONDS = 600
MOST_NUMBERS = 100_000  # in a request that is kept until an idle moment
NUMBERS_IN_AN_EVENT = 10
REMEMBERED = 50_000  # histories, so that one that is sent again and again counts once
log = logging.getLogger(__name__)


class AccuracyMonitor:
    def __init__(self, share: float, metrics: Metrics) -> None:
        self._share, self._metrics = share, metrics
        self._latest: dict[str, tuple[Engine, ForecastQuery]] = {}  # by model, so that each gets its turn
        self._scored: OrderedDict[int, None] = OrderedDict()

    def offer(self, engine: Engine, query: Query) -> None:
        """All that a request pays. Safe from any thread."""
        if engine.bundle is None:  # its names are a caller's, and it has nothing to train again
            return
        if (
            self._share
            and isinstance(query, ForecastQuery)
            and not query.track.like
            and _numbers_in(query) <= MOST_NUMBERS
        ):
            self._latest[engine.name] = engine, query

    async def run(self, scheduler: Scheduler) -> None:
        while self._share:
            if not self._latest:
                await asyncio.sleep(LOOK_SECONDS)
                continue
            if not await scheduler.lull(LOOK_SECONDS):
                continue
            began = time.perf_counter()
            with suppress(Problem):  # no turn came
                await scheduler.run_aside(self.score_next)
            seconds = time.perf_counter() - began
            await asyncio.sleep(min(seconds / self._share - seconds, LONGEST_REST_SECONDS))

    def score_next(self) -> None:
        """Of the model that has waited longest."""
        name = list(self._latest)[0]  # noqa: RUF015 - an iterator would break if another thread added a model
        hindcast = Hindcast(*self._latest.pop(name))
        try:
            if not hindcast.horizon:
                result = "unfit"
            elif any(fingerprint in self._scored for fingerprint in hindcast.fingerprints):
                result = "repeated"
            else:
                self._record(name, hindcast.scores())
                self._remember(hindcast.fingerprints[-1])
                result = "scored"
        except InputError:
            result = "unfit"
        except Exception:
            log.exception("live accuracy failed on a request", extra={"fields": {"model": name}})
            result = "failed"
        self._metrics.live_forecasts.labels(name, result).inc()

    def _remember(self, fingerprint: int) -> None:
        self._scored[fingerprint] = None
        if len(self._scored) > REMEMBERED:
            self._scored.popitem(last=False)

    def _record(self, model: str, scores: Scores) -> None:
        metrics = self._metrics
        for variable, score in scores.series.items():
            coverage = metrics.live_coverage.labels(model, variable)
            for covered in score.covered:
                coverage.observe(covered)
            metrics.live_loss.labels(model, variable).inc(score.loss)
            metrics.live_naive_loss.labels(model, variable).inc(score.naive_loss)
        for name, counts in scores.events.items():
            metrics.live_events.labels(model, name, "expected").inc(counts.expected)
            metrics.live_events.labels(model, name, "observed").inc(counts.observed)
            metrics.live_event_rank.labels(model, name).observe(counts.rank)


def _numbers_in(query: ForecastQuery) -> int:
    request = query.request
    tables = [table for table in (request.series, request.covariates) if table is not None]
    cells = sum(len(column) for table in tables for column in table.values.values())
    return cells + NUMBERS_IN_AN_EVENT * (len(request.events) + len(request.planned_events))

"""Prometheus metrics. Every label's value comes from the source, a bundle or a watch, never from a caller."""

import os
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Literal

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, Metric, Summary, generate_latest
from prometheus_client.multiprocess import MultiProcessCollector

from eventcast.data.spec import Spec
from eventcast.engine.query import Query
from eventcast_service.memory import resident_bytes

STAGES = ("cache", "queue", "parse", "prepare", "inference", "serialize")
_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)
_SPREADS = (0, 0.5, 1, 2, 5, 10)


class Metrics:
    def __init__(self, others: Callable[[], Iterable[Metric]] = tuple) -> None:
        """`others` are the same in every worker, so are not added up."""
        self.registry, self._others = CollectorRegistry(), others
        # Looking a series up by its labels takes longer than adding to it.
        self._requests = cache(self._counter("requests", "Requests answered.", "route", "status", "model").labels)
        self._durations = cache(
            self._histogram("request_duration_seconds", "Time to answer.", _SECONDS, "route").labels
        )
        stages = self._histogram("stage_duration_seconds", "Time in each stage of an answer.", _SECONDS, "stage")
        self.stages = {stage: stages.labels(stage) for stage in STAGES}
        look_ups = self._counter("cache_requests", "Cache look-ups.", "result")
        self.cache = {result: look_ups.labels(result) for result in ("hit", "miss", "bypass")}
        self.redis_errors = self._counter("redis_errors", "Redis commands that failed, timed out or gave rubbish.")
        self.in_flight = self._gauge("requests_in_flight", "Requests being read, computed or written.", "livesum")
        self.queue_depth = self._gauge("queue_depth", "Requests waiting for or in computation.", "livesum")
        self.queue_capacity = self._gauge("queue_capacity", "The queue depth at which 503s begin.", "livesum")
        self.batch_size = self._histogram("batch_size", "Requests computed together.", (1, 2, 4, 8, 16, 32, 64))
        self.warnings = self._counter("warnings", "Warnings in computed replies.", "model", "code")
        self.drift = self._histogram(
            "input_drift", "Standard deviations beyond the training range.", _SPREADS, "model", "variable"
        )
        self.model_info = self._gauge("model_info", "Loaded models.", "livemax", "model", "version", "family", "device")
        loads = self._counter("model_loads", "Attempts to load a bundle.", "result")
        self.loads = {result: loads.labels(result) for result in ("loaded", "failed")}
        self.failing = self._gauge("bundles_failing", "Bundles on disk that cannot be loaded.", "livemax")
        self._memory = self._gauge("memory_bytes", "Resident memory of the largest worker.", "livemax")
        self.workers = self._gauge("workers", "Worker processes.", "livesum")

        by_variable = "model", "variable"
        self.live_forecasts = self._counter("live_forecasts", "Requests taken up for scoring.", "model", "result")
        self.live_coverage = self._summary("live_coverage", "1 for a value in its 80% band, else 0.", *by_variable)
        self.live_loss = self._counter("live_loss", "CRPS, in training standard deviations.", *by_variable)
        self.live_naive_loss = self._counter("live_naive_loss", "Seasonal naive's, on the same values.", *by_variable)
        self.live_events = self._counter("live_events", "Events in the stretches scored.", "model", "type", "kind")
        self.live_event_rank = self._summary("live_event_rank", "A count's rank in its forecast.", "model", "type")

    def expect_scores(self, model: str, spec: Spec) -> None:
        """Start a model's series at zero: Prometheus would not count what a series holds when it first appears."""
        self.live_forecasts.labels(model, "scored")
        for variable in spec.variable_names:
            for metric in (self.live_coverage, self.live_loss, self.live_naive_loss):
                metric.labels(model, variable)
        for name in spec.forecast_types:
            self.live_event_rank.labels(model, name)
            for kind in ("expected", "observed"):
                self.live_events.labels(model, name, kind)

    def redis_up(self) -> Gauge:
        """Made on demand, so that a service with no Redis does not report it down."""
        return self._gauge("redis_up", "Whether every worker is using Redis.", "livemin")

    def observe_request(self, route: str, status: int, model: str, seconds: float) -> None:
        self._requests(route, status, model).inc()
        self._durations(route).observe(seconds)

    def observe_query(self, model: str, query: Query) -> None:
        for notice in query.notices:
            self.warnings.labels(model, notice.code).inc()
        for variable, spreads in query.drift.items():
            # Capped, or one absurd value would swamp the sum for the life of the process.
            self.drift.labels(model, variable).observe(min(spreads, 1000))

    def observe_memory(self) -> None:
        if (resident := resident_bytes()) is not None:
            self._memory.set(resident)

    def render(self) -> bytes:
        return generate_latest(self)

    def collect(self) -> Iterator[Metric]:
        shared = os.environ.get("PROMETHEUS_MULTIPROC_DIR")
        for family in (MultiProcessCollector(None, shared) if shared else self.registry).collect():  # type: ignore[no-untyped-call]
            family.samples = [sample for sample in family.samples if not sample.name.endswith("_created")]
            if family.name == "eventcast_model_info":
                # Series in the workers' shared files cannot be removed, so a replaced model's is set to zero.
                family.samples = [sample for sample in family.samples if sample.value]
            yield family
        yield from self._others()

    def _counter(self, name: str, text: str, *labels: str) -> Counter:
        return Counter(name, text, labels, "eventcast", registry=self.registry)

    def _summary(self, name: str, text: str, *labels: str) -> Summary:
        return Summary(name, text, labels, "eventcast", registry=self.registry)

    def _histogram(self, name: str, text: str, buckets: tuple[float, ...], *labels: str) -> Histogram:
        return Histogram(name, text, labels, "eventcast", registry=self.registry, buckets=buckets)

    def _gauge(
        self, name: str, text: str, across_workers: Literal["livesum", "livemin", "livemax"], *labels: str
    ) -> Gauge:
        return Gauge(name, text, labels, "eventcast", registry=self.registry, multiprocess_mode=across_workers)

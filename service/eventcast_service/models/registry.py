"""Keeps the catalog in step with the disk. A model is verified and warmed before it replaces another."""

import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from eventcast.bundle.runtime import Runtime
from eventcast.bundle.store import read_bundle
from eventcast.engine.engine import Engine
from eventcast.errors import BundleError, InputError, listed, quoted
from eventcast.forecasters.registry import UNTRAINED
from eventcast_service.metrics import Metrics
from eventcast_service.models.catalog import Catalog
from eventcast_service.models.discovery import Fingerprint, bundles_in, check_paths, fingerprint
from eventcast_service.models.examples import example_for

# A folder may be gone for this many looks before its model is unloaded: replacing it takes a removal and a copy.
LOOKS_BEFORE_UNLOADING = 5
log = logging.getLogger(__name__)


@dataclass
class _Slot:
    folder: Path
    files: Fingerprint | None = None
    engine: Engine | None = None
    failure: str | None = None
    looks_missing: int = 0


class Registry:
    def __init__(
        self, paths: Sequence[Path], runtime: Runtime, default: str | None, auto: bool, metrics: Metrics
    ) -> None:
        # Links are not resolved, so that a model keeps its name when its link is pointed at a new bundle.
        self._paths = [Path(os.path.abspath(path)) for path in paths]  # noqa: PTH100
        self._runtime, self._metrics = runtime, metrics
        self._slots: dict[str, _Slot] = {}
        self.models = Catalog({}, default, untrained={name: _untrained(name, runtime) for name in UNTRAINED if auto})
        self.failing: list[str] = []
        check_paths(self._paths)
        _ = runtime.device_in_use  # a missing GPU is no fault of a bundle, so it is raised here
        self._look()
        self._check_start()
        self._publish()

    def refresh(self) -> None:
        """Blocks while a model loads. Call it from one thread at a time."""
        self._look()
        self._publish()

    def _look(self) -> None:
        for folder in bundles_in(self._paths):
            self._slots.setdefault(folder.name, _Slot(folder))
        for name, slot in list(self._slots.items()):
            files = fingerprint(slot.folder)
            slot.looks_missing = 0 if files else slot.looks_missing + 1
            if slot.looks_missing >= LOOKS_BEFORE_UNLOADING and not self._was_named(slot):
                del self._slots[name]
            elif files and files != slot.files:
                slot.files = files
                self._load(slot)

    def _load(self, slot: _Slot) -> None:
        try:
            if not slot.folder.name.isprintable():
                raise BundleError(f"{quoted(slot.folder.name)} cannot be a model's name; rename the folder")
            bundle = read_bundle(slot.folder)
            if slot.engine is None or slot.engine.version != bundle.version:
                engine = Engine(slot.folder.name, bundle, self._runtime)
                for route in engine.routes:
                    engine.ask(route, example_for(engine, route))
                if "/forecast" in engine.routes:
                    self._metrics.expect_scores(engine.name, engine.spec)
                slot.engine = engine
                self._metrics.loads["loaded"].inc()
            slot.failure = None
        except Exception as error:  # whatever a bundle holds, the others must keep serving
            unfit = f"the bundle {slot.folder} cannot answer its own example ({type(error).__name__})"
            slot.failure = str(error) if isinstance(error, BundleError) else unfit
            self._metrics.loads["failed"].inc()
            if self.models.engines:
                _log_failure(slot)

    def _check_start(self) -> None:
        """One damaged bundle among several in a folder does not stop a start, or it would stop every restart."""
        loaded = [name for name, slot in self._slots.items() if slot.engine]
        failed = [slot for slot in self._slots.values() if slot.failure]
        for slot in failed:
            if self._was_named(slot) or not loaded:
                raise BundleError(slot.failure)
        if (default := self.models.default) is not None and default not in self._slots:
            raise InputError(f"EVENTCAST_DEFAULT_MODEL is {quoted(default)}, but the models are {listed(loaded)}")
        for slot in failed:
            _log_failure(slot)

    def _publish(self) -> None:
        old, new = self.models.engines, {name: slot.engine for name, slot in self._slots.items() if slot.engine}
        unloaded = frozenset(name for name, slot in self._slots.items() if slot.failure and not slot.engine)
        if new != old or unloaded != self.models.unloaded:
            self.models = replace(self.models, engines=new, unloaded=unloaded)
            for engines, others, value, news in ((old, new, 0, "model unloaded"), (new, old, 1, "model loaded")):
                for engine in (engine for engine in engines.values() if engine not in others.values()):
                    fields = {"model": engine.name} | {key: engine.card[key] for key in ("version", "family", "device")}
                    self._metrics.model_info.labels(**fields).set(value)
                    log.info(news, extra={"fields": fields})
        self.failing = [name.encode(errors="replace").decode() for name, slot in self._slots.items() if slot.failure]
        self._metrics.failing.set(len(self.failing))

    def _was_named(self, slot: _Slot) -> bool:
        return slot.folder in self._paths


def _untrained(name: str, runtime: Runtime) -> Engine:
    engine = Engine(name, None, runtime)
    if engine.pretrained:
        engine.ask("/forecast", example_for(engine, "/forecast"))  # its first run reads its weights from the disk
    return engine


def _log_failure(slot: _Slot) -> None:
    outcome = "still serving the previous version" if slot.engine else "not serving it"
    log.error("cannot load a bundle; %s", outcome, extra={"fields": {"model": slot.folder.name, "cause": slot.failure}})

"""The loaded models at one moment."""

import json
from dataclasses import dataclass, field
from functools import cached_property

from eventcast.engine.engine import Engine
from eventcast.errors import listed, quoted
from eventcast.forecasters.registry import UNTRAINED
from eventcast_service.problems import Problem

RETRY_SECONDS = 2
SERIES_ANOMALIES = "/anomalies with a `series`"  # in place of a route; the models that have variables answer it


@dataclass(frozen=True)
class Catalog:
    """Never changed: a request keeps the catalog that it arrived with, whatever is swapped in meanwhile."""

    engines: dict[str, Engine] = field(default_factory=dict)
    default: str | None = None
    unloaded: frozenset[str] = frozenset()  # bundles that fail with no version loaded; other workers may have one
    # These answer only when named, and only if no bundle has their name.
    untrained: dict[str, Engine] = field(default_factory=dict)

    def find(self, name: str) -> Engine | None:
        return self.engines.get(name) or (None if name in self.unloaded else self.untrained.get(name))

    def named(self, name: str, pointer: str | None = None) -> Engine:
        if (engine := self.find(name)) is not None:
            return engine
        if name in self.unloaded:
            raise _unavailable(name)
        why = ", which is switched off here" if name in UNTRAINED else ""
        raise Problem(404, f"no model {quoted(name)}{why}; this service has {listed(list(self.engines))}", pointer)

    @property
    def offered(self) -> list[str]:
        """The names of the models without training that a request can reach."""
        return [name for name, engine in self.untrained.items() if self.find(name) is engine]

    def choose(self, route: str, name: str | None) -> Engine:
        if name is not None:
            return self.named(name, "/model")
        if (engine := self.default_for(route)) is not None:
            return engine
        if self.default is not None and self.default in self.unloaded:
            raise _unavailable(self.default)
        if able := self._answering(route):
            raise Problem(422, f"several models answer {route}; set `model` to one of {listed(able)}", "/model")
        if self.unloaded:
            raise _unavailable(min(self.unloaded))
        raise Problem(422, f"no loaded model answers {route}; GET /models lists each one's routes", "/model")

    def default_for(self, route: str) -> Engine | None:
        if self.default in self.unloaded:
            return None
        able = self._answering(route)
        name = able[0] if len(able) == 1 else self.default
        return self.engines[name] if name in able else None

    @cached_property
    def identity(self) -> str:
        """Differs between any two catalogs that could answer a request differently."""
        return json.dumps(
            [self.default, self.offered, sorted(self.unloaded), *sorted(map(identity_of, self.engines.values()))]
        )

    def _answering(self, route: str) -> list[str]:
        if route == SERIES_ANOMALIES:
            return [name for name, engine in self.engines.items() if engine.spec.variables]
        return [name for name, engine in self.engines.items() if route in engine.routes]


def _unavailable(name: str) -> Problem:
    detail = f"the bundle of {quoted(name)} cannot be loaded; the service's log says why"
    return Problem(503, detail, headers={"Retry-After": str(RETRY_SECONDS)})


def identity_of(engine: Engine) -> str:
    return f"{engine.name}/{engine.version}/{engine.runtime.device_in_use}"

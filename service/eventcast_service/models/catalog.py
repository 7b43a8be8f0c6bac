"""The loaded models at one moment."""

import json
from dataclasses import dataclass, field
from functools import cached_property

from eventcast.engine import Engine
from eventcast.errors import listed, quoted
from eventcast_service.problems import Problem


@dataclass(frozen=True)
class Catalog:
    """Never changed: a request keeps the catalog that it arrived with, whatever is swapped in meanwhile."""

    engines: dict[str, Engine] = field(default_factory=dict)
    default: str | None = None

    def named(self, name: str, pointer: str | None = None) -> Engine:
        if name not in self.engines:
            raise Problem(404, f"no model {quoted(name)}; this service has {listed(list(self.engines))}", pointer)
        return self.engines[name]

    def choose(self, route: str, name: str | None) -> Engine:
        if name is not None:
            return self.named(name, "/model")
        if (engine := self.default_for(route)) is not None:
            return engine
        if able := self._answering(route):
            raise Problem(422, f"several models answer {route}; set `model` to one of {listed(able)}", "/model")
        raise Problem(422, f"no loaded model answers {route}; GET /models lists each one's routes", "/model")

    def default_for(self, route: str) -> Engine | None:
        able = self._answering(route)
        name = able[0] if len(able) == 1 else self.default
        return self.engines[name] if name in able else None

    @cached_property
    def identity(self) -> str:
        """Differs between any two catalogs that could answer a request differently."""
        return json.dumps([self.default, *sorted(map(identity_of, self.engines.values()))])

    def _answering(self, route: str) -> list[str]:
        return [name for name, engine in self.engines.items() if route in engine.routes]


def identity_of(engine: Engine) -> str:
    return f"{engine.name}/{engine.version}/{engine.runtime.device_in_use}"

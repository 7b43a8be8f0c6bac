"""Valid request bodies, for /models/{name}/example, /docs and warming up."""

from eventcast.arrays import Json
from eventcast.data.spec import Spec, Variable
from eventcast.engine.engine import ROUTES, Engine


def example_for(engine: Engine, route: str) -> Json:
    """The bundle's own example, or a made-up one if it was trained without."""
    body = engine.example or _made_up(engine.spec)
    fields = ROUTES[route][0].model_fields
    return {"model": engine.name} | {key: value for key, value in body.items() if key in fields and key != "model"}


def _made_up(spec: Spec) -> Json:
    """One moment of history: each variable at its mean, and one event of each type."""
    now = 0 if spec.numbered else "2024-01-01T00:00:00"

    def table(columns: tuple[Variable, ...], rows: int) -> Json:
        return {"start": now, "values": {column.name: [_usual(column)] * rows for column in columns}}

    body: Json = {"events": [{"time": now, "type": name} for name in spec.forecast_types], "origin": now}
    if spec.variables:
        body["series"] = table(spec.variables + spec.past_covariates, 1)
    if spec.covariates:
        body["covariates"] = table(spec.covariates, spec.horizon + 1)
    if spec.static:
        body["static"] = {column.name: _usual(column) for column in spec.static}
    return body


def _usual(column: Variable) -> float | str:
    return column.categories[0] if column.categories else column.mean

"""What a user's program can depend on, as facts by name.

The files beside this one hold the facts of the last release. After a release, renew them from the project's root:
python -m tests.released.surface
"""

import inspect
import json
import pkgutil
from pathlib import Path
from typing import Literal, get_args, get_origin

import typer.main

import eventcast
import eventcast.demo
from eventcast.forecasters import FAMILIES
from eventcast_cli.main import app
from eventcast_service.metrics import Metrics
from eventcast_service.models.catalog import Catalog
from eventcast_service.openapi.document import openapi_document
from eventcast_service.settings import Settings
from eventcast_training.options import TrainOptions

FOLDER = Path(__file__).parent
UPPER_BOUNDS = ("maximum", "exclusiveMaximum", "maxItems", "maxLength", "maxProperties")
LOWER_BOUNDS = ("minimum", "exclusiveMinimum", "minItems")


def python():
    yield "demo.DEFAULT", eventcast.demo.DEFAULT
    yield "demo.BUNDLES has", list(eventcast.demo.BUNDLES)
    yield "__all__ has", eventcast.__all__
    for name in eventcast.__all__:
        member = getattr(eventcast, name)
        if inspect.isfunction(member):
            yield from _signature(name, member)
        elif inspect.isclass(member):
            yield from _class(name, member)


def _class(name, kind):
    public = [base for base in kind.__mro__ if base.__module__ == "builtins" or base.__name__ in eventcast.__all__]
    yield f"{name}.__mro__ has", [base.__name__ for base in public]
    own = {member for base in kind.__mro__ if base.__module__.startswith("eventcast") for member in vars(base)}
    members = sorted(member for member in own if member[0] != "_" or member in ("__init__", "__enter__", "__exit__"))
    yield f"{name} has", members
    for member in members:
        if inspect.isfunction(function := getattr(kind, member)):
            yield from _signature(f"{name}.{member}", function)


def _signature(name, function):
    required = []
    for index, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            yield f"{name}({parameter.kind.description})", True
            continue
        if parameter.kind != parameter.KEYWORD_ONLY:
            yield f"{name}({parameter.name}) position", index
        if parameter.default is parameter.empty:
            required.append(parameter.name)
        else:
            yield f"{name}({parameter.name}) default", repr(parameter.default)
    yield f"{name} requires", required


def commands():
    for name, command in typer.main.get_command(app).commands.items():
        arguments = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
        for index, argument in enumerate(arguments):
            yield f"{name} argument {index} count", argument.nargs
        options = [parameter for parameter in command.params if parameter not in arguments]
        for option in options:
            kind = "a switch" if option.is_flag else "a value"
            for flag in (*option.opts, *option.secondary_opts):
                yield f"{name} {flag} has", [kind, "repeats"] if option.multiple else [kind]
        required = [f"argument {index}" for index, argument in enumerate(arguments) if argument.required]
        yield f"{name} requires", required + [option.opts[0] for option in options if option.required]


def routes():
    document = openapi_document(Catalog(), keyed=True)
    schemas = document["components"]["schemas"]
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {path}"
            parameters = [parameter["name"] for parameter in operation.get("parameters", [])]
            headers = operation["responses"]["200"].get("headers", [])
            yield f"{route} has", [*operation["responses"], *parameters, *headers]
            for content in operation.get("requestBody", {}).get("content", {}).values():
                yield from _fields(f"{route} request ", content["schema"], schemas, sent=True)
            for status in {"200", "422"} & set(operation["responses"]):
                for content in operation["responses"][status]["content"].values():
                    yield from _fields(f"{route} {status} ", content["schema"], schemas, sent=False)


def _fields(name, schema, schemas, sent):
    """What is `sent` by the caller also has defaults, bounds and required fields."""
    if sent and "default" in schema:
        yield f"{name} default", schema["default"]
    alternatives = _alternatives(schema, schemas)
    kinds = {value for option in alternatives for value in option.get("enum", [option.get("type", "anything")])}
    fields = {field for option in alternatives for field in option.get("properties", {})}
    yield f"{name} has", sorted(kinds) + sorted(fields)
    for option in alternatives:
        if sent:
            yield from ((f"{name} {bound}", option[bound]) for bound in UPPER_BOUNDS + LOWER_BOUNDS if bound in option)
            if "properties" in option:
                yield f"{name} requires", option.get("required", [])
        if isinstance(entry := option.get("items") or option.get("additionalProperties"), dict):
            yield from _fields(f"{name}/*", entry, schemas, sent)
        for field, inner in option.get("properties", {}).items():
            yield from _fields(f"{name}/{field}", inner, schemas, sent)


def _alternatives(schema, schemas):
    if "$ref" in schema:
        return _alternatives(schemas[schema["$ref"].rpartition("/")[2]], schemas)
    if options := schema.get("anyOf") or schema.get("oneOf"):
        return [alternative for option in options for alternative in _alternatives(option, schemas)]
    return [schema]


def environment():
    for name, field in Settings.model_fields.items():
        yield f"EVENTCAST_{name.upper()} default", field.default
        if choices := _choices(field.annotation):
            yield f"EVENTCAST_{name.upper()} has", choices


def metrics():
    measured = Metrics()
    measured.redis_up()
    for collector in measured.registry._collector_to_names:
        if hasattr(collector, "_labelnames"):
            yield collector._name, [collector._type, *collector._labelnames]


def settings():
    """For --config: the options, and each family's [model] settings with their choices, or else their default."""
    yield "options", [*TrainOptions.model_fields, "timezone"]
    for name, family in FAMILIES.items():
        fields = inspect.getmodule(pkgutil.resolve_name(family.recipe)).Settings.model_fields
        for setting, field in fields.items():
            default = field.get_default(call_default_factory=True)
            yield f"{name} {setting}", _choices(field.annotation) or [default]


def _choices(annotation):
    return list(get_args(annotation)) if get_origin(annotation) is Literal else []


def facts_of(part):
    return json.loads(json.dumps(dict(sorted(part(), key=lambda fact: fact[0]))))


def released(part):
    return json.loads((FOLDER / f"{part.__name__}.json").read_text())


if __name__ == "__main__":
    for part in (python, commands, routes, environment, metrics, settings):
        lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in facts_of(part).items()]
        # Settings that were renamed are still accepted but no longer listed, so each release keeps its own.
        name = f"settings-{eventcast.__version__}" if part is settings else part.__name__
        (FOLDER / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")

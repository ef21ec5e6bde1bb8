"""Everything that a program may rely on, as a flat set of names."""

import dataclasses
import importlib
import inspect
from importlib.metadata import entry_points

import typer

PACKAGES = ("hetgp", "hetgp_core", "hetgp_core.sklearn")
FOR_THE_SERVICE = {"chart", "from_plan", "future", "observations", "suggested", "sweep", "swept"}


def surface():
    return {*_http(), *_flags(), *_settings(), *(name for p in PACKAGES for name in _python(p))}


def _http():
    from app.main import app

    document = app.openapi()
    schemas = document["components"]["schemas"]
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {path}"
            yield route
            for parameter in operation.get("parameters", []):
                yield from _fields(f"{route} ?{parameter['name']}", parameter["schema"], schemas)
            bodies = {"request": operation.get("requestBody", {}), **operation["responses"]}
            for role, body in bodies.items():
                for media, content in body.get("content", {}).items():
                    if role == "request" or role.startswith("2"):
                        form = f"{route} {role} {media.partition('/')[2]}"
                        yield from _fields(form, content.get("schema", {}), schemas)
    yield from _fields("problem", schemas["Problem"], schemas)


def _fields(name, schema, schemas):
    yield name
    if "$ref" in schema:
        schema = schemas[schema["$ref"].rpartition("/")[2]]
    yield from (f"{name} = {value}" for value in schema.get("enum", []))
    for field, inner in schema.get("properties", {}).items():
        yield from _fields(f"{name} .{field}", inner, schemas)
    for inner in [*schema.get("anyOf", []), *([schema["items"]] if "items" in schema else [])]:
        yield from _fields(name, inner, schemas)


def _flags():
    (script,) = entry_points(group="console_scripts", name="hetgp")
    group = typer.main.get_command(importlib.import_module(script.module).cli)
    for name, command in {"": group, **group.commands}.items():
        for parameter in command.params:
            for flag in (*parameter.opts, *parameter.secondary_opts):
                yield " ".join(filter(None, ("hetgp", name, flag)))


def _settings():
    from app.settings import Settings

    return (f"HETGP_{name.upper()}" for name in Settings.model_fields)


def _python(package):
    module = importlib.import_module(package)
    for name in module.__all__:
        thing, path = getattr(module, name), f"{package}.{name}"
        yield from _arguments(path, thing)
        if inspect.isclass(thing):
            own = [base for base in thing.__mro__ if base.__module__.startswith("hetgp")]
            members = {m for base in own for m in (*vars(base), *inspect.get_annotations(base))}
            members -= FOR_THE_SERVICE
            for member in sorted(member for member in members if not member.startswith("_")):
                yield from _arguments(f"{path}.{member}", getattr(thing, member, None))
            if dataclasses.is_dataclass(thing) or package.endswith("sklearn"):
                yield from _arguments(path, thing.__init__)


def _arguments(path, thing):
    """An argument that may be given by position must keep its place too."""
    yield path
    if inspect.isfunction(thing):
        for place, parameter in enumerate(inspect.signature(thing).parameters.values()):
            yield f"{path}({parameter.name})"
            if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
                yield f"{path}({place}: {parameter.name})"

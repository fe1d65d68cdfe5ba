"""Lists what a program can rely on, a fact a line. `python tests/support/surface.py` prints today's."""

import dataclasses
import importlib
import inspect
import json
import pkgutil
import shutil
import subprocess
import sys
import tempfile
import typing
from pathlib import Path

import msgspec
import typer

from coopreg.console.cli import app

PACKAGES = ["deploy", "design", "design.coupling", "design.paper", "design.tables", "runtime"]
STORED = Path(__file__).parents[1] / "formats" / "1"
SPEC = "S = [[0, 1], [-1, 0]]\nF = [[-1, 0]]\nrate = 100\n"


def public_objects():
    for package in PACKAGES:
        module = importlib.import_module(f"coopreg.{package}")
        own = [n for n, item in vars(module).items() if getattr(item, "__module__", "") == module.__name__]
        for name in getattr(module, "__all__", None) or [name for name in own if name[0] != "_"]:
            yield f"coopreg.{package}.{name}", getattr(module, name)


def python_facts():
    for name, item in public_objects():
        yield f"name {name}"
        if not (isinstance(item, type) and issubclass(item, Exception)):
            yield from _arguments(name, item)
        if isinstance(item, type):
            yield from (f"base {name} {b.__name__}" for b in item.__mro__[1:] if b.__module__ == "builtins")
            for member in (member for member in vars(item) if member[0] != "_"):
                yield f"name {name}.{member}"
                if inspect.isroutine(getattr(item, member)):
                    yield from _arguments(f"{name}.{member}", getattr(item, member))
            if dataclasses.is_dataclass(item):
                yield from (f"name {name}.{field.name}" for field in dataclasses.fields(item))


def _arguments(name, function):
    for position, argument in enumerate(inspect.signature(function).parameters.values()):
        yield f"argument {name} {argument.name}"
        if argument.kind is not argument.KEYWORD_ONLY:
            yield f"position {name} {argument.name} {position}"
        if argument.default is argument.empty:
            yield f"required {name} {argument.name}"


def command_facts():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {name}"
        positional = [p for p in command.params if p.param_type_name == "argument"]
        yield from (f"operand {name} {position}" for position in range(len(positional)))
        yield from (f"flag {name} {flag}" for p in command.params if p not in positional for flag in p.opts)
        yield from (f"required {name} {p.opts[0]}" for p in command.params if p.required)


def key_facts():
    """Tables are found by their class's name, since their modules are internal."""
    found = {}
    for package in ("agents", "deploy", "console.commands"):
        path = importlib.import_module(f"coopreg.{package}").__path__
        for module in pkgutil.walk_packages(path, f"coopreg.{package}."):
            found |= vars(importlib.import_module(module.name))
    roots = {"fleet": "Settings", "follower": "FollowerEntry", "group": "Group", "agent": "AgentFile"}
    for file, table in (roots | {"spec": "_Spec"}).items():
        yield from _keys(f"{file} ", found[table])


def _keys(path, kind):
    if typing.get_origin(kind) is typing.Literal:
        yield from (f"choice {path} {choice}" for choice in typing.get_args(kind))
    elif isinstance(kind, type) and issubclass(kind, msgspec.Struct):
        path += f"({tag})" if (tag := kind.__struct_config__.tag) else ""
        for field in msgspec.structs.fields(kind):
            yield f"key {path}.{field.encode_name}"
            yield from _keys(f"{path}.{field.encode_name}", field.type)
    else:
        for argument in typing.get_args(kind):
            yield from _keys(path, argument)


def json_facts():
    with tempfile.TemporaryDirectory() as scratch:
        run, spec = shutil.copytree(STORED, Path(scratch, "run")), Path(scratch, "spec.toml")
        spec.write_text(SPEC)
        fleet, out = run / "fleet.toml", Path(scratch, "out")
        for command in (
            ["check", fleet],
            ["simulate", fleet, "--out", out],
            ["replay", out],
            ["design", run / "f1.log", "--spec", spec, "--out", scratch],
            ["bound", "--followers", 2, "--eps1", 1, "--eps2", 2, "--growth", 1, "--rate", 100],
            ["sweep", fleet, "--delay", 0, "--gains", run, "--jobs", 1, "--out", Path(scratch, "sweep")],
        ):
            words = [sys.executable, "-m", "coopreg.console", *map(str, command), "--json"]
            result = subprocess.run(words, capture_output=True, text=True)
            yield from _fields(f"field {command[0]} ", json.loads(result.stdout))


def _fields(path, value):
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}.{key}"
            yield from _fields(f"{path}.{key}", item)
    elif isinstance(value, list):
        for item in value:
            yield from _fields(path, item)


def facts():
    return {*python_facts(), *command_facts(), *key_facts(), *json_facts()}


if __name__ == "__main__":
    print(*sorted(facts()), sep="\n")

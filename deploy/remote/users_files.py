"""The files that a user's class needs on its host, found by reading its code and never by running it."""

import ast
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

from msgspec.structs import replace

from coopreg.agents.settings.agent_file import AgentFile, FollowerSetup
from coopreg.agents.settings.controller_specs import ClassSpec
from coopreg.agents.settings.live_setup import LiveSetup
from coopreg.agents.settings.plant_specs import PythonSpec
from coopreg.agents.settings.schema import bad_key
from coopreg.agents.user_code.loading import source_file, with_source
from coopreg.deploy.fleet.checks import agent_key
from coopreg.deploy.fleet.definition import Fleet

_Setup = TypeVar("_Setup", FollowerSetup, LiveSetup)
_LARGEST_FILE = 64 * 2**20


def pack_code(fleet: Fleet, file: AgentFile) -> tuple[AgentFile, dict[str, bytes]]:
    """The file as its host names the classes, and their files. The host's plant/ mirrors the fleet file's folder."""
    if file.follower is not None:
        setup, code = _pack(fleet, file.name, file.follower, ["plant", "controller"])
        return replace(file, follower=setup), code
    if file.leader is None or file.leader.live is None:
        return file, {}
    live, code = _pack(fleet, file.name, file.leader.live, ["source"])
    return replace(file, leader=replace(file.leader, live=live)), code


def _pack(fleet: Fleet, name: str, setup: _Setup, parts: list[str]) -> tuple[_Setup, dict[str, bytes]]:
    key, roots = f"{fleet.path}: {agent_key(name)}", {fleet.folder: "plant"}
    paths: dict[Path, str] = {}  # each with the key that asks for it
    for part in parts:
        spec = getattr(setup, part)
        if isinstance(spec, PythonSpec | ClassSpec) and (source := source_file(spec.factory, fleet.folder)):
            source = source.resolve()
            apart = hashlib.sha256(os.fsencode(os.path.relpath(source.parent, fleet.folder))).hexdigest()[:8]
            roots.setdefault(source.parent, f"plant-{apart}")
            named = _named_files(_texts(spec.options), [fleet.folder, source.parent])
            paths |= dict.fromkeys(_code_and_data(source) | named, part)
            moved = replace(spec, factory=with_source(spec.factory, _place(source, roots)))
            setup = replace(setup, **{part: moved})
    for listed in fleet.agents[name].remote.files:
        path = Path(os.path.normpath(fleet.folder / listed))
        paths |= dict.fromkeys(_listed_files(path, roots, f"{key}.remote.files"), parts[0])
    paths.pop(fleet.path.resolve(), None)  # it holds the whole graph
    return setup, {_place(path, roots): _read(path, f"{key}.{paths[path]}") for path in sorted(paths)}


def _place(path: Path, roots: dict[Path, str]) -> str:
    root = next(root for root in roots if path.is_relative_to(root))
    return f"{roots[root]}/{path.relative_to(root).as_posix()}"


def _code_and_data(source: Path) -> set[Path]:
    """The file, the modules beside it that it imports, and the files that any of them names."""
    modules, data = [source], set()
    for module in modules:
        try:
            nodes = list(ast.walk(ast.parse(module.read_bytes())))
        except (SyntaxError, ValueError, OSError):  # importing it will say what is wrong, and where
            continue
        for node in nodes:
            modules += [path for path in _imported(node, module, source.parent) if path not in modules]
        texts = [
            node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)
        ]
        data |= _named_files(texts, [module.parent])
    return {*modules, *data}


def _imported(node: ast.AST, module: Path, root: Path) -> set[Path]:
    if isinstance(node, ast.Import):
        start, names = root, [alias.name for alias in node.names]
    elif isinstance(node, ast.ImportFrom) and node.level <= len(module.relative_to(root).parts):
        start = module.parents[node.level - 1] if node.level else root
        names = [f"{node.module or ''}.{alias.name}".lstrip(".") for alias in node.names]
    else:
        return set()
    candidates = set()
    for parts in (name.split(".") for name in names):
        for stem in (start.joinpath(*parts[:length]) for length in range(1, len(parts) + 1)):
            candidates |= {stem / "__init__.py", stem.with_name(f"{stem.name}.py")}
    return set(filter(os.path.isfile, candidates))


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)


def _named_files(texts: Iterator[str] | list[str], folders: list[Path]) -> set[Path]:
    """Only relative paths that stay inside the folder. An absolute one means the host's own file."""
    inside = [text for text in texts if not os.path.isabs(text) and ".." not in Path(text).parts]
    return {folder / text for folder in folders for text in inside if os.path.isfile(folder / text)}


def _listed_files(path: Path, roots: dict[Path, str], key: str) -> set[Path]:
    if not os.path.exists(path):
        raise bad_key(key, f"there is no {path}. Paths count from the fleet file.")
    if path in roots or not any(path.is_relative_to(root) for root in roots):
        raise bad_key(
            key, f"{path} is not inside the folder of the fleet file or of the plant. Name what is."
        )
    found = path.rglob("*") if path.is_dir() else [path]
    return {file for file in found if file.is_file() and "__pycache__" not in file.parts}


def _read(path: Path, key: str) -> bytes:
    try:
        if path.stat().st_size > _LARGEST_FILE:
            raise bad_key(
                key,
                f"{path} is over {_LARGEST_FILE >> 20} MB. Copy it to the host, and use its absolute path.",
            )
        return path.read_bytes()
    except OSError as error:
        raise bad_key(key, f"{path} cannot be read: {error.strerror}. Mend that.") from None

"""Imports a driver's file so that it, and the modules beside it, find each other first.

Putting the folder at the head of `sys.path` would let a user's `select.py` break a library, and would give two
rigs in one simulation the same `settings.py`. So the user's modules get an `__import__` of their own. One keeps
its plain name where that is free, since `pickle` and `multiprocessing` look modules up by name.
"""

import builtins
import importlib
import importlib.util
import os
import sys
import zlib
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.machinery import BuiltinImporter, FrozenImporter, ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

_INSTALLED = frozenset(sys.path)


def import_file(path: Path) -> ModuleType:
    """Run the file at the absolute `path` afresh. Its siblings are imported once. Raises whatever it does."""
    return _folder(path.parent).run(path)


class _Folder:
    """One folder of users' code. It is also the finder of its own modules, on `sys.meta_path`."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._drivers: set[str] = set()
        self._names: dict[str, str] = {}  # as the user's code writes it -> as in sys.modules
        self._files: dict[str, str] = {}  # by the name in sys.modules
        self._builtins = vars(builtins) | {"__import__": self._import}
        self._importlib = ModuleType("importlib")
        vars(self._importlib).update(
            __getattr__=importlib.__getattribute__, import_module=self._import_module
        )
        sys.meta_path.insert(0, self)
        if str(path) not in sys.path:
            sys.path.append(str(path))

    def run(self, path: Path) -> ModuleType:
        self._drivers.add(path.stem)
        name = self._adopt(path.stem, str(path))
        spec = self.find_spec(name, None)
        assert spec is not None and spec.loader is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if name.partition(".")[0] not in self._files:
            return None
        if path is None:
            spec = importlib.util.spec_from_file_location(name, self._files[name])
        else:
            spec = PathFinder.find_spec(name, path)
        if spec is not None and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path, self._builtins)
        return spec

    def _import(
        self,
        name: str,
        globals: Mapping[str, object] | None = None,
        locals: Mapping[str, object] | None = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        module = builtins.__import__(name if level else self._resolve(name), globals, locals, fromlist, level)
        return self._importlib if module is importlib else module

    def _import_module(self, name: str, package: str | None = None) -> ModuleType:
        return importlib.import_module(name if name.startswith(".") else self._resolve(name), package)

    def _resolve(self, name: str) -> str:
        first, dot, rest = name.partition(".")
        if first not in self._names:
            if (file := self._sibling(first)) is not None:
                self._names[first] = self._adopt(first, file)
            elif first in sys.modules:
                self._names[first] = first
        return self._names.get(first, first) + dot + rest

    def _sibling(self, name: str) -> str | None:
        if BuiltinImporter.find_spec(name) or FrozenImporter.find_spec(name):
            return None
        if name in self._drivers:  # a driver called serial.py still means pyserial
            return None
        added = [entry for entry in sys.path if entry not in _INSTALLED]  # as by sys.path.insert(0, "lib")
        within = [entry for entry in map(os.path.realpath, added) if Path(entry).is_relative_to(self._path)]
        spec = PathFinder.find_spec(name, [*within, str(self._path)])
        return spec.origin if spec is not None and isinstance(spec.loader, SourceFileLoader) else None

    def _adopt(self, name: str, file: str) -> str:
        if not (name.isidentifier() and _means(name, file)):
            name = f"{name.replace('.', '_')}_{zlib.crc32(os.fsencode(file)):08x}"
        self._files[name] = file
        return name


class _Loader(SourceFileLoader):
    def __init__(self, name: str, path: str, own_builtins: dict[str, Any]) -> None:
        super().__init__(name, path)
        self._builtins = own_builtins

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = self._builtins
        super().exec_module(module)


@cache
def _folder(path: Path) -> _Folder:
    return _Folder(path)


def _means(name: str, file: str) -> bool:
    """Whether a plain `import name` anywhere in this process would give this file."""
    try:
        spec = importlib.util.find_spec(name)
    except ValueError:
        return False
    return (
        spec is not None
        and spec.origin is not None
        and os.path.realpath(spec.origin) == os.path.realpath(file)
    )

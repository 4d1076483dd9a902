"""Imports a bundle's modules under a package name of their own.

In a bundle's code, `import utils` means `<package>.utils` if the bundle has such a module. The package is named
after the bundle's hash, so an edited helper is a new module and two studies' helpers never meet in `sys.modules`.
"""

import builtins
import importlib
import importlib.util
import re
import sys
import threading
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

PREFIX = "_npr_model_"

_packages: dict[str, "_Package"] = {}
_lock = threading.Lock()


def import_file(root: Path, entry: str, key: str) -> ModuleType:
    """Run the file `entry` of the bundle at `root`, once for each `key`."""
    name, path = PREFIX + key[:24], root / entry
    with _lock:
        if not _packages:
            sys.meta_path.insert(0, _Finder())
        if name not in _packages:
            _packages[name] = _Package(name, root, path)
    return importlib.import_module(_packages[name].entry_module)


def without_package(text: str) -> str:
    """A message with modules called what the user calls them."""
    return re.sub(PREFIX + r"[0-9a-f]+\.", "", text)


class _Package:
    def __init__(self, name: str, root: Path, entry: Path) -> None:
        self.name, self.root, self.entry = name, root, entry
        self.entry_module = f"{name}.{entry.stem.replace('.', '_')}"
        self.search = [str(entry.parent)]
        self.builtins = {**vars(builtins), "__import__": self._import}
        self._importlib = ModuleType("importlib")
        vars(self._importlib).update(
            import_module=lambda name, package=None: importlib.import_module(self._full_name(name), package),
            __getattr__=lambda name: getattr(importlib, name),
        )
        self._is_own: dict[tuple[str, int], bool] = {}
        sys.modules[name] = importlib.util.module_from_spec(ModuleSpec(name, None, is_package=True))
        sys.modules[name].__path__ = self.search

    def _full_name(self, name: str) -> str:
        top = name.partition(".")[0]
        key = top, hash(tuple(sys.path))
        if key not in self._is_own:
            added = [str(path) for path in sys.path if Path(path).is_relative_to(self.root)]
            self.search += [path for path in added if path not in self.search]
            spec = PathFinder.find_spec(top, self.search) if top and top not in sys.builtin_module_names else None
            self._is_own[key] = spec is not None and (spec.origin is not None or not _is_installed(top))
        return f"{self.name}.{name}" if self._is_own[key] else name

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        full = name if level else self._full_name(name)
        module = builtins.__import__(full, globals, locals, fromlist, level)
        if full == name:
            return self._importlib if module is importlib else module
        if fromlist == [] and getattr(sys.modules.get(name), "__name__", PREFIX).startswith(PREFIX):
            sys.modules[name] = sys.modules[full]  # `pickle.load` imports so, and then looks for the plain name
        return module if fromlist else sys.modules[f"{self.name}.{name.partition('.')[0]}"]


def _is_installed(name: str) -> bool:
    """As in Python itself, a folder with no `__init__.py` does not hide an installed package."""
    spec = PathFinder.find_spec(name)
    return spec is not None and spec.origin is not None


class _Loader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        """From the source, which is verified, and never from cached bytecode, which is not."""
        return compile(self.get_data(self.path), self.path, "exec", dont_inherit=True)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = _packages[self.name.partition(".")[0]].builtins
        super().exec_module(module)


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if (package := _packages.get(name.partition(".")[0])) is None:
            return None
        if name == package.entry_module:
            return importlib.util.spec_from_file_location(name, package.entry, loader=_Loader(name, str(package.entry)))
        spec = PathFinder.find_spec(name, path)
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path)
        return spec

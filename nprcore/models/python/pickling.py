"""Pickles a live function together with the user's code that it calls, and hashes the lot.

Installed packages travel by name. Every other module is the user's, is absent on a worker, and travels by value.
"""

import dis
import hashlib
import importlib.util
import io
import site
import sys
import sysconfig
import threading
import uuid
from functools import cache, lru_cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from nprcore.models.python.functions import Function, PickledFunction

# A pickle names the module of `_cached`. The hash uses the name under which the first stores of runs were written.
_HASHED_AS = {__name__: "nprcore.models.pickling"}

_lock = threading.Lock()  # cloudpickle's list of modules to pickle by value is global


def snapshot(function: Function) -> PickledFunction:
    """A function that cannot be pickled gets a hash that nothing else has, so no stored result is taken for its own."""
    label = getattr(function, "__name__", type(function).__name__)
    try:
        with _lock:
            payload, essence = _ByValue.dumps(function), _Essence.dumps(function)
    except Exception:
        return PickledFunction(label, uuid.uuid4().hex, None, function)
    return PickledFunction(label, hashlib.sha256(essence).hexdigest(), payload, function)


@cache
def _is_users(name: str, file: str | None) -> bool:
    if not file or not file.endswith(".py") or name.partition(".")[0] in ("nprcore", "nprpipe"):
        return False
    installed = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return not any(Path(file).resolve().is_relative_to(Path(folder).resolve()) for folder in installed)


def _refuse_late_imports(code: CodeType) -> None:
    """An `import` of the user's own module inside a function is beyond the reach of a pickle."""
    for instruction in dis.get_instructions(code):
        if instruction.opname == "IMPORT_NAME":
            name = instruction.argval.partition(".")[0]
            spec = importlib.util.find_spec(name) if name else None
            if spec is None or spec.origin is None or _is_users(name, spec.origin):
                raise ImportError(name)


class _ByValue(cloudpickle.Pickler):
    @classmethod
    def dumps(cls, function: Function) -> bytes:
        before = cloudpickle.list_registry_pickle_by_value()
        try:
            cls(buffer := io.BytesIO()).dump(function)
            return buffer.getvalue()
        finally:
            for name in cloudpickle.list_registry_pickle_by_value() - before:
                cloudpickle.unregister_pickle_by_value(sys.modules[name])

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, FunctionType | type | ModuleType):
            name = item.__name__ if isinstance(item, ModuleType) else item.__module__
            if _is_users(name, getattr(sys.modules.get(name), "__file__", None)):
                cloudpickle.register_pickle_by_value(sys.modules[name])
        elif isinstance(item, CodeType):
            _refuse_late_imports(item)
        elif isinstance(item, type(_is_users)):
            return _cached, (item.__wrapped__, item.cache_parameters())  # `functools.cache` would go by name
        return super().reducer_override(item)


def _cached(function: Function, parameters: dict[str, Any]) -> Function:
    return lru_cache(**parameters)(function)


class _Essence(_ByValue):
    """A pickle to hash and never to load. It omits what differs between sessions: cell names, ids, set order."""

    def persistent_id(self, item: Any) -> bytes | None:
        if type(item) is str:
            return ascii(_HASHED_AS.get(item, item)).encode()
        if type(item) in (set, frozenset) and all(type(member) is str for member in item):
            return ascii((type(item), sorted(item))).encode()
        return None

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, CodeType):
            counts = item.co_argcount, item.co_posonlyargcount, item.co_kwonlyargcount, item.co_flags
            names = item.co_names, item.co_varnames, item.co_freevars
            return list, (item.co_code, item.co_exceptiontable, item.co_consts, names, counts)
        reduced = super().reducer_override(item)
        if isinstance(item, type) and reduced is not NotImplemented and len(reduced) > 2:
            return list, (item.__qualname__, item.__bases__), reduced[2]
        return reduced

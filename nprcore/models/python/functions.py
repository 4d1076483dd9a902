"""The two ways a Python function travels: as its files, or pickled by value."""

import os
import pickle
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from nprcore.errors import InputError, suggest
from nprcore.models.bundle import Bundle, fingerprint
from nprcore.models.folders import raise_if_disk_full
from nprcore.models.python.importer import import_file, without_package

Function = Callable[..., Any]

FILE_HINT = "Open a data file as `Path(__file__).parent / name`, and list it under `model.files`."
IMPORT_HINT = "Install the package wherever the model runs, or put the module beside the model's file."

_imported: dict[str, Function] = {}


@dataclass(frozen=True)
class BundledFunction:
    """The function `name` in the file `entry` of a bundle."""

    bundle: Bundle
    entry: str
    name: str
    digest: str
    portable: bool = True

    @classmethod
    def of(cls, bundle: Bundle, entry: str, name: str) -> "BundledFunction":
        return cls(bundle, entry, name, fingerprint(bundle.digest, entry, name))

    @property
    def label(self) -> str:
        return f"{self.entry}:{self.name}"

    def get(self) -> Function:
        root = self.bundle.materialise()
        if self.digest not in _imported:
            _imported[self.digest] = self._import(root)
        return _imported[self.digest]

    def _import(self, root: Path) -> Function:
        try:
            module = import_file(root, self.entry, self.digest)
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            raise_if_disk_full(error)
            hint = IMPORT_HINT if isinstance(error, ImportError) else ""
            if isinstance(error, SystemExit):
                hint = "Put the script's own work under `if __name__ == '__main__':`."
            raise InputError(f"cannot be imported: {self.describe(error)}", file=self.entry, hint=hint) from None
        if not callable(function := getattr(module, self.name, None)):
            raise no_function(self.entry, self.name, [name for name, value in vars(module).items() if callable(value)])
        return function

    def describe(self, error: BaseException) -> str:
        """The error, at the innermost line of the user's own code."""
        root = f"{self.bundle.materialise()}{os.sep}"
        lines = [(file.removeprefix(root), line) for file, line in _lines(error) if file.startswith(root)]
        text = without_package(_describe(error, lines)).replace(root, "")
        return f"{text}. {FILE_HINT}" if isinstance(error, FileNotFoundError) else text


@dataclass(frozen=True)
class PickledFunction:
    """A live function. It is called as it is in the process that made it, and from `payload` in any other."""

    label: str
    digest: str
    payload: bytes | None = field(repr=False)
    original: Function | None

    @property
    def portable(self) -> bool:
        return self.payload is not None

    def __getstate__(self) -> dict[str, Any]:
        return vars(replace(self, original=None) if self.portable else self)

    def get(self) -> Function:
        try:
            return self.original if self.original is not None else _unpickle(self.payload)
        except ImportError as error:
            raise InputError(f"cannot be loaded on a worker: {error}", file=self.label, hint=IMPORT_HINT) from None

    def describe(self, error: BaseException) -> str:
        """The error, at the innermost line of the file that defines the function."""
        lines = [(file, line) for file, line in _lines(error) if Path(file).parent != Path(__file__).parent]
        return _describe(error, [(Path(file).name, line) for file, line in lines if file == lines[0][0]])


def no_function(file: str, name: str, known: Sequence[str]) -> InputError:
    return InputError(f"there is no function '{name}'", file=file, hint=suggest(name, known))


@lru_cache(maxsize=16)
def _unpickle(payload: bytes) -> Function:
    return pickle.loads(payload)


def _lines(error: BaseException) -> list[tuple[str, int]]:
    return [(frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__)]


def _describe(error: BaseException, lines: Sequence[tuple[str, int]]) -> str:
    text = f"{type(error).__name__}: {str(error)[:2000]}".removesuffix(": ")
    return f"{text} ({lines[-1][0]} line {lines[-1][1]})" if lines else text

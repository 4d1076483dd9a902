"""A model that is a Python function: variables in as keyword arguments, a dict of outputs back."""

import inspect
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from inspect import Parameter
from pathlib import Path
from typing import Any

import numpy as np

from nprcore.arrays import Array, Columns
from nprcore.errors import InputError, suggest
from nprcore.models.base import Evaluation
from nprcore.models.bundle import Bundle, absolute, fingerprint, listed_files
from nprcore.models.folders import raise_if_disk_full
from nprcore.models.python.functions import IMPORT_HINT, BundledFunction, Function, PickledFunction, no_function
from nprcore.models.python.sources import bound_names, needed_files, parameters_of, parse
from nprcore.models.returns import assemble, batch_outputs, point_outputs


class _Raised(Exception):
    """The user's function raised. The argument is the message for the failed point."""


@dataclass(frozen=True)
class PythonModel:
    """A `Model`. A point at which the function raises is a failed point, and the rest of its batch is unharmed."""

    function: BundledFunction | PickledFunction
    inputs: tuple[str, ...]
    vectorized: bool = True
    cores: int = 1

    @classmethod
    def load(
        cls,
        reference: str,
        folder: Path,
        *,
        variables: Sequence[str],
        vectorized: bool = True,
        files: Sequence[str] = (),
        exclude: Sequence[Path] = (),
    ) -> "PythonModel":
        """The function that `reference`, such as `model.py:simulate`, names in the study's `folder`.

        The file is not run if a plain `def` shows the signature. `exclude` names folders of results, never bundled.
        """
        folder = absolute(folder)
        file, _, name = (part.strip() for part in reference.rpartition(":"))
        if not file or not name.isidentifier():
            hint = "Write it like model.py:simulate."
            raise InputError(f"'{reference}' does not name a file and a function", place="model.python", hint=hint)
        if not os.path.isfile(entry := absolute(folder / file)):  # noqa: PTH113 (false for an impossible name)
            hint = suggest(file, sorted(path.name for path in folder.glob("*.py")))
            raise InputError(f"there is no file '{file}' in {folder}", place="model.python", hint=hint)
        tree = parse(entry, folder)
        if not {name, "*"} & set(defined := list(bound_names(tree))):
            raise no_function(file, name, defined)

        listed = listed_files(files, folder, place="model.files", exclude=exclude)
        paths = needed_files(entry, listed, folder, exclude)
        root = Path(os.path.commonpath([path.parent for path in paths]))
        bundle = Bundle.read({path.relative_to(root).as_posix(): path for path in paths})
        function = BundledFunction.of(bundle, entry.relative_to(root).as_posix(), name)
        if (parameters := parameters_of(tree, name)) is None:
            parameters = _signature(function.get(), reference)
        return cls(function, _inputs(parameters, variables, reference), vectorized)

    @classmethod
    def from_callable(cls, function: Function, *, variables: Sequence[str], vectorized: bool = True) -> "PythonModel":
        """A live function, as in a notebook. Its fingerprint is of its code and the values it refers to now."""
        from nprcore.models.python.pickling import snapshot

        pickled = snapshot(function)
        return cls(pickled, _inputs(_signature(function, pickled.label), variables, pickled.label), vectorized)

    @property
    def fingerprint(self) -> str:
        return fingerprint(self.function.digest, self.inputs, self.vectorized)

    @property
    def portable(self) -> bool:
        """Whether it can be sent to another process."""
        return self.function.portable

    def evaluate(self, values: Columns, n: int) -> Evaluation:
        function = self.function.get()
        parts: dict[int, dict[str, Array]] = {}
        errors: dict[int, str] = {}
        pending = [(0, n)] if self.vectorized and n else [(row, row + 1) for row in reversed(range(n))]
        while pending:
            start, stop = pending.pop()
            try:
                if self.vectorized:
                    result = self._call_batch(function, values, slice(start, stop))
                    parts[start] = batch_outputs(result, stop - start, self.function.label)
                else:
                    parts[start] = point_outputs(self._call_point(function, values, start), self.function.label)
            except _Raised as raised:
                if stop - start == 1:
                    errors[start] = str(raised)
                else:
                    middle = (start + stop) // 2
                    pending += [(middle, stop), (start, middle)]
        if len(parts) == 1 and not errors:
            return Evaluation(parts[0])
        return Evaluation(assemble(parts, n, errors), errors)

    def needs_scalars(self, values: Columns) -> bool:
        """Whether the function was written for one point at a time, judged from a few points.

        It was if points that work singly, as floats, raise as a batch or collapse into one answer, as in `np.max`.
        """
        if not self.vectorized or not self.inputs or not (n := len(values[self.inputs[0]])):
            return False
        function = self.function.get()

        def try_batch(rows: list[int]) -> dict[str, Any] | None:
            rows = rows if len(rows) > 1 else rows * 2
            try:
                batch_outputs(result := self._call_batch(function, values, rows), len(rows), self.function.label)
            except (_Raised, InputError):
                return None
            return result

        result = try_batch(list(range(n)))
        if result is not None and any(np.ndim(value) for value in result.values()):
            return False
        singles = {}
        for row in range(n):
            with suppress(_Raised, InputError):
                singles[row] = point_outputs(self._call_point(function, values, row), self.function.label)
        if result is None:
            return bool(singles) and try_batch(list(singles)) is None
        return len({b"".join(array.tobytes() for array in outputs.values()) for outputs in singles.values()}) > 1

    def _call_batch(self, function: Function, values: Columns, rows: slice | list[int]) -> Any:
        return self._call(function, {name: np.array(values[name][rows], dtype=float) for name in self.inputs})

    def _call_point(self, function: Function, values: Columns, row: int) -> Any:
        return self._call(function, {name: float(values[name][row]) for name in self.inputs})

    def _call(self, function: Function, arguments: dict[str, Any]) -> Any:
        try:
            with np.errstate(all="ignore"):
                return function(**arguments)
        except MemoryError:
            raise
        except ImportError as error:
            raise InputError(self.function.describe(error), file=self.function.label, hint=IMPORT_HINT) from None
        except (Exception, SystemExit) as error:
            raise_if_disk_full(error)
            raise _Raised(self.function.describe(error)) from None


def _signature(function: Function, label: str) -> list[Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        hint = "Call it from a `def` whose parameters are the study's variables."
        raise InputError("the function's parameters cannot be read", file=label, hint=hint) from None


def _inputs(parameters: Iterable[Parameter], variables: Sequence[str], label: str) -> tuple[str, ...]:
    names = []
    for parameter in parameters:
        name, required = parameter.name, parameter.default is Parameter.empty
        if parameter.kind is Parameter.VAR_KEYWORD:
            return tuple(variables)
        if parameter.kind is Parameter.VAR_POSITIONAL or not (required or name in variables):
            continue
        if name not in variables:
            problem = f"the parameter '{name}' is not a variable and has no default"
            raise InputError(problem, file=label, hint=suggest(name, variables))
        if parameter.kind is Parameter.POSITIONAL_ONLY:
            raise InputError(f"'{name}' cannot be passed by name", file=label, hint="Remove the `/` after it.")
        names.append(name)
    return tuple(names)

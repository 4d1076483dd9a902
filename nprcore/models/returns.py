"""Turns what a Python function returns into columns of floats."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from nprcore.arrays import Array
from nprcore.errors import InputError


def batch_outputs(result: Any, n: int, label: str) -> dict[str, Array]:
    """The outputs of one call with `n` points: each `(n,)` or `(n, steps)`."""
    outputs = _arrays(result, label)
    for name, array in outputs.items():
        if array.ndim == 0:
            outputs[name] = np.full(n, array)
        elif array.ndim > 2 or len(array) != n or (n and not array.size):
            transposed = array.ndim == 2 and array.shape[1] == n
            raise InputError(
                f"output '{name}' has shape {array.shape} for {n} points, not ({n},) or ({n}, steps)",
                file=label,
                hint="Transpose it." if transposed else "If the function takes one point, set `vectorized: false`.",
            )
    return outputs


def point_outputs(result: Any, label: str) -> dict[str, Array]:
    """The outputs of one call with one point, as a batch of one."""
    outputs = _arrays(result, label)
    for name, array in outputs.items():
        if array.ndim > 1 or not array.size:
            raise InputError(
                f"output '{name}' has shape {array.shape} for one point",
                file=label,
                hint="With `vectorized: false`, return a number, or a list of numbers for a history.",
            )
    return {name: array.reshape(1) if array.size == 1 else array[None] for name, array in outputs.items()}


def usual_shape(shapes: Iterable[tuple[int, ...]]) -> tuple[int, ...]:
    """The commonest shape. A tie goes to the longest, since a run that breaks off leaves a short history."""
    counts = Counter(shapes)
    return max(counts, key=lambda shape: (counts[shape], shape))


def assemble(parts: Mapping[int, Mapping[str, Array]], n: int, errors: dict[int, str]) -> dict[str, Array]:
    """Join batches, keyed by their first row. Gaps are NaN, and a history of an odd length is added to `errors`."""
    outputs = {}
    for name in dict.fromkeys(name for part in parts.values() for name in part):
        given = {start: part[name] for start, part in parts.items() if name in part}
        known = {start: array for start, array in given.items() if not np.isnan(array).all()}
        shape = usual_shape(array.shape[1:] for array in (known or given).values())
        outputs[name] = np.full((n, *shape), np.nan)
        for start, array in known.items():
            if array.shape[1:] == shape:
                outputs[name][start : start + len(array)] = array
            else:
                message = f"output '{name}' has {array[0].size} values here and {np.prod(shape, dtype=int)} elsewhere"
                errors.update(dict.fromkeys(range(start, start + len(array)), message))
    for array in outputs.values():
        array[list(errors)] = np.nan
    return outputs


def _arrays(result: Any, label: str) -> dict[str, Array]:
    if not isinstance(result, Mapping) or not result or not all(isinstance(name, str) for name in result):
        got = "nothing" if result is None else f"a value of type {type(result).__name__}"
        raise InputError(
            f"returned {'a dict without named outputs' if isinstance(result, Mapping) else got}",
            file=label,
            hint="Return a dict of outputs, such as {'stress': stress}.",
        )
    arrays = {}
    for name, value in result.items():
        try:
            arrays[name] = _floats(value)
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                f"output '{name}' is not a number or a regular array of numbers",
                file=label,
                hint="Return one number for each point, or histories of equal length.",
            ) from None
    return arrays


def _floats(value: Any) -> Array:
    """A new array, since the function may reuse its own."""
    array = np.asarray(value)
    if array.dtype.kind == "O" and not any(isinstance(item, str | bytes) for item in array.flat):
        array = np.array([np.nan if item is None else complex(item) for item in array.flat]).reshape(array.shape)
    if array.dtype.kind == "c":
        array = np.where(array.imag == 0, array.real, np.nan)
    if array.dtype.kind not in "fiub":
        raise TypeError
    if type(value) is not np.ndarray and hasattr(value, "mask") and np.ma.isMaskedArray(value):
        array = np.where(np.ma.getmaskarray(value), np.nan, array)
    return array.astype(float)

"""How work is handed out, and how it gets its random numbers.

Work is cut into items whose contents do not depend on the number of workers, and each item draws from a stream
named by its place in the computation. The same seed therefore gives the same numbers on any executor.
"""

import ctypes
import os
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

Item = TypeVar("Item")
Result = TypeVar("Result")

TASK_SECONDS = 0.1
"""About how long one task should last: long beside the cost of sending it, short if it is lost."""

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class Executor(Protocol):
    def run(
        self, function: Callable[[Item], Result], items: Sequence[Item], *, seconds: float, cores: int = 1
    ) -> Iterator[tuple[int, Result]]:
        """Yield `(position, function(item))` for every item, in any order, as each is finished.

        `seconds` is a guess at one item's cost and `cores` what it keeps busy. Neither changes a result.
        """

    @property
    def workers(self) -> int:
        """How many items can be worked on at once."""


class Serial:
    """Computes in the process itself."""

    workers = 1

    def run(
        self, function: Callable[[Item], Result], items: Sequence[Item], *, seconds: float, cores: int = 1
    ) -> Iterator[tuple[int, Result]]:
        return enumerate(map(function, items))


def in_order(finished: Iterator[tuple[int, Result]]) -> Iterator[Result]:
    """An executor's results in the order of its items, holding back only those that came early."""
    early: dict[int, Result] = {}
    due = 0
    for position, result in finished:
        early[position] = result
        while due in early:
            yield early.pop(due)
            due += 1


@dataclass(frozen=True)
class Seed:
    """A named branch of one `SeedSequence`: `Seed(1).child("verify", 3).rng()`."""

    entropy: int
    path: tuple[int, ...] = ()

    def child(self, *labels: str | int) -> "Seed":
        steps = (zlib.crc32(label.encode()) if isinstance(label, str) else int(label) for label in labels)
        return Seed(self.entropy, (*self.path, *steps))

    def rng(self) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64(np.random.SeedSequence(self.entropy, spawn_key=self.path)))


def keep_freed_memory() -> None:
    """Ask glibc to reuse the blocks that large arrays free. By default it hands each back to the system, and faulting
    the next batch's arrays in again can cost as much as the arithmetic on them."""
    trim_threshold, mmap_threshold = -1, -3
    with suppress(OSError, AttributeError):  # another C library
        ctypes.CDLL(None).mallopt(trim_threshold, 128 * 2**20)
        ctypes.CDLL(None).mallopt(mmap_threshold, 32 * 2**20)


def single_threaded() -> Any:
    """Hold BLAS and OpenMP to one thread: more would fight the workers, and change the last digits of sums.

    Libraries that load later read the environment. Returns a context manager that restores those already loaded.
    """
    from threadpoolctl import threadpool_limits

    for name in THREAD_VARIABLES:
        os.environ.setdefault(name, "1")
    return threadpool_limits(1)

"""The worker's end of an executor. A worker needs this package, and nothing of the pipeline or the user's files."""

import pickle
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from nprcore.errors import RunError
from nprcore.parallel import single_threaded
from nprcore.version import versions


@dataclass(frozen=True)
class Parcel:
    """Work that is done by unpickling it, so that a scheduler only ever handles bytes and `pickle.loads`."""

    function: bytes
    items: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return _work, (versions(), self.function, self.items)


@cache
def _prepare() -> None:
    single_threaded()


def _work(expected: Mapping[str, str], function: bytes, items: bytes) -> list[Any]:
    if differing := [name for name, version in expected.items() if versions().get(name) != version]:
        pairs = "; ".join(f"{name} {versions().get(name)} there, {expected[name]} here" for name in differing)
        raise RunError(f"A worker has other versions than this process: {pairs}. Install the same on both.")
    _prepare()
    return list(map(pickle.loads(function), pickle.loads(items)))

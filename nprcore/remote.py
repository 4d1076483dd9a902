"""The worker's end of an executor. A worker needs this package, and nothing of the pipeline or the user's files."""

import io
import pickle
import sys
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, TextIO

from nprcore.errors import RunError
from nprcore.parallel import keep_freed_memory, single_threaded
from nprcore.version import versions

_PRINTED_CHARACTERS = 20_000


@dataclass(frozen=True)
class Parcel:
    """Work that is done by unpickling it, so that a scheduler only ever handles bytes and `pickle.loads`."""

    function: bytes
    items: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return _work, (versions(), self.function, self.items)


class _Output:
    """Standard output, except that a thread at work for us keeps what it prints, to send it back."""

    def __init__(self, stream: TextIO) -> None:
        self.stream, self.kept = stream, threading.local()

    def write(self, text: str) -> int:
        kept: io.StringIO | None = getattr(self.kept, "text", None)
        if kept is None:
            return self.stream.write(text)
        kept.write(text[: max(0, _PRINTED_CHARACTERS - kept.tell())])
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


@cache
def _prepare() -> _Output:
    single_threaded()
    keep_freed_memory()
    sys.stdout = output = _Output(sys.stdout)
    return output


def _work(expected: Mapping[str, str], function: bytes, items: bytes) -> tuple[list[Any], str]:
    """The results, and what was printed."""
    if differing := [name for name, version in expected.items() if versions().get(name) != version]:
        pairs = "; ".join(f"{name} {versions().get(name)} there, {expected[name]} here" for name in differing)
        raise RunError(f"A worker has other versions than this process: {pairs}. Install the same on both.")
    kept = _prepare().kept
    kept.text = printed = io.StringIO()
    try:
        results = list(map(pickle.loads(function), pickle.loads(items)))
    finally:
        kept.text = None
    return results, printed.getvalue().removesuffix("\n") + "\n" if printed.tell() else ""

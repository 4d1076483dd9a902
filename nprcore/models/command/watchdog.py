"""Child processes and scratch folders that do not outlive this process, even if it is killed.

Each is announced down a pipe to one small process in a session of its own, `trees.watch`. When the pipe closes,
that process ends and removes whatever has not been withdrawn.
"""

import atexit
import json
import os
import subprocess
import sys
import tempfile
import threading
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from nprcore.errors import RunError
from nprcore.models.command import trees
from nprcore.models.command.trees import Tree


class _Watchdog:
    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.entries: dict[str, Tree | str] = {}
        self.process: subprocess.Popen[bytes] | None = None
        self.closed = False

    def announce(self, key: str, entry: Tree | str) -> None:
        with self.lock:
            if self.closed:
                raise RunError("The solver was not run, because Python is shutting down.")
            self.entries[key] = entry
            if not self._send(key, entry):
                self._start()

    def withdraw(self, key: str) -> None:
        with self.lock:
            self.entries.pop(key, None)
            self._send(key, None)

    def _send(self, key: str, entry: Tree | str | None) -> bool:
        if self.process and self.process.stdin:
            with suppress(BrokenPipeError):
                self.process.stdin.write(json.dumps([key, entry]).encode() + b"\n")
                return True
        return False

    def _start(self) -> None:
        self._stop()
        self.process = subprocess.Popen(
            [sys.executable, "-I", "-S", trees.__file__, str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            cwd="/",
            start_new_session=True,
        )
        for key, entry in list(self.entries.items()):
            self._send(key, entry)

    def _stop(self, wait: float = 10) -> None:
        process, self.process = self.process, None
        if process and process.stdin:
            process.stdin.close()
            with suppress(subprocess.TimeoutExpired):
                process.wait(wait)

    def close(self) -> None:
        with self.lock:
            self.closed = True
            self._stop()

    def forget(self) -> None:
        """In a forked child: let go of the parent's pipe, and start afresh."""
        self.lock, self.entries = threading.RLock(), {}
        self._stop(wait=0)


_watchdog = _Watchdog()
atexit.register(_watchdog.close)
os.register_at_fork(after_in_child=_watchdog.forget)


def is_closed() -> bool:
    """Whether Python is shutting down, so that the watchdog has ended every guarded process."""
    return _watchdog.closed


@contextmanager
def guard(process: subprocess.Popen[Any], mark: str = "") -> Iterator[subprocess.Popen[Any]]:
    """Kill `process` and its descendants when the block ends or this process dies.

    Start it with `start_new_session=True`, so that its orphans can be found. To stop it gently, do so in the block.
    """
    if process.returncode is not None:
        raise ValueError("the process has been waited for, so its id may belong to another")
    key, status = mark or uuid.uuid4().hex, trees.status(process.pid)
    tree = Tree(mark, process.pid, status.started if status else 0)
    try:
        _watchdog.announce(key, tree)
        yield process
    finally:
        trees.end(tree)
        _watchdog.withdraw(key)
        with suppress(subprocess.TimeoutExpired):
            process.wait(5)


@contextmanager
def spawn(
    arguments: Sequence[str], *, env: Mapping[str, str] | None = None, **options: Any
) -> Iterator[subprocess.Popen[Any]]:
    """`Popen` under `guard`, with no unguarded moment, and marked so that daemons it starts are found too."""
    mark = f"NPR_TREE_{uuid.uuid4().hex}"
    env = {**(os.environ if env is None else env), mark: "1"}
    _watchdog.announce(mark, Tree(mark, 0, own.started if (own := trees.status(os.getpid())) else 0))
    try:
        process = subprocess.Popen(arguments, env=env, start_new_session=True, **options)
    except Exception:
        _watchdog.withdraw(mark)
        raise
    with guard(process, mark):
        yield process


@contextmanager
def scratch() -> Iterator[Path]:
    """A new private folder, removed when the block ends or this process dies."""
    folder = Path(tempfile.gettempdir()).absolute() / f"npr-run-{uuid.uuid4().hex[:16]}"
    _watchdog.announce(folder.name, str(folder))
    try:
        folder.mkdir(mode=0o700)
        yield folder
    finally:
        trees.remove(str(folder))
        _watchdog.withdraw(folder.name)

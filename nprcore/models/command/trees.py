"""Finds and ends the descendants of a process. Run as a script, it is the watchdog, so it imports only the stdlib.

A tree is its root, the root's session, every process that inherited the tree's mark (an environment variable), and
their children. The mark finds orphans that have left the session. A process is known by its id and start time, so
an id that has been reused is left alone. Without Linux's `/proc`, a tree is the root's process group.
"""

import json
import os
import select
import shutil
import signal
import sys
import time
from contextlib import suppress
from typing import NamedTuple

HAS_PROC = os.access("/proc/self/stat", os.R_OK)


class Tree(NamedTuple):
    mark: str = ""
    pid: int = 0
    started: int = 0


class Status(NamedTuple):
    alive: bool
    parent: int
    session: int
    started: int


def status(pid: int) -> Status | None:
    if not (fields := (_read(f"/proc/{pid}/stat") or b"").rpartition(b")")[2].split()):
        return None
    return Status(fields[0] not in b"ZX" or int(fields[17]) > 1, int(fields[1]), int(fields[3]), int(fields[19]))


def end(tree: Tree) -> None:
    """Kill every process of the tree, and wait a little for them to go."""
    if not HAS_PROC:
        for kill in (os.killpg, os.kill) if tree.pid else ():
            with suppress(OSError):
                kill(tree.pid, signal.SIGKILL)
        return
    known: dict[int, int] = {}
    deadline = time.monotonic() + 5
    while (found := _members(tree, known)) and time.monotonic() < deadline:
        # Stop them all first: a dying parent would orphan a child that has not been seen yet.
        action = signal.SIGSTOP if found.keys() - known.keys() and time.monotonic() < deadline - 4 else signal.SIGKILL
        known |= found
        for pid in found:
            with suppress(OSError):
                os.kill(pid, action)
        time.sleep(0.002)
    for pid in found:
        with suppress(OSError):
            os.kill(pid, signal.SIGKILL)


def remove(folder: str) -> None:
    """Delete a folder, even where a solver has made part of it read-only."""
    shutil.rmtree(folder, ignore_errors=True)
    for parent, children, _ in os.walk(folder):
        for path in (parent, *(f"{parent}/{child}" for child in children)):
            with suppress(OSError):
                if not os.path.islink(path):  # noqa: PTH114
                    os.chmod(path, 0o700)  # noqa: PTH101
    shutil.rmtree(folder, ignore_errors=True)


def _members(tree: Tree, known: dict[int, int]) -> dict[int, int]:
    """The start time of each living process of the tree."""
    table = {pid: entry for pid, entry in _processes().items() if entry.started >= tree.started}
    root = tree.pid if tree.pid and (tree.pid not in table or table[tree.pid].started == tree.started) else None
    found = {
        pid
        for pid, entry in table.items()
        if root in (pid, entry.session)
        or known.get(pid) == entry.started
        or (tree.mark and entry.alive and entry.session and _is_marked(pid, tree.mark))
    }
    while children := {pid for pid, entry in table.items() if entry.parent in found} - found:
        found |= children
    return {pid: table[pid].started for pid in found if table[pid].alive}


def _processes() -> dict[int, Status]:
    """Every process. The list is read again for newcomers, since a daemon forks and exits while it is being read."""
    table: dict[int, Status | None] = {}
    for _ in range(5):
        new = {int(name) for name in os.listdir("/proc") if name.isdigit()} - table.keys()  # noqa: PTH208
        if not new:
            break
        table |= {pid: status(pid) for pid in new}
    return {pid: entry for pid, entry in table.items() if entry}


def _is_marked(pid: int, mark: str) -> bool:
    if (environment := _read(f"/proc/{pid}/environ")) == b"":
        time.sleep(0.003)  # it is empty for a moment while a process starts another program
        environment = _read(f"/proc/{pid}/environ")
    return f"{mark}=".encode() in (environment or b"")


def _read(path: str) -> bytes | None:
    try:
        with open(path, "rb", buffering=0) as file:  # noqa: PTH123
            return file.read()
    except OSError:
        return None


def watch(owner: int) -> None:
    """Read lines of `[key, tree or folder or null]` until `owner` is gone, then clear up whatever is still listed."""
    entries: dict[str, list | str] = {}
    rest = b""
    while True:
        if not select.select([0], [], [], 1)[0]:
            if os.getppid() == owner:  # a forked child may hold the pipe open after its parent's death
                continue
            break
        if not (chunk := os.read(0, 65536)):
            break
        *lines, rest = (rest + chunk).split(b"\n")
        for key, entry in map(json.loads, lines):
            entries[key] = entry
            if entry is None:
                del entries[key]
    trees = [Tree(*entry) for entry in entries.values() if isinstance(entry, list)]
    if any(not tree.pid for tree in trees):
        time.sleep(0.2)  # a process that is still starting does not show its mark yet
    for tree in trees:
        end(tree)
    for entry in entries.values():
        if isinstance(entry, str):
            remove(entry)


if __name__ == "__main__":
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    watch(int(sys.argv[1]))

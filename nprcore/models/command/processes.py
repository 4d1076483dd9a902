"""Runs a solver once: with no shell, within a time limit, and with its output in log files."""

import errno
import os
import re
import select
import signal
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from nprcore.errors import InputError, RunError
from nprcore.models.command import watchdog
from nprcore.models.folders import disk_full

LOGS = {"stdout": "npr-stdout.log", "stderr": "npr-stderr.log"}
THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)
FULL_DISK_BYTES = 1_000_000
START_HINTS = {
    errno.ENOENT: "Install it wherever the model runs, give its full path, or list it under `files`. "
    "If it is a script, check the program on its `#!` line, and that its line ends are not Windows ones.",
    errno.EACCES: "Make it executable (chmod +x), or name its interpreter first, as in [python3, solver.py].",
    errno.ENOEXEC: "Give it a `#!` line, or name its interpreter first, as in [python3, solver.py].",
}

_interrupted_at = float("-inf")


def interrupt() -> None:
    """End the solvers that this process's threads are waiting for. Those threads raise `RunError`."""
    global _interrupted_at
    _interrupted_at = time.monotonic()


def environment(cores: int, extra: Mapping[str, str]) -> dict[str, str]:
    """This process's environment, less Prefect's settings, which may hold an API key."""
    inherited = {name: value for name, value in os.environ.copy().items() if not name.startswith("PREFECT_")}
    return {**inherited, **dict.fromkeys(THREAD_VARIABLES, str(cores)), **extra}


def run(
    arguments: Sequence[str], folder: Path, env: Mapping[str, str], timeout: float | None, since: float
) -> str | None:
    """Run in `folder`, and return why the run failed, if it did. An `interrupt` after the time `since` stops it."""
    _check_interrupt(since)
    with ExitStack() as stack:
        logs = {stream: stack.enter_context((folder / name).open("wb")) for stream, name in LOGS.items()}
        process = _start(stack, arguments, cwd=folder, env={**env, "PWD": str(folder)}, **logs)
        finished = _wait(process, timeout, since)
    _check_interrupt(since)
    if not finished:
        return f"timed out after {timeout:g} s"
    if process.returncode < 0:
        return f"was ended by signal {-process.returncode} ({signal.strsignal(-process.returncode)})"
    return f"exited with status {process.returncode}" if process.returncode else None


def last_lines(folder: Path, count: int = 8) -> str:
    """The end of what the solver printed, without terminal control codes."""
    lines: list[str] = []
    for name in LOGS.values():
        with suppress(OSError), (folder / name).open("rb") as log:
            log.seek(max(0, log.seek(0, os.SEEK_END) - 8000))
            text = re.sub(r"\x1b\[[0-9;]*[A-Za-z]|[\x00-\x08\x0e-\x1f\x7f]", "", log.read().decode(errors="replace"))
            lines += [line.rstrip()[:300] for line in text.splitlines() if line.strip()][-count:]
    return "\n".join(lines)


def check_disk(folder: Path, complaint: str = "") -> None:
    """Raise if the disk is full or the solver says so. Even a run that exits with 0 may then have cut a file short."""
    if said := re.search(r".*(No space left on device|Disk quota exceeded).*", complaint):
        raise disk_full(f"the solver, run in {folder.parent}, said: {said[0].strip()}")
    disk = os.statvfs(folder.parent)
    if (disk.f_blocks and disk.f_bavail * disk.f_frsize < FULL_DISK_BYTES) or (disk.f_files and not disk.f_favail):
        raise disk_full(f"{folder.parent}, where the solver runs; TMPDIR chooses another place")


def _start(stack: ExitStack, arguments: Sequence[str], **options: object) -> subprocess.Popen[bytes]:
    deadline = time.monotonic() + 5
    while True:
        try:
            return stack.enter_context(watchdog.spawn(arguments, stdin=subprocess.DEVNULL, **options))  # type: ignore[arg-type]
        except OSError as error:
            if error.errno in START_HINTS:
                why = "was not found" if error.errno == errno.ENOENT else f"cannot be started ({error.strerror})"
                problem = f"the program '{arguments[0]}' {why}"
                raise InputError(problem, place="model.command.run", hint=START_HINTS[error.errno]) from None
            # A program just written is busy while another thread's child, not yet started, holds it open.
            if error.errno != errno.ETXTBSY or time.monotonic() > deadline:
                raise
            time.sleep(0.005)


def _wait(process: subprocess.Popen[bytes], timeout: float | None, since: float) -> bool:
    """Whether the process ends in time. On Linux this wakes at once, and leaves its id reserved for the clear-up."""
    deadline = time.monotonic() + (timeout or float("inf"))
    with ExitStack() as stack:
        poller = None
        with suppress(AttributeError, OSError):
            stack.callback(os.close, descriptor := os.pidfd_open(process.pid))
            poller = select.poll()
            poller.register(descriptor, select.POLLIN)
        while True:
            step = max(0, min(0.2, deadline - time.monotonic()))
            with suppress(subprocess.TimeoutExpired):
                if poller.poll(step * 1000) if poller else process.wait(step) is not None:
                    return True
            if not step:
                return False
            _check_interrupt(since)


def _check_interrupt(since: float) -> None:
    if _interrupted_at >= since or watchdog.is_closed():
        raise RunError("The solver was interrupted.")

"""Passes a run's progress, its notes and what its model prints on to the Prefect UI."""

import io
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import TextIO, cast
from uuid import UUID

import httpx
from prefect import get_run_logger
from prefect.artifacts import create_progress_artifact, update_progress_artifact
from prefect.exceptions import MissingContextError, PrefectException

from nprpipe.flows.publish import escaped
from nprpipe.tasks.session import MESSAGE, Observer, Outcome
from nprpipe.tasks.stage import Stage

_PROGRESS_SECONDS = 2.0
_LINES_PER_STAGE = 200
_LINE_LENGTH = 2000


class _Tee(io.TextIOBase):
    """Writes through to `stream`, and hands each finished line to `hear`."""

    encoding = "utf-8"

    def __init__(self, stream: TextIO, hear: Callable[[str], None]) -> None:
        self.stream, self.hear, self.unfinished = stream, hear, ""

    def write(self, text: str) -> int:
        *lines, self.unfinished = (self.unfinished[:_LINE_LENGTH] + text).split("\n")
        for line in filter(str.strip, lines):
            self.hear(line[:_LINE_LENGTH])
        return self.stream.write(text)

    def flush(self) -> None:
        self.stream.flush()

    def fileno(self) -> int:
        return self.stream.fileno()

    def __getattr__(self, name: str) -> object:
        return getattr(self.stream, name)


class Logged(Observer):
    """Notes go to the run's log as well."""

    def __init__(self, inner: Observer) -> None:
        self.inner = inner

    def note(self, message: str) -> None:
        self.inner.note(message)
        _log(message)


class Relay(Logged):
    def __init__(self, inner: Observer, stdout: TextIO) -> None:
        super().__init__(inner)
        self.printed = _Tee(stdout, self._heard)
        self._lines, self._due = 0, 0.0
        self._bar: UUID | None = None

    def started(self, stage: Stage) -> None:
        self.inner.started(stage)
        self._lines, self._bar, self._due = 0, None, time.monotonic() + _PROGRESS_SECONDS

    def progressed(self, stage: Stage, activity: str, calls: int) -> None:
        self.inner.progressed(stage, activity, calls)
        if time.monotonic() >= self._due:
            self._show(
                100 * calls / max(stage.calls, 1.1 * calls, 1), f"{activity or stage.title}, {calls:,} model calls"
            )

    def finished(self, stage: Stage, outcome: Outcome) -> None:
        self.inner.finished(stage, outcome)
        stored = outcome.stored
        if self._bar:
            self._show(100, f"{stage.title}, {stored.calls:,} model calls")
        _log("Taken from the cache" if outcome.cached else f"{outcome.seconds:.1f} s, {stored.calls:,} model calls")
        for warning in stored.artifact.warnings:
            get_run_logger().warning("%s", warning)
        if "failed" in stored.artifact.tables and not outcome.cached:
            for message, _ in Counter(stored.artifact.tables["failed"][MESSAGE]).most_common(5):
                get_run_logger().warning("A model run failed: %s", message)

    def _heard(self, line: str) -> None:
        self._lines += 1
        if self._lines <= _LINES_PER_STAGE:
            _log(line)
        elif self._lines == _LINES_PER_STAGE + 1:
            _log("The rest of what the model prints in this stage is left out.")

    def _show(self, percent: float, description: str) -> None:
        """A server that is slow or away must not hold the computation up, so it is then asked seldom."""
        started = time.monotonic()
        with suppress(httpx.HTTPError, PrefectException, RuntimeError):
            if self._bar:
                update_progress_artifact(self._bar, percent, escaped(description))
            else:
                self._bar = cast(UUID, create_progress_artifact(percent, description=escaped(description)))
        self._due = time.monotonic() + max(_PROGRESS_SECONDS, 50 * (time.monotonic() - started))


def _log(message: str) -> None:
    with suppress(MissingContextError):  # a model may print from a thread of its own
        get_run_logger().info("%s", message)

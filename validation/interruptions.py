"""Every way of interrupting a run, on each kind of model."""

import shutil
import signal
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from testbed.interruptions import (
    bench,
    crowded,
    full_disk,
    given_up,
    hung,
    killed_in_each_stage,
    signalled,
    spread,
    worker_killed,
)
from testbed.table import Row


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        with bench(Path(scratch, "command"), "command") as command:
            for how, workers in ((signal.SIGINT, 2), (signal.SIGKILL, 1), (signal.SIGKILL, 2), (signal.SIGTERM, 1)):
                yield signalled(command, how, workers)
            yield worker_killed(command)
            yield spread(command, direct=True)
            yield hung(command, 2, direct=False)
            yield given_up(command)
            if sys.platform == "linux" and shutil.which("unshare"):
                yield full_disk(command)
        with bench(Path(scratch, "python"), "per-point") as python:
            yield signalled(python, signal.SIGINT, 1)
            yield signalled(python, signal.SIGTERM, 2)
            yield spread(python, direct=True)
            yield crowded(python)
        with bench(Path(scratch, "six"), "six-stage") as six:
            yield killed_in_each_stage(six)
            yield spread(six, direct=True)
            yield spread(six, direct=False)

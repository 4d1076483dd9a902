"""How long the command keeps its user waiting, beside the time that Python takes to import NumPy."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.timing import medians
from testbed.paths import CONFIGS
from testbed.table import Row

NPR = Path(sys.executable).parent / "npr"
STUDY = CONFIGS / "bracket"


def rows() -> Iterator[Row]:
    call = partial(subprocess.run, check=True, capture_output=True)
    with tempfile.TemporaryDirectory() as out:
        commands = {
            "`npr --help`": ([NPR, "--help"], 1),
            "`npr check` on the bracket": ([NPR, "check", STUDY], 1),
            "a cached `--direct` run of the bracket": ([NPR, "run", STUDY, "--direct", "--out", out], 2),
        }
        call([NPR, "run", STUDY, "--direct", "--out", out])
        works = [partial(call, command) for command, _ in commands.values()]
        baseline, *times = medians(
            partial(call, [sys.executable, "-c", "import numpy"]), *works, clock=time.perf_counter
        )
    for (name, (_, limit)), taken in zip(commands.items(), times, strict=True):
        yield Row(
            name, "time", f"{limit} s", f"{taken:.2f} s, {taken / baseline:.1f} times importing NumPy", taken <= limit
        )

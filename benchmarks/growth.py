"""Ten times the work: time should grow at most tenfold, and memory stay flat. Each run is its own process."""

import json
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from testbed.problems import published
from testbed.support import normal
from testbed.table import Row

MEASURE = """
import json, re, sys
from nprpipe.flows import run
stages = run(sys.argv[1], sys.argv[1] + "/out", workers=1, fresh=True).summary["stages"]
seconds = sum(stage["seconds"] for name, stage in stages.items() if name != "report")
peak = re.search("VmHWM:(.*)kB", open("/proc/self/status").read())[1]  # getrusage would count the parent's too
print(json.dumps([seconds, int(peak) / 1024]))
"""
DECAY = "import numpy as np\n\ndef model(x):\n    return {{'y': np.exp(-np.outer(x, np.linspace(0.1, 2, {steps})))}}\n"

Maker = Callable[[Path, int], dict[str, Any]]


def _points(folder: Path, n: int) -> dict[str, Any]:
    return dict(published("RP14", verify={"method": "monte-carlo", "samples": n})[0])


def _observations(folder: Path, n: int) -> dict[str, Any]:
    np.savetxt(folder / "tests.csv", 2 * np.random.default_rng(0).normal(1, 0.1, n), header="y", comments="")
    return {
        "variables": {"x": normal([0.5, 1.5], [0.02, 0.3])},
        "model": {"expressions": {"y": "2*x"}},
        "observations": "tests.csv",
    }


def _particles(folder: Path, n: int) -> dict[str, Any]:
    steps = [{"method": "abc", "distance": distance, "particles": n} for distance in ("euclidean", "moments")]
    return _observations(folder, 100) | {"update": steps}


def _history(folder: Path, n: int) -> dict[str, Any]:
    rng, study = np.random.default_rng(0), _observations(folder, 1)
    (folder / "model.py").write_text(DECAY.format(steps=n))
    curves = np.exp(-np.outer(np.linspace(0.1, 2, n), rng.normal(1, 0.1, 30)))
    header = ",".join(f"specimen_{k}" for k in range(30))
    np.savetxt(
        folder / "tests.csv", curves + rng.normal(0, 0.002, curves.shape), delimiter=",", header=header, comments=""
    )
    return study | {"model": {"python": "model.py:model"}, "observations": {"file": "tests.csv", "noise": 0.002}}


def _cost(make: Maker, n: int) -> list[float]:
    """Seconds in the stages, and the peak memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "study.yaml").write_text(json.dumps(make(Path(folder), n)))
        runs = [json.loads(subprocess.check_output([sys.executable, "-c", MEASURE, folder])) for _ in range(3)]
    return [statistics.median(column) for column in zip(*runs, strict=True)]


def rows() -> Iterator[Row]:
    cases = {
        "Monte Carlo points": (_points, 10**7),
        "observations": (_observations, 200),
        "history steps": (_history, 200),
        "particles": (_particles, 600),
    }
    for name, (make, n) in cases.items():
        (time_, memory), (more_time, more_memory) = _cost(make, n), _cost(make, 10 * n)
        computed = (
            f"{more_time / time_:.1f} times ({time_:.1f} to {more_time:.1f} s); {memory:.0f} to {more_memory:.0f} MB"
        )
        ok = more_time <= 11 * time_ and more_memory <= min(1.5 * memory, 1000)
        yield Row(f"{n:,} to {10 * n:,} {name}", "time; peak memory", "10 times; flat, under 1 GB", computed, ok)
